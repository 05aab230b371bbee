"""The last guard of a fleet: a filter on each command, and what it knows of the traffic."""
