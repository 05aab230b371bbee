"""The link and the contact that a fleet has had so far, by its vehicles' reports."""

from collections.abc import Mapping

import numpy as np

from controller.tasking.mission.links import linked_at
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.vehicle_definition import Tally
from messaging.payloads.fleet_messages import REPORT_SECONDS, RadioSeconds, Report


class LinkLog:
    def __init__(self, mission: Mission) -> None:
        self._mission, self._t = mission, -np.inf
        self._links: dict[str, Tally] = {}
        self._contact = Tally()

    @property
    def seconds(self) -> RadioSeconds | None:
        """None for a mission with neither a station nor a datalink."""
        if not (self._mission.station or self._mission.datalink):
            return None
        links = {name: (tally.kept, tally.aloft) for name, tally in self._links.items()}
        return RadioSeconds((self._contact.kept, self._contact.aloft), links)

    def restore(self, seconds: RadioSeconds) -> None:
        self._contact = Tally(*seconds.contact)
        self._links = {name: Tally(*pair) for name, pair in seconds.links.items()}

    def note(self, t: float, reports: Mapping[str, Report]) -> None:
        """`reports` are those of the vehicles that are heard."""
        mission, elapsed = self._mission, t - self._t
        if 0 <= elapsed < REPORT_SECONDS or not (mission.station or mission.datalink):
            return
        self._t = t
        flying = {name: report for name, report in reports.items() if report.phase != "ground"}
        if not flying or not 0 < elapsed < np.inf:
            return
        elapsed = min(elapsed, mission.fleet.silence)
        points = np.array(
            [np.add(r.position, np.multiply(r.velocity, t - r.t)) for r in flying.values()]
        )
        (linked,), (heard,) = linked_at(mission, points[None], np.ones((1, len(flying)), bool))
        self._contact = self._contact.plus(elapsed * heard, elapsed)
        for name, is_linked in zip(flying, linked, strict=True) if mission.datalink else ():
            self._links[name] = self._links.get(name, Tally()).plus(elapsed * is_linked, elapsed)
