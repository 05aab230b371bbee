"""The bridge's session with one autopilot: MAVLink, commands and times in; both kinds out."""

import contextlib
import logging
import math
import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from messaging.payloads.encoding import Refused, decode, encode
from messaging.payloads.plant_messages import Control, State, Status
from messaging.payloads.vehicle_messages import Envelope, Site, VehicleStatus
from messaging.throttle import Throttle
from plant.arrays import Array
from plant.bridge.announcer import Announcer
from plant.bridge.autopilot_telemetry import Telemetry
from plant.bridge.commands import Commands, Send
from plant.bridge.engagement import ControlPhase
from plant.bridge.flight_control import FlightControl
from plant.bridge.frame import SharedFrame, VehicleFrame
from plant.bridge.guard import Guard
from plant.bridge.motion_limits import Limits
from plant.bridge.streams import Streams, wanted_intervals
from plant.clock import PlantClock, is_straggler, longest_skip, rollover
from plant.geodesy import jumped
from plant.mavlink_dialect import is_autopilot, is_rotorcraft, obeys_setpoints

_ENVELOPE_SECONDS, _UNHEARD_SECONDS = 1.0, 8.0

_log = logging.getLogger("opora")


@dataclass(frozen=True)
class BridgeOptions:
    engage: bool = False
    launch: bool = False
    limits: Limits = field(default_factory=Limits)
    frame: SharedFrame | None = None


class AutopilotSession:
    """`send` takes a MAVLink message to the autopilot, and `publish` a state to the broker.

    Nothing is sent before the autopilot's first heartbeat, which also settles a `system` of None.
    """

    def __init__(
        self,
        name: str,
        system: int | None,
        options: BridgeOptions,
        *,
        send: Send,
        publish: Callable[[bytes], object],
    ) -> None:
        self.name, self.system, self._options = name, system, options
        self._send, self._publish = send, publish
        self._announcer = Announcer(name, send if options.engage else None)
        self._guard, self._throttle = Guard(options.limits), Throttle()
        self._period, self._linked = 0.05, False
        self._site: Site | None = None
        self._refusals: int | None = None  # of goals, by the daemon
        self._launch_is_barred = False
        self._states_heard = 0  # by the daemon
        self._unheard = 0  # states that we have published since that count changed
        self._begin_boot()

    def _begin_boot(self) -> None:
        """Nothing that is known of an autopilot outlives its reboot."""
        self._telemetry = Telemetry()
        self.frame = VehicleFrame(self.name, self._telemetry, self._options.frame)
        self.frame.site = self._site
        self._commands: Commands | None = None
        self._streams: Streams | None = None
        self._control: FlightControl | None = None
        self._clock, self._seq, self._t = PlantClock(), 0, -math.inf
        self._rolled_over = 0.0  # seconds that its counter of milliseconds has lost
        self._resets: int | None = None
        self._stepped_back, self._was_landed, self._failsafes = math.inf, True, 0
        self._begin_flight()

    def _begin_flight(self) -> None:
        self._flight = secrets.randbits(48)
        self._envelope_sent: tuple[Envelope | None, float] = None, -math.inf
        self._guard.forget()

    @property
    def is_moving_it(self) -> bool:
        return (
            self._control is not None and self._control.engagement.phase is not ControlPhase.STANDBY
        )

    def receive(self, message: Any, now: float) -> None:
        kind = message.get_type()
        if is_autopilot(message):
            self._see_heartbeat(message, now)
        if not (self._commands and self._streams):
            return
        self._streams.count(message.get_msgId())
        self._telemetry.receive(message, now)
        if kind == "LOCAL_POSITION_NED":
            self._see_position(message, now)
        elif kind == "COMMAND_ACK":
            self._commands.acknowledge(message, now)
        elif kind == "ODOMETRY":
            if self._resets not in (None, message.reset_counter):
                self._warn("reset", "the autopilot's estimator was reset")
            self._resets = message.reset_counter
        elif kind == "STATUSTEXT" and message.severity <= mavlink.MAV_SEVERITY_WARNING:
            self._warn("text", f"the autopilot says {message.text!r}")
        if self._control:
            self._control.receive(message, self._guard.in_force(now), self._clock.time(now), now)

    def take_control(self, payload: bytes, retained: bool, now: float) -> None:
        try:
            if retained:
                raise Refused("retained", "it may be of any age")
            self._guard.admit(decode(payload, Control), self._clock.time(now), now)
        except Refused as refusal:
            reason = refusal.reason.replace("_", " ")
            self._warn(refusal.reason, f"refused a command: {reason}, {refusal}")
            return
        if self._control:
            self._control.steer(self._guard.in_force(now), self._clock.time(now), now)

    def take_status(self, payload: bytes, now: float) -> None:
        """The daemon's period and frame become the bridge's."""
        with contextlib.suppress(Refused):
            status = decode(payload, Status)
            if not (status.online and status.period > 0):
                return
            if (heard := status.counters.get("states", 0)) != self._states_heard:
                self._states_heard, self._unheard = heard, 0
            self._period = min(max(status.period, 0.005), 0.25)
            if status.site != self._site:
                self._change_site(status.site, now)
            if self._options.launch and status.site is None:
                text = "--launch is for missions; take off by other means"
                self._announcer.say(logging.WARNING, "no mission, no take-off", now, text, math.inf)
            refusals = status.counters.get("unsafe", 0)
            if status.refusal and self._refusals is not None and refusals > self._refusals:
                full = f"the daemon refused a goal: {status.refusal!r:.200}"
                self._announcer.say(logging.WARNING, "goal refused, outside the limits", now, full)
            self._refusals = refusals

    def tick(self, now: float) -> None:
        """At 20 Hz or so."""
        telemetry = self._telemetry
        if self._linked != (linked := telemetry.is_linked(now)):
            self._linked = linked
            _log.info(
                "%s: link to system %s %s", self.name, self.system, "up" if linked else "lost"
            )
        if self._commands and self._streams:
            self._commands.tick(now)
            if linked:
                guided = self._control is not None and obeys_setpoints(telemetry.heartbeat)
                self._streams.keep_up(wanted_intervals(self._period, telemetry.is_px4, guided), now)
        if self._control:
            self._control.tick(self._guard.in_force(now), self._clock.time(now), now)
            if launcher := self._control.launcher:
                self._launch_is_barred = launcher.is_barred

    def _see_heartbeat(self, message: Any, now: float) -> None:
        before = self._telemetry.heartbeat
        self._telemetry.see_heartbeat(message, now)
        if before is None:
            self._meet(message)
        if self._control:
            self._control.engagement.see_heartbeat(before, message, now)

    def _meet(self, heartbeat: Any) -> None:
        self.system = system = heartbeat.get_srcSystem()
        self._commands = Commands(system, self._send)
        self._streams = Streams(self._commands, self._warn)
        if not is_rotorcraft(heartbeat):
            self._warn("type", f"vehicle type {heartbeat.type} is no copter; it gets no setpoints")
        elif self._options.engage:
            self._control = FlightControl(
                system,
                self._send,
                telemetry=self._telemetry,
                frame=self.frame,
                commands=self._commands,
                announcer=self._announcer,
                limits=self._options.limits,
                launch=self._options.launch,
            )
            if self._control.launcher:
                self._control.launcher.is_barred = self._launch_is_barred

    def _change_site(self, site: Site | None, now: float) -> None:
        self._site = self.frame.site = site
        self._begin_flight()
        if self._control:
            self._control.clearance.forget_frame()
            if self.is_moving_it:
                self._control.engagement.release("the daemon has another mission", now)
        if site and site.vehicles > 1 and not (site.origin or self._options.frame):
            text = "its own origin is taken for the mission's; give --origin, or places in degrees"
            self._warn("frame", text)

    def _see_position(self, message: Any, now: float) -> None:
        t, telemetry = message.time_boot_ms / 1000, self._telemetry
        self._rolled_over += rollover(self._t - self._rolled_over, t, longest_skip(0.0))
        t += self._rolled_over
        x = np.array([message.x, message.y, message.z, message.vx, message.vy, message.vz])
        if t <= self._t:
            # One old packet is a straggler. A second that follows on from it is a reboot.
            if is_straggler(self._t, t) or not 0 < t - self._stepped_back < 2:
                self._stepped_back = t
            else:
                _log.warning("%s: the autopilot rebooted", self.name)
                self._begin_boot()
            return
        if not np.abs(x).max() < 1e7:
            self._warn("position", "dropped a position that is not finite")
            return
        elapsed, self._t, self._stepped_back = t - self._t, t, math.inf
        self._clock.note(t, now)
        if telemetry.position_is_valid(now) is False:
            self._warn("invalid", "the autopilot's position is invalid, so no state is published")
            return
        if telemetry.is_located(now) and telemetry.x is not None:
            self._see_any_jump(telemetry.x, x, elapsed)
        telemetry.see_position(x, now)
        self.frame.update(now)
        if self.frame.is_known:
            self._publish_state(t, self.frame.state(x), now)
        elif now - telemetry.first_heartbeat_at > 5:
            self._warn("origin", "no state is published until the GPS origins are known")

    def _see_any_jump(self, before: Array, x: Array, elapsed: float) -> None:
        if distance := jumped(before, x, elapsed):
            self._warn("jump", f"the position jumped by {distance:.2f} m")
            if self._control:
                self._control.setpoints.shift(x[:3] - before[:3] - x[3:] * elapsed)

    def _publish_state(self, t: float, x: Array, now: float) -> None:
        control, landed = self._control, self._telemetry.is_landed
        failsafes = control.engagement.failsafes if control else 0
        if (landed and not self._was_landed) or failsafes != self._failsafes:
            self._begin_flight()
        self._was_landed, self._failsafes = landed, failsafes
        vehicle = VehicleStatus(
            flight=self._flight,
            mission=self._site.mission if self._site else None,
            landed=landed,
            launch=control.launch(now) if control else "off",
            envelope=self._envelope_if_due(now),
        )
        applied = control is not None and control.engagement.phase is ControlPhase.FLYING
        self._guard.published(self._seq, t)
        self._publish(encode(State(self._seq, t, x.tolist(), applied, vehicle)))
        self._seq += 1
        self._check_delivery()

    def _check_delivery(self) -> None:
        """A broker discards what its access rules forbid in silence."""
        self._unheard += 1
        if self._unheard * self._period > _UNHEARD_SECONDS:
            self._warn(
                "unheard",
                "no daemon answers its states. If `opora serve` runs, the broker discards them; "
                f"its access rules must let this user write opora/{self.name}/state, and read "
                "the control and the status there",
            )

    def _envelope_if_due(self, now: float) -> Envelope | None:
        airspace = self._control.clearance.airspace if self._control else None
        sent, when = self._envelope_sent
        if airspace is None or (airspace.envelope == sent and now - when < _ENVELOPE_SECONDS):
            return None
        self._envelope_sent = airspace.envelope, now
        return airspace.envelope

    def _warn(self, kind: str, text: str) -> None:
        self._throttle.warn(kind, f"{self.name}: {text}")
