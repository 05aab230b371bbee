"""The method `exact`: an integer program, solved for each part of the score in turn.

HiGHS only proposes routes. Their times are worked out afresh, and routes that then fail, by the
solver's tolerances or by the share of contact, are cut off before it is asked again.
"""

import math

from controller.tasking.methods import set_packing
from controller.tasking.methods.arc_flow import ArcFlow
from controller.tasking.methods.greedy import first_draft
from controller.tasking.methods.milp import Terms
from controller.tasking.methods.outcome import MethodOutcome, SearchBudget
from controller.tasking.methods.search import search
from controller.tasking.methods.station_time import lengthened
from controller.tasking.methods.tours import TooMany
from controller.tasking.mission.mission import Mission
from controller.tasking.routing.draft import Draft
from controller.tasking.routing.ruin_recreate import improve
from controller.tasking.routing.timetable import keeps_contact, score

Model = set_packing.SetPacking | ArcFlow
_FEW_TASKS, _FEW_IN_CONTACT = 9, 4  # for which the proof is quicker than a good search


def exact(mission: Mission, budget: SearchBudget) -> MethodOutcome:
    if not mission.tasks:
        return MethodOutcome(Draft(mission), "there are no tasks", optimal=True)
    building = budget.share(0.4)
    try:
        model = _model(mission, building)
    except TooMany:
        cause = "too large" if building.left else "too little time"
        outcome = search(mission, budget)
        outcome.note = f"{cause} for the integer program, so nothing is proven: {outcome.note}"
        return outcome
    if len(mission.tasks) <= (_FEW_IN_CONTACT if mission.least_contact else _FEW_TASKS):
        draft, hurried = first_draft(mission, budget), not budget.left
        best = improve(draft, budget.seed, 5 * len(mission.tasks), budget.share(0.2).deadline)
    else:
        outcome = search(mission, budget.share(0.3))
        best, hurried = outcome.draft, outcome.hurried
    best, most = lengthened(best), sum(task.value for task in mission.tasks)
    names = "value", mission.objective, "cost" if mission.priced else "flight time"
    for part, terms in enumerate(model.aims):
        if terms is None or (part and budget.value_only):
            continue
        best, bound = _settle(model, part, terms, best, -most if part == 0 else -math.inf, budget)
        reached, most = score(best)[part], -bound if part == 0 else most
        if bound < reached:
            gap = min((reached - bound) / max(abs(reached), abs(bound)), 1.0)
            gap = 1.0 if math.isnan(gap) else gap
            note = f"out of time, with the {names[part]} proven to within {gap:.2%}"
            return MethodOutcome(best, note, bound=most, gap=gap, hurried=hurried and part == 0)
        model.milp.row(terms, upper=reached + _tolerance(part, reached))
    note = "proven by HiGHS"
    if mission.least_contact:
        note += ", among plans that start each visit as early as they can"
    return MethodOutcome(best, note, optimal=True)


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
            chosen = [(binary, 1.0 if solved.x[binary] > 0.5 else -1.0) for binary in model.choices]
            model.milp.row(chosen, upper=sum(sign > 0 for _, sign in chosen) - 1)
