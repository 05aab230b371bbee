"""The geometry of an area's sweep: its lanes, their order, and what a track has seen."""
