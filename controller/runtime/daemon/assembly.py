"""Putting a daemon together. `serve`, `agent` and `demo` all start here."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass

from controller.fleet.mission_layout import layout_of
from controller.problem.problem import Problem
from controller.runtime.daemon.fleet.agent_node import AgentNode
from controller.runtime.daemon.fleet.dispatcher_node import DispatcherNode
from controller.runtime.daemon.fleet.node import FleetNode, FleetRole
from controller.runtime.daemon.plant.missed_goals import MissedGoals
from controller.runtime.daemon.plant.server import Server
from controller.runtime.daemon.settings import DaemonSettings
from controller.runtime.daemon.view_feed import ViewFeed
from controller.tasking.mission.pace import cruising
from messaging.mqtt.concurrency import alongside


@dataclass(frozen=True)
class Daemon:
    servers: list[Server]
    node: FleetNode | None
    missed_goals: MissedGoals | None
    views: ViewFeed

    async def run(self) -> None:
        """Until cancelled, or one of its parts is refused."""
        jobs = [server.run() for server in self.servers]
        jobs += [part.run() for part in (self.node, self.missed_goals, self.views) if part]
        async with alongside(*jobs):
            await asyncio.Event().wait()


def assemble(
    settings: DaemonSettings, problems: Sequence[Problem], role: FleetRole | None = None
) -> Daemon:
    """A server for each problem. One that has a vehicle's name gets its goals from that vehicle."""
    node: FleetNode | None = None
    if role:
        frames = role.setup.airframes
        problems = [cruising(p, frames[p.name]) if p.name in frames else p for p in problems]
        controlled = {problem.name: problem for problem in problems}
        if role.auction:
            node = AgentNode(settings, role, controlled)
        else:
            node = DispatcherNode(settings, role, controlled)
    vehicles = node.vehicles if node else {}
    servers = [Server(settings, problem, vehicles.get(problem.name)) for problem in problems]
    plants = [server for server in servers if server.session.name not in vehicles]
    views = ViewFeed(settings.broker, servers, layout_of(role.setup) if role else None)
    return Daemon(servers, node, MissedGoals(settings.broker, plants) if plants else None, views)
