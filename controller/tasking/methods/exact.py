"""The method `exact`: an integer program, solved for each part of the score in turn.

HiGHS only proposes routes. Their times are worked out afresh, and routes that then fail, by the
solver's tolerances or by the share of contact, are cut off before it is asked again.

The program knows no relays, and for a sensor only the least that each leg could take. It then gives
a bound, and a plan is proven best only if it meets that.
"""

import math

from controller.tasking.methods import set_packing
from controller.tasking.methods.arc_flow import ArcFlow
from controller.tasking.methods.enumeration import Enumeration, no_detour_is_quicker
from controller.tasking.methods.greedy import first_draft
from controller.tasking.methods.milp import Terms
from controller.tasking.methods.outcome import MethodOutcome, OutOfTime, SearchBudget, Unsuited
from controller.tasking.methods.search import search
from controller.tasking.methods.station_time import lengthened
from controller.tasking.methods.tours import TooMany
from controller.tasking.mission.mission import Mission
from controller.tasking.routing.draft import Draft
from controller.tasking.routing.radio import keeps_contact
from controller.tasking.routing.ruin_recreate import improve
from controller.tasking.routing.timetable import score

Model = set_packing.SetPacking | ArcFlow
_FEW_TASKS, _FEW_IN_CONTACT = 9, 4  # for which the proof is quicker than a good search
_MOST_ENUMERATED = 14  # tasks


def exact(mission: Mission, budget: SearchBudget) -> MethodOutcome:
    if mission.areas:
        raise Unsuited("exact", "areas", "auto or search")
    if not mission.tasks:
        return MethodOutcome(Draft(mission), "there are no tasks", optimal=True)
    if mission.fades:
        return _enumerated(mission, budget)
    building = budget.share(0.4)
    try:
        model = _model(mission, building)
    except TooMany:
        cause = "too large" if building.left else "too little time"
        return _unproven(mission, budget, f"{cause} for the integer program")
    best, hurried = _first_best(mission, budget)
    most, left_out = sum(task.value for task in mission.tasks), _left_out(mission)
    names = "value", mission.objective, "cost" if mission.priced else "flight time"
    for part, terms in enumerate(model.aims):
        if terms is None or (part and budget.value_only):
            continue
        best, bound = _settle(model, part, terms, best, -most if part == 0 else -math.inf, budget)
        reached, most = score(best)[part], -bound if part == 0 else most
        if bound < reached:
            gap = _gap(reached, bound)
            note = f"out of time, with the {names[part]} proven to within {gap:.2%}"
            if left_out and budget.left:
                note = "the value is proven, and " * (part > 0)
                note += (
                    f"the {names[part]} is within {gap:.2%} of a bound that leaves out {left_out}"
                )
            return MethodOutcome(best, note, bound=most, gap=gap, hurried=hurried and part == 0)
        model.milp.row(terms, upper=reached + _tolerance(part, reached))
    return MethodOutcome(best, "proven by HiGHS" + _scope(mission), optimal=True)


def _left_out(mission: Mission) -> str:
    parts = {"the datalink": mission.sends_relays, "the sensors' spots": mission.has_sensors}
    return " and ".join(name for name, there in parts.items() if there)


def _scope(mission: Mission) -> str:
    is_narrower = mission.least_contact and not mission.datalink
    return ", among plans that start each visit as early as they can" if is_narrower else ""


def _gap(reached: float, bound: float) -> float:
    gap = min((reached - bound) / max(abs(reached), abs(bound), 1e-300), 1.0)
    return 1.0 if math.isnan(gap) else gap


def _unproven(mission: Mission, budget: SearchBudget, cause: str) -> MethodOutcome:
    outcome = search(mission, budget)
    outcome.note = f"{cause}, so nothing is proven: {outcome.note}"
    return outcome


def _first_best(mission: Mission, budget: SearchBudget) -> tuple[Draft, bool]:
    """The draft to beat, and whether there was time for no more than a greedy one."""
    few = _FEW_IN_CONTACT if mission.least_contact else _FEW_TASKS
    if _left_out(mission):  # the program's own routes seldom fit as they are
        outcome = search(mission, budget.share(0.6))
    elif len(mission.tasks) > few:
        outcome = search(mission, budget.share(0.3))
    else:
        draft, hurried = first_draft(mission, budget), not budget.left
        best = improve(draft, budget.seed, 5 * len(mission.tasks), budget.share(0.2).deadline)
        return lengthened(best), hurried
    return lengthened(outcome.draft), outcome.hurried


def _enumerated(mission: Mission, budget: SearchBudget) -> MethodOutcome:
    if left_out := _left_out(mission):
        return _unproven(mission, budget, f"no bound is known for half_life with {left_out}")
    if len(mission.tasks) > _MOST_ENUMERATED:
        return _unproven(mission, budget, "too large for branch and bound")
    best, hurried = _first_best(mission, budget)
    tree = Enumeration(best, budget.deadline, budget.value_only)
    is_bounded = no_detour_is_quicker(mission)
    try:
        tree.run()
    except OutOfTime:
        if not is_bounded:
            return MethodOutcome(tree.best, "out of time, with nothing proven", hurried=hurried)
        most = tree.bound(Draft(mission))
        gap = _gap(-tree.best.value, -most)
        note = f"out of time, with the value proven to within {gap:.2%}"
        return MethodOutcome(tree.best, note, bound=most, gap=gap, hurried=hurried)
    if not is_bounded:
        note = "by branch and bound, which proves nothing where a detour is quicker than a leg"
        return MethodOutcome(tree.best, note)
    return MethodOutcome(tree.best, "proven by branch and bound" + _scope(mission), optimal=True)


def _model(mission: Mission, budget: SearchBudget) -> Model:
    if set_packing.suits(mission):
        try:
            return set_packing.SetPacking(mission, budget.share(0.7).deadline)
        except TooMany:
            pass
    return ArcFlow(mission, budget.deadline)


def _tolerance(part: int, figure: float) -> float:
    return 1e-9 * abs(figure) if part == 0 else 1e-5 + 1e-7 * abs(figure)


def _settle(
    model: Model, part: int, terms: Terms, best: Draft, bound: float, budget: SearchBudget
) -> tuple[Draft, float]:
    """The best draft by this part of the score, and the proven bound on it."""
    # HiGHS's tolerances are absolute, so tiny or huge values are brought near a thousand.
    scale = 1e3 / (max((abs(factor) for _, factor in terms), default=0.0) or 1.0)
    scaled = [(variable, scale * factor) for variable, factor in terms]
    while True:
        reached = score(best)[part]
        if bound >= reached - 3 * _tolerance(part, reached) or not terms:
            return best, reached
        if not budget.left:
            return best, bound
        cutoff = scale * (reached - _tolerance(part, reached))
        solved = model.milp.minimise(scaled, budget.left, model.presolve, cutoff)
        bound = max(bound, solved.bound / scale)
        if solved.x is None:
            return best, min(bound, reached)
        draft = model.draft(solved.x)
        if draft and keeps_contact(draft) and score(draft := lengthened(draft)).beats(score(best)):
            best = draft
        if bound < score(best)[part] - 3 * _tolerance(part, reached):
            if _left_out(best.mission):  # other spots or posts might make these routes work
                return best, bound
            chosen = [(binary, 1.0 if solved.x[binary] > 0.5 else -1.0) for binary in model.choices]
            model.milp.row(chosen, upper=sum(sign > 0 for _, sign in chosen) - 1)
