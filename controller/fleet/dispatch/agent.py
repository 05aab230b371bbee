"""One vehicle in a fleet with no dispatcher: its own task registry, and its side of an auction."""

import math
import time
from dataclasses import replace
from typing import NamedTuple

from msgspec.structs import replace as changed

from controller.fleet.dispatch.assignments import BEHIND, next_revision, pending, to_leave
from controller.fleet.dispatch.snapshot import Snapshot
from controller.fleet.setup import Setup
from controller.fleet.task_registry import TaskRegistry
from controller.tasking.auctions.cbba import Cbba
from controller.tasking.auctions.contract_net import ContractNet
from controller.tasking.auctions.market import Market, check_suits, typical_leg
from controller.tasking.auctions.peers import HEADING, SERVING, Negotiator, Peers
from controller.tasking.methods.outcome import Unsuited
from controller.tasking.mission.task_definition import Task
from messaging.errors import blaming
from messaging.payloads.auction_messages import Radio
from messaging.payloads.fleet_messages import Assignment, Report, Stop, TaskProgress, Vector
from messaging.recording.records import Situation, Standing

TURN_SECONDS = 0.1  # of real time, like the two below
_CALM, _RESTLESS = 0.6, 5.0  # a route is flown once it has stood so long, or in any case after
_SHORTEST_LEG = 20.0
# Open tasks times the square of a route's length. A turn must end well within `silence`.
_MOST_WORK = 10**7


class _Auction(NamedTuple):
    """The bidding goes on over one snapshot, taken at `t`, for as long as `basis` stays true."""

    negotiator: Negotiator
    snapshot: Snapshot
    t: float
    basis: object


class Agent:
    """`t` is the mission's time, and `now` is monotonic."""

    def __init__(self, setup: Setup, name: str, method: str) -> None:
        self._setup = setup
        self._me = name
        self._method = method
        self.mission = mission = setup.mission
        with blaming(mission.source):
            check_suits(method, mission)
            if method != "cbba" and mission.fleet.radio_range < math.inf:
                raise Unsuited(method, "fleet.radio_range, as it does not pass messages on")
        self.registry = TaskRegistry(setup, self._check)
        self.assignment = Assignment(0, [], mission.name)
        self._report: Report | None = None
        self._heard = 0.0  # when its own vehicle last reported
        self._news: dict[str, tuple[float, str]] = {}  # when each was heard, and what it served
        self._auction: _Auction | None = None
        self._issued_at = -math.inf
        paces = (replace(v, speed=setup.airframes[v.id].speed) for v in mission.vehicles)
        self._leg = max(typical_leg(replace(mission, vehicles=tuple(paces))), _SHORTEST_LEG)

    def take_over(self, t: float) -> None:
        self.registry.add_file_tasks()
        self._heard = t
        self._news = dict.fromkeys(self._setup.airframes, (t, "")) | self._news

    def continue_after(self, revision: int) -> None:
        """An earlier life of this agent left that revision on the broker."""
        self.assignment = Assignment(revision + 1, [], self.mission.name)

    def take_report(self, name: str, report: Report, t: float) -> None:
        registry = self.registry
        registry.note(name, report)
        if not report.applied:
            return
        self._news[name] = t, report.serving.stop.task if report.serving else ""
        for task, objection in (report.refused or {}).items():
            if task in registry.open and registry.records[task].vehicles == [name]:
                registry.refuse(task, f"{name} refused it: {objection}")
        if name == self._me:
            self._report, self._heard = report, t
        if (service := report.serving) and pending(registry, [service.stop], report):
            registry.mark(service.stop.task, "serving", [name], service.start)

    def take_progress(self, record: TaskProgress, retained: bool) -> None:
        """Every agent hears tasks and reports itself, so this only fills in what it missed."""
        registry = self.registry
        known = registry.records.get(record.id)
        if not known or record.turn > known.turn or record.since > known.since + 1:
            registry.restore(record)
        elif record.id not in registry.open:
            return
        elif retained and _edits(record, known):
            registry.restore(record)  # made while this agent's connection was down
        elif record.vehicles and not registry.is_unpublished(record.id):
            registry.mark(record.id, record.stage, record.vehicles, record.start)
            registry.mark_published(record.id)

    def hear(self, radio: Radio, now: float) -> None:
        in_range = math.dist(radio.position, self._position) <= self.mission.fleet.radio_range
        if self._auction and in_range:
            for message in radio.talk:
                self._auction.negotiator.receive(message, now)

    def turn(self, t: float, now: float) -> Radio | None:
        """An agent whose vehicle is silent, held or called home falls silent too, and so gives up
        its tasks."""
        self._release(t)
        self.registry.expire(t)
        is_ordered = bool(self._report and self._report.order) and not self._serving
        if is_ordered or t - self._heard > self.mission.fleet.silence:
            self._auction = None
            self._issue([], now)
            return None
        self._auction = auction = self._current_auction(t, now)
        talk = auction.negotiator.tick(now)
        self._follow(auction, now)
        return Radio(self.mission.name, self._position, talk)

    @property
    def _position(self) -> Vector:
        return self._report.position if self._report else self._setup.airframes[self._me].pad

    @property
    def _serving(self) -> bool:
        return bool(self._report and self._report.serving)

    def _check(self, task: Task) -> None:
        check_suits(self._method, replace(self.mission, tasks=(task,)))

    def _release(self, t: float) -> None:
        """A task is in service only while a vehicle says so, or it could never be missed."""
        silence = self.mission.fleet.silence
        heard = {name: task for name, (at, task) in self._news.items() if t - at <= silence}
        cut_off = t - self._heard > silence / 2  # then the silence of others may be our own
        for name in self.registry.open:
            record = self.registry.records[name]
            if cut_off and record.vehicles != [self._me]:
                continue
            lost = record.vehicles and heard.keys().isdisjoint(record.vehicles)
            abandoned = record.stage == "serving" and name not in heard.values()
            if lost or abandoned:
                self._reopen(name, vehicle_is_heard=self._me in heard)

    def _reopen(self, task: str, vehicle_is_heard: bool) -> None:
        own = [stop for stop in self.assignment.tasks if stop.task == task]
        if own and vehicle_is_heard:
            self.registry.mark(task, "assigned", [self._me], own[0].start)
        else:
            self.registry.mark(task, "accepted", [], None)

    def _current_auction(self, t: float, now: float) -> _Auction:
        """Bids stay put between events, or they would never settle as the vehicle moves."""
        stops = pending(self.registry, self.assignment.tasks, self._report)
        flying = bool(self._report and self._report.phase != "ground")
        heading_for = stops[0].task if flying and stops else None
        basis = self.registry.version, flying, self._serving, heading_for
        auction = self._auction
        if self._report and self._report.must_return:
            basis = self.registry.version, flying, self._serving, None
        if auction and auction.basis == basis and not self._has_aged(auction, stops, t):
            return auction
        report = changed(self._report, order="") if self._report else None  # it ends its service
        situation = Situation(t, self.registry.relevant(), {self._me: Standing(report, stops)})
        snapshot = Snapshot(self._setup, situation, steady=True)
        return _Auction(self._bid_on(snapshot, stops, now), snapshot, t, basis)

    def _has_aged(self, auction: _Auction, stops: list[Stop], t: float) -> bool:
        if not stops:
            return t > auction.t + 5 * BEHIND
        return not self._serving and t > max(stops[0].start, auction.t) + BEHIND

    def _bid_on(self, snapshot: Snapshot, stops: list[Stop], now: float) -> Negotiator:
        held = frozenset(stop.task for stop in stops)
        most = math.isqrt(_MOST_WORK // max(len(snapshot.mission.tasks), 1))
        market = Market(snapshot.mission, 0, self._leg, held, most=most)
        negotiator = self._auction.negotiator if self._auction else self._join(market, now)
        bid = SERVING if self._serving else HEADING
        negotiator.update(market, {stop.task: bid for stop in snapshot.committed.values()}, now)
        return negotiator

    def _join(self, market: Market, now: float) -> Negotiator:
        peers = Peers(self._me, list(self._setup.airframes), self.mission.fleet.silence, now)
        peers.stamps[self._me] = int(time.time() * 1000)  # beyond those of an earlier life
        self._issued_at = now
        if self._method == "cbba":
            return Cbba(market, peers, now)
        return ContractNet(market, peers, now, 6 * TURN_SECONDS)

    def _follow(self, auction: _Auction, now: float) -> None:
        """A lost task is dropped at once. A new route is flown only once the bidding is calm."""
        negotiator, stops = auction.negotiator, self.assignment.tasks
        committed = auction.snapshot.committed.get(self._me)
        if committed and not negotiator.holds(committed.task) and not self._serving:
            self._issue([stop for stop in stops if stop.task != committed.task], now)
        elif now - negotiator.changed_at >= _CALM or now - self._issued_at >= _RESTLESS:
            self._issue(auction.snapshot.stops(negotiator.draft, 0), now)
        else:
            self._issue([stop for stop in stops if negotiator.holds(stop.task)], self._issued_at)

    def _issue(self, route: list[Stop], now: float) -> None:
        registry, before = self.registry, self.assignment
        self._issued_at = now
        stops = pending(registry, route, self._report)
        leave = to_leave(registry, self._report)
        if not (revised := next_revision(before, stops, leave, even_if_empty=True)):
            return
        self.assignment = revised
        for task in {stop.task for stop in before.tasks} - {stop.task for stop in stops}:
            if task in registry.open and registry.records[task].vehicles == [self._me]:
                registry.mark(task, "accepted", [], None)
        for stop in stops[1:] if self._serving else stops:
            registry.mark(stop.task, "assigned", [self._me], stop.start)


def _edits(record: TaskProgress, known: TaskProgress) -> bool:
    """A cancellation, or a change to a moving task: neither moves `since` on."""
    differs = record.stage == "cancelled" or record.keys != known.keys
    return differs and record.edited and record.since > known.since - 1
