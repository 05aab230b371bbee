"""An engaged bridge's side of one vehicle: from valid commands to what the autopilot is sent."""

import math
from typing import Any

import numpy as np
from msgspec.structs import replace as changed
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from messaging.payloads.plant_messages import Control
from messaging.payloads.vehicle_messages import Intent, Launch, Order
from plant.bridge.announcer import Announcer
from plant.bridge.autopilot_telemetry import Telemetry
from plant.bridge.clearance import Clearance
from plant.bridge.commands import Commands, Send
from plant.bridge.engagement import ControlPhase, Engagement
from plant.bridge.frame import VehicleFrame
from plant.bridge.launcher import Launcher
from plant.bridge.motion_limits import LimitMonitor, Limits
from plant.bridge.setpoints import Setpoints

_REPEAT_SECONDS = 0.09  # between setpoints, when no new command comes
_FLY_TO_ACCEPTED = mavlink.MAV_CMD_DO_REPOSITION, mavlink.MAV_RESULT_ACCEPTED
_CROSSED = 0.2  # seconds within which a setpoint of ours may have crossed a fly-to


class FlightControl:
    """`t` is the vehicle's clock as best we know it; `now` is our own monotonic one."""

    def __init__(
        self,
        system: int,
        send: Send,
        *,
        telemetry: Telemetry,
        frame: VehicleFrame,
        commands: Commands,
        announcer: Announcer,
        limits: Limits,
        launch: bool,
    ) -> None:
        self._send, self._telemetry, self._frame = send, telemetry, frame
        self.clearance = Clearance(system, send, telemetry, frame, limits, announcer)
        self.engagement = Engagement(telemetry, announcer)
        self.setpoints = Setpoints(system)
        self.launcher = (
            Launcher(telemetry, commands, self.engagement, announcer) if launch else None
        )
        self._monitor = LimitMonitor(limits, telemetry.is_px4)
        self._judged: tuple[Control | None, str | None] = None, None
        self._sent: Control | None = None
        self._sent_at = -math.inf
        self._intent: Intent | None = None

    def launch(self, now: float) -> Launch:
        if not self.launcher:
            return "off"
        is_cleared = self.clearance.is_given and self._telemetry.position_is_valid(now)
        return "ready" if is_cleared and self.launcher.is_ready(now) else "blocked"

    def receive(self, message: Any, command: Control | None, t: float, now: float) -> None:
        kind, guided = message.get_type(), self.engagement.guided
        self.clearance.receive(message, now)
        if self._telemetry.is_px4:
            return
        if kind == "POSITION_TARGET_LOCAL_NED":
            if guided.see_echo(message, now):
                self.engagement.see_fly_to(self._intent, now)
                if now - self._sent_at < _CROSSED and guided.target is not None:
                    self._send(self.setpoints.fly_to(guided.target, t))
                    self._sent_at = -math.inf
            self.steer(command, t, now, after_echo=True)
        elif kind == "COMMAND_ACK" and (message.command, message.result) == _FLY_TO_ACCEPTED:
            self.engagement.see_fly_to(self._intent, now)  # heard only on a shared link

    def tick(self, command: Control | None, t: float, now: float) -> None:
        self.clearance.tick(now)
        self.steer(command, t, now)
        if self.launcher:
            x, ground = self._telemetry.x, self._frame.ground
            from_home = math.inf if x is None or ground is None else math.dist(x[:2], ground[:2])
            may_return = self._frame.site is None or self._frame.site.allows_a_straight_return
            self.launcher.update(self._intent, from_home, may_return, now)

    def steer(
        self, command: Control | None, t: float, now: float, after_echo: bool = False
    ) -> None:
        telemetry, engagement = self._telemetry, self.engagement
        is_usable = telemetry.is_located(now) and telemetry.position_is_valid(now)
        if not (is_usable and self.clearance.is_given):
            command = None
        self._intent = (command.order or Order()).intent if command else None
        if engagement.phase is ControlPhase.STANDBY:
            self._monitor.hand_over()
            self.setpoints.let_go()
            if self.clearance.is_refused:  # or it would set off when a parameter is mended
                engagement.is_selected = False
        breach = self._breach(command) if command and engagement.is_selected else None
        engagement.update(self._intent, breach, self.clearance.timeout, now)
        offers = self.clearance.is_given and engagement.offers_offboard(now)
        if (engagement.phase is not ControlPhase.STANDBY or offers) and self._is_due(
            command, now, after_echo
        ):
            self._send(self._setpoint(command, t, now))
            self._sent, self._sent_at = command, now
            engagement.note_setpoint(now)

    def _is_due(self, command: Control | None, now: float, after_echo: bool) -> bool:
        """A setpoint that follows close on ArduCopter's echo has least room to cross a fly-to."""
        waited = now - self._sent_at
        if self.engagement.guided.is_echoing(now) and not after_echo:
            return waited > 1.5 * _REPEAT_SECONDS
        is_new = command is not self._sent and self.engagement.phase is ControlPhase.FLYING
        return is_new or waited > _REPEAT_SECONDS

    def _setpoint(self, command: Control | None, t: float, now: float) -> Any:
        telemetry = self._telemetry
        stays_down = telemetry.is_landed and self._intent != "fly"
        if not command or self.engagement.phase is not ControlPhase.FLYING or stays_down:
            is_stopping = self.engagement.phase is ControlPhase.STOPPING and not telemetry.is_landed
            holds = is_stopping and telemetry.is_px4 and telemetry.is_located(now)
            return self.setpoints.stop(t, telemetry.x if holds else None)
        assert telemetry.x is not None
        order = command.order or Order()
        if self.launcher:
            order = changed(order, face_travel=True)
        x = telemetry.x + np.append(telemetry.x[3:] * (now - telemetry.located_at), np.zeros(3))
        u = self._frame.to_vehicle(command.u)
        return self.setpoints.command(u, order, x, telemetry.heading, t)

    def _breach(self, command: Control) -> str | None:
        x, airspace = self._telemetry.x, self.clearance.airspace
        if command is not self._judged[0] and x is not None and airspace:
            state = self._frame.state(x)
            limit = self._monitor.breach(command, state, airspace, self.clearance.timeout)
            self._judged = command, None if self._telemetry.is_landed else limit
        return self._judged[1]
