"""A simulated fleet on a broker: every vehicle's plant in step, and the mission's script."""

import asyncio
import contextlib
import dataclasses
import logging
import math
from collections import deque
from collections.abc import Callable

import numpy as np

from controller.fleet.setup import Setup
from controller.problem.problem import Problem
from controller.runtime.simulation.broken_limits import BrokenLimit, broken_limits, in_force
from controller.runtime.simulation.fleet_run import FleetRun
from controller.runtime.simulation.fleet_script import Script
from messaging.errors import InputError
from messaging.mqtt.broker import Broker
from messaging.mqtt.concurrency import alongside
from messaging.mqtt.link import Link
from messaging.payloads.encoding import Refused, decode, encode
from messaging.payloads.fleet_messages import MOST_FLEET_BYTES, Refusal, Report, TaskProgress
from messaging.payloads.topics import PROGRESS_TOPICS, REFUSAL_TOPIC, TASK_TOPIC, parse_topic, topic
from plant.arrays import Array
from plant.models.signal import instants
from plant.simulation.mqtt_client import RemoteSimulator
from plant.simulation.simulator import Simulator

_IDLE_SECONDS = 5.0  # with every vehicle down and nothing assigned, after which the run ends
_FAILSAFE_SECONDS = 1.0
_PLAN_SECONDS = 10.0  # of real time, to wait for the first plan


class _Vehicle:
    def __init__(self, problem: Problem, setup: Setup, script: Script, number: int, broker: Broker):
        self._frame = setup.airframes[problem.name]
        scenario, pad = problem.scenario, self._frame.pad
        self.period = scenario.period
        self._C = scenario.C
        self._problem = problem
        self._has_strict_limits = bool(np.isinf(problem.limits.penalty).any())
        self._states: list[Array] = []
        self._commands: list[Array] = []
        self._steps_taken = 0
        self._simulator = Simulator(
            dataclasses.replace(
                scenario,
                start=np.linalg.pinv(scenario.C) @ [*pad, 0, 0, 0],
                steps=math.ceil(script.duration / scenario.period) + 2,
                seed=script.seed + number,
                goals=(),
            )
        )
        self.plant = RemoteSimulator(problem.name, self._simulator, problem.input.idle_at, broker)
        self._steps = self.plant.steps()

    def position(self, lost_for: float) -> list[float]:
        """A lost one flies on for a moment, and then its autopilot stops it and hovers."""
        position, velocity = np.split(self._C @ self._simulator.state, 2)
        if lost_for > 0:
            level, frame = math.hypot(*velocity[:2]), self._frame
            seconds = np.array([level, level, abs(velocity[2])]) / [
                *[frame.acceleration or math.inf] * 2,
                frame.climb_acceleration or math.inf,
            ]
            braked = np.clip(lost_for - _FAILSAFE_SECONDS, 0.0, seconds)
            braked -= braked**2 / np.maximum(2 * seconds, 1e-9)
            position = position + velocity * (min(lost_for, _FAILSAFE_SECONDS) + braked)
        return list(position.tolist())

    async def advance_to(self, t: float) -> None:
        while self._steps_taken * self.period <= t + 1e-9:
            command, _ = await anext(self._steps)
            self._steps_taken += 1
            if self._has_strict_limits:
                self._states.append(self._simulator.state)
                self._commands.append(command)

    def broken_limits(self) -> list[BrokenLimit]:
        if not self._states:
            return []
        t = instants(self.period, 0, len(self._states) - 1)
        u = in_force(np.array(self._commands), self._simulator.scenario)[:-1]
        return broken_limits(self._problem, t, np.array(self._states), u)


class FleetSimulation:
    def __init__(self, setup: Setup, problems: dict[str, Problem], script: Script, broker: Broker):
        if missing := [name for name in setup.airframes if name not in problems]:
            raise InputError(
                f"{setup.mission.source}: fleet.problem: {missing[0]} has no model to simulate; "
                'add problem = "quadrotor" under [fleet]'
            )
        self._script = script
        self._unsent = deque(script.tasks)
        self._vehicles = {
            name: _Vehicle(problems[name], setup, script, k, broker)
            for k, name in enumerate(setup.airframes)
        }
        self.run = FleetRun(setup, min(v.period for v in self._vehicles.values()))
        topics = {topic("+", "report"): 0, PROGRESS_TOPICS: 0, REFUSAL_TOPIC: 0}
        self._link = Link(
            broker, topics, self._receive, label="simulation", most_payload=MOST_FLEET_BYTES
        )
        self._reports: dict[str, Report] = {}

    async def fly(self, progress: Callable[[], None]) -> FleetRun:
        plants = [vehicle.plant for vehicle in self._vehicles.values()]
        async with alongside(self._link.run(), *(plant.link.run() for plant in plants)):
            await asyncio.gather(*(plant.wait_for_daemon() for plant in plants))
            await self._wait_for_a_plan()
            idle_since = 0.0
            for step in range(math.ceil(self._script.duration / self.run.period)):
                t = step * self.run.period
                await self._play_script(t)
                await self._advance_to(t)
                progress()
                if self._unsent or self._at_work():
                    idle_since = t
                elif t > idle_since + _IDLE_SECONDS:
                    break
        self.run.broken_limits = {name: v.broken_limits() for name, v in self._vehicles.items()}
        return self.run

    async def _play_script(self, t: float) -> None:
        while self._unsent and self._unsent[0][0] <= t:
            _, keys = self._unsent.popleft()
            while not await self._link.deliver(TASK_TOPIC, encode(keys)):
                await asyncio.sleep(0.2)
        for name, lost_at in self._script.losses.items():
            if lost_at <= t:
                self.run.lose(name, t)

    async def _advance_to(self, t: float) -> None:
        await asyncio.gather(*(self._vehicles[name].advance_to(t) for name in self._alive()))
        losses = self.run.losses
        positions = [v.position(t - losses.get(name, t)) for name, v in self._vehicles.items()]
        self.run.add(positions, self._reports)

    def _alive(self) -> list[str]:
        return [name for name in self._vehicles if name not in self.run.losses]

    async def _wait_for_a_plan(self) -> None:
        """In lockstep, the moment that the planner needs to start would be many seconds."""
        if not (self.run.setup.mission.tasks or self.run.setup.mission.areas):
            return
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_PLAN_SECONDS):
                while all(record.stage == "accepted" for record in self.run.tasks.values()):
                    await asyncio.sleep(0.05)

    def _at_work(self) -> bool:
        alive = self._alive()
        reports = [self._reports[name] for name in alive if name in self._reports]
        flying = any(report.phase != "ground" or report.order == "hold" for report in reports)
        stages = {record.stage for record in self.run.tasks.values()}
        awaits_lanes = any(r.sweep and r.sweep.lanes is None for r in self.run.tasks.values())
        return bool(alive) and (flying or awaits_lanes or bool(stages & {"assigned", "serving"}))

    def _receive(self, where: str, payload: bytes, retained: bool) -> None:
        name, kind = parse_topic(where)
        with contextlib.suppress(Refused):
            if kind == "refusal":
                refusal = decode(payload, Refusal)
                logging.getLogger("opora").warning(
                    "%.100r was refused: %.300r", refusal.id, refusal.reason
                )
            elif kind == "progress":
                record = decode(payload, TaskProgress, MOST_FLEET_BYTES)
                if record.mission == self.run.setup.mission.name:
                    self.run.see_task(record)
            elif name in self._vehicles and not retained:
                self._reports[name] = report = decode(payload, Report)
                self.run.see_report(name, report)
