"""Goals worked out by hand, for 10 m/s level, 2 m/s upward, and 1 s for each leg to settle."""

import pytest
from msgspec.structs import replace

from controller import load_mission
from controller.fleet.avoidance.traffic import Traffic
from controller.fleet.navigation.guidance import Guidance
from controller.fleet.navigation.neighbourhood import Neighbourhood
from controller.fleet.setup import Setup
from messaging.payloads.fleet_messages import Stop
from messaging.payloads.plant_messages import Goal
from messaging.recording.records import Airframe
from tests.helpers.kinematic_fleet import alone

FRAME = Airframe(
    pad=(0, 0, 0),
    layer=-10,
    speed=10,
    acceleration=None,
    climb=2,
    climb_acceleration=None,
    settle=1,
)


@pytest.fixture
def guidance():
    return guidance_for(FRAME)


def guidance_for(frame, **sections):
    setup = Setup(load_mission(alone() | sections), {"a": frame})
    return Guidance(setup, "a", Neighbourhood(setup, "a", Traffic(setup.airframes)))


def stop_at(north, east=0, down=-10, **keys):
    return Stop(
        "x", start=0, duration=5, position=(north, east, down), earliest=0, sortie=1, **keys
    )


def test_a_leg_climbs_to_the_layer_cruises_in_it_and_ends_at_the_stops_height(guidance):
    mast = stop_at(60, 80, -30, exact_height=True)
    assert guidance.towards(0, (0, 0, 0), mast) == Goal([0, 0, -10, 0, 0, 0], 6)
    assert guidance.towards(3, (0, 0, -5), mast) is None
    assert guidance.towards(6, (0, 0, -10), mast) == Goal([60, 80, -10, 0, 0, 0], 11)
    assert guidance.towards(11, (30, 40, -10), mast) is None
    assert guidance.towards(17, (60, 80, -10), mast) == Goal([60, 80, -30, 0, 0, 0], 11)


def test_a_gust_does_not_end_the_cruise_but_a_fall_from_the_layer_does(guidance):
    guidance.towards(0, (0, 0, -10), stop_at(100))
    assert guidance.towards(1, (10, 0, -7.5), stop_at(100)) is None
    assert guidance.towards(2, (20, 0, -4), stop_at(100)) == Goal([20, 0, -10, 0, 0, 0], 4)


def test_a_long_leg_is_one_goal(guidance):
    far = stop_at(3000, 4000)
    assert guidance.towards(0, (0, 0, -10), far) == Goal([3000, 4000, -10, 0, 0, 0], 501)
    assert guidance.towards(400, (2400, 3200, -10), far) is None


def test_a_far_stop_that_moves_is_met_where_it_will_be(guidance):
    meeting = guidance.towards(0, (0, 0, -10), stop_at(7990, velocity=(2, 0, 0)))
    assert [meeting.goal[0], meeting.arrive_in] == pytest.approx([9990, 1000], abs=0.1)


def test_with_a_lookahead_a_long_leg_is_flown_in_pieces_at_full_speed():
    guidance = guidance_for(replace(FRAME, lookahead=24))
    far = stop_at(3000, 4000)
    assert guidance.towards(0, (0, 0, -10), far) == Goal([144, 192, -10, 6, 8, 0], 24)
    assert guidance.towards(11, (66, 88, -10), far) is None
    assert guidance.towards(12, (72, 96, -10), far) == Goal([216, 288, -10, 6, 8, 0], 24)


def test_a_moving_stop_is_met_where_it_will_be_and_then_followed(guidance):
    boat = stop_at(70, velocity=(2, 0, 0))
    meeting = guidance.towards(0, (0, 0, -10), boat)  # t = (70 + 2 t) / 10 + 1
    assert [*meeting.goal, meeting.arrive_in] == pytest.approx([90, 0, -10, 2, 0, 0, 10], abs=1e-3)
    assert guidance.towards(10, (90, 0, -10), boat) == Goal([92, 0, -10, 2, 0, 0], 1)
    assert guidance.towards(10.5, (91, 0, -10), boat) is None
    assert guidance.towards(11, (92, 0, -10), boat) == Goal([94, 0, -10, 2, 0, 0], 1)


def test_a_goal_is_given_again_only_if_the_stop_moves_or_it_is_forgotten(guidance):
    guidance.towards(0, (0, 0, -10), stop_at(100))
    assert guidance.towards(1, (10, 0, -10), stop_at(100.2)) is None
    assert guidance.towards(2, (20, 0, -10), stop_at(120)) == Goal([120, 0, -10, 0, 0, 0], 11)
    guidance.forget()
    assert guidance.towards(3, (30, 0, -10), stop_at(120)) == Goal([120, 0, -10, 0, 0, 0], 10)
