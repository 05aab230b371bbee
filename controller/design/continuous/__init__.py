"""Shindin and Weiss's simplex-type algorithm for continuous linear programs."""
