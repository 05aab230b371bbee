"""Slack induction by string removals (Christiaens and Vanden Berghe), jitted, with prizes.

Each vehicle flies one sortie, which is a linked list of nodes. The nodes are the tasks, then
each vehicle's take-off, and then each vehicle's landing.
"""

import math

from controller.solvers.jit.bundle import Bundle, Cube, Indices, Matrix, Vector
from controller.solvers.jit.compiler import kernel

MODULUS = 2**31 - 1  # of Lehmer's random numbers
_UNSERVED = -1
_BLINK = 0.02  # the chance to overlook an opening
_MOST_REMOVED, _LONGEST_STRING = 15, 8
_SAME_ROUTE = 0.2  # the chance that a route loses a further string
_MOST_POWER, _MOST_NOISE = 1.5, 3.5  # worth is value over a power of time; noise blurs its log


class Network(Bundle):
    """What does not change. All times are finite, but for a leg that has no way."""

    tasks: int
    vehicles: int
    seconds: Cube  # [profile, place, place]
    lengths: Cube  # the same, in what the effort counts
    near: Indices  # for each task a row of `width` tasks, the nearest first
    width: int
    able: Matrix  # [vehicle, task]
    value: Vector
    # Of each node:
    place: Indices
    earliest: Vector
    latest: Vector
    duration: Vector
    # Of each vehicle:
    profile: Indices
    rate: Vector  # of effort for a unit of length
    endurance: Vector


class Annealing(Bundle):
    """A trial, the routes that were last accepted, and the best. Times are as in `Openings`."""

    network: Network
    random: int
    best_value: float
    best_effort: float
    added: float  # seconds, by the opening that was last found
    # Of each node:
    next: Indices
    accepted_next: Indices
    best_next: Indices
    previous: Indices
    vehicle: Indices
    ready: Vector
    head: Vector
    last_takeoff: Vector
    due: Vector
    tail: Vector
    first_landing: Vector
    # Of each vehicle:
    value: Vector
    effort: Vector
    is_changed: Indices
    changed: Indices  # a list
    changes: int  # its length
    # The tasks to insert, by falling priority:
    queue: Indices
    priority: Vector
    queued: int
    is_removed: Indices


def anneal(state: Annealing, rounds: int, value_scale: float, effort_scale: float) -> None:
    """So many rounds at one temperature, which is given as a value and as an effort."""
    network = state.network
    for vehicle in range(network.vehicles):
        _touch(state, vehicle)
    _restore(state)
    value, effort = _total(state.value), _total(state.effort)
    for _ in range(rounds):
        centre = int(_random(state) * network.tasks)
        if _ruin(state, centre):
            _recreate(state, centre)
            new_value, new_effort = _total(state.value), _total(state.effort)
            gain = new_value - state.best_value
            if gain > 1e-11 * new_value or (
                gain >= -1e-11 * new_value and new_effort < state.best_effort
            ):
                state.best_value, state.best_effort = new_value, new_effort
                _copy(state.best_next, state.next)
            loss = (value - new_value) / value_scale + (new_effort - effort) / effort_scale
            if loss < -math.log(_random(state)):
                value, effort = new_value, new_effort
                _copy(state.accepted_next, state.next)
                _forget_changes(state)
        _restore(state)


@kernel
def _ruin(state: Annealing, centre: int) -> bool:
    """Remove strings of visits near a task. False if a route is then left without a way."""
    network = state.network
    left = 1 + int(_random(state) * _MOST_REMOVED)
    state.queued = 0
    for k in range(network.width):
        node = network.near[centre * network.width + k]
        vehicle = state.vehicle[node]
        if vehicle == _UNSERVED or (state.is_changed[vehicle] and _random(state) > _SAME_ROUTE):
            continue
        _touch(state, vehicle)
        size = min(1 + int(_random(state) * _LONGEST_STRING), left)
        for _ in range(int(_random(state) * size)):
            if state.previous[node] < network.tasks:
                node = state.previous[node]
        while size > 0 and node < network.tasks:
            before, after = state.previous[node], state.next[node]
            state.next[before], state.previous[after] = after, before
            state.vehicle[node], state.is_removed[node] = _UNSERVED, 1
            state.queue[state.queued] = node
            state.queued += 1
            node, size, left = after, size - 1, left - 1
        if left == 0:
            break
    # An idle vehicle has no string to lose, and would never be offered an unserved task.
    vehicle = int(_random(state) * network.vehicles)
    if state.next[network.tasks + vehicle] >= network.tasks:
        _touch(state, vehicle)
    flies = True
    for k in range(state.changes):
        flies &= _retime(state, state.changed[k])
    return flies


@kernel
def _recreate(state: Annealing, centre: int) -> None:
    """Insert what was removed, and the unserved tasks nearby, in a blurred order of worth."""
    network, count = state.network, state.queued
    for k in range(network.width):
        task = network.near[centre * network.width + k]
        if state.vehicle[task] == _UNSERVED and not state.is_removed[task]:
            state.queue[count] = task
            count += 1
    noise, power = _MOST_NOISE * _random(state), _MOST_POWER * _random(state)
    state.queued = 0
    for k in range(count):
        task = state.queue[k]
        if _cheapest(state, task) >= 0:
            seconds = max(state.added, 0.0) + network.duration[task] + 1e-9
            worth = math.log(network.value[task]) - power * math.log(seconds)
            _enqueue(state, task, worth + noise * _random(state))
    for k in range(state.queued):
        task = state.queue[k]
        before = _cheapest(state, task)
        if before >= 0:
            vehicle = state.vehicle[before]
            state.next[task], state.next[before] = state.next[before], task
            _touch(state, vehicle)
            _retime(state, vehicle)


@kernel
def _enqueue(state: Annealing, task: int, priority: float) -> None:
    k = state.queued
    while k > 0 and state.priority[k - 1] < priority:
        state.queue[k], state.priority[k] = state.queue[k - 1], state.priority[k - 1]
        k -= 1
    state.queue[k], state.priority[k] = task, priority
    state.queued += 1


@kernel
def _cheapest(state: Annealing, task: int) -> int:
    """The node after which the task adds least effort, or -1.

    A task that was unserved before this round is tried only in the routes that have changed.
    """
    network, anywhere = state.network, state.is_removed[task]
    place, duration = network.place[task], network.duration[task]
    earliest, latest = network.earliest[task], network.latest[task]
    found, least = -1, math.inf
    for k in range(network.vehicles if anywhere else state.changes):
        vehicle = k if anywhere else state.changed[k]
        if not network.able[vehicle, task]:
            continue
        profile, after = network.profile[vehicle], network.tasks + vehicle
        landing = after + network.vehicles
        while after != landing and state.ready[after] <= latest:
            before, after = after, state.next[after]
            if max(state.ready[before], earliest) + duration > state.due[after]:
                continue
            origin, end = network.place[before], network.place[after]
            there = network.seconds[profile, origin, place]
            onward = network.seconds[profile, place, end]
            start = max(state.ready[before] + there, earliest)
            due = min(state.due[after] - onward - duration, latest)
            if start > due:
                continue
            head, rest = state.head[before] + there, duration + onward + state.tail[after]
            takeoff = min(state.last_takeoff[before], due - head)
            aloft = max(head + rest, max(start + rest, state.first_landing[after]) - takeoff)
            lengths = network.lengths
            effort = lengths[profile, origin, place] + lengths[profile, place, end]
            effort = network.rate[vehicle] * (effort - lengths[profile, origin, end])
            if aloft <= network.endurance[vehicle] and effort < least and _random(state) > _BLINK:
                found, least = before, effort
                state.added = there + onward - network.seconds[profile, origin, end]
    return found


@kernel
def _retime(state: Annealing, vehicle: int) -> bool:
    """Work out all else about a route from `next`, and say whether it can be flown."""
    network = state.network
    takeoff, profile = network.tasks + vehicle, network.profile[vehicle]
    node, value, length, in_time = takeoff, 0.0, 0.0, True
    while node != takeoff + network.vehicles:
        before, node = node, state.next[node]
        origin, end = network.place[before], network.place[node]
        leg = network.seconds[profile, origin, end]
        start = max(state.ready[before] + leg, network.earliest[node])
        in_time &= start <= network.latest[node]
        head = state.head[before] + leg
        state.previous[node], state.vehicle[node] = before, vehicle
        state.ready[node] = start + network.duration[node]
        state.head[node] = head + network.duration[node]
        state.last_takeoff[node] = min(state.last_takeoff[before], network.latest[node] - head)
        value += network.value[node]
        length += network.lengths[profile, origin, end]
    state.value[vehicle], state.effort[vehicle] = value, network.rate[vehicle] * length
    aloft = max(state.head[node], state.ready[node] - state.last_takeoff[node])
    while state.previous[node] != takeoff:
        after, node = node, state.previous[node]
        leg = network.seconds[profile, network.place[node], network.place[after]]
        busy = network.duration[node] + leg
        state.due[node] = min(state.due[after] - busy, network.latest[node])
        state.tail[node] = state.tail[after] + busy
        landing = network.earliest[node] + state.tail[node]
        state.first_landing[node] = max(state.first_landing[after], landing)
    return in_time and aloft <= network.endurance[vehicle]


@kernel
def _restore(state: Annealing) -> None:
    """Take the routes that have changed back to those that were accepted."""
    network = state.network
    for k in range(state.changes):
        node = state.next[network.tasks + state.changed[k]]
        while node < network.tasks:
            state.vehicle[node] = _UNSERVED
            node = state.next[node]
    _copy(state.next, state.accepted_next)
    for k in range(state.changes):
        _retime(state, state.changed[k])
    _forget_changes(state)


@kernel
def _touch(state: Annealing, vehicle: int) -> None:
    if not state.is_changed[vehicle]:
        state.is_changed[vehicle], state.changed[state.changes] = 1, vehicle
        state.changes += 1


@kernel
def _forget_changes(state: Annealing) -> None:
    for k in range(state.changes):
        state.is_changed[state.changed[k]] = 0
    for task in range(state.network.tasks):
        state.is_removed[task] = 0
    state.changes = 0


@kernel
def _random(state: Annealing) -> float:
    """Above 0 and below 1."""
    state.random = state.random * 48271 % MODULUS
    return state.random / MODULUS


@kernel
def _total(amounts: Vector) -> float:
    total = 0.0
    for k in range(len(amounts)):
        total += amounts[k]
    return total


@kernel
def _copy(into: Indices, nodes: Indices) -> None:
    for k in range(len(nodes)):
        into[k] = nodes[k]
