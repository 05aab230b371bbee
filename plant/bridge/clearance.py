"""Whether a vehicle may be flown at all, and within which envelope."""

import math
from logging import ERROR, WARNING
from typing import Any

from messaging.payloads.vehicle_messages import Envelope, FenceZone
from plant.airspace import Airspace
from plant.bridge import preflight
from plant.bridge.announcer import Announcer
from plant.bridge.autopilot_telemetry import Telemetry
from plant.bridge.commands import Send
from plant.bridge.fence import FenceDownload, fence_limits, zones
from plant.bridge.frame import VehicleFrame
from plant.bridge.motion_limits import Limits
from plant.bridge.parameters import Parameters
from plant.bridge.preflight import Finding

FARTHEST_FROM_PAD = 25.0  # metres
_PX4_RETURN = 3  # of COM_OBL_RC_ACT
_REVIEW_SECONDS, _REPEAT_REFUSALS = 0.25, 30.0


class Clearance:
    """`is_given` stays false until the parameters and the fence have been read."""

    def __init__(
        self,
        system: int,
        send: Send,
        telemetry: Telemetry,
        frame: VehicleFrame,
        limits: Limits,
        announcer: Announcer,
    ) -> None:
        self._telemetry, self._frame, self._limits = telemetry, frame, limits
        self._say, self._px4 = announcer.say, telemetry.is_px4
        self._parameters = Parameters(system, send, preflight.parameter_names(self._px4))
        self._fence = FenceDownload(system, send)
        self.is_given = self.is_refused = False
        self.airspace: Airspace | None = None
        self._reviewed_at = -math.inf

    @property
    def timeout(self) -> float:
        """For how long the autopilot keeps a setpoint."""
        return self._parameters.values.get(preflight.timeout_name(self._px4), 1.0)

    def receive(self, message: Any, now: float) -> None:
        if message.get_type() == "PARAM_VALUE":
            self._parameters.receive(message)
        elif message.get_type() in ("MISSION_COUNT", "MISSION_ITEM_INT"):
            self._fence.receive(message, now)

    def forget_frame(self) -> None:
        self.is_given, self.airspace, self._reviewed_at = False, None, -math.inf

    def tick(self, now: float) -> None:
        self._parameters.tick(now)
        self._fence.tick(now)
        if now - self._reviewed_at < _REVIEW_SECONDS:
            return
        self._reviewed_at = now
        fence_is_read = self._fence.items is not None or self._fence.has_failed
        if not (self._parameters.are_read and fence_is_read):
            return
        envelope = self._envelope()
        if envelope != (self.airspace and self.airspace.envelope):
            self.airspace = Airspace(envelope) if envelope else None
        found = preflight.findings(self._px4, self._parameters.values) + self._findings(
            envelope, now
        )
        for brief, full, refuses in found:
            if refuses:
                self._say(ERROR, f"refused, {brief}", now, f"refused: {full}", _REPEAT_REFUSALS)
            else:
                self._say(WARNING, brief, now, full, every=math.inf)
        self.is_refused = any(finding.refuses for finding in found)
        self.is_given = envelope is not None and not self.is_refused

    def _findings(self, envelope: Envelope | None, now: float) -> list[Finding]:
        found, site = [], self._frame.site
        if self._telemetry.position_is_valid(now) is None:
            full = "the autopilot has not said whether its position is valid"
            found.append(Finding("no estimator status", full, refuses=True))
        if self._fence.items is None:
            full = "the autopilot does not give its fence, so goals are not checked against that"
            found.append(Finding("cannot read the fence", full, refuses=False))
        elif self._px4 and envelope and not envelope.fence:
            full = "there is no fence; upload one, or set GF_MAX_HOR_DIST"
            found.append(Finding("there is no fence", full, refuses=False))
        returns = self._parameters.values.get("COM_OBL_RC_ACT") == _PX4_RETURN
        if returns and site and not site.allows_a_straight_return:
            full = (
                "when setpoints stop, PX4 returns with no regard for the mission's zones and other "
                "vehicles; give each its own RTL_RETURN_ALT, or set COM_OBL_RC_ACT to 5 to hold"
            )
            found.append(Finding("its return ignores the mission", full, refuses=False))
        away = math.dist(envelope.home[:2], site.pad[:2]) if envelope and site else 0.0
        if away > FARTHEST_FROM_PAD:
            full = (
                f"it stands {away:,.0f} m from its pad in the mission, and may be "
                f"{FARTHEST_FROM_PAD:g} m off; move it, or mend its base or --name NAME=ID"
            )
            found.append(Finding("far from its pad", full, refuses=True))
        return found

    def _envelope(self) -> Envelope | None:
        frame, limits, telemetry = self._frame, self._limits, self._telemetry
        if not frame.is_known or (home := frame.home) is None:
            return None
        north, east, down = (round(value, 2) for value in home.tolist())
        fence = fence_limits(self._px4, self._parameters.values)
        shapes = []
        if fence.shapes and self._fence.items and telemetry.origin:
            shapes = zones(self._fence.items, self._place)
        if fence.radius:
            has_home = telemetry.home and telemetry.origin
            centre = self._place(*telemetry.home[:2]) if telemetry.home and has_home else None
            shapes.append(FenceZone((centre or (north, east),), fence.radius))
        return Envelope(
            home=(north, east, down),
            min_height=limits.min_height,
            max_height=limits.max_height,
            distance=limits.distance,
            fence=tuple(shapes),
            fence_floor=fence.floor,
            fence_ceiling=fence.ceiling,
        )

    def _place(self, latitude: float, longitude: float) -> tuple[float, float]:
        north, east = self._frame.from_degrees(latitude, longitude)
        return round(north, 2), round(east, 2)
