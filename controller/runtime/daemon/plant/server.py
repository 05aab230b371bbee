"""One plant's session on an MQTT connection of its own, with its ticks and its status."""

import asyncio
import contextlib
import itertools
import logging
import math
import random
import time
from collections.abc import Callable, Collection

import numpy as np

from controller.problem.problem import Problem
from controller.runtime.daemon.election import (
    PATIENCE_SECONDS,
    STATUS_SECONDS,
    Election,
    StatusEcho,
)
from controller.runtime.daemon.plant.navigation_interface import Navigation
from controller.runtime.daemon.plant.sequencing import GRACE_SECONDS, Verdict
from controller.runtime.daemon.plant.session import PlantSession
from controller.runtime.daemon.plant.tick_schedule import TickSchedule
from controller.runtime.daemon.settings import DaemonSettings
from controller.runtime.loop import Loop
from controller.runtime.recording import LoopRecorder
from messaging.errors import OporaError
from messaging.mqtt.concurrency import alongside
from messaging.mqtt.link import Link
from messaging.payloads.encoding import MOST_PAYLOAD_BYTES, Refused, decode, encode
from messaging.payloads.plant_messages import MOST_SIGNAL_BYTES, Progress, Status
from messaging.payloads.topics import parse_topic, topic

_RETAINED_SECONDS = 0.2  # for retained messages to arrive after subscribing
_STATUSES_PER_SAVE = 5
_QUANTILES = {"p50": 0.5, "p99": 0.99, "max": 1.0}
_QOS = {"state": 0, "goal": 1, "signal": 1, "status": 0, "progress": 0}

_log = logging.getLogger("opora")


class Server:
    """A connection of its own gives each plant a Last Will, and keeps a flood from the others."""

    def __init__(
        self, settings: DaemonSettings, problem: Problem, navigation: Navigation | None = None
    ) -> None:
        self._name = name = problem.name
        self._topics = {kind: topic(name, kind) for kind in (*_QOS, "control")}
        self._election = Election()
        self.link = Link(
            settings.broker,
            topics={self._topics[kind]: qos for kind, qos in _QOS.items()},
            on_message=self._receive,
            on_connect=self._claim,
            will=(self._topics["status"], encode(Status(False, self._election.instance))),
            label=name,
            most_payload=MOST_SIGNAL_BYTES if problem.signals else MOST_PAYLOAD_BYTES,
            optional=[self._topics["signal"]],
        )
        recording = LoopRecorder(settings.recorder, name) if settings.recorder else None
        loop = Loop(problem, recording, aged_states=settings.clock == "wall")
        self.session = PlantSession(loop, settings.clock, self._send_control, navigation)
        self.reported = Status(online=False)
        self.is_serving = asyncio.Event()
        self.goal_at = -math.inf  # when this connection last brought one
        self._navigation, self._recorder = navigation, settings.recorder
        self._echo = StatusEcho(name)
        self._claim_is_retained = False  # by another daemon, which may be dead
        self._outranked = asyncio.Event()
        self._status_due = asyncio.Event()
        self._early: tuple[bytes, float] | None = None  # a state from before we served, and when
        self._schedule: TickSchedule | None = None
        self._timers: dict[str, asyncio.TimerHandle] = {}

    async def run(self) -> None:
        """Until cancelled. The link outlives the rest, so that it can still say goodbye."""
        link = asyncio.create_task(self.link.run())
        try:
            async with alongside(self._report(), self._yield_to_rival()):
                await asyncio.shield(link)
        finally:
            for timer in self._timers.values():
                timer.cancel()
            if self._election.leading:
                self._election.step_down()
                self._save_progress()
                goodbye = encode(self._status(online=False))
                await self.link.deliver(self._topics["status"], goodbye, retain=True)
            link.cancel()
            await asyncio.gather(link, return_exceptions=True)

    def take_goal(self, payload: bytes, is_stale: bool = False) -> None:
        self.session.take_goal(payload, is_stale)
        if self.session.unsaved or self.session.refusal:
            self._status_due.set()

    def _receive(self, where: str, payload: bytes, retained: bool) -> None:
        kind = "state" if where == self._topics["state"] else parse_topic(where)[1]
        if retained and kind in ("state", "goal"):
            self.session.drop("retained", kind, "which may be of any age; publish without retain")
        elif kind == "state":
            self._take_state(payload, time.monotonic())
        elif kind == "goal":
            self.goal_at = time.monotonic()
            self.take_goal(payload, self.link.was_stalled and self.session.clock == "wall")
        elif kind == "signal":
            self.session.take_signal(payload, retained)
        else:
            with contextlib.suppress(Refused):
                if kind == "status":
                    self._see_status(decode(payload, Status), retained)
                elif not self._election.leading:
                    self.session.resume_from(decode(payload, Progress))

    def _take_state(self, payload: bytes, now: float) -> None:
        if not self._election.leading:
            self._early = payload, now
            return
        verdict = self.session.take_state(payload, now)
        if verdict is Verdict.RESTART:
            self._start_ticks(now)
        elif verdict is Verdict.NEXT and self._schedule:
            self._schedule.note(self.session.latest_t, now)
            if self._schedule.is_waiting:
                self._tick(self._schedule)
        elif verdict is Verdict.DOUBTFUL:
            self._call_at("confirm", now + self._grace_seconds(), self._confirm)
        self._save_progress_if_due()

    def _send_control(self, payload: bytes) -> bool:
        return self.link.publish(self._topics["control"], payload)

    def _grace_seconds(self) -> float:
        """A plant in real time also gets two periods in which to send its next state."""
        if self.session.clock == "wall":
            return max(GRACE_SECONDS, 2 * self.session.period)
        return GRACE_SECONDS

    def _confirm(self) -> None:
        if self.session.confirm():
            self._start_ticks(time.monotonic())
        self._save_progress_if_due()

    def _start_ticks(self, now: float) -> None:
        if self.session.clock == "wall":
            self._schedule = TickSchedule(self.session.period, self.session.latest_t, now)
            self._await_tick(self._schedule)

    def _await_tick(self, schedule: TickSchedule) -> None:
        self._call_at("tick", schedule.next_tick, self._tick, schedule)

    def _tick(self, schedule: TickSchedule) -> None:
        now = time.monotonic()
        if schedule.waits_for_a_state(now):
            self._await_tick(schedule)
            return
        if self._election.leading:
            self.session.tick(now)
        self.session.count_late(schedule.advance(now))
        self._await_tick(schedule)
        self._save_progress_if_due()

    def _call_at(
        self, name: str, when: float, function: Callable[..., None], *arguments: object
    ) -> None:
        """It replaces any call of the same name that is still to come."""
        if name in self._timers:
            self._timers[name].cancel()
        # The loop's clock is the monotonic one.
        self._timers[name] = asyncio.get_running_loop().call_at(when, function, *arguments)

    async def _claim(self) -> None:
        if not self._election.leading:
            await asyncio.sleep(_RETAINED_SECONDS)
            patience = time.monotonic() + PATIENCE_SECONDS
            while self._claim_is_retained and time.monotonic() < patience:
                await asyncio.sleep(0.05)
            if self._navigation:
                await self._navigation.wait_for_the_fleet()
            if self._outranked.is_set():
                return
            self._election.lead()
            self.is_serving.set()
            _log.info("%s: online", self._name)
            if self._early and time.monotonic() - self._early[1] < 2 * _RETAINED_SECONDS:
                self._take_state(*self._early)
        self._status_due.set()

    def _see_status(self, status: Status, retained: bool) -> None:
        if status.instance == self._election.instance and not retained:
            self._echo.hear()
        if not status.online:  # a Last Will, perhaps of our own lost connection
            self._claim_is_retained = False
            self._status_due.set()
        elif self._election.must_yield_to(status, retained):
            if retained:
                self._claim_is_retained = True
            else:
                self._election.step_down()
                self._outranked.set()
        elif status.instance != self._election.instance and not retained:
            self._status_due.set()  # we both claimed it at once; the younger one will go

    async def _yield_to_rival(self) -> None:
        await self._outranked.wait()
        raise OporaError(
            f"{self._name}: another daemon serves it; stop that one, or rename the plant"
        )

    async def _report(self) -> None:
        """Each plant has its own moment in the second, or together they would hold up a period."""
        phase = random.uniform(0.0, STATUS_SECONDS)
        for count in itertools.count():
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout((phase - time.monotonic()) % STATUS_SECONDS):
                    await self._status_due.wait()
            is_asked_for = self._status_due.is_set()
            self._status_due.clear()
            if self._election.leading:
                if is_asked_for or not count % _STATUSES_PER_SAVE:
                    self._save_progress()
                self.reported = self._status(online=True)
                if self.link.publish(self._topics["status"], encode(self.reported), retain=True):
                    self._echo.expect(time.monotonic())
            await asyncio.sleep(0.01)  # however often it is asked for

    def _status(self, online: bool) -> Status:
        session = self.session
        progress = session.progress()
        return Status(
            online=online,
            instance=self._election.instance,
            started=self._election.started,
            clock=session.clock,
            period=session.period,
            counters=session.counters | {"reconnects": max(self.link.connections - 1, 0)},
            latency=_quantiles(session.latencies),
            goal=(progress.goal and progress.goal.goal) or None,
            deadline=progress.deadline,
            missing=session.missing.names,
            past_forecast=session.past_forecast,
            refusal=session.refusal,
            site=session.site,
            recording_error=self._recorder.failure if self._recorder else "",
        )

    def _save_progress_if_due(self) -> None:
        if self.session.unsaved:
            self._save_progress()

    def _save_progress(self) -> None:
        progress = self.session.progress()
        self.session.mark_saved()
        if progress.origin is not None or progress.goal:  # else an earlier daemon's stays
            self.link.publish(self._topics["progress"], encode(progress), retain=True)


def _quantiles(latencies: Collection[float]) -> dict[str, float]:
    if not latencies:
        return {}
    ordered = np.sort(np.fromiter(latencies, float, len(latencies)))
    return {
        key: ordered.item(math.ceil(share * len(ordered)) - 1) for key, share in _QUANTILES.items()
    }
