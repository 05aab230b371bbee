"""Telling of broken rules as they happen."""

import logging
from collections.abc import Callable, Iterable

from messaging.payloads.breach_words import in_words, key_of
from messaging.payloads.fleet_messages import Breach

_WORSE = 1.5  # times, at which a breach that goes on is logged again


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
