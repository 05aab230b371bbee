"""The method for large missions: a fast search for independent routes, then ruin and recreate."""

import math
from dataclasses import replace

from controller.tasking.methods.greedy import first_draft
from controller.tasking.methods.outcome import MethodOutcome, SearchBudget
from controller.tasking.mission.mission import Mission
from controller.tasking.routing.draft import Draft
from controller.tasking.routing.fixed_posts import suits_fixed_posts
from controller.tasking.routing.radio import keeps_contact
from controller.tasking.routing.ruin_recreate import filled, improve
from controller.tasking.routing.timetable import as_draft, as_plan, score

_FEW_TASKS = 40  # for which PyVRP does as well, and needs no compiling
_FEW_WITH_SENSORS = 6
_LEAST_ANNEALING = 1.5  # seconds; loading the machine code takes a good part of them


def search(mission: Mission, budget: SearchBudget) -> MethodOutcome:
    """A stage that the clock has cut short is followed by one that lasts to the deadline.

    So a search that ends sooner has gone by counts alone, and its seed repeats it.
    """
    first, count = first_draft(mission, budget), len(mission.tasks) - 4 * len(mission.sweeps) // 5
    beyond = sorted(mission.features - {"benefit tables", "max_tasks"})
    if mission.objective in ("station-time", "first-visit", "makespan"):
        beyond.append(f"the objective {mission.objective}")
    if suits_fixed_posts(mission):
        stage, best, by_count = "routes under fixed relay posts", first, False
    elif mission.has_sensors:
        stage, (best, by_count) = "a search without sensors", _without_sensors(first, budget)
    elif _suits_annealing(mission) and _can_anneal(budget):
        stage, (best, by_count) = "annealing over string removals", _annealed(first, budget)
    else:
        stage, (best, by_count) = "PyVRP's search", _routed(first, budget, 0.3 if beyond else 0.85)
        by_count = by_count and not _suits_annealing(mission)
    if best is first and not (budget.left or suits_fixed_posts(mission)):
        note = "out of time before the search began, so this is a greedy plan"
        return MethodOutcome(first, note, hurried=True)
    patience = 100 + (60 if beyond else 10) * count if by_count else math.inf
    best = improve(best, budget.seed, patience, budget.deadline)
    note = f"{stage}, then ruin and recreate"
    return MethodOutcome(best, note + (f" for {', '.join(beyond)}" if beyond else ""))


def _without_sensors(first: Draft, budget: SearchBudget) -> tuple[Draft, bool]:
    """The quick searches know only fixed places. Their routes get shorter with sensors."""
    mission, stage = first.mission, budget.share(0.3)._replace(start=None, limit=-math.inf)
    if len(mission.tasks) <= _FEW_WITH_SENSORS or not stage.left:
        return first, True
    blind = replace(mission, vehicles=tuple(replace(v, sensor_range=0.0) for v in mission.vehicles))
    found, by_count = as_plan(search(blind, stage).draft), stage.left > 0
    return _better(first, as_draft(mission, found, budget.deadline), budget), by_count


def _suits_annealing(mission: Mission) -> bool:
    plain = not mission.features and not any(vehicle.aloft for vehicle in mission.vehicles)
    large = len(mission.tasks) > _FEW_TASKS
    return plain and large and mission.objective in ("value", "flight-time")


def _can_anneal(budget: SearchBudget) -> bool:
    if budget.left < _LEAST_ANNEALING:
        return False
    from controller.tasking.methods.annealing import is_compiled

    return is_compiled(budget.share(0.75))


def _annealed(first: Draft, budget: SearchBudget) -> tuple[Draft, bool]:
    """The better draft, and whether the stage ended before its deadline."""
    from controller.tasking.methods.annealing import annealed

    stage = budget.share(0.95)
    found, by_count = annealed(first, stage), stage.left > 0
    return _better(first, found, budget), by_count


def _routed(first: Draft, budget: SearchBudget, share: float) -> tuple[Draft, bool]:
    """The same, by PyVRP."""
    if not budget.left:
        return first, False
    from controller.tasking.methods import vrp

    stage, patience = (
        budget.share(share),
        min(5 * (len(first.tasks) - len(first.mission.sweeps) // 2) ** 2, 50_000),
    )
    found, by_count = vrp.route(first, stage, patience) if stage.left else None, stage.left > 0
    return _better(first, found, budget), by_count


def _better(first: Draft, found: Draft | None, budget: SearchBudget) -> Draft:
    found = found and filled(found, budget.deadline)
    return found if found and keeps_contact(found) and score(found).beats(score(first)) else first
