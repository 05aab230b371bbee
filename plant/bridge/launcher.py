"""`--launch`: arming, taking off, landing and disarming, when a mission asks for them."""

import enum
import math
from logging import ERROR, INFO, WARNING

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from messaging.payloads.vehicle_messages import Intent
from plant.bridge.announcer import Announcer
from plant.bridge.autopilot_telemetry import Telemetry
from plant.bridge.commands import Commands, MavCommand
from plant.bridge.engagement import ControlPhase, Engagement
from plant.mavlink_dialect import (
    PX4_OFFBOARD,
    in_failsafe,
    is_coming_down,
    is_taking_off,
    obeys_setpoints,
)

TAKEOFF_HEIGHT = 3.0
# PX4's take-off ends in Hold, which cannot be told from a pilot's. So it is left before its end.
_PX4_TAKEOFF_TARGET, _PX4_HANDOVER = 8.0, 2.0
_FRESH_HEARTBEAT = 0.2  # seconds; after more, a pilot may have changed the mode unseen
LEAST_BATTERY = 30  # percent
_OVER_HOME = 6.0  # metres, within which it may land
_BLOWN_AWAY = 10.0  # metres from the pad, at which a take-off is given up
_RETRY, _PATIENCE, _REST = 2.0, 30.0, 30.0  # seconds, for an autopilot that will not arm
_LONGEST_CLIMB, _TO_CHANGE_MODE, _TO_DISARM = 40.0, 2.5, 4.0


class LaunchStep(enum.Enum):
    NONE = enum.auto()
    ARMING = enum.auto()
    CLIMBING = enum.auto()
    LANDING = enum.auto()


class Launcher:
    """After anyone else has flown or landed the vehicle, it is not launched again by itself."""

    def __init__(
        self, telemetry: Telemetry, commands: Commands, engagement: Engagement, announcer: Announcer
    ) -> None:
        self._telemetry, self._commands, self._engagement = telemetry, commands, engagement
        self._say = announcer.say
        self.step, self._step_began = LaunchStep.NONE, 0.0
        self.is_barred = False
        self._pending: list[MavCommand] = []  # the first is on its way
        self._retry_at, self._refused_since, self._resting_until = -math.inf, math.inf, -math.inf
        self._ground_down = self._flying_at = 0.0
        self._was_on_course = False
        self._awaits_return = False  # it hovers where it was abandoned
        self._is_ours = False  # whether we put it in the air

    def is_ready(self, now: float) -> bool:
        """Whether the mission can count on the vehicle, though no command may be applied."""
        telemetry = self._telemetry
        if self.step is not LaunchStep.NONE:
            return True
        if telemetry.is_armed or self.is_barred or now < self._resting_until:
            return False
        if telemetry.battery is not None and telemetry.battery < LEAST_BATTERY:
            self._say(WARNING, "no take-off, change the battery", now, every=60)
            return False
        return not in_failsafe(telemetry.heartbeat)

    def update(self, intent: Intent | None, from_home: float, may_return: bool, now: float) -> None:
        """`intent` is None without a command that may be acted on."""
        if self.step is LaunchStep.ARMING:
            self._arm(intent, now)
        elif self.step is LaunchStep.CLIMBING:
            self._climb(from_home, now)
        elif self.step is LaunchStep.LANDING:
            self._land(now)
        elif self._engagement.phase is not ControlPhase.STANDBY and not self._telemetry.is_landed:
            self.is_barred = self._awaits_return = False
            if intent == "land" and from_home < _OVER_HOME and now > self._retry_at:
                self._begin_landing(now)
        elif self._telemetry.is_armed:
            self._leave_to_others(may_return, now)
        elif intent == "takeoff" and self.is_ready(now) and now > self._retry_at:
            self._begin(LaunchStep.ARMING, self._takeoff_commands(), now)
        elif self.is_barred and intent is not None:
            full = (
                "no take-off after a failsafe or a pilot's flight; restart the bridge to allow it"
            )
            self._say(WARNING, "no take-off until the bridge restarts", now, full, every=60)

    def _takeoff_commands(self) -> list[MavCommand]:
        telemetry = self._telemetry
        assert telemetry.x is not None
        self._ground_down = telemetry.x[2]
        arm = MavCommand(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, (1,))
        if telemetry.is_px4:  # with no origin, it takes its own MIS_TAKEOFF_ALT
            ground = telemetry.origin[2] - telemetry.x[2] if telemetry.origin else math.nan
            here = (math.nan,) * 6
            return [
                MavCommand(mavlink.MAV_CMD_NAV_TAKEOFF, (*here, ground + _PX4_TAKEOFF_TARGET)),
                arm,
            ]
        takeoff = MavCommand(mavlink.MAV_CMD_NAV_TAKEOFF, (0, 0, 0, 0, 0, 0, TAKEOFF_HEIGHT))
        return [_set_mode(mavlink.COPTER_MODE_GUIDED), arm, takeoff]

    def _arm(self, intent: Intent | None, now: float) -> None:
        telemetry = self._telemetry
        # The heartbeat may take a second to show that it has armed.
        is_armed = telemetry.is_armed or all(
            command.is_accepted
            for command in self._pending
            if command.number == mavlink.MAV_CMD_COMPONENT_ARM_DISARM
        )
        if intent != "takeoff" and not is_armed and self._pending[0].result is not None:
            self._begin(LaunchStep.NONE, [], now)
            return
        if (refused := self._carry_on(now)) and telemetry.is_landed:
            self._see_refusal(refused, now)
        elif not self._pending:
            self._refused_since, self._is_ours = math.inf, True
            self._was_on_course = False
            self._say(INFO, "taking off", now)
            self._begin(LaunchStep.CLIMBING, [], now)

    def _see_refusal(self, command: MavCommand, now: float) -> None:
        name = mavlink.enums["MAV_CMD"][command.number].name
        full = f"no take-off: {name} got the answer: {command.answer}; trying again"
        self._say(WARNING, "take-off refused, trying again", now, full, every=10)
        self._refused_since, self._retry_at = min(self._refused_since, now), now + _RETRY
        if now - self._refused_since > _PATIENCE:  # so that its tasks go to others
            self._refused_since, self._resting_until = math.inf, now + _REST
        self._begin(LaunchStep.NONE, [], now)

    def _climb(self, from_home: float, now: float) -> None:
        telemetry, heartbeat = self._telemetry, self._telemetry.heartbeat
        assert telemetry.x is not None
        elapsed, engagement = now - self._step_began, self._engagement
        is_selected = engagement.is_selected
        on_course = is_selected or (telemetry.is_px4 and is_taking_off(heartbeat))
        has_strayed = (elapsed > _TO_CHANGE_MODE or self._was_on_course) and not on_course
        has_strayed |= elapsed > _TO_CHANGE_MODE and not telemetry.is_armed
        self._was_on_course = on_course
        self._carry_on(now)  # if PX4 does not enter Offboard, it is asked again
        if engagement.phase is not ControlPhase.STANDBY:
            self._begin(LaunchStep.NONE, [], now)
        elif has_strayed or in_failsafe(heartbeat):
            self._give_up("the take-off was broken off", now)
        elif elapsed > _LONGEST_CLIMB or from_home > _BLOWN_AWAY:
            cause = "did not end" if elapsed > _LONGEST_CLIMB else "drifted away"
            self._give_up(f"the take-off {cause}; landing", now)
            self._commands.issue(_land_here(telemetry.is_px4), now)
        elif telemetry.is_px4 and on_course and not (self._pending or is_selected):
            is_up = self._ground_down - telemetry.x[2] > _PX4_HANDOVER
            if is_up and now - telemetry.heartbeat_at < _FRESH_HEARTBEAT and now > self._retry_at:
                offboard = _set_mode(PX4_OFFBOARD)
                offboard.tries = 1  # each try must follow a heartbeat
                self._pending = [self._commands.issue(offboard, now)]
                self._retry_at = now + _TO_CHANGE_MODE

    def _begin_landing(self, now: float) -> None:
        self._say(INFO, "landing", now)
        self._begin(LaunchStep.LANDING, [_land_here(self._telemetry.is_px4)], now)
        self._flying_at = now

    def _land(self, now: float) -> None:
        telemetry = self._telemetry
        if not telemetry.is_armed:
            self._say(INFO, "landed and disarmed", now)
            self._is_ours = False
            self._begin(LaunchStep.NONE, [], now)
        elif refused := self._carry_on(now):
            self._say(ERROR, "landing refused", now, f"landing refused: {refused.answer}", every=10)
            self._retry_at = now + _RETRY
            self._begin(LaunchStep.NONE, [], now)
        elif telemetry.is_landed:
            if now - self._flying_at > _TO_DISARM and not self._pending:
                disarm = MavCommand(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, (0,))
                self._pending, self._flying_at = [self._commands.issue(disarm, now)], now
        elif now - self._step_began > _TO_CHANGE_MODE and not is_coming_down(telemetry.heartbeat):
            self._give_up("the landing was broken off", now)
        else:
            self._flying_at = now

    def _leave_to_others(self, may_return: bool, now: float) -> None:
        """ArduCopter has no failsafe for lost setpoints, and would hover until it fell. Among
        zones or other vehicles, hovering is still the safer for as long as the battery lasts."""
        telemetry, engagement = self._telemetry, self._engagement
        hovers = not telemetry.is_px4 and obeys_setpoints(telemetry.heartbeat)
        is_left = not self.is_barred and engagement.is_abandoned
        self._awaits_return = self._is_ours and hovers and (is_left or self._awaits_return)
        is_low = telemetry.battery is None or telemetry.battery < LEAST_BATTERY
        if self._awaits_return and (may_return or is_low):
            self._awaits_return = False
            self._say(WARNING, "returning to launch", now)
            self._commands.issue(MavCommand(mavlink.MAV_CMD_NAV_RETURN_TO_LAUNCH, ()), now)
        elif self._awaits_return:
            full = f"hovering for a person to take over; at {LEAST_BATTERY}% of battery it returns"
            self._say(WARNING, "hovering, take over", now, full, every=30)
        self.is_barred = True

    def _give_up(self, why: str, now: float) -> None:
        self._say(ERROR, why, now)
        self.is_barred = True
        self._begin(LaunchStep.NONE, [], now)

    def _begin(self, step: LaunchStep, commands: list[MavCommand], now: float) -> None:
        if self._pending:
            self._commands.withdraw(self._pending[0])
        self.step, self._step_began, self._pending = step, now, commands
        self._engagement.expects_landing = step is LaunchStep.LANDING
        if commands:
            self._commands.issue(commands[0], now)

    def _carry_on(self, now: float) -> MavCommand | None:
        """Issues each command once the one before is accepted. Returns one that was not."""
        if not self._pending or self._pending[0].result is None:
            return None
        answered = self._pending.pop(0)
        if not answered.is_accepted:
            self._pending = []
            return answered
        if self._pending:
            self._commands.issue(self._pending[0], now)
        return None


def _set_mode(mode: int) -> MavCommand:
    return MavCommand(
        mavlink.MAV_CMD_DO_SET_MODE, (mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, mode)
    )


def _land_here(px4: bool) -> MavCommand:
    return MavCommand(mavlink.MAV_CMD_NAV_LAND, (0, 0, 0, *[math.nan if px4 else 0.0] * 4))
