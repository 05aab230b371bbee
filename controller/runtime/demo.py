"""Broker, daemon and a simulated fleet, all in one process."""

import logging
from collections.abc import Callable

from controller.daemon.centre import Centre
from controller.daemon.crew import Crew
from controller.daemon.server import Server
from controller.fleet.setup import Setup
from controller.problem.problem import Problem
from controller.runtime.fleet_run import FleetRun
from controller.runtime.fleet_sim import FleetSimulation
from controller.runtime.script import read_script
from messaging.embedded import embedded_broker
from messaging.jobs import alongside
from messaging.messages import Clock
from messaging.recorder import Recorder


async def fly(
    setup: Setup,
    problems: dict[str, Problem],
    clock: Clock,
    port: int | None,
    recorder: Recorder | None,
    progress: Callable[[], None],
) -> FleetRun:
    async with embedded_broker(port) as broker:
        simulation = FleetSimulation(setup, problems, read_script(setup.mission), broker)
        logging.getLogger("opora").info("Broker at %s; `opora watch` can join it", broker)
        servers = {name: Server(one, broker, clock, recorder) for name, one in problems.items()}
        crew = Crew(setup, {name: server.station for name, server in servers.items()}, clock, False)
        centre = Centre(crew, broker, recorder)
        async with alongside(centre.run(), *(server.run() for server in servers.values())):
            return await simulation.fly(progress)
