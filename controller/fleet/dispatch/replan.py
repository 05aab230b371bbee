"""New routes for a situation. Effort is counted in rounds, not seconds, so a replay repeats it."""

import logging
import math

from msgspec.structs import replace as changed

from controller.fleet.dispatch.area_lanes import found_lanes
from controller.fleet.dispatch.snapshot import Snapshot
from controller.fleet.setup import Setup
from controller.fleet.task_registry import ALL_SILENT
from controller.tasking.advice.reasons import reason_for
from controller.tasking.methods.outcome import SearchBudget
from controller.tasking.mission.checker import check_plan
from controller.tasking.routing.draft import Draft
from controller.tasking.routing.fixed_posts import suits_fixed_posts, under_fixed_posts
from controller.tasking.routing.handovers import evened
from controller.tasking.routing.lane_split import with_split_lanes
from controller.tasking.routing.radio import keeps_contact
from controller.tasking.routing.ruin_recreate import filled, improve
from controller.tasking.routing.timetable import as_draft, as_plan, score
from messaging.payloads.fleet_messages import Stop
from messaging.recording.records import Routes, Situation

_ROUNDS, _ROUTER_ROUNDS, _MANY_TASKS = 120, 1500, 30
_ROUNDS_WITH_LANES = 15  # as the end of each lane calls for a plan
_ROUNDS_WITH_RELAYS = 150  # over the square of the number of tasks
_LONG_SORTIE = 40  # visits. A round takes longer with each, so beyond this there are fewer rounds
_STRETCHES = (4.0, 15.0, 60.0, math.inf)  # seconds by which a watch may wait for a relief
_FADED_GAIN = 0.01  # the share of value that other routes must gain, where every second counts
_WORTH_A_CHANGE = 0.15  # the share of effort that other routes must save, at equal value


def replan(setup: Setup, situation: Situation) -> Routes:
    lanes = {record.id: found_lanes(setup, record, situation.t) for record in situation.areas}
    return changed(_replanned(setup, situation), lanes=lanes)


def _replanned(setup: Setup, situation: Situation) -> Routes:
    """A vehicle is turned away from the task that it is flying to only for more value."""
    if not situation.vehicles:
        return Routes({}, {record.id: ALL_SILENT for record in situation.tasks})
    snapshot = Snapshot(setup, situation, steady=True)
    if not snapshot.mission.vehicles:
        reason = "every vehicle is held, called home or silent"
        return Routes(_committed(snapshot), {task.id: reason for task in snapshot.mission.tasks})
    many_new = sum(record.stage == "accepted" for record in situation.tasks) > _MANY_TASKS
    draft = _routes(snapshot, many_new)
    asks_for_haste = snapshot.mission.fades and len(snapshot.mission.sweeps) < len(
        snapshot.mission.lanes
    )
    if len(draft.served) < len(draft.tasks) or asks_for_haste:
        free = Snapshot(setup, situation, steady=False)
        if free.committed.keys() != snapshot.committed.keys():
            other = _routes(free, many_new)
            if free.value_of(other) > snapshot.value_of(draft) * (1 + 1e-9):
                snapshot, draft = free, other
    for stretch in _STRETCHES:
        if not _drops_a_watch(draft):
            break
        longer = Snapshot(setup, situation, steady=True, stretch=stretch)
        other = _routes(longer, many_new)
        if longer.value_of(other) > snapshot.value_of(draft) * (1 + 1e-9):
            snapshot, draft = longer, other
    draft = evened(draft)
    if faults := check_plan(snapshot.mission, as_plan(draft)):
        logging.getLogger("opora").error("fleet: a plan was dropped, as %s", faults[0])
        draft = Draft(snapshot.mission)
    vehicles = snapshot.mission.vehicles
    stops = {vehicle.id: snapshot.stops(draft, k) for k, vehicle in enumerate(vehicles)}
    return Routes(_committed(snapshot) | stops, _reasons(snapshot, draft))


def _drops_a_watch(draft: Draft) -> bool:
    return any(t.is_handed_over and k not in draft.served for k, t in enumerate(draft.tasks))


def _committed(snapshot: Snapshot) -> dict[str, list[Stop]]:
    return {name: [stop] for name, stop in snapshot.committed.items()}


def _reasons(snapshot: Snapshot, draft: Draft) -> dict[str, str]:
    reasons = {
        task.id: reason_for(draft, k)
        for k, task in enumerate(snapshot.mission.tasks)
        if k not in draft.served
    }
    for task, other in snapshot.blocked.items():
        reasons[task] = f"it comes after {other}, which failed"
    return reasons


def _routes(snapshot: Snapshot, many_new: bool) -> Draft:
    """The present routes, mended and filled up, unless others are clearly better."""
    present = as_draft(snapshot.mission, snapshot.earlier_plan())
    if suits_fixed_posts(snapshot.mission) and not present.served:
        return filled(under_fixed_posts(snapshot.mission, lambda _: None))
    best = kept = filled(present)
    longest = max((len(sortie) for route in kept.routes for sortie in route), default=0)
    share = _LONG_SORTIE / max(longest, _LONG_SORTIE)
    rounds, router_rounds = math.ceil(share * _ROUNDS), math.ceil(share * _ROUTER_ROUNDS)
    if (mission := snapshot.mission).has_lanes:
        rounds, many_new = min(rounds, _ROUNDS_WITH_LANES), False
        anew = [with_split_lanes(mission)] if mission.sweeps else []
        if len(mission.sweeps) < len(mission.tasks):  # with the tasks first
            anew.append(filled(Draft(mission)))
        for other in anew:
            best = other if score(other).beats(score(best)) else best
    if snapshot.mission.sends_relays:  # each trial then needs a plan for those
        rounds, many_new = _ROUNDS_WITH_RELAYS // max(len(kept.tasks), 1) ** 2, False
    if many_new:
        from controller.tasking.methods import vrp

        routed = vrp.route(kept, SearchBudget(math.inf), router_rounds, router_rounds)
        if routed and keeps_contact(routed := filled(routed)) and score(routed).beats(score(kept)):
            best = routed
    best = improve(best, 0, min(15 * len(kept.tasks), rounds), most=rounds)
    old, new = score(kept), score(best)
    saves = any(a < b - _WORTH_A_CHANGE * abs(b) for a, b in zip(new[1:], old[1:], strict=True))
    gains = best.value > kept.value * (1 + 1e-9)
    if snapshot.mission.fades and best.served.keys() == kept.served.keys():
        gains = best.value > kept.value * (1 + _FADED_GAIN)
    return best if gains or saves or not present.served else kept
