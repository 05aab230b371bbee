"""Errors that are shown to users as one line, with no traceback."""


class OporaError(Exception):
    """Something failed while running."""


class InputError(OporaError, ValueError):
    """A file, a flag or an argument is wrong. The message says where, and how to mend it."""
