"""Broker, daemon and a simulated inspection flight, all in one process."""

import logging
from collections.abc import Callable

import numpy as np

from controller.daemon.server import Server, serve
from controller.problem.problem import Problem
from controller.runtime.remote import simulate_remotely
from controller.runtime.simulation import Run
from messaging.embedded import embedded_broker
from messaging.jobs import alongside
from messaging.messages import Clock
from messaging.recorder import Recorder

REACH = 0.5  # metres
_PLACES = ((30, -15, -10), (45, 15, -14), (25, 5, -6))
_LEG, _STAY = 18, 3  # seconds


def inspection(quadrotor: Problem) -> Problem:
    goals = [
        {"time": k * (_LEG + _STAY), "goal": [*place, 0, 0, 0], "arrive_in": _LEG}
        for k, place in enumerate(_PLACES)
    ]
    return quadrotor.replace(simulation={"goal": goals, "duration": len(goals) * (_LEG + _STAY)})


def misses(run: Run) -> list[float]:
    """How far the vehicle was from each place when it was due there."""
    scenario = run.problem.scenario
    due = [round((goal.t + _LEG) / scenario.period) for goal in scenario.goals]
    return np.linalg.norm(run.x[due, :3] - _PLACES, axis=1).tolist()


async def fly(
    problem: Problem,
    clock: Clock,
    port: int | None,
    recorder: Recorder | None,
    progress: Callable[[], None],
) -> Run:
    async with embedded_broker(port) as broker:
        logging.getLogger("opora").info("Broker at %s; `opora watch` can join it", broker)
        async with alongside(serve([Server(problem, broker, clock, recorder)])):
            return await simulate_remotely(problem, broker, progress)
