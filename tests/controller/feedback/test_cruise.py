"""Legs under [cruise], flown on a point mass that the test integrates itself."""

import numpy as np
import pytest

from controller import Controller, InputError, Problem
from controller.feedback.speed_profile import advance, duration, timed_trapezoid
from tests.conftest import sections_of

PERIOD = 0.05


def fly(goal, seconds, start=(0,) * 6, arrive_in=None):
    sections = sections_of("arducopter")
    sections["input"]["delay"] = 0
    controller, x, track = Controller(Problem(**sections)), np.array(start, float), []
    controller.set_goal([*goal, 0, 0, 0], arrive_in)
    for _ in range(round(seconds / PERIOD)):
        u = controller.step(x).u
        x = x + PERIOD * np.append(x[3:] + u * PERIOD / 2, u)
        track.append(x)
    return np.array(track)


def arrival(track, goal):
    return PERIOD * np.flatnonzero(np.linalg.norm(track[:, :3] - goal, axis=1) > 0.5)[-1]


@pytest.mark.parametrize("goal", [(200, 0, 0), (160, -120, -20), (-30, 40, 30), (0, 0, -40)])
def test_a_leg_is_straight_and_at_the_cruising_speed(goal):
    level, vertical = np.hypot(*goal[:2]), abs(goal[2])
    cruising = max(level / 10, vertical / (1.5 if goal[2] > 0 else 2.5))
    track = fly(goal, cruising + 10)
    off_line = np.linalg.norm(np.cross(track[:, :3], goal), axis=1) / np.linalg.norm(goal)
    assert off_line.max() < 0.3 and cruising < arrival(track, goal) < cruising + 5.5
    assert np.hypot(track[:, 3], track[:, 4]).max() < 10.2
    assert track[:, 5].min() > -2.6 and track[:, 5].max() < 1.6


def test_a_leg_with_a_time_arrives_shortly_before_it():
    assert 34 < arrival(fly((100, 50, 0), 45, arrive_in=40), (100, 50, 0)) <= 40


def test_a_goal_behind_a_fast_vehicle_is_reached():
    track = fly((-20, 5, 0), 25, start=(0, 0, 0, 10, 0, 1))
    assert track[:, 0].max() < 28 and track[-1] == pytest.approx([-20, 5, 0, 0, 0, 0], abs=0.05)


def test_every_profile_ends_at_rest_at_its_place():
    random = np.random.default_rng(0)
    for distance, velocity, seconds in random.uniform([-50, -8, 0], [50, 8, 30], (300, 3)):
        phases = timed_trapezoid(distance, velocity, 5, 2, seconds)
        assert advance(phases, velocity, duration(phases)) == pytest.approx((distance, 0), abs=1e-6)
        assert all(abs(phase.acceleration) <= 3 and phase.seconds >= 0 for phase in phases)


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("px4", {"cruise": {"speed": 5}}, "cruise.acceleration"),
        ("px4", {"cruise": {"speed": 0, "acceleration": 1}}, "cruise.speed"),
        ("px4", {"autopilot": {"setpoint": "velocity"}}, "autopilot.setpoint"),
        ("crane", {"cruise": {"speed": 1, "acceleration": 1}}, "three positions"),
        ("crane", {"autopilot": {"heading": "free"}}, "three inputs"),
    ],
)
def test_bad_sections_are_named(name, change, words):
    with pytest.raises(InputError, match=words):
        Problem(**sections_of(name) | change)
