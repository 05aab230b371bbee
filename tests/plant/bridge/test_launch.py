"""Missions from disarmed to disarmed, at a site 1,000 m above the sea."""

import itertools
import math

import numpy as np
import pytest

from tests.helpers.ground_station import SITE, degrees
from tests.helpers.simulated_rig import SimulatedRig

PADS = (0, 0), (0, 30)
TASKS = {"north": (40, -10), "east": (30, 55)}


def place(north, east):
    return "latitude = {}\nlongitude = {}\n".format(*degrees(north, east))


def start_mission(rig, tasks, vehicle="", problem=None, flags=(), task="duration = 3\n"):
    names = "AB"[: len(rig.vehicles)]
    text = f'[fleet]\nproblem = "{problem or rig.kind}"\nlowest_layer = 6\n'
    for name, pad in zip(names, PADS, strict=False):
        text += f'[[vehicle]]\nid = "{name}"\nspeed = 5\n{place(*pad)}{vehicle}'
    for name, where in tasks.items():
        text += f'[[task]]\nid = "{name}"\n{place(*where)}{task}'
    (rig.folder / "mission.toml").write_text(text)
    rig.daemon, rig.bridge = [rig.folder / "mission.toml"], []
    for name, station in zip(names, rig.vehicles, strict=True):
        rig.bridge += ["--name", f"{name}={station.system}"]
    rig.bridge += ["--engage", "--launch", *flags]
    rig.run()


def stage(rig, task):
    return rig.latest(f"fleet/progress/{task}").get("stage")


def finish(rig, tasks, seconds=180):
    rig.until(lambda: all(stage(rig, task) == "done" for task in tasks), seconds)
    rig.until(lambda: not any(vehicle.armed for vehicle in rig.vehicles), 90)
    rig.wait(0.3)


def takeoffs(vehicle):
    armed = [moment.armed for moment in vehicle.track]
    return sum(after and not before for before, after in itertools.pairwise(armed))


def seconds_at(vehicle, where):
    times = [moment.t for moment in vehicle.track if math.dist(moment.position[:2], where) < 2.5]
    return times[-1] - times[0] if times else 0


def test_two_vehicles_fly_from_disarmed_to_disarmed(make_rig):
    rig = make_rig(pads=PADS)
    start_mission(rig, TASKS, task="duration = 3\nlatest = 40\n")
    finish(rig, TASKS)
    for vehicle, pad, task, layer in zip(rig.vehicles, PADS, TASKS.values(), (6, 9), strict=True):
        assert takeoffs(vehicle) == 1 and seconds_at(vehicle, task) > 3
        assert math.dist(vehicle.now.position, [*pad, 0]) < 1.5
        cruising = [moment for moment in vehicle.track if math.dist(moment.position[:2], pad) > 5]
        assert max(abs(moment.height - layer) for moment in cruising) < 1.2
        assert max(moment.velocity[2] for moment in vehicle.track if moment.height < 1) < 1
        fast = [moment for moment in cruising if moment.speed > 3.5]
        courses = np.array([math.atan2(*moment.velocity[1::-1]) - moment.yaw for moment in fast])
        assert np.median(np.cos(courses)) > 0.99
        assert not vehicle.was_told("stopping") and vehicle.was_told("Opora: landed and disarmed")


@pytest.mark.parametrize(
    ("altitude", "origin"), [("", 0), ("altitude = 1000\n", 0), ("altitude = 450\n", 1000)]
)
def test_no_altitude_or_origin_puts_it_into_the_ground(stand_in, altitude, origin):
    flags = "--origin", f"{SITE[0]},{SITE[1]},{origin}"
    start_mission(stand_in, {"near": (15, 0)}, altitude, "quadrotor", flags)
    stand_in.until(lambda: stage(stand_in, "near") == "serving", 60)
    assert stand_in.vehicle.now.height == pytest.approx(6, abs=0.5)


def test_it_lands_for_a_battery_and_goes_on(rig):
    tasks = {"one": (20, 0), "two": (-20, 0)}
    start_mission(rig, tasks, "endurance = 62\nturnaround = 8\n", task="duration = 20\n")
    finish(rig, tasks, 240)
    assert takeoffs(rig.vehicle) == 2
    assert all(seconds_at(rig.vehicle, where) > 20 for where in tasks.values())


def test_it_waits_for_a_full_battery_and_outlives_the_reboot(stand_in):
    rig, autopilot = stand_in, stand_in.autopilots[0]
    start_mission(rig, {"one": (8, 0)}, "endurance = 100\nturnaround = 2\n")
    rig.until(lambda: rig.vehicle.armed, 10)
    autopilot.battery = 20
    finish(rig, ["one"])
    rig.publish("fleet/task", {"id": "two", "latitude": degrees(-8, 0)[0], "longitude": SITE[1]})
    assert not any(moment.armed for moment in rig.watch(8))
    assert rig.vehicle.was_told("change the battery")
    rig.radios[0].cut = True
    rig.wait(5)
    autopilot.reboot()
    autopilot.battery, rig.radios[0].cut = 100, False
    finish(rig, ["two"])


def test_a_vehicle_far_from_its_pad_is_refused_by_name(make_rig):
    rig = make_rig(pads=[(200, 0)])
    start_mission(rig, {"near": (15, 0)})
    assert not any(moment.armed for moment in rig.watch(8))
    assert "A: refused: it stands 20" in rig.log or "A: refused: it stands 199" in rig.log
    assert rig.vehicle.was_told("far from its pad")


def test_a_task_outside_the_envelope_is_given_up_with_the_reason(stand_in):
    tasks = {"near": (15, 0), "far": (80, 0)}
    start_mission(stand_in, tasks, flags=("--max-distance", "50"))
    finish(stand_in, ["near"])
    progress = stand_in.latest("fleet/progress/far")
    assert progress["stage"] == "missed" and "--max-distance" in progress["reason"]
    assert max(moment.position[0] for moment in stand_in.vehicle.track) < 20


def test_after_a_failsafe_it_comes_home_and_no_restart_launches_it(rig):
    if rig.kind == "px4":
        rig.vehicle.set(COM_OBL_RC_ACT=3)
    start_mission(rig, {"far": (200, 0)})
    vehicle = rig.vehicle
    rig.until(lambda: vehicle.now.position[0] > 10, 90)
    rig.kill("daemon")
    rig.until(lambda: vehicle.mode not in ("opora", "hold"), 25)
    rig.start("daemon")
    rig.until(lambda: not vehicle.armed, 120)
    assert math.hypot(*vehicle.now.position) < 2
    rig.wait(4)
    rig.kill("bridge")
    rig.start("bridge")
    rig.wait(8)
    assert takeoffs(vehicle) == 1 and "down in the middle of a sortie" in rig.log


def test_a_daemon_that_restarts_in_the_landing_launches_it_again(make_rig):
    rig = make_rig(pads=[(15, 10)])
    start_mission(rig, {"one": (25, 0)})
    vehicle = rig.vehicle
    rig.until(lambda: vehicle.mode == "land", 120)
    rig.wait(1)
    rig.kill("daemon")
    rig.start("daemon")
    rig.until(lambda: not vehicle.armed, 30)
    rig.wait(4)
    rig.publish("fleet/task", {"id": "two", "latitude": degrees(5, 0)[0], "longitude": SITE[1]})
    rig.until(lambda: vehicle.armed, 20)


@pytest.mark.parametrize("height", [0.7, 1.3])
def test_a_pilot_who_holds_in_the_take_off_is_left_alone(rig, height):
    start_mission(rig, {"near": (15, 0)})
    vehicle = rig.vehicle
    rig.until(lambda: vehicle.now.height > height, 60)
    vehicle.select("hold")
    rig.wait(0.3)
    assert {moment.mode for moment in rig.watch(45 if height < 1 else 8)} == {"hold"}


def test_a_pilot_who_breaks_off_the_take_off_keeps_the_vehicle(rig):
    start_mission(rig, {"near": (15, 0)})
    vehicle = rig.vehicle
    rig.until(lambda: vehicle.now.height > 0.7, 60)
    vehicle.select("land")
    taken = vehicle.now
    rig.until(lambda: not vehicle.armed, 30)
    rig.wait(6)
    assert takeoffs(vehicle) == 1 and max(moment.height for moment in vehicle.since(taken)) < 3.5


def test_commands_that_are_lost_are_sent_again(stand_in):
    start_mission(stand_in, {"near": (8, 0)}, "available = 6\n")
    stand_in.wait(4)
    stand_in.autopilots[0].ignores.add("COMMAND_LONG")
    stand_in.until(lambda: "no answer" in stand_in.log, 10)
    stand_in.autopilots[0].ignores.clear()
    finish(stand_in, ["near"])


@pytest.mark.parametrize("order", ["hold", "cancel"])
def test_an_order_in_the_take_off_ends_in_a_hover_or_a_landing(rig, order):
    start_mission(rig, {"near": (15, 0)})
    vehicle = rig.vehicle
    rig.until(lambda: vehicle.armed, 60)
    if order == "hold":
        rig.publish("fleet/command", {"command": "hold"})
        rig.until(lambda: vehicle.was_told("Opora: engaged"), 30)
        assert min(moment.height for moment in rig.watch(6)) > 1.5
    else:
        rig.publish("fleet/task", {"id": "near", "cancel": True})
        rig.until(lambda: vehicle.was_told("landed and disarmed"), 60)


def test_arducopter_without_its_daemon_hovers_among_zones_while_its_battery_lasts(tmp_path):
    with SimulatedRig("arducopter", tmp_path) as rig:
        zone = f"[[no_fly]]\nradius = 5\n{place(-40, 0)}"
        start_mission(rig, {"far": (200, 0)}, task=zone)
        rig.until(lambda: rig.vehicle.now.position[0] > 5, 90)
        rig.kill("daemon")
        assert {moment.mode for moment in rig.watch(12)} == {"opora"}
        assert rig.vehicle.was_told("hovering, take over") and rig.vehicle.now.speed < 0.3
        rig.autopilots[0].battery = 25
        rig.until(lambda: rig.vehicle.mode != "opora", 3)


def test_a_take_off_that_drifts_away_is_landed(stand_in):
    start_mission(stand_in, {"near": (15, 0)})
    stand_in.until(lambda: stand_in.vehicle.now.height > 0.3, 60)
    stand_in.autopilots[0].flight.wind[1] = 150
    stand_in.until(lambda: stand_in.vehicle.was_told("drifted away"), 3)
    stand_in.autopilots[0].flight.wind[1] = 0
    stand_in.until(lambda: not stand_in.vehicle.armed, 20)


def test_a_take_off_goes_on_once_it_has_armed_though_its_task_is_gone(tmp_path):
    with SimulatedRig("arducopter", tmp_path) as rig:
        start_mission(rig, {"near": (15, 0)}, "available = 3\n")
        while not rig.autopilots[0].flight.armed:
            rig.wait(0.002)
        rig.autopilots[0].ignores.add("COMMAND_LONG")  # so that the take-off comes late
        rig.publish("fleet/task", {"id": "near", "cancel": True})
        rig.wait(0.15)
        rig.autopilots[0].ignores.clear()
        rig.until(lambda: rig.vehicle.was_told("landed and disarmed"), 60)
