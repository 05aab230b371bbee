"""The greedy plan: where a search begins, and what a method gives when it runs out of time."""

from controller.tasking.methods.outcome import MethodOutcome, SearchBudget
from controller.tasking.mission.mission import Mission
from controller.tasking.routing.draft import Draft
from controller.tasking.routing.fixed_posts import suits_fixed_posts, under_fixed_posts
from controller.tasking.routing.lane_split import with_split_lanes
from controller.tasking.routing.ruin_recreate import filled
from controller.tasking.routing.timetable import as_draft, score

_GRACE = 1.0  # seconds on the processor, so that a busy machine gets as far as an idle one


def first_draft(mission: Mission, budget: SearchBudget) -> Draft:
    """It may take the time that is kept for advice, and has its grace even past the limit."""
    deadline = max(budget.deadline, budget.limit)
    draft = as_draft(mission, budget.start, deadline) if budget.start else Draft(mission)
    if suits_fixed_posts(mission):
        stage = budget.share(0.6)
        posted = under_fixed_posts(
            mission, lambda free: _routed(free, stage), budget.share(0.35).deadline
        )
        draft, deadline = max(draft, posted, key=lambda one: one.value), budget.deadline
    split = with_split_lanes(mission, deadline) if mission.sweeps else None
    draft = filled(draft, deadline, 0.0 if split and split.served else _GRACE)
    return split if split and score(split).beats(score(draft)) else draft


def _routed(draft: Draft, budget: SearchBudget) -> Draft | None:
    from controller.tasking.methods import vrp

    found = vrp.route(draft, budget.share(0.7), patience=2000) if budget.left else None
    return found and filled(found, budget.deadline)


def out_of_time(
    mission: Mission, budget: SearchBudget, what: str, partial: Draft | None = None
) -> MethodOutcome:
    """The greedy plan, or the method's own `partial` one, filled up, if that is better."""
    best, which = first_draft(mission, budget), "this is a greedy plan"
    if partial and score(partial := filled(partial, budget.limit)).beats(score(best)):
        best, which = partial, "their routes were filled up greedily"
    return MethodOutcome(best, f"out of time before {what}, so {which}", hurried=True)
