"""An operator's commands, and the daemon's answer to each."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from controller.console.broker_feed import BrokerFeed
from controller.console.overview import Overview
from messaging.payloads.encoding import encode
from messaging.payloads.plant_messages import Status
from messaging.payloads.topics import COMMAND_TOPIC, TASK_TOPIC, topic

_PATIENCE = 6.0  # seconds
_FOLLOWED = 120.0  # seconds for which an answer is kept up to date
_GOAL_DROPS = "malformed", "oversized", "unsafe", "stale"

Answer = Callable[[Overview], str]  # empty while there is none


@dataclass
class _Action:
    words: str
    answer_in: Answer
    sent: float
    answer: str = ""


class Operator:
    def __init__(self, feed: BrokerFeed) -> None:
        self._feed = feed
        self._actions: deque[_Action] = deque(maxlen=5)

    def answers(self) -> list[str]:
        """The latest first."""
        overview, lines = self._feed.overview(), []
        for action in reversed(self._actions):
            age = overview.now - action.sent
            if age < _FOLLOWED:
                action.answer = action.answer_in(overview) or action.answer
            waiting = "sent" if age < _PATIENCE else "NO ANSWER from the daemon; it may still come"
            lines.append(f"{action.words}: {action.answer or waiting}")
        return lines

    def refuse(self, words: str, why: str) -> None:
        self._actions.append(_Action(words, lambda _: f"NOT SENT, as {why}", time.monotonic()))

    async def add_task(self, keys: dict[str, Any]) -> None:
        name, words = keys["id"], f"Add {keys['id']}"
        if name in self._feed.overview().tasks:
            self.refuse(words, "that id is taken")
        else:
            await self._send(words, TASK_TOPIC, keys, self._progress_of(name))

    async def cancel_task(self, name: str) -> None:
        message = {"id": name, "cancel": True}
        await self._send(f"Cancel {name}", TASK_TOPIC, message, self._progress_of(name))

    async def command(self, command: str, vehicle: str | None) -> None:
        sent, order = time.monotonic(), "" if command == "resume" else command
        obeyed: set[str] = set()

        def answer(overview: Overview) -> str:
            wanted = {k: v for k, v in overview.vehicles.items() if vehicle in (None, k)}
            if not obeyed and (refused := _refusal(overview, "", sent)):
                return refused
            obeyed.update(
                name
                for name, view in wanted.items()
                if view.report and view.heard > sent and view.report.order == order
            )
            if not obeyed:
                return ""
            others = [name for name in wanted if name not in obeyed]
            lacking = f"; NOT YET by {', '.join(others[:8])}" if others else ""
            return f"obeyed by {len(obeyed)} of {len(wanted)}{lacking}"

        message = {"command": command} | ({"vehicle": vehicle} if vehicle else {})
        await self._send(f"{command.title()} {vehicle or 'all'}", COMMAND_TOPIC, message, answer)

    async def set_goal(self, plant: str, message: dict[str, Any]) -> None:
        words = f"{'Cancel the goal of' if 'cancel' in message else 'Goal for'} {plant}"
        before, outcome = self._feed.overview().plants[plant].status, list[str]()
        if not (before and before.online):
            self.refuse(words, "no daemon serves it")
            return

        def answer(overview: Overview) -> str:
            status = overview.plants[plant].status if plant in overview.plants else None
            if status and not outcome:
                outcome.extend(filter(None, [_goal_outcome(before, status, message.get("goal"))]))
            return "".join(outcome)

        await self._send(words, topic(plant, "goal"), message, answer)

    def _progress_of(self, name: str) -> Answer:
        sent, known = time.monotonic(), self._feed.overview().tasks.get(name)
        seen: set[str] = set()

        def answer(overview: Overview) -> str:
            task = overview.tasks.get(name)
            if not task and seen:
                return "no longer in the mission"
            seen.update([name] if task else [])
            if not task or (known and task.receipts == known.receipts):
                return _refusal(overview, name, sent)
            return "; ".join(filter(None, [task.stage, ", ".join(task.vehicles), task.reason]))

        return answer

    async def _send(self, words: str, where: str, message: dict[str, Any], answer: Answer) -> None:
        if not self._feed.link.connected:
            self.refuse(words, "the broker is away")
            return
        self._actions.append(action := _Action(words, answer, time.monotonic()))
        if not await self._feed.link.deliver(where, encode(message)):
            action.answer = action.answer or "NOT CONFIRMED by the broker"


def _refusal(overview: Overview, name: str, sent: float) -> str:
    own = (one for at, one in overview.refusals if one.id == name and at > sent)
    return next((f"REFUSED: {refusal.reason}" for refusal in own), "")


def _goal_outcome(before: Status, status: Status, goal: list[float] | None) -> str:
    def rose(counter: str) -> bool:
        return status.counters.get(counter, 0) > before.counters.get(counter, 0)

    if rose("unsafe") and status.refusal:
        return f"REFUSED: {status.refusal}"
    if rose("goals") and status.goal == goal:
        return "accepted"
    drops = (
        f"REFUSED as {reason}; the daemon's log says why" for reason in _GOAL_DROPS if rose(reason)
    )
    return next(drops, "")
