"""Running a controller over a flight that it did not fly."""

from collections.abc import Callable

import numpy as np

from controller.identification.model_check import MOST_CHECKED
from controller.problem.problem import Problem
from controller.problem.vehicle_state import is_six_state
from controller.runtime.loop import Loop
from controller.runtime.replay.rerun import Replay, Rerun, Watcher
from controller.runtime.replay.responses import response_of_flight
from messaging.errors import InputError
from plant.events import GoalChange, Sample
from plant.logs.flight_log import Boot, FlightLog

_LONGEST_LEG = 120.0  # seconds allowed for reaching the last position
_SETPOINT_GAP = 1.0

Goals = Callable[[float], GoalChange | None]  # by the time since the boot's first sample


def replay_flight(
    flight: FlightLog, problem: Problem, goal: GoalChange | None, watcher: Watcher
) -> Replay:
    if not is_six_state(problem):
        raise InputError(
            f"{problem.source}: a flight log gives position and velocity, so the problem needs six "
            "measurements and six target rows or outputs; start from `opora init quadrotor`"
        )
    rerun = Rerun(Loop(problem), watcher, retuned=True)
    if problem.model.inputs == 3:
        rerun.logged = response_of_flight(flight, problem, MOST_CHECKED).response
    sources = []
    for boot in flight.boots:
        origin = float(boot.samples[0, 0])
        source, goals = _goals(boot, problem, goal)
        sources.append(source)
        rerun.start(origin)
        for seq, row in enumerate(boot.samples):
            t = float(row[0]) - origin
            if due := goals(t):
                rerun.loop.set_goal(due)
            rerun.answer(Sample(t, row[1:], seq, applied=False), None)
    return Replay(
        plants={problem.name: rerun},
        cut=flight.cut,
        skipped=dict(flight.skipped),
        flight=flight,
        goal_source=" and ".join(dict.fromkeys(sources)),
    )


def _goals(boot: Boot, problem: Problem, given: GoalChange | None) -> tuple[str, Goals]:
    """Where the goals come from, in words, and the goals."""
    if given:
        return "--goal", _at_the_start(given)
    if len(boot.setpoints):
        return "the log's own setpoints", _following_setpoints(boot, problem)
    last = boot.samples[-1]
    at_rest = np.append(last[1:4], np.zeros(3))
    seconds = min(float(last[0] - boot.samples[0, 0]), _LONGEST_LEG)
    return "the last position", _at_the_start(GoalChange(at_rest, seconds, 0.0))


def _at_the_start(goal: GoalChange) -> Goals:
    return lambda t: None if t else goal


def _following_setpoints(boot: Boot, problem: Problem) -> Goals:
    """The autopilot's setpoint moves, so aim where it will be at the end of the holding horizon."""
    ahead = (
        problem.hold.steps * problem.horizon.period if problem.hold else problem.horizon.duration
    )
    if problem.track:  # a goal is its reference at once
        ahead = 0.0
    times = boot.setpoints[:, 0] - boot.samples[0, 0]

    def following(t: float) -> GoalChange | None:
        k = int(np.searchsorted(times, t + ahead, side="right")) - 1
        if k < 0:
            return None
        wanted = np.nan_to_num(boot.setpoints[k, 1:], posinf=0.0, neginf=0.0).clip(-1e7, 1e7)
        if t + ahead - times[k] >= _SETPOINT_GAP:  # it has stopped moving
            wanted[3:] = 0.0
        return GoalChange(wanted, ahead, t)

    return following
