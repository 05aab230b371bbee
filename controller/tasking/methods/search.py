"""The method for large missions: PyVRP where routes are independent, then ruin and recreate."""

from controller.tasking.methods.greedy import first_draft
from controller.tasking.methods.outcome import MethodOutcome, SearchBudget
from controller.tasking.mission.mission import Mission
from controller.tasking.routing.draft import Draft
from controller.tasking.routing.ruin_recreate import filled, improve
from controller.tasking.routing.timetable import keeps_contact, score


def search(mission: Mission, budget: SearchBudget) -> MethodOutcome:
    first, count = first_draft(mission, budget), len(mission.tasks)
    beyond = sorted(mission.features - {"benefit tables"})
    if mission.objective in ("station-time", "first-visit"):
        beyond.append(f"the objective {mission.objective}")
    best = _routed(first, budget, 0.3 if beyond else 0.85) if budget.left else first
    if best is first and not budget.left:
        note = "out of time before the search began, so this is a greedy plan"
        return MethodOutcome(first, note, hurried=True)
    best = improve(best, budget.seed, 100 + (60 if beyond else 10) * count, budget.deadline)
    note = "PyVRP's search, then ruin and recreate"
    return MethodOutcome(best, note + (f" for {', '.join(beyond)}" if beyond else ""))


def _routed(first: Draft, budget: SearchBudget, share: float) -> Draft:
    """PyVRP's routes, filled up, if they are better."""
    from controller.tasking.methods import vrp

    patience = min(5 * len(first.tasks) ** 2, 50_000)
    if budget.left and (routed := vrp.route(first, budget.share(share), patience)):
        routed = filled(routed, budget.deadline)
        if keeps_contact(routed) and score(routed).beats(score(first)):
            return routed
    return first
