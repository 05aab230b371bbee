"""Whether the run that an earlier daemon left is the one that a plant is still on."""

import time

from msgspec.structs import replace as changed

from controller.runtime.daemon.downtime import seconds_since, uptime
from messaging.payloads.plant_messages import Progress
from plant.clock import longest_skip, ran_on, rollover

RESUME_SECONDS = 300.0
_BOOTING = 120.0  # seconds by which a plant may have started before this machine, on the same power


def is_recent(left: Progress) -> bool:
    """For when the plant's own clock cannot tell."""
    away = seconds_since(left.uptime)
    return abs(time.time() - left.saved if away is None else away) < RESUME_SECONDS


def carried_over(left: Progress, t: float, period: float) -> Progress | None:
    """With its times on the plant's clock, which now reads t. None if it is another run's."""
    if left.origin is None:
        return left if is_recent(left) else None
    lost = rollover(left.t, t, RESUME_SECONDS)
    advance, away, now = t + lost - left.t, seconds_since(left.uptime), uptime()
    if away is None and now and left.uptime and t < now.seconds + _BOOTING:
        # Both may have lost their power, and the plant's clock is only by chance a little further.
        away = abs(time.time() - left.saved)
    if away is None:
        goes_on = 0 <= advance < RESUME_SECONDS + longest_skip(period)
    else:
        goes_on = away < RESUME_SECONDS and ran_on(advance, away, period)
    if not goes_on or left.origin > left.t:
        return None
    deadline = None if left.deadline is None else left.deadline - lost
    return changed(left, origin=left.origin - lost, t=left.t - lost, deadline=deadline)
