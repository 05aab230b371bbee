"""PyVRP's search, over the tasks that stand alone and one sortie of each vehicle."""

import time
import warnings

import pyvrp
from pyvrp.exceptions import PenaltyBoundWarning
from pyvrp.stop import MaxIterations, MultipleCriteria, NoImprovement, StoppingCriterion

from controller.tasking.methods.outcome import SearchBudget
from controller.tasking.methods.vrp_data import Client, problem_data
from controller.tasking.mission.mission import Mission
from controller.tasking.routing.draft import Draft


def stands_alone(mission: Mission, number: int) -> bool:
    task = mission.tasks[number]
    linked = mission.before[number] or mission.later[number] or task.longest_gap is not None
    return not linked and any(o.vehicles == 1 and o.value > 0 for o in task.options)


def route(
    start: Draft, budget: SearchBudget, patience: int, most: int | None = None
) -> Draft | None:
    """None if there is nothing to search, or nothing that can be flown was found."""
    mission = start.mission
    tasks = [k for k in range(len(mission.tasks)) if stands_alone(mission, k)]
    clients = [
        Client(k, option)
        for k, task in ((k, mission.tasks[k]) for k in tasks)
        for option in task.options
        if option.vehicles == 1 and task.earliest <= task.last_start(option.duration)
    ]
    if not clients:
        return None
    data = problem_data(mission, clients)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PenaltyBoundWarning)
        best = pyvrp.solve(
            data,
            _stop(budget.deadline, patience, most),
            budget.seed % 2**32,
            collect_stats=False,
            initial_solution=_initial(data, start, clients),
        ).best
    draft, idle = Draft(mission), [iter(kind) for kind in mission.kinds]
    for found in best.routes():
        visited = [clients[step.idx] for step in found.schedule() if step.is_client()]
        for task, option in visited:
            draft.accept(task, option)
        jobs = [draft.first_job[task] for task, _ in visited]
        draft.reroute(next(idle[found.vehicle_type()]), [jobs])
    return draft if best.is_feasible() and draft.retime() else None


def _stop(deadline: float, patience: int, most: int | None) -> StoppingCriterion:
    """After over `patience` rounds with no gain, after `most` rounds, or at the deadline."""

    # PyVRP's MaxRuntime starts at its first round, and so would not count the time to set up.
    def past_deadline(best_cost: int) -> bool:
        return time.monotonic() > deadline

    criteria: list[StoppingCriterion] = [NoImprovement(patience + 1), past_deadline]
    if most is not None:
        criteria.append(MaxIterations(most))
    return MultipleCriteria(criteria)


def _initial(data: pyvrp.ProblemData, start: Draft, clients: list[Client]) -> pyvrp.Solution:
    index = {client: k for k, client in enumerate(clients)}
    routes = []
    for kind, vehicles in enumerate(start.mission.kinds):
        for sorties in filter(None, (start.routes[vehicle] for vehicle in vehicles)):
            tasks = (start.task_of[job] for job in sorties[0])
            ways = (Client(task, start.served[task][0]) for task in tasks)
            visits = [index[way] for way in ways if way in index]
            while visits and not pyvrp.Route(data, visits, kind).is_feasible():
                visits.pop()  # lost to rounding, or to a slower class of speed
            if visits:
                routes.append(pyvrp.Route(data, visits, kind))
    return pyvrp.Solution(data, routes)
