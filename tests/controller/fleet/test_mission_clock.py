import pytest

from controller.fleet.mission_clock import MissionClock, VehicleClock


def test_vehicles_with_clocks_of_their_own_share_the_missions():
    mission = MissionClock(runs=False)
    one, other = VehicleClock(mission, 1.5), VehicleClock(mission, 1.5)
    assert [one.time(1.7e9 + k, k) for k in range(3)] == [0, 1, 2]
    assert (other.time(50, 2), other.time(49, 2.1), other.time(51, 3)) == (2, None, 3)
    assert one.time(0, 5) == 3 and one.time(1e6, 5.1) == 3  # a reboot, and a leap


def test_under_the_wall_clock_the_mission_runs_on_between_states():
    clock = MissionClock(runs=True)
    assert clock.time(100) == 0
    clock.note(5, now=100)
    clock.note(6, now=102)  # from a vehicle that is behind
    assert clock.time(103) == 8


def test_states_that_were_held_up_do_not_put_the_mission_ahead():
    mission = MissionClock(runs=True)
    clocks = [VehicleClock(mission, 1.5) for _ in range(3)]
    for clock in clocks:
        clock.time(100.0, 0.0)
    for clock in clocks:  # five seconds of states, all at once
        for k in range(1, 51):
            clock.time(100 + k / 10, 5.0)
    assert [clock.time(105.1, 5.1) for clock in clocks] == pytest.approx([5.1] * 3)
