"""Central dispatch: tasks and reports in, situations to the planner, and assignments out."""

import math
from collections import defaultdict

from controller.fleet.dispatch.area_registry import AreaRegistry
from controller.fleet.dispatch.assignments import (
    BEHIND,
    calls_for_a_plan,
    next_revision,
    pending,
    to_leave,
)
from controller.fleet.dispatch.holds import Holds
from controller.fleet.dispatch.link_log import LinkLog
from controller.fleet.setup import Setup
from messaging.payloads.fleet_messages import (
    Assignment,
    Breach,
    Order,
    Report,
    Service,
    Stage,
    Stop,
)
from messaging.recording.records import Routes, Situation, Standing

_MOST_BREACHES = 32
_WIND_CHANGE = 2.0  # m/s
_RENEWAL = 10.0  # seconds between plans, while vehicles time their flights by each other's


class Dispatcher:
    def __init__(self, setup: Setup) -> None:
        self.mission = setup.mission
        self.registry = AreaRegistry(setup)
        self.assignments = {name: Assignment(0, [], self.mission.name) for name in setup.airframes}
        self.links = LinkLog(setup.mission)
        self.silent: set[str] = set()
        self.separation = math.inf  # the least so far
        self._reports: dict[str, Report] = {}
        self._heard = dict.fromkeys(setup.airframes, 0.0)
        self._unpublished: dict[str, None] = {}  # an ordered set of vehicles
        self._reasons: dict[str, str] = {}  # why the last plan left each task out
        self._winds: dict[str, tuple[float, float]] = {}  # that the last plans were made for
        self._needs_plan = True
        self._planned_version = -1
        self._planned_at = -math.inf
        self._marked_from: object = None

    def take_over(self, t: float) -> None:
        """Every vehicle gets the time to be heard again."""
        self.registry.add_file_tasks()
        self._heard = dict.fromkeys(self._heard, t)
        self._needs_plan = True
        for name, report in self._reports.items():
            self.registry.note(name, report)

    def restore(self, name: str, assignment: Assignment, wipe: bool) -> None:
        """One that another daemon issued. Even if it is of no use, revisions go on from it."""
        if wipe or assignment.mission != self.mission.name:
            assignment = Assignment(assignment.revision, [], self.mission.name)
            self._unpublished[name] = None
        self.assignments[name] = assignment

    def take_report(self, name: str, report: Report, t: float) -> None:
        before = self._reports.get(name)
        self._reports[name] = report
        if report.applied:
            self._heard[name] = t
        self.registry.note(name, report)
        for stop in self.assignments[name].tasks if report.refused else ():
            if objection := (report.refused or {}).get(stop.task):
                self.registry.refuse(stop.task, f"{name} refused it: {objection}")
        if report.nearest is not None:
            self.separation = min(self.separation, report.nearest)
        if (
            report.wind
            and math.dist(report.wind, self._winds.get(name, self.mission.wind)) >= _WIND_CHANGE
        ):
            self._winds[name], self._needs_plan = report.wind, True
        if not before or calls_for_a_plan(before, report):
            self._needs_plan = True

    @property
    def breaches(self) -> list[Breach]:
        found = (breach for report in self._reports.values() for breach in report.broken)
        return sorted(found, key=lambda breach: -breach.by)[:_MOST_BREACHES]

    @property
    def orders(self) -> dict[str, Order]:
        return {name: report.order for name, report in self._reports.items() if report.order}

    def review(self, t: float) -> None:
        """Whatever follows from the news without a new plan."""
        silent = {name for name, at in self._heard.items() if t - at > self.mission.fleet.silence}
        if silent != self.silent:
            for name in silent - self.silent:
                self.registry.release(name)
            self.silent = silent
            self._needs_plan = True
        self._issue({name: assignment.tasks for name, assignment in self.assignments.items()})
        self.registry.expire(t)
        self.links.note(t, self._live_reports())

    def situation(self, t: float) -> Situation | None:
        """One to plan for, if anything has happened that calls for it."""
        heard = [name for name in self.assignments if name not in self.silent]
        late = t > self._planned_at + BEHIND and any(self._is_late(name, t) for name in heard)
        late = late or (t > self._planned_at + _RENEWAL and self._flies_relays_or_reliefs())
        if not (late or self._needs_plan or self._planned_version != self.registry.version):
            return None
        self._needs_plan = False
        self._planned_version = self.registry.version
        self._planned_at = t
        vehicles = {}
        for name in heard:
            report = self._reports.get(name)
            # A visit may have ended since the last review.
            stops = pending(self.registry, self.assignments[name].tasks, report)
            vehicles[name] = Standing(report, stops)
        lost = {k: r for k, r in self._reports.items() if k in self.silent and r.phase != "ground"}
        tasks, areas = self.registry.relevant(), self.registry.without_lanes()
        return Situation(t, tasks, vehicles, self.links.seconds, areas, lost)

    def adopt(self, routes: Routes | None) -> None:
        """Unless planning failed, or a service has begun meanwhile that they would take away."""
        for name, found in routes.lanes.items() if routes else ():
            self.registry.take_lanes(name, found)
        if routes is None or self._breaks_a_service(routes):
            self._needs_plan = True
            return
        self._reasons = routes.reasons
        self._issue({name: routes.stops.get(name, []) for name in self.assignments}, planned=True)

    def take_unpublished(self) -> dict[str, Assignment]:
        """The assignments that have changed since the last call."""
        names, self._unpublished = reversed(self._unpublished), {}
        return {name: self.assignments[name] for name in names if self.assignments[name].revision}

    def publish_again(self) -> None:
        self._unpublished |= dict.fromkeys(self.assignments)

    def _live_reports(self) -> dict[str, Report]:
        return {name: report for name, report in self._reports.items() if name not in self.silent}

    def _is_late(self, name: str, t: float) -> bool:
        stops, report = self.assignments[name].tasks, self._reports.get(name)
        if not stops or (report and report.serving):
            return False
        is_at_its_post = not stops[0].task and report and report.phase == "waiting"
        return t > stops[0].start + BEHIND and not is_at_its_post

    def _flies_relays_or_reliefs(self) -> bool:
        if all(report.phase == "ground" for report in self._live_reports().values()):
            return False
        stops = (stop for assignment in self.assignments.values() for stop in assignment.tasks)
        return self.mission.sends_relays or any(stop.handed_over for stop in stops)

    def _services(self) -> dict[str, Service]:
        """By vehicle, those under way that are still wanted."""
        return {
            name: report.serving
            for name, report in self._live_reports().items()
            if report.serving and pending(self.registry, [report.serving.stop], report)
        }

    def _breaks_a_service(self, routes: Routes) -> bool:
        return any(
            all(stop.task != service.stop.task for stop in routes.stops[name])
            for name, service in self._services().items()
            if name in routes.stops and not (service.stop.lane and service.stop.lane.is_patrolled)
        )

    def _issue(self, routes: dict[str, list[Stop]], planned: bool = False) -> None:
        wanted = {
            name: []
            if name in self.silent
            else pending(self.registry, route, self._reports.get(name))
            for name, route in routes.items()
        }
        holds = Holds(self.registry, self._live_reports(), wanted)
        for name, route in wanted.items():
            report, stops = self._reports.get(name), [holds.applied(name, stop) for stop in route]
            leave = to_leave(self.registry, report)
            before = self.assignments[name]
            if revised := next_revision(before, stops, leave, even_if_empty=planned):
                self.assignments[name] = revised
                self._unpublished[name] = None
        self._mark_stages()

    def _mark_stages(self) -> None:
        registry, services = self.registry, self._services()
        revisions = [assignment.revision for assignment in self.assignments.values()]
        stops_in_service = {name: service.stop for name, service in services.items()}
        inputs = registry.version, revisions, stops_in_service, self._reasons
        if inputs == self._marked_from:
            return
        self._marked_from = inputs
        teams = self._teams(services)
        for visit in registry.partly_served():
            if visit not in teams:
                registry.start_over(*visit)
        for stop in stops_in_service.values():
            visit = stop.task, stop.visit
            if len(teams[visit].keys() | registry.have_ended(*visit)) < stop.team:
                registry.start_over(*visit)
        in_service = {stop.task for stop in stops_in_service.values()}
        for task in registry.open:
            if team := teams.get((task, registry.records[task].turn)):
                stage: Stage = "serving" if task in in_service else "assigned"
                registry.mark(task, stage, sorted(team), max(team.values()))
            elif task in self._reasons:
                registry.mark(task, "unserved", [], None, self._reasons[task])
            else:
                registry.mark(task, "accepted", [], None)

    def _teams(self, services: dict[str, Service]) -> dict[tuple[str, int], dict[str, float]]:
        """By task and visit: the vehicles that make it, and when each starts."""
        teams: dict[tuple[str, int], dict[str, float]] = defaultdict(dict)
        for name, assignment in self.assignments.items():
            for stop in assignment.tasks:
                teams[stop.task, stop.visit][name] = stop.start
        for name, service in services.items():
            teams[service.stop.task, service.stop.visit][name] = service.start
        return teams
