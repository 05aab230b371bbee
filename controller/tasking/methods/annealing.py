"""Simulated annealing over string removals, for missions whose routes are independent."""

import functools
import itertools
from collections.abc import Iterator
from concurrent import futures

import numpy as np

from controller.solvers.jit.compiler import entry
from controller.tasking.methods.outcome import SearchBudget
from controller.tasking.methods.profiles import MATRIX_BYTES, shared_profiles, slowest_seconds
from controller.tasking.mission.mission import Mission
from controller.tasking.routing.draft import FOREVER, SLACK, Draft
from controller.tasking.routing.string_removal import MODULUS, Annealing, Network, anneal
from plant.arrays import AnyArray

_NEIGHBOURS = 120
_ROUNDS_PER_PAIR = 60  # of tasks, if time allows
_ROUNDS_PER_STEP = 100  # between two looks at the clock
_MOST_BEHIND = 0.05  # the share of the time by which the count may lag
_HOT, _WARM, _COOL, _COLD = 0.5, 0.25, 0.08, 0.02  # temperatures, in values of a typical visit
_LEGS_PER_VISIT = 10  # of effort, which weigh as much as that value; short routes leave room
_EXPLORING = 0.65  # the share of the search
_MOST_COOLINGS, _EXPLORED_VISITS = 6, 300  # a plan of more visits has time for fewer coolings


@functools.cache
def _compiling() -> futures.Future[object]:
    """In a thread, as the first compilation takes seconds and cannot be interrupted."""
    return futures.ThreadPoolExecutor(1).submit(entry, anneal)


def is_compiled(budget: SearchBudget) -> bool:
    """Waits for it while there is time. If that runs out, it goes on for the next search."""
    while budget.left and not _compiling().done():
        futures.wait([_compiling()], 0.02)
    return _compiling().done()


def annealed(start: Draft, budget: SearchBudget) -> Draft | None:
    """None if there is nothing to search, or what was found cannot be flown."""
    mission = start.mission
    tasks = [number for number, task in enumerate(mission.tasks) if task.value > 0]
    if not tasks:
        return None
    network = _network(mission, tasks)
    state = _state(network, _first_routes(network, start, tasks), budget.seed)
    _cool(state, budget)
    draft = Draft(mission)
    for vehicle in range(network.vehicles):
        node, jobs = network.tasks + vehicle, []
        while (node := state.best_next[node]) < network.tasks:
            draft.accept(tasks[node], mission.tasks[tasks[node]].options[0])
            jobs.append(draft.first_job[tasks[node]])
        draft.reroute(vehicle, [jobs])
    return draft if draft.retime() else None


def _cool(state: Annealing, budget: SearchBudget) -> None:
    """Several coolings from hot look for a good region, and a milder one refines the best."""
    run, network = entry(anneal), state.network
    run(state.address, 0, 1.0, 1.0)  # only times the routes
    served = network.value[: network.tasks][state.vehicle[: network.tasks] >= 0]
    state.best_value, state.best_effort = state.value.sum(), state.effort.sum()
    worth = float(np.median(served if len(served) else network.value[: network.tasks]))
    leg = state.best_effort / max(len(served) + np.count_nonzero(state.value), 1) or 1.0
    coolings = min(_EXPLORED_VISITS // max(len(served), 1), _MOST_COOLINGS)
    exploring, refining = _EXPLORING if coolings else 0.0, False
    for progress in _progress(_ROUNDS_PER_PAIR * network.tasks**2 / _ROUNDS_PER_STEP, budget):
        if progress < exploring:
            heat = _HOT * (_COOL / _HOT) ** (progress / exploring * coolings % 1)
        else:
            heat = _WARM * (_COLD / _WARM) ** ((progress - exploring) / (1 - exploring))
            if not refining:
                state.accepted_next[:], refining = state.best_next, True
        run(state.address, _ROUNDS_PER_STEP, heat * worth, heat * _LEGS_PER_VISIT * leg)


def _progress(steps: float, budget: SearchBudget) -> Iterator[float]:
    """From 0 to 1 by the count of steps, so that a seed repeats its plan.

    If that would take too long, the clock takes over, and the search then lasts to its deadline.
    """
    seconds, by_clock = budget.left, False
    for step in itertools.count():
        spent = 1 - budget.left / seconds if seconds else 1.0
        by_clock = by_clock or spent > step / steps + _MOST_BEHIND
        progress = spent if by_clock else step / steps
        if max(progress, spent) >= 1:
            return
        yield progress


def _network(mission: Mission, tasks: list[int]) -> Network:
    fleet, wanted = mission.vehicles, [mission.tasks[number] for number in tasks]
    vehicles = list(range(len(fleet)))
    places = tasks + [mission.base(vehicle) for vehicle in vehicles]
    legs, matrices = np.ix_(places, places), 2 if mission.priced else 1
    most = int(MATRIX_BYTES / (8 * matrices * len(places) ** 2))
    groups, profile = shared_profiles(mission, vehicles, most)
    seconds = lengths = np.empty((len(groups), len(places), len(places)))
    if mission.priced:
        lengths = np.empty_like(seconds)
    for k, group in enumerate(groups):
        seconds[k] = slowest_seconds(mission, group, legs)
        if mission.priced:
            lengths[k] = mission.legs.metres(group[0], *legs)
    near, ends = _nearest(mission.metres[np.ix_(tasks, tasks)]), [0.0] * (2 * len(fleet))
    able = {
        has: [task.capabilities <= has for task in wanted]
        for has in {vehicle.capabilities for vehicle in fleet}
    }
    return Network(
        tasks=len(tasks),
        vehicles=len(fleet),
        seconds=seconds,
        lengths=lengths,
        near=near.ravel(),
        width=near.shape[1],
        able=[able[vehicle.capabilities] for vehicle in fleet],
        value=[task.value for task in wanted] + ends,
        place=[*range(len(places)), *range(len(tasks), len(places))],
        earliest=[task.earliest for task in wanted] + 2 * [v.available for v in fleet],
        latest=_bounds(
            [t.last_start(t.options[0].duration) for t in wanted] + [FOREVER] * len(ends)
        ),
        duration=[task.options[0].duration for task in wanted] + ends,
        profile=profile,
        rate=[(v.cost_per_metre or 0.0) if mission.priced else 1.0 for v in fleet],
        endurance=_bounds([vehicle.endurance for vehicle in fleet]),
    )


def _bounds(seconds: list[float]) -> AnyArray:
    return np.minimum(seconds, FOREVER) + SLACK / 2


def _nearest(metres: AnyArray) -> AnyArray:
    """Each task is first in its own row, even if many lie in one place."""
    np.fill_diagonal(metres, -1.0)
    width = min(_NEIGHBOURS, len(metres))
    some = np.argpartition(metres, width - 1, axis=1)[:, :width]
    order = np.lexsort((some, np.take_along_axis(metres, some, 1)))
    return np.take_along_axis(some, order, 1)


def _first_routes(network: Network, start: Draft, tasks: list[int]) -> AnyArray:
    """Each node's next. A visit is left out if a shared profile is too slow for it."""
    nodes = {task: node for node, task in enumerate(tasks)}
    following = np.zeros(len(network.place), int)
    for vehicle, route in enumerate(start.routes):
        seconds, last = network.seconds[network.profile[vehicle]], network.tasks + vehicle
        base, ready, head, last_takeoff = last, network.earliest[last], 0.0, FOREVER
        for job in itertools.chain(*route):
            if (node := nodes.get(start.task_of[job])) is None:
                continue
            leg, rest = seconds[last, node], network.duration[node] + seconds[node, base]
            begin = max(ready + leg, network.earliest[node])
            takeoff = min(last_takeoff, network.latest[node] - head - leg)
            aloft = max(head + leg, begin - takeoff) + rest
            if begin <= network.latest[node] and aloft <= network.endurance[vehicle]:
                following[last], last, last_takeoff = node, node, takeoff
                ready, head = begin + network.duration[node], head + leg + network.duration[node]
        following[last] = base + network.vehicles
    return following


def _state(network: Network, following: AnyArray, seed: int) -> Annealing:
    nodes, tasks, vehicles = len(following), network.tasks, network.vehicles
    return Annealing(
        network=network,
        random=np.random.default_rng(seed).integers(1, MODULUS),
        next=following,
        accepted_next=following.copy(),
        best_next=following.copy(),
        previous=np.zeros(nodes),
        vehicle=np.concatenate([np.full(tasks, -1), np.tile(np.arange(vehicles), 2)]),
        ready=network.earliest.copy(),
        head=np.zeros(nodes),
        last_takeoff=np.full(nodes, FOREVER),
        due=np.full(nodes, FOREVER),
        tail=np.zeros(nodes),
        first_landing=np.zeros(nodes),
        value=np.zeros(vehicles),
        effort=np.zeros(vehicles),
        is_changed=np.zeros(vehicles),
        changed=np.zeros(vehicles),
        queue=np.zeros(tasks),
        priority=np.zeros(tasks),
        is_removed=np.zeros(tasks),
    )
