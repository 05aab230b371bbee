"""A 200 m leg and a hold under Opora, beside the autopilot's own, on its real simulator.

The simulators are named by the variables of tests/helpers/live_rig.py. Flights are in real time.
"""

import os
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tests.helpers.ground_station import Moment
from tests.helpers.live_rig import VARIABLES, LiveRig

CONFIGS = Path(__file__).parents[1] / "configs"
ENDS = np.array([[0, 0, 20], [160, -120, 20]])  # north, east and height
ARRIVED, SETTLING, HOLDING = 1.0, 12, 60
WIND = {"SIM_WIND_SPD": 6, "SIM_WIND_DIR": 60, "SIM_WIND_TURB": 1}
LONGEST, WIDEST, LOOSEST = 1.1, 1.0, 1.25


class Flight(NamedTuple):
    """Errors are by the autopilot's estimate, and then by the simulator's truth."""

    seconds: float  # until its estimate is within ARRIVED of the end for good
    off_line: tuple[float, float]  # the most
    holding: tuple[float, float]  # root mean square about the mean place


def measure(rig: LiveRig, before: list[Moment]) -> Flight:
    vehicle, start = rig.vehicle, rig.vehicle.now
    rig.until(lambda: np.linalg.norm(vehicle.now.position - start.position) > 197, 200)
    rig.wait(SETTLING)
    leg, hold = vehicle.since(start), rig.watch(HOLDING)
    end = np.mean([moment.estimate for moment in hold], axis=0)
    arrival = max(moment.t for moment in leg if np.linalg.norm(moment.estimate - end) > ARRIVED)

    def errors(by: str) -> tuple[float, float]:
        first, track, last = (
            np.array([getattr(m, by) for m in part]) for part in (before, leg, hold)
        )
        direction = last.mean(axis=0) - first.mean(axis=0)
        off_line = np.cross(track - first.mean(axis=0), direction / np.linalg.norm(direction))
        return float(np.linalg.norm(off_line, axis=1).max()), float(np.sqrt(last.var(axis=0).sum()))

    return Flight(arrival - start.t, *zip(errors("estimate"), errors("position"), strict=True))


def problem_file(kind: str, setpoint: str, folder: Path) -> Path:
    text = (CONFIGS / f"{kind}.toml").read_text()
    if setpoint == "acceleration":
        text = text.replace('setpoint = "trajectory"', 'setpoint = "acceleration"')
    if (kind, setpoint) == ("px4", "acceleration"):  # then drag acts, and the bounds must beat it
        for row in ("[0, 0, 0, -1, 0, 0]", "[0, 0, 0, 0, -1, 0]", "[0, 0, 0, 0, 0, -1]"):
            text = text.replace("    [0, 0, 0, 0, 0, 0]", f"    {row}", 1)
        text = text.replace("3.5, -3.5, -2]", "7, -7, -4]").replace("3.5, 3.5, 2]", "7, 7, 4]")
        text = text.replace("disturbance_drift = 0.02", "disturbance_drift = 0.2")
    (folder / "uav.toml").write_text(text)
    return folder / "uav.toml"


def fly(kind: str, windy: bool, setpoint: str, folder: Path) -> Flight:
    """A `setpoint` of "own" is the autopilot's fly-to, and its hold at the end of that."""
    with LiveRig(kind, folder) as rig:
        rig.daemon = [problem_file(kind, setpoint, folder), "--record", folder / "flight.mcap"]
        rig.bridge += ["--max-acceleration", "7,4"] if setpoint == "acceleration" else []
        if setpoint == "own":
            rig.vehicle.take_off(ENDS[0, 2])
        else:
            rig.take_off_and_hand_over(ENDS[0, 2])
        if windy:
            rig.vehicle.set(**WIND)
        rig.wait(SETTLING)
        before = rig.watch(3)
        if setpoint == "own":
            here = rig.vehicle.now
            rig.vehicle.fly_to(*(here.position[:2] + ENDS[1, :2]), here.height)
        else:
            north, east, down = rig.vehicle.now.estimate
            rig.goal(north + ENDS[1, 0], east + ENDS[1, 1], -down)
        return measure(rig, before)


def beside_their_own() -> None:
    met = True
    print(
        "| Autopilot | Flown by | Leg, s | Off the line, m | Holding, m rms |\n" + "|---" * 5 + "|"
    )
    for kind, windy in (("px4", False), ("arducopter", False), ("arducopter", True)):
        if VARIABLES[kind] not in os.environ:
            print(f"| {kind} | skipped: set {VARIABLES[kind]} | | | |")
            continue
        flights = {}
        for setpoint in ("own", "trajectory", "acceleration"):
            with tempfile.TemporaryDirectory() as folder:
                flights[setpoint] = flight = fly(kind, windy, setpoint, Path(folder))
            figures = "{:.1f} | {:.2f}; {:.2f} | {:.3f}; {:.3f}".format(
                flight.seconds, *flight.off_line, *flight.holding
            )
            print(f"| {kind}{', wind' * windy} | {setpoint} | {figures} |", flush=True)
        own, ours = flights["own"], flights["trajectory"]
        met &= ours.seconds <= LONGEST * own.seconds and ours.off_line[0] <= WIDEST
        met &= ours.holding[0] <= LOOSEST * own.holding[0]
    assert met, "a leg was too slow or too wide, or a hold too loose"
