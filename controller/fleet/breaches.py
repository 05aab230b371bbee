"""Broken rules in words, and telling of them as they happen."""

import logging
from collections.abc import Callable, Iterable

from controller.tasking.airspace.terrain import TERRAIN
from controller.tasking.airspace.zones import CEILING, FENCE
from messaging.payloads.fleet_messages import Breach

_WORSE = 1.5  # times, at which a breach that goes on is logged again


def in_words(breach: Breach) -> str:
    vehicle, by, when = breach.vehicle, breach.by, f"at {breach.t:,.0f} s"
    if breach.rule == "clearance":
        return f"{vehicle} and {breach.what} were {by:.2f} m closer than the clearance {when}"
    if breach.rule == "endurance":
        return f"{vehicle} flew for {by:,.1f} s beyond its endurance"
    if breach.rule == "link":
        return f"{vehicle} was linked for {by:,.0f} s less than datalink.share asks"
    if breach.rule == "contact":
        return f"the station was in contact for {by:,.0f} s less than station.contact asks"
    side = {FENCE: "outside", CEILING: "above", TERRAIN: "under"}.get(breach.what, "inside")
    return f"{vehicle} was {by:.2f} m {side} {breach.what} {when}"


def key_of(breach: Breach) -> tuple[str, ...]:
    """Two vehicles that were too close both tell of it."""
    pair = breach.vehicle, breach.what
    return breach.rule, *(sorted(pair) if breach.rule == "clearance" else pair)


class BreachLog:
    def __init__(self, record: Callable[[Breach], None]) -> None:
        self._record = record
        self._worst: dict[tuple[str, ...], float] = {}
        self._logged: dict[tuple[str, ...], float] = {}

    def take(self, breaches: Iterable[Breach]) -> None:
        for breach in breaches:
            if breach.by > self._worst.get(key := key_of(breach), 0.0):
                self._worst[key] = breach.by
                self._record(breach)
            if breach.by > _WORSE * self._logged.get(key, 0.0):
                self._logged[key] = breach.by
                logging.getLogger("opora").warning("fleet: RULE BROKEN: %s", in_words(breach))
