"""The control problem: read from a file or built in Python, and checked either way."""
