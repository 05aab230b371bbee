"""Legs in the example's wind, judged by the true state. The pace is 2 m/s, and the layer -5 m."""

import numpy as np
import pytest

from messaging.payloads.fleet_messages import Stop
from tests.helpers.flown_vehicle import FlownVehicle
from tests.helpers.kinematic_fleet import pair
from tests.helpers.offline_daemon import OfflineDaemon

LAYER, IN_LAYER, CLIMBED = -5, 0.75, 12


def stop_at(north, east, velocity=(0, 0, 0)):
    return Stop("x", 0, 8, (north, east, LAYER), earliest=0, sortie=1, velocity=velocity)


def assert_served_from_the_layer(flight, stop):
    start, end = flight.service()
    _, x = flight.during(CLIMBED, end)
    assert np.abs(x[:, 2] - LAYER).max() < IN_LAYER
    t, x = flight.during(start, end)
    place = stop.position[:2] + np.outer(t, stop.velocity[:2])
    assert np.linalg.norm(x[:, :2] - place, axis=1).max() < 1.8  # the reach, and noise
    assert flight.session.counters["faults"] == flight.session.counters["fallback"] == 0


@pytest.fixture
def forgiving(quadrotor):
    return quadrotor.replace(estimator={"missing": True})


def test_a_leg_of_600_m_is_one_goal_and_arrives_on_time(quadrotor):
    stop = stop_at(-360, 480)
    flight = FlownVehicle(quadrotor, [stop], 325)
    assert_served_from_the_layer(flight, stop)
    assert 300 < flight.service()[0] < 300 + CLIMBED
    assert flight.session.counters["goals"] == 3  # climb, cruise, and turn home


def test_a_far_task_that_moves_is_served(quadrotor):
    stop = stop_at(300, 0, velocity=(0.5, 0.5, 0))
    flight = FlownVehicle(quadrotor, [stop], 245)
    assert_served_from_the_layer(flight, stop)
    assert flight.service()[0] < 219 + CLIMBED  # (300 + t / 2)^2 + (t / 2)^2 = (2 t)^2


@pytest.mark.parametrize(
    "change", [{"horizon": {"slot": None}}, {"input": {"upper": [2, 2, "1.5 + 0.1 * sin(t)"]}}]
)
def test_a_chase_is_flown_in_pieces_where_the_step_would_grow_with_it(quadrotor, change):
    flight = FlownVehicle(quadrotor.replace(**change), [stop_at(3000, 0, (0.01, 0, 0))], 8)
    goal = flight.session.progress().goal
    assert goal.arrive_in == 24 and goal.goal == pytest.approx([48, 0, LAYER, 2, 0, 0], abs=1)


@pytest.mark.parametrize(("reading", "dies"), [(0, 10), (2, 10), (4, 0), (0, 0)])
def test_a_vehicle_with_a_dead_reading_flies_its_mission(forgiving, reading, dies):
    stop = stop_at(30, 20)
    flight = FlownVehicle(forgiving, [stop], 70, dead=lambda t: [reading] if t >= dies else [])
    assert_served_from_the_layer(flight, stop)
    assert flight.reports[-1]["phase"] == "ground" and np.abs(flight.x[-1]).max() < 1


def test_a_position_that_was_never_read_is_not_made_up(forgiving):
    flight = FlownVehicle(
        forgiving, [stop_at(230, 0)], 45, dead=lambda t: [0] if t < 5 else [], pad=(200, 0)
    )
    assert flight.reports[0]["t"] == 0 and flight.reports[0]["origin"] == pytest.approx(5)
    assert flight.reports[0]["position"][0] == pytest.approx(200, abs=0.3)
    assert np.abs(flight.during(0, 5)[1][:, :3] - [200, 0, 0]).max() < 2


def test_a_vehicle_with_no_readings_at_all_falls_silent(forgiving):
    flight = FlownVehicle(forgiving, [stop_at(30, 20)], 6, dead=lambda t: range(6) if t > 3 else [])
    assert 2.4 < flight.reports[-1]["t"] <= 3


def test_a_vehicle_with_no_controller_needs_every_reading():
    daemon = OfflineDaemon(pair())
    daemon.send("a/state", {"seq": 0, "t": 0, "x": [0, 0, 0, None, 0, 0]})
    assert not daemon.published("a/report") and not daemon.node.vehicles["a"].faults
    daemon.send("a/state", {"seq": 1, "t": 1, "x": [0] * 6})
    assert daemon.published("a/report")
