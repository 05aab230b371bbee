"""Broker, daemon and a simulated fleet, all in one process."""

import logging
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, nullcontext

from controller.fleet.setup import Setup
from controller.problem.problem import Problem
from controller.runtime.daemon.assembly import assemble
from controller.runtime.daemon.fleet.node import FleetRole
from controller.runtime.daemon.settings import DaemonSettings
from controller.runtime.simulation.fleet_run import FleetRun
from controller.runtime.simulation.fleet_script import read_script
from controller.runtime.simulation.fleet_simulation import FleetSimulation
from messaging.mqtt.broker import Broker
from messaging.mqtt.concurrency import alongside
from messaging.mqtt.embedded_broker import embedded_broker
from messaging.payloads.plant_messages import Clock
from messaging.recording.recorder import Recorder


async def fly(
    setup: Setup,
    problems: dict[str, Problem],
    clock: Clock,
    port: int | None,
    recorder: Recorder | None,
    progress: Callable[[], None],
    beside: Callable[[Broker], AbstractAsyncContextManager[None]] | None = None,
) -> FleetRun:
    async with embedded_broker(port) as broker, beside(broker) if beside else nullcontext():
        simulation = FleetSimulation(setup, problems, read_script(setup.mission), broker)
        logging.getLogger("opora").info("Broker at %s; `opora watch` can join it", broker)
        role = FleetRole(setup, list(problems))
        daemon = assemble(DaemonSettings(broker, clock, recorder), list(problems.values()), role)
        async with alongside(daemon.run()):
            return await simulation.fly(progress)
