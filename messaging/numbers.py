"""The range of the numbers that Opora takes in, from files, messages and calls; and how a share
is written."""

import math

LARGEST_NUMBER = 1e30  # so that products of a few of them stay finite


def percent_at_most(share: float) -> str:
    """Rounded down, so that only the whole reads as 100%."""
    return f"{math.floor(1000 * share + 1e-6) / 1000:.1%}"
