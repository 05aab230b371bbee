"""From a mission to a checked plan, by the method asked for or the one that suits."""

import contextlib
import importlib
import math
import time
from collections.abc import Iterator
from dataclasses import replace

from controller.tasking.advice.advise import advise
from controller.tasking.advice.least_change import Replan
from controller.tasking.methods.greedy import out_of_time
from controller.tasking.methods.outcome import MethodOutcome, OutOfTime, SearchBudget, Unsuited
from controller.tasking.methods.reach import can_chain
from controller.tasking.mission.airframes import planned
from controller.tasking.mission.area_plans import by_areas, by_lanes
from controller.tasking.mission.checker import check_plan
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.plan import MissionPlan
from controller.tasking.routing.draft import Draft
from controller.tasking.routing.handovers import evened
from controller.tasking.routing.ruin_recreate import filled, improve
from controller.tasking.routing.timetable import as_draft, as_plan
from messaging.errors import InputError, OporaError, blaming

_HOMES = {
    "exact": "methods.exact",
    "search": "methods.search",
    "potentials": "methods.potentials",
    "dp": "methods.dynamic",
    "contract-net": "auctions.in_process",
    "cbba": "auctions.in_process",
}
METHODS = ("auto", *_HOMES)
_MOST_TOUR_TASKS, _MOST_EXACT_VISITS = 16, 25
_MOST_REPLANNED_TASKS, _FEW_TASKS = 60, 8
_SECONDS_OF_ADVICE = 0.004  # for each task


def assign(
    mission: Mission,
    method: str = "auto",
    *,
    time_limit: float = 10.0,
    seed: int = 0,
    start: MissionPlan | None = None,
) -> MissionPlan:
    """Plan a mission. `start` is a plan for a like mission, to begin from.

    However short the limit, the plan is at least a greedy one. A method that cannot honour
    something in the mission raises `InputError`.
    """
    if method not in METHODS:
        raise InputError(f"method: {method!r:.40} is not known; use one of {', '.join(METHODS)}")
    if not 0 < time_limit < math.inf or seed < 0:
        raise InputError("the time limit must be above zero, and the seed at least zero")
    began = time.monotonic()
    mission = planned(mission)
    start = start and by_lanes(mission, start)
    deadline = began + 0.95 * time_limit
    whole = SearchBudget(deadline, seed, start, limit=deadline)
    advising = min(0.05 * time_limit + _SECONDS_OF_ADVICE * len(mission.tasks), 0.3 * time_limit)
    with blaming(mission.source):
        method, outcome = _solve(
            mission, method, whole._replace(deadline=whole.deadline - advising)
        )
    draft, took = evened(outcome.draft), time.monotonic() - began
    if mission.objective == "station-time":
        from controller.tasking.methods.station_time import lengthened

        draft = lengthened(draft, whole.share(0.5).left)
    refining = whole.share(0.7)._replace(start=as_plan(draft))
    is_settled = (
        outcome.optimal or outcome.bound == draft.value or _is_all_but_proven(mission, method)
    )
    if not is_settled:  # a better plan would then prove nothing about a change
        refining = refining.share(0.0)
    replan = _replanner(refining, exactly=took < refining.left / 8)
    plan = as_plan(
        draft,
        method=method,
        why=outcome.note,
        status="optimal" if outcome.optimal else "feasible",
        bound=draft.value if outcome.optimal else outcome.bound,
        gap=0.0 if outcome.optimal else outcome.gap,
        advice=advise(draft, whole.deadline, replan, outcome.hurried),
        counts=outcome.counts,
        support=outcome.support,
    )
    plan = by_areas(mission, plan)
    if faults := check_plan(mission, plan):
        raise OporaError(f"the method {method} made a plan that cannot be flown: {faults[0]}")
    return plan


def _run(method: str, mission: Mission, budget: SearchBudget) -> MethodOutcome:
    """Imported on use, as HiGHS and PyVRP are slow to load."""
    module = importlib.import_module(f"controller.tasking.{_HOMES[method]}")
    return getattr(module, method.replace("-", "_"))(mission, budget)


def _solve(mission: Mission, method: str, budget: SearchBudget) -> tuple[str, MethodOutcome]:
    if method != "auto":
        try:
            return method, _run(method, mission, budget)
        except OutOfTime:
            return method, out_of_time(mission, budget, f"{method} ended")
    if mission.areas:
        outcome = _run("search", mission, budget)
        return "search", replace(outcome, note=f"chosen as there are areas; {outcome.note}")
    for method, why in _quick_methods(mission):
        with contextlib.suppress(Unsuited, OutOfTime):
            if (outcome := _run(method, mission, budget.share(0.4))).optimal:
                return method, replace(outcome, note=f"chosen as {why}; {outcome.note}")
    visits = sum(task.most_visits for task in mission.tasks)
    method, size = (
        ("exact", "few enough") if visits <= _MOST_EXACT_VISITS else ("search", "too many")
    )
    subject = "1 visit is" if visits == 1 else f"{visits:,} visits are"
    outcome, why = _run(method, mission, budget), f"{subject} {size} for a proof"
    return method, replace(outcome, note=f"chosen as {why}; {outcome.note}")


def _quick_methods(mission: Mission) -> Iterator[tuple[str, str]]:
    """Those that may prove a plan best with no integer program, each with the reason."""
    if len(mission.vehicles) == 1:
        together = not mission.metres[: len(mission.tasks), : len(mission.tasks)].any()
        if together or len(mission.tasks) <= _MOST_TOUR_TASKS:
            yield "dp", "there is one vehicle"
    elif not can_chain(mission):
        for method in ("potentials", "dp"):
            yield method, "no vehicle can serve two tasks"


def _is_all_but_proven(mission: Mission, method: str) -> bool:
    """No proof covers these, but with so few tasks a search all but tries every plan."""
    has_no_proof = mission.has_sensors or mission.sends_relays
    return (
        has_no_proof
        and not mission.areas
        and method in ("exact", "search")
        and len(mission.tasks) <= _FEW_TASKS
    )


def _replanner(budget: SearchBudget, exactly: bool) -> Replan:
    def replan(changed: Mission) -> Draft | None:
        if not budget.left or len(changed.tasks) > _MOST_REPLANNED_TASKS:
            return None
        if exactly and not (changed.has_sensors or changed.sends_relays):
            outcome = _solve(changed, "auto", budget._replace(value_only=True))[1]
            return outcome.draft if outcome.optimal else None
        assert budget.start
        patience = min(2 * len(changed.tasks) ** 2, 50)
        draft = improve(
            filled(as_draft(changed, budget.start)), budget.seed, patience, budget.deadline
        )
        return draft if budget.left else None

    return replan
