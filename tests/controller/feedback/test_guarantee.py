"""Guaranteed limits hold whatever corner of its box the disturbance takes."""

import copy
import itertools

import numpy as np
import pytest

from controller import Controller, InputError, Problem
from tests.helpers.quadratic_reference import QuadraticReference, Sampled
from tests.helpers.tracking_problems import CART, with_keys

# The reference lies beyond a wall, so the cart runs at its speed limit and then presses on it.
WALL = with_keys(
    CART,
    limit={"H": [[1, 0], [0, 1]], "lower": [-5, -1], "upper": [2, 1]},
    guarantee={"E": [[0], [1]], "upper": 0.3},
)
SPIRAL = {  # discrete and unstable, with a lopsided box and a limit on state and input together
    "model": {"A": [[1.02, 0.2], [-0.15, 1.0]], "B": [[0.02], [0.2]], "discrete": True},
    "horizon": {"period": 1, "duration": 15},
    "start": {"state": [0, 0]},
    "input": {"lower": -2, "upper": 2},
    "track": {"C": [[1, 0]], "reference": ["1.5 * sin(0.1 * t)"], "R": 0.05},
    "limit": {"H": [[1, 0], [0, 1]], "D": [[0], [0.3]], "lower": -1, "upper": [1, 0.6]},
    "guarantee": {"lower": [-0.005, -0.02], "upper": [0.015, 0.01]},
}
HEATER = {  # no [track]: the least energy keeps the room on its lower limit
    "model": {"A": [[-0.5]], "B": [[1]]},
    "horizon": {"period": 0.25, "duration": 4},
    "hold": {"horizon": 4},
    "start": {"state": [2]},
    "input": {"lower": 0, "upper": 2},
    "cost": {"input": 1},
    "limit": {"H": [[1]], "lower": ["1 + 0.5 * (t >= 10)"], "upper": 3},
    "guarantee": {"upper": 0.2},
}
CASES = {
    "wall": WALL,
    "delay": with_keys(WALL, input={"delay": 0.3}),
    "rate": with_keys(WALL, input={"rate": 6}, track={"S": 0.2}),
    "delay and rate": with_keys(WALL, input={"delay": 0.2, "rate": 8}, guarantee={"upper": 0.2}),
    "short horizon": with_keys(WALL, horizon={"duration": 0.3}),
    "infinite horizon": with_keys(WALL, horizon={"duration": np.inf}),
    "spiral": SPIRAL,
    "heater": HEATER,
}


class DisturbedLoop:
    def __init__(self, sections, guaranteed=True):
        self.plant = plant = QuadraticReference(sections)
        box = sections["guarantee"]
        E = np.array(box.get("E", np.eye(plant.n)), float)
        upper = np.broadcast_to(box["upper"], E.shape[1])
        corners = itertools.product(*zip(box.get("lower", -upper), upper, strict=True))
        gain = Sampled(with_keys(sections, model={"B": E})).G
        self.pushes = np.array(list(corners)) @ gain.T
        self.H, self.D = plant.matrices(sections["limit"])
        self.controller = Controller(
            Problem(**sections | ({} if guaranteed else {"guarantee": None}))
        )
        self.x, self.k = np.array(sections["start"]["state"], float), 0
        self.under_way = [plant.start_input] * round(plant.inputs.get("delay", 0) / plant.h)

    def step(self, corner):
        """How far the worst row lies beyond its bounds; negative if all are inside."""
        self.under_way.append(self.controller.step(self.x).u)
        u, before = self.under_way.pop(0), self.x
        self.x = self.plant.advance(before, u, self.k) + self.pushes[corner]
        mixed = self.D.any(axis=1)
        values = np.where(mixed, self.H @ before + self.D @ u, self.H @ self.x)
        bounds = self.plant.bounds(self.plant.limits[0], len(self.H), [self.k, self.k + 1])
        lower, upper = (np.where(mixed, *bound) for bound in bounds)
        self.k += 1
        return max((values - upper).max(), (lower - values).max())


def corner_sequences(corners, periods):
    """Each corner for ever, square waves that excite any resonance, and random dwells."""
    k, random = np.arange(periods), np.random.default_rng(0)
    for corner in range(corners):
        yield np.full(periods, corner)
    for dwell, first in itertools.product((1, 3, 8, 20), range(corners)):
        yield np.where(k // dwell % 2, first, corners - 1 - first)
    for _ in range(5):
        yield random.integers(corners, size=periods).repeat(random.integers(1, 9, periods))[k]


def worst_miss(start):
    misses = []
    for sequence in corner_sequences(len(start.pushes), 100):
        loop = copy.deepcopy(start)
        misses += map(loop.step, sequence)
    return max(misses)


@pytest.mark.usual_cases(4)
@pytest.mark.parametrize("case", CASES)
def test_limits_hold_under_corner_sequences_that_break_them_without_the_guarantee(case):
    assert -0.25 < worst_miss(DisturbedLoop(CASES[case])) <= 1e-9
    assert worst_miss(DisturbedLoop(CASES[case], guaranteed=False)) > 1e-3


@pytest.mark.parametrize("case", ["wall", "delay and rate"])
def test_no_sequence_of_corners_breaks_a_limit_while_braking_for_the_wall(case):
    def search(loop, depth):
        branches = [(copy.deepcopy(loop), 0), (loop, 1)]
        misses = [max(one.step(corner) for _ in range(3)) for one, corner in branches]
        return max(misses + [search(one, depth - 1) for one, _ in branches if depth > 1])

    loop = DisturbedLoop(CASES[case])
    while loop.x[0] < 1.2 and loop.k < 100:
        loop.step(1)
    assert -0.25 < search(loop, 6) <= 1e-9


def test_an_empty_box_leaves_no_margin():
    loop = DisturbedLoop(with_keys(WALL, guarantee={"upper": 0}))
    assert max(loop.step(0) for _ in range(150)) <= 1e-9
    assert loop.x == pytest.approx([2, 0], abs=1e-6)


@pytest.mark.parametrize(
    "changes",
    [
        {"guarantee": {"upper": 2.5}},
        {"limit": {"lower": [-5, -0.02], "upper": [2, 0.02]}},
        {"input": {"rate": 0.01}},
    ],
    ids=["stronger than the input", "wider than a limit", "quicker than the rate"],
)
def test_a_box_that_cannot_be_withstood_is_refused_by_name(changes):
    with pytest.raises(InputError, match="guarantee"):
        Controller(Problem(**with_keys(WALL, **changes)))
