"""Who is in control of the vehicle: the rules by which Opora takes it, and gives it up."""

import enum
import math
from collections import deque
from logging import ERROR, INFO, WARNING
from typing import Any

from messaging.payloads.vehicle_messages import Intent
from plant.bridge.announcer import Announcer
from plant.bridge.autopilot_telemetry import Telemetry
from plant.bridge.guided_watch import GuidedWatch
from plant.mavlink_dialect import in_failsafe, is_coming_down, mode_name, obeys_setpoints

_STOPPED_FOR, _LONGEST_STOP = 0.5, 12.0  # seconds, here and below
_MOST_BREACHES, _BREACHES_WITHIN = 3, 30.0
_LINK_LOST = 0.7  # then the autopilot may have begun a failsafe that we cannot see
_FRESH_HEARTBEAT = 1.5


class ControlPhase(enum.Enum):
    STANDBY = enum.auto()
    FLYING = enum.auto()
    STOPPING = enum.auto()


class Engagement:
    """Opora flies only on a selection: the vehicle's entering Offboard or Guided, armed.

    A failsafe, a takeover or a stop that nothing follows uses the selection up. `failsafes` counts
    the ends of control that void a goal too.
    """

    def __init__(self, telemetry: Telemetry, announcer: Announcer) -> None:
        self._telemetry, self._say = telemetry, announcer.say
        self.guided = GuidedWatch(telemetry)
        self.phase = ControlPhase.STANDBY
        self.is_selected = False
        self.failsafes = 0
        self.is_abandoned = False  # it was stopped and left, and no command has come since
        self.expects_landing = False
        self._awaits_goal = False  # it was found in Guided, with nothing to fly
        self._was_found_in_mode = False
        self._may_be_in_failsafe = False
        self._sent_at = self._stop_began = -math.inf
        self._must_stop = False
        self._breaches: deque[float] = deque(maxlen=_MOST_BREACHES)

    def see_heartbeat(self, before: Any, heartbeat: Any, now: float) -> None:
        is_in_mode = obeys_setpoints(heartbeat)
        if before is None:
            self._was_found_in_mode = is_in_mode
            self._may_be_in_failsafe = is_coming_down(heartbeat)
            return
        was_in_mode = obeys_setpoints(before)
        self._judge_failsafe(before, heartbeat, now)
        if is_in_mode and not was_in_mode:
            # PX4 cannot enter Offboard without setpoints, so if not ours, they are another's.
            self.is_selected = not self._telemetry.is_px4 or self._is_streaming(now)
            self.guided.see_selection(now)
            self._breaches.clear()
            self._must_stop = False
        elif was_in_mode and not is_in_mode:
            self._see_mode_end(heartbeat, now)

    def see_fly_to(self, intent: Intent | None, now: float) -> None:
        """One that interrupts nothing of ours is only waited for."""
        if self.is_selected and (self.phase is not ControlPhase.STANDBY or intent != "idle"):
            self.release("the ground station has taken over", now, WARNING)

    def note_setpoint(self, now: float) -> None:
        self._sent_at = now

    def release(self, why: str, now: float, level: int = ERROR) -> None:
        """Go silent, and leave the vehicle to the autopilot."""
        self.phase, self.is_selected = ControlPhase.STANDBY, False
        self._was_found_in_mode = self._awaits_goal = False
        self.failsafes += 1
        mend = f"select {mode_name(self._telemetry.is_px4)} anew to resume"
        self._say(level, f"off, {why}", now, f"off: {why}; {mend}")

    def update(self, intent: Intent | None, breach: str | None, timeout: float, now: float) -> None:
        """`intent` is that of the command in force, if there is one. `breach` is the limit that
        it would break, and `timeout` the autopilot's for setpoints."""
        telemetry = self._telemetry
        self.is_abandoned = self.is_abandoned and intent is None
        self._adopt_if_found(intent, now)
        if not self.is_selected:
            return
        is_active = self.phase is not ControlPhase.STANDBY
        if fault := self._fault(is_active, timeout, now):
            self.release(fault, now)
        elif not (telemetry.is_px4 or is_active or self._arducopter_needs_us(intent, now)):
            return
        elif intent is None:
            self._stop("lost the daemon's commands", now, is_lost=True)
        elif breach:
            self._see_breach(breach, now)
        elif not telemetry.is_px4 and (intent == "idle" or telemetry.is_landed):
            self._stop("no goal", now, is_lost=False)
        elif not self._must_stop or self._has_stopped(now):
            self._fly(now)

    def offers_offboard(self, now: float) -> bool:
        """PX4 lets a person select Offboard only while setpoints arrive. But in a failsafe that
        began in Offboard, any setpoint takes it back there with no person involved."""
        telemetry, heartbeat = self._telemetry, self._telemetry.heartbeat
        if not telemetry.is_px4 or self.is_abandoned or not telemetry.position_is_valid(now):
            return False
        if now - telemetry.heartbeat_at > _FRESH_HEARTBEAT or in_failsafe(heartbeat):
            return False
        return not (telemetry.is_armed and (self._may_be_in_failsafe or obeys_setpoints(heartbeat)))

    def _is_streaming(self, now: float) -> bool:
        return now - self._sent_at < 0.3

    def _judge_failsafe(self, before: Any, heartbeat: Any, now: float) -> None:
        if in_failsafe(before) and not in_failsafe(heartbeat):
            self._may_be_in_failsafe = False
        elif obeys_setpoints(before) and not obeys_setpoints(heartbeat):
            self._may_be_in_failsafe = not self._is_streaming(now)
        elif heartbeat.custom_mode != before.custom_mode and not is_coming_down(heartbeat):
            self._may_be_in_failsafe = False
        if not self._telemetry.is_armed:
            self._may_be_in_failsafe = False

    def _see_mode_end(self, heartbeat: Any, now: float) -> None:
        was_selected, was_active = self.is_selected, self.phase is not ControlPhase.STANDBY
        self.phase, self.is_selected = ControlPhase.STANDBY, False
        self._was_found_in_mode = self._awaits_goal = False
        if not was_selected or self.expects_landing or not self._telemetry.is_armed:
            return
        if in_failsafe(heartbeat) or is_coming_down(heartbeat):
            self.release("the autopilot has taken over", now, WARNING)
        elif was_active:
            self._say(WARNING, "off, the pilot has taken over", now)

    def _adopt_if_found(self, intent: Intent | None, now: float) -> None:
        """A new bridge finds ArduCopter in Guided both after a take-off and after the last bridge
        died. Only the first is ours to take, and only for a goal that is sent from now on."""
        if not self._was_found_in_mode:
            return
        may_adopt = not (self._telemetry.is_px4 or self.guided.has_companions_setpoint)
        if may_adopt and (self._telemetry.is_landed or (self._awaits_goal and intent == "fly")):
            self.is_selected, self._was_found_in_mode = True, False
        elif may_adopt and intent == "idle":
            self._awaits_goal = True
        elif intent is not None:
            mode = mode_name(self._telemetry.is_px4)
            self._say(WARNING, f"select {mode} anew to engage", now, every=30)

    def _fault(self, is_active: bool, timeout: float, now: float) -> str | None:
        telemetry = self._telemetry
        if is_active and now - self._sent_at > 0.8 * timeout:
            return "the bridge stalled"
        if is_active and (now - telemetry.heard_at > _LINK_LOST or not telemetry.is_linked(now)):
            return "lost the autopilot"
        if telemetry.position_is_valid(now) is False:
            return "the position is invalid"
        if telemetry.is_px4 and in_failsafe(telemetry.heartbeat):
            return "the autopilot is in a failsafe"
        return None

    def _arducopter_needs_us(self, intent: Intent | None, now: float) -> bool:
        """With no goal it holds by itself, and leaves Guided free for the ground station."""
        return intent not in (None, "idle") and self.guided.is_free(now)

    def _fly(self, now: float) -> None:
        if self.phase is not ControlPhase.FLYING:
            self._say(INFO, "engaged", now)
        self.phase, self._must_stop = ControlPhase.FLYING, False

    def _see_breach(self, limit: str, now: float) -> None:
        if self.phase is ControlPhase.FLYING:
            self._breaches.append(now)
        full = len(self._breaches) == _MOST_BREACHES
        if full and now - self._breaches[0] < _BREACHES_WITHIN and self._has_stopped(now):
            self.release(f"held at {limit}", now)
        else:
            self._stop(limit, now, is_lost=True)
            self._must_stop = True

    def _stop(self, why: str, now: float, is_lost: bool) -> None:
        """`is_lost` gives up the selection, once the vehicle is at rest."""
        if self.phase is not ControlPhase.STOPPING:
            self.phase, self._stop_began, self._must_stop = ControlPhase.STOPPING, now, False
            self._say(WARNING if is_lost else INFO, f"stopping, {why}", now)
        elif self._has_stopped(now) and is_lost:
            self.release(why, now)
            self.is_abandoned = True
        elif self._has_stopped(now):
            self.phase = ControlPhase.STANDBY

    def _has_stopped(self, now: float) -> bool:
        stopping = now - self._stop_began if self.phase is ControlPhase.STOPPING else 0.0
        at_rest = min(self._telemetry.seconds_at_rest(now), stopping)
        return at_rest > _STOPPED_FOR or stopping > _LONGEST_STOP
