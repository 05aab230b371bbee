"""From a broker's messages to the overview."""

import contextlib
import time
from typing import Any
from urllib.parse import unquote

from controller.console.overview import MOST_NAMES, Overview
from messaging.mqtt.broker import Broker
from messaging.mqtt.link import Link
from messaging.payloads import fleet_messages as fleet
from messaging.payloads.encoding import Refused, decode
from messaging.payloads.plant_messages import Control, Status, decode_state
from messaging.payloads.topics import FLEET, PROGRESS_TOPICS, parse_topic, topic
from messaging.payloads.view_messages import MissionLayout, Outlook

_OF_A_PLANT: dict[str, Any] = {
    "status": Status,
    "control": Control,
    "outlook": Outlook,
    "report": fleet.Report,
    "assignment": fleet.Assignment,
}
_OF_THE_FLEET: dict[str, Any] = {
    "status": fleet.FleetStatus,
    "layout": MissionLayout,
    "refusal": fleet.Refusal,
    "progress": fleet.TaskProgress,
}
_STEPS_PER_SECOND = 1000  # states and commands that are decoded, of all plants together
_MOST_PER_PLANT = 50

TOPICS = dict.fromkeys(
    [topic("+", kind) for kind in ("state", *_OF_A_PLANT)]
    + [topic(FLEET, "layout"), topic(FLEET, "refusal"), PROGRESS_TOPICS],
    0,
)


class BrokerFeed:
    def __init__(self, broker: Broker) -> None:
        self._overview = Overview()
        self.link = Link(
            broker,
            TOPICS,
            self._receive,
            self._note_connection,
            most_payload=fleet.MOST_FLEET_BYTES,
            optional=[name for name in TOPICS if name != topic("+", "status")],
        )
        self._due: dict[str, float] = {}

    def overview(self) -> Overview:
        self._overview.now, self._overview.is_connected = time.monotonic(), self.link.connected
        return self._overview

    async def _note_connection(self) -> None:
        self._overview.connected_at = time.monotonic()

    def _receive(self, where: str, payload: bytes, retained: bool) -> None:
        now = time.monotonic()
        if now < self._due.get(where, 0.0):
            return
        overview, (name, kind) = self._overview, parse_topic(where)
        if kind in ("state", "control"):
            if retained or (where not in self._due and len(self._due) >= 2 * MOST_NAMES):
                return
            self._due[where] = now + max(len(self._due) / _STEPS_PER_SECOND, 1 / _MOST_PER_PLANT)
        kinds = _OF_THE_FLEET if name == FLEET and kind in _OF_THE_FLEET else _OF_A_PLANT
        with contextlib.suppress(Refused):
            if kind == "progress" and not payload:
                overview.forget_task(unquote(where.rpartition("/")[2]))
            elif kind == "status" and not payload:
                overview.plants.pop(name, None)
            elif kind == "state":
                overview.take(name, decode_state(payload), now)
            else:
                message = self._decoded(payload, kinds[kind])
                overview.take(name, message, now, retained)

    def _decoded(self, payload: bytes, kind: Any) -> Any:
        """A plant may be called `fleet`, where there is no mission."""
        if kind is fleet.FleetStatus and b'"counters"' in payload and b'"plans"' not in payload:
            kind = Status
        return decode(payload, kind, fleet.MOST_FLEET_BYTES)
