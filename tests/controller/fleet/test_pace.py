import pytest

from controller import InputError, load_mission
from controller.tasking.mission.pace import pace_of, speed_cut
from tests.helpers.kinematic_fleet import alone


def cut(problem, speed, reserve):
    (vehicle,) = load_mission(alone(speed=speed)).vehicles
    return speed_cut(vehicle, problem, reserve)


def test_a_slight_cut_is_not_worth_a_warning(quadrotor):
    assert cut(quadrotor, 2.1, reserve=0.5) is None


@pytest.mark.parametrize(
    ("speed", "bound", "flown", "by_drag", "by_limit"),
    [(3, 2, 2, True, False), (15, 2, 2, True, True), (15, 20, 4, False, True)],
)
def test_a_warning_names_each_cause_that_would_cut_the_speed(
    quadrotor, speed, bound, flown, by_drag, by_limit
):
    """Half the bound holds twice its value against a drag of 0.5. 80% of the limit is 4."""
    warning = cut(quadrotor.replace(input={"lower": -bound, "upper": bound}), speed, reserve=0.5)
    assert f"is {speed} m/s, but legs are flown at {flown} m/s" in warning
    assert ("drag" in warning, "limit" in warning) == (by_drag, by_limit)


def test_a_tracking_controller_is_refused_by_name(quadrotor):
    with pytest.raises(InputError, match=r"vehicle\[a\]\.problem: .* has \[track\]"):
        cut(quadrotor.replace(hold=None, track={"R": 1}), 2, reserve=0.5)


def test_unbounded_inputs_leave_the_pace_to_the_vehicle(quadrotor):
    unbounded = quadrotor.replace(input=None, cost={"pieces": None})
    (vehicle,) = load_mission(alone(speed=3, acceleration=2)).vehicles
    pace = pace_of(vehicle, unbounded, reserve=0.5)
    assert (pace.speeds[0], pace.accelerations.tolist()) == (3, [2, 2, 2])
