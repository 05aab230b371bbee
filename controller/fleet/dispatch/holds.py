"""Which stops are held: for an earlier task, for the rest of a team, or for a relief."""

from collections import defaultdict
from collections.abc import Mapping

from msgspec.structs import replace as changed

from controller.fleet.task_registry import LATE, TaskRegistry
from controller.tasking.mission.definition import HANDOVER_SECONDS
from messaging.payloads.fleet_messages import Report, Stop


class Holds:
    """`reports` are those of the vehicles that are heard, and `routes` have what is pending."""

    def __init__(
        self, registry: TaskRegistry, reports: Mapping[str, Report], routes: dict[str, list[Stop]]
    ) -> None:
        self._registry, self._reports = registry, reports
        self._gathered: dict[tuple[str, int | None], list[Report]] = defaultdict(list)
        for name, report in reports.items():
            stop = report.serving.stop if report.serving else next(iter(routes[name]), None)
            task = stop.task if stop and report.serving else report.at
            self._gathered[task, stop.visit if stop and stop.handed_over else None].append(report)
        self._watches: dict[tuple[str, int], dict[str, Stop]] = defaultdict(dict)
        for name, route in routes.items():
            for stop in (stop for stop in route if stop.handed_over):
                self._watches[stop.task, stop.visit][name] = stop

    def applied(self, name: str, stop: Stop) -> Stop:
        """Service waits for the tasks that come before it, and for the whole team to be there.

        Each member then stays until the team has been there together for long enough.
        """
        if not stop.task:  # a relay's post
            return stop
        registry = self._registry
        held = not all(map(registry.is_done, registry.open[stop.task].after))
        if stop.team > 1 and not held:
            gathered = self._gathered[stop.task, stop.visit if stop.handed_over else None]
            held = len(gathered) + len(registry.have_ended(stop.task, stop.visit)) < stop.team
            own = self._reports.get(name)
            if own and own.serving and own.serving.stop.task == stop.task and not held:
                held = _must_stay(own, gathered)
        held = held or (stop.handed_over and self._awaits_relief(name, stop))
        return stop if held == stop.held else changed(stop, held=held)

    def _awaits_relief(self, name: str, stop: Stop) -> bool:
        """A vehicle on watch stays until those that are due to follow at once have begun."""
        reliefs = self._watches.get((stop.task, stop.visit + 1), {})
        if name in reliefs or not self._serves(name, stop):
            return False
        soon = stop.start + stop.duration + HANDOVER_SECONDS
        return any(own.start < soon and not self._serves(k, own) for k, own in reliefs.items())

    def _serves(self, name: str, stop: Stop) -> bool:
        service = self._reports[name].serving if name in self._reports else None
        return bool(service and (service.stop.task, service.stop.visit) == (stop.task, stop.visit))


def _must_stay(own: Report, team: list[Report]) -> bool:
    """The time that any member has lost is lost to all."""
    services = [report.serving for report in team if report.serving]
    if len(services) < len(team):
        return True
    lost = sum(service.end - service.start - service.stop.duration for service in services)
    end = max(service.start + service.stop.duration for service in services) + lost
    return own.serving is not None and end > own.serving.end + LATE and end > own.t
