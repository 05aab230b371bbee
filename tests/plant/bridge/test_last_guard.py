"""What the bridge and the daemon refuse, and what they leave to the ground station."""

import math

import numpy as np
import pytest

from controller.feedback.controller import Controller
from tests.helpers.simulated_rig import SimulatedRig

CRASHING = {"px4": ("COM_OBL_RC_ACT", 7, 3), "arducopter": ("GUID_TIMEOUT", 3, 0.5)}
SQUARE = [(-30, -30), (-30, 30), (60, 30), (60, -30)]


def test_a_parameter_that_can_crash_it_is_refused_until_it_is_set(rig):
    name, bad, good = CRASHING[rig.kind]
    vehicle = rig.vehicle
    vehicle.set(**{name: bad})
    rig.run()
    vehicle.take_off(5)
    vehicle.attempt(176, 1, 6 if rig.kind == "px4" else 4)
    rig.goal(20, 0, 5)
    assert max(moment.speed for moment in rig.watch(4)) < 0.5
    assert vehicle.was_told(f"Opora: refused, set {name} to {good}")
    assert f"{name} is {bad}" in rig.log and "no fence" in rig.log
    assert rig.kind != "px4" or "sticks does not override" in rig.log
    vehicle.set(**{name: good})
    assert max(moment.speed for moment in rig.watch(6)) < 0.5
    vehicle.hand_over()
    rig.goal(20, 0, 5)
    rig.until(lambda: vehicle.now.speed > 3, 10)


def test_goals_outside_the_envelope_are_refused_and_the_last_one_stands(rig):
    vehicle = rig.vehicle
    vehicle.upload_fence(SQUARE, keep_out=[(30, 0, 8)])
    rig.take_off_and_hand_over(6)
    rig.goal(5, 0, 6)
    rig.until(rig.has_goal, 3)
    for place, words in [
        ((0, 0, -10), "under the ground"),
        ((0, 0, 130), "--max-height"),
        ((3000, 0, 6), "--max-distance"),
        ((0, 40, 6), "beyond the autopilot's fence"),
        ((30, 3, 6), "beyond the autopilot's fence"),
        ((50, 0, 6), "crosses the autopilot's fence"),
    ]:
        rig.goal(*place)
        rig.wait(1.2)
        assert words in rig.latest("uav/status")["refusal"]
    status = rig.latest("uav/status")
    assert (status["goal"][0], status["counters"]["unsafe"]) == (5, 6)
    assert vehicle.was_told("Opora: goal refused")
    rig.goal(0, 26, 6)  # near the fence, but inside
    rig.until(lambda: abs(vehicle.now.position[1] - 26) < 1 and vehicle.now.speed < 0.3, 25)
    assert {moment.mode for moment in rig.watch(2)} == {"opora"}


@pytest.mark.parametrize(
    ("u", "flags", "holds"),
    [
        ([0, 0, 3], [], lambda moment: moment.height > 0.5),
        ([0, 0, 0.3], ["--min-height", "6"], lambda moment: moment.height > 4.5),
        ([0, 0, -3], ["--max-height", "25"], lambda moment: moment.height < 26.5),
        ([4, 4, 0], [], lambda moment: moment.speed < 16),
        ([2, 0, 0], ["--max-speed", "3,2"], lambda moment: moment.speed < 3.5),
        ([0, 2, 0], ["--max-distance", "40"], lambda moment: moment.position[1] < 41.5),
    ],
    ids=["ground", "floor", "ceiling", "speed", "own speed", "distance"],
)
def test_a_runaway_daemon_is_kept_within_the_limits(stand_in, monkeypatch, u, flags, holds):
    rig, step = stand_in, Controller.step
    rig.bridge += flags
    rig.take_off_and_hand_over(12)

    def runaway(*arguments):
        command = step(*arguments)
        command.u = np.array(u, float)
        return command

    monkeypatch.setattr(Controller, "step", runaway)
    rig.goal(0, 0, 12)
    track = rig.watch(25)
    assert all(holds(moment) for moment in track if moment.mode == "opora")
    is_held_by_drag = rig.kind == "px4" and u == [4, 4, 0]
    assert rig.vehicle.was_told("Opora: stopping, the ") != is_held_by_drag


def test_a_takeover_during_a_stop_at_a_limit_can_be_handed_back(stand_in, monkeypatch):
    rig, step = stand_in, Controller.step
    rig.bridge += ["--max-distance", "30"]
    rig.take_off_and_hand_over(8)

    def runaway(*arguments):
        command = step(*arguments)
        command.u = np.array([2.0, 0, 0])
        return command

    with monkeypatch.context() as patch:
        patch.setattr(Controller, "step", runaway)
        rig.goal(0, 0, 8)
        rig.until(lambda: rig.vehicle.was_told("stopping, the"), 20)
        rig.vehicle.select("hold")
    rig.wait(5)
    rig.vehicle.select("opora")
    rig.until(lambda: abs(rig.vehicle.now.position[0]) < 1, 25)


def test_a_goal_on_the_ground_is_still_flown_to(rig):
    rig.take_off_and_hand_over(6)
    start = rig.vehicle.now
    rig.goal(0, 0, 0)
    rig.until(lambda: rig.vehicle.now.estimate[2] > -0.5, 15)
    assert max(moment.velocity[2] for moment in rig.vehicle.since(start)) < 2
    assert not rig.vehicle.was_told("stopping")


def test_a_ground_stations_take_off_and_fly_to_are_never_overridden(make_rig):
    rig = make_rig(only="arducopter")
    vehicle = rig.vehicle
    rig.run()
    rig.goal(20, 0, 4)
    vehicle.take_off(12)
    assert vehicle.now.height > 11.5 and abs(vehicle.now.position[0]) < 1
    rig.until(lambda: vehicle.now.position[0] > 10, 15)  # then the goal has its turn

    def reaches(*place):
        vehicle.fly_to(*place)
        rig.wait(0.33)
        if rig.has_goal():  # a setpoint crossed it on the link, as the docs say that one can
            vehicle.fly_to(*place)
        rig.until(lambda: math.dist(vehicle.now.position, [*place[:2], -place[2]]) < 1, 25)
        assert max(moment.speed for moment in rig.watch(6)[-25:]) < 0.3

    reaches(10, 20, 10)  # in the middle of a leg
    assert vehicle.was_told("Opora: off, the ground station") and not rig.has_goal()
    vehicle.hand_over()
    rig.wait(1)
    reaches(0, 10, 10)  # with no goal
    vehicle.select("hold")
    rig.goal(40, 0, 10)
    rig.wait(1)
    reaches(0, -5, 10)  # from another mode, with a goal waiting


def test_without_launch_it_only_asks_and_steers(stand_in):
    stand_in.take_off_and_hand_over(5)
    stand_in.goal(10, 0, 5)
    stand_in.wait(4)
    stand_in.kill("daemon")
    stand_in.wait(8)
    received = [message for _, message in stand_in.autopilots[0].received]
    assert {message.command for message in received if hasattr(message, "command")} == {511, 512}
    assert "PARAM_SET" not in {message.get_type() for message in received}


def test_shadow_mode_sends_only_heartbeats_and_requests(stand_in):
    stand_in.bridge.remove("--engage")
    stand_in.run()
    stand_in.vehicle.take_off(5)
    stand_in.goal(10, 0, 5)
    stand_in.wait(3)
    kinds = {message.get_type() for _, message in stand_in.autopilots[0].received}
    assert kinds == {"HEARTBEAT", "COMMAND_LONG"}
    assert stand_in.latest("uav/state")["applied"] is False and stand_in.latest("uav/control")


def test_with_no_answer_for_its_parameters_it_is_not_flown(stand_in):
    stand_in.autopilots[0].ignores.add("PARAM_REQUEST_READ")
    stand_in.run()
    stand_in.vehicle.take_off(5)
    stand_in.goal(10, 0, 5)
    assert max(moment.speed for moment in stand_in.watch(4)) < 0.5
    assert stand_in.vehicle.was_told("Opora: refused, cannot read")


def test_a_ground_station_that_resets_the_streams_does_not_end_the_flight(stand_in):
    rig, port = stand_in, stand_in.radios[0].port
    rig.take_off_and_hand_over(8)
    rig.goal(60, 0, 8)
    for _ in range(2):
        rig.wait(4)
        port.intervals = {number: 0.25 if number else 1.0 for number in port.intervals}
        rig.wait(1)
        assert port.intervals[32] == pytest.approx(0.05)
    rig.until(lambda: abs(rig.vehicle.now.position[0] - 60) < 0.5, 15)
    assert not rig.vehicle.was_told("stopping")


@pytest.mark.parametrize(("problem", "masks"), [("quadrotor", {3135}), ("px4", {2048})])
def test_a_released_problem_file_gets_acceleration_alone(tmp_path, problem, masks):
    with SimulatedRig("px4", tmp_path) as rig:
        rig.daemon, rig.bridge[1] = [problem], "uav" if problem == "px4" else problem
        rig.take_off_and_hand_over(5)
        rig.wait(2)
        received = rig.autopilots[0].received[-40:]
        assert {message.type_mask for _, message in received if hasattr(message, "afx")} == masks
