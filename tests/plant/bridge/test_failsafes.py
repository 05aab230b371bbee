"""Whatever dies or is lost, the flight ends as docs/flight-safety.md says."""

import numpy as np
import pytest

FAR = 300


def cruise(rig, height=12):
    if rig.kind == "px4":  # a return to launch, out of which any setpoint would pull it
        rig.vehicle.set(COM_OBL_RC_ACT=3)
    rig.take_off_and_hand_over(height)
    rig.goal(FAR, 0, height)
    rig.until(lambda: rig.vehicle.now.speed > (4.5 if rig.kind == "px4" else 9.5), 20)


def assert_left_to_the_autopilot(rig, seconds):
    """PX4 is in its failsafe, and ArduCopter hovers in Guided."""
    track = rig.watch(seconds)
    if rig.kind == "px4":
        assert "opora" not in {moment.mode for moment in track if moment.armed}
    else:
        assert max(moment.speed for moment in track) < 0.4


def wait_for_the_autopilot(rig):
    vehicle = rig.vehicle
    if rig.kind == "px4":
        rig.until(lambda: vehicle.mode != "opora", 20)
    else:  # it passes through rest on its way back to the last setpoint
        rig.until(lambda: max(moment.speed for moment in vehicle.track[-15:]) < 0.3, 30)
    rig.wait(2)


@pytest.mark.parametrize("part", ["daemon", "bridge", "broker"])
def test_a_kill_in_fast_flight_stops_it_and_no_restart_resumes(rig, part):
    cruise(rig)
    vehicle, killed = rig.vehicle, rig.vehicle.now
    rig.kill(part)
    wait_for_the_autopilot(rig)
    assert part == "bridge" or vehicle.was_told("Opora: stopping, lost the daemon")
    rig.start(part)
    assert_left_to_the_autopilot(rig, 8)
    track = vehicle.since(killed)
    assert max(moment.position[0] for moment in track) < killed.position[0] + 35
    assert min(moment.height for moment in track if moment.mode == "opora") > killed.height - 1.5

    vehicle.hand_over()  # a person's choice gives it back, without the old goal
    rig.wait(4)
    assert not rig.has_goal() and vehicle.now.speed < 0.5 and vehicle.mode == "opora"
    north, east, down = vehicle.now.estimate
    rig.goal(north, east + 6, -down)
    rig.until(lambda: abs(vehicle.now.estimate[1] - east - 6) < 0.5, 12)


@pytest.mark.parametrize("part", ["daemon", "bridge", "broker"])
def test_a_kill_in_a_descent_never_meets_the_ground(rig, part):
    rig.take_off_and_hand_over(12)
    rig.goal(0, 0, 1)
    rig.until(lambda: rig.vehicle.now.height < 6 and rig.vehicle.now.velocity[2] > 1.2, 20)
    rig.kill(part)
    track = rig.watch(5)
    assert min(moment.height for moment in track) > 2
    assert max(moment.velocity[2] for moment in track) < 2


def test_a_bridge_that_is_told_to_end_stops_the_vehicle_first(rig):
    cruise(rig)
    rig.terminate("bridge")
    assert rig.vehicle.now.speed < 0.6


def test_a_bridge_that_stalls_does_not_take_the_vehicle_back(rig):
    cruise(rig)
    rig.freeze("bridge", 3)
    wait_for_the_autopilot(rig)
    assert_left_to_the_autopilot(rig, 4)
    assert not rig.has_goal()


def test_a_link_that_returns_does_not_take_the_vehicle_back(stand_in):
    cruise(stand_in)
    stand_in.radios[0].cut = True
    stand_in.wait(1.6)
    stand_in.radios[0].cut = False
    wait_for_the_autopilot(stand_in)
    assert_left_to_the_autopilot(stand_in, 4)


@pytest.mark.parametrize("problem", ["own", "quadrotor"])
def test_with_gps_lost_the_autopilots_failsafe_acts(rig, problem):
    if problem == "quadrotor":  # acceleration alone, which PX4 would follow with no position
        rig.daemon, rig.bridge[1] = ["quadrotor"], "quadrotor"
    rig.take_off_and_hand_over(8)
    vehicle, name = rig.vehicle, rig.bridge[1]
    rig.publish(f"{name}/goal", {"goal": [60, 0, -8, 0, 0, 0], "arrive_in": 60})
    rig.until(lambda: vehicle.was_told("Opora: engaged"), 5)
    vehicle.switch_gps(False)
    rig.until(lambda: vehicle.mode != "opora", 15)
    assert vehicle.was_told("Opora: off")
    rig.wait(1.5)
    states = rig.latest(f"{name}/status")["counters"]["states"]
    rig.wait(2)
    assert rig.latest(f"{name}/status")["counters"]["states"] == states
    vehicle.switch_gps(True)
    lost = vehicle.now
    rig.until(lambda: not vehicle.armed, 120)
    assert "opora" not in {moment.mode for moment in vehicle.since(lost) if moment.armed}
    assert max(moment.velocity[2] for moment in vehicle.since(lost)) < 2.5


def test_a_pilot_takes_over_at_once_and_hands_back(rig):
    cruise(rig)
    vehicle = rig.vehicle
    vehicle.select("hold")
    rig.until(lambda: vehicle.now.speed < 0.3, 15)
    assert {moment.mode for moment in rig.watch(3)} == {"hold"}
    assert vehicle.was_told("Opora: off, the pilot")
    vehicle.select("opora")
    rig.until(lambda: vehicle.now.velocity[0] > 4, 10)


def test_a_goal_does_not_outlive_a_landing(rig):
    rig.take_off_and_hand_over(5)
    vehicle = rig.vehicle
    vehicle.select("land")
    rig.wait(1.5)
    rig.goal(FAR, 0, 10)
    rig.until(rig.has_goal, 3)
    rig.kill("daemon")  # so that it sees no landing, and finds the goal on the broker
    rig.until(lambda: not vehicle.armed, 40)
    vehicle.take_off(5)
    rig.start("daemon")
    rig.wait(5)
    vehicle.hand_over()
    assert max(moment.speed for moment in rig.watch(4)) < 0.5 and not rig.has_goal()


def test_a_cancelled_goal_stops_and_holds(rig):
    cruise(rig)
    vehicle, cancelled = rig.vehicle, rig.vehicle.now
    rig.publish("uav/goal", {"cancel": True})
    rig.wait(10)
    held = rig.watch(3)
    assert max(moment.speed for moment in held) < 0.5 and not rig.has_goal()
    norths = [moment.position[0] for moment in vehicle.since(cancelled)]
    assert max(norths) < cancelled.position[0] + 35 and max(norths) - norths[-1] < 3
    assert {moment.mode for moment in held} == {"opora"}

    vehicle.select("hold")  # moved by the pilot, it holds there and not where it was cancelled
    vehicle.fly_to(*(vehicle.now.position[:2] + np.array([0, 12])), vehicle.now.height)
    rig.until(lambda: vehicle.now.position[1] > held[-1].position[1] + 11.3, 20)
    rig.wait(2)
    vehicle.hand_over()
    assert max(moment.speed for moment in rig.watch(3)) < 0.6
