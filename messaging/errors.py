"""Errors that are shown to users as one line, with no traceback."""

import contextlib
from collections.abc import Iterator


class OporaError(Exception):
    """Something failed while running."""


class InputError(OporaError, ValueError):
    """A file, a flag or an argument is wrong. The message says where, and how to mend it."""


@contextlib.contextmanager
def needing_extra(extra: str, what: str) -> Iterator[None]:
    """Around the import of an optional library."""
    try:
        yield
    except ImportError as error:
        raise InputError(f"{what} needs {error.name}: pip install 'opora[{extra}]'") from None


@contextlib.contextmanager
def blaming(source: str) -> Iterator[None]:
    """Put the file's name before any complaint about its content."""
    try:
        yield
    except InputError as error:
        if not source or str(error).startswith(f"{source}: "):
            raise
        raise InputError(f"{source}: {error}") from None
