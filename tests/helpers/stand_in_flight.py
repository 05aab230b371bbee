"""How the stand-in autopilots fly: their modes and failsafes, as their own simulators show them.

The same tests run against those simulators, which is what keeps these honest.
"""

import math

import numpy as np

STEP = 0.02
ACCEPTED, TRY_LATER, DENIED, UNSUPPORTED, FAILED = range(5)


def capped(vector, level, up, down):
    scale = min(1.0, level / max(math.hypot(vector[0], vector[1]), 1e-9))
    return np.array([scale * vector[0], scale * vector[1], min(max(vector[2], -up), down)])


class Multirotor:
    """A point mass with drag, whose thrust lags. It holds a moving target with P and PI loops."""

    def __init__(self):
        self.t, self.armed, self.mode, self.in_failsafe = 0.0, False, "hold", False
        self.position, self.velocity, self.yaw = np.zeros(3), np.zeros(3), 0.0
        self.drift, self.wind = np.zeros(3), np.zeros(3)  # of the estimate; of the air
        self.parameters = dict(self.PARAMETERS)
        self.setpoint, self.setpoint_at, self.destination = None, -math.inf, None
        self.home, self.gps_lost_at, self.is_taking_off = np.zeros(3), math.inf, False
        self._thrust, self._integral, self._aloft_at = np.zeros(3), np.zeros(3), 0.0
        self._let_go()

    @property
    def estimate(self):
        return self.position + self.drift

    @property
    def is_landed(self):
        return self.t - self._aloft_at > 0.5 or not self.armed

    @property
    def has_position(self):
        return self.t - self.gps_lost_at < 5

    def arm(self, on):
        if (on and not self.has_position) or (not on and not self.is_landed):
            return FAILED
        if on and not self.armed:
            self.home, self._armed_at = self.estimate, self.t
        self.armed = bool(on)
        return ACCEPTED

    def enter(self, mode):
        if mode != self.mode:
            self.mode, self.destination, self.is_taking_off = mode, None, False
            self._let_go()
        return ACCEPTED

    def advance(self):
        self.t += STEP
        self.supervise()
        if self.gps_lost_at < self.t:
            self.drift[0] += 0.5 * STEP
        wanted = self.wanted_thrust() if self.armed else np.array([0, 0, 9.8])
        self._thrust += (capped(wanted, 9.8, 6, 9.8) - self._thrust) * STEP / self.LAG
        self.velocity += STEP * (self._thrust - self.DRAG * (self.velocity - self.wind))
        self.position += STEP * self.velocity
        if self.position[2] >= 0:
            self.position[2], self.velocity[:], self._integral[:] = 0, 0, 0
            self._thrust[2] = min(self._thrust[2], 0.5)
        elif self.position[2] < -0.05:
            self._aloft_at = self.t
        if self.armed and self.t - max(self._aloft_at, self._armed_at + 8) > 2.5:
            self.armed = False
        if self.setpoint and self.mode == "opora" and not self.setpoint.type_mask & 1024:
            self.yaw = self.setpoint.yaw

    def own_mode(self):
        """Holding, taking off, flying to a place, returning and landing."""
        if self.mode == "return" and math.dist(self.estimate[:2], self.home[:2]) > 0.5:
            return self._go_to(np.append(self.home[:2], min(self._target[2], -15)))
        if self.mode in ("return", "land"):
            return self.shape(np.array([0, 0, 1.5 if self.position[2] < -10 else 0.6]))
        if self.destination is None:
            return self.shape(np.zeros(3))
        if math.dist(self.estimate, self.destination) < 0.4 and self.is_taking_off:
            self.is_taking_off = False
            self.mode = "hold" if self.mode == "takeoff" else self.mode
        return self._go_to(self.destination)

    def shape(self, velocity):
        """Move the target towards that velocity, within the autopilot's own accelerations."""
        return self.push(capped(3 * (velocity - self._target_velocity), *self.ACCELERATIONS))

    def push(self, acceleration):
        self._target_velocity += STEP * acceleration
        self._target += STEP * self._target_velocity
        self._target[2] = min(self._target[2], self.estimate[2] + 2)
        return self.follow(self._target, self._target_velocity, acceleration)

    def follow(self, position, velocity, acceleration):
        error = velocity - self.velocity + (0 if position is None else position - self.estimate)
        self._integral += STEP * np.array([0.5, 0.5, 2]) * error
        return acceleration + np.array([2, 2, 4]) * error + self._integral

    def _go_to(self, place):
        return self.shape(capped(0.45 * (place - self._target), self.SPEED, 2.5, 1.5))

    def _let_go(self):
        self._target, self._target_velocity = self.estimate, self.velocity.copy()


def parts(setpoint):
    """Position, velocity and acceleration; None for each that the mask leaves out."""
    values = np.array(
        [getattr(setpoint, name) for name in ["x", "y", "z", "vx", "vy", "vz", "afx", "afy", "afz"]]
    )
    return [None if setpoint.type_mask >> k & 7 else values[k : k + 3] for k in (0, 3, 6)]


class Px4(Multirotor):
    DRAG, LAG, SPEED, ACCELERATIONS = 1.0, 0.1, 5, (3, 4, 3)
    PARAMETERS = (
        *(("COM_OF_LOSS_T", 1.0), ("COM_OBL_RC_ACT", 0), ("COM_RC_OVERRIDE", 1)),
        *(("COM_LOW_BAT_ACT", 3), ("GF_ACTION", 2), ("GF_MAX_HOR_DIST", 0.0)),
        *(("GF_MAX_VER_DIST", 0.0), ("SIM_GPS_USED", 10)),
    )
    _intended = "hold"  # a failsafe leaves it as it is, and returns to it when the cause is gone

    def select(self, mode):
        if mode == "opora" and not self._has_offboard_signal():
            return TRY_LATER
        self._intended, self.in_failsafe = mode, False
        return self.enter(mode)

    def take_off(self, height):
        self.select("takeoff")
        self.destination, self.is_taking_off = np.append(self.estimate[:2], -height), True
        return ACCEPTED

    def fly_to(self, place):
        self.select("hold")
        self.destination = place

    def take_setpoint(self, setpoint):
        self.setpoint, self.setpoint_at = setpoint, self.t

    def supervise(self):
        if self._intended == "takeoff" and self.mode == "hold":
            self._intended = "hold"
        if self._intended == "opora":
            self.in_failsafe = self.armed and not self._has_offboard_signal()
            returns = self.has_position and self.parameters["COM_OBL_RC_ACT"] == 3
            self.enter(("return" if returns else "land") if self.in_failsafe else "opora")
        elif self.armed and not self.has_position:
            self.in_failsafe = True
            self.enter("land")
        if self.mode in ("land", "return") and self.is_landed:
            self.armed = self.armed and self.t - self._aloft_at < 2.5

    def wanted_thrust(self):
        if self.mode != "opora":
            return self.own_mode()
        position, velocity, acceleration = parts(self.setpoint)
        if velocity is None:
            return acceleration  # it sets the thrust, so drag acts
        return self.follow(position, velocity, 0 if acceleration is None else acceleration)

    def _has_offboard_signal(self):
        if self.t - self.setpoint_at > self.parameters["COM_OF_LOSS_T"]:
            return False
        return self.has_position or parts(self.setpoint)[1] is None  # acceleration needs none


class ArduCopter(Multirotor):
    DRAG, LAG, SPEED, ACCELERATIONS = 0.3, 0.2, 10, (2.5, 1, 1)
    PARAMETERS = (
        *(("GUID_TIMEOUT", 0.5), ("GUID_OPTIONS", 0), ("FS_EKF_THRESH", 0.8), ("FS_EKF_ACTION", 1)),
        *(("FENCE_ENABLE", 0), ("FENCE_TYPE", 7), ("FENCE_RADIUS", 1000.0)),
        *(("FENCE_ALT_MAX", 100.0), ("FENCE_ALT_MIN", -10.0), ("BATT_FS_LOW_ACT", 0)),
        ("SIM_GPS1_ENABLE", 1),
    )

    def select(self, mode):
        if mode == "opora" and not self.has_position:
            return FAILED
        if mode != self.mode:
            self.setpoint = None
        return self.enter(mode)

    def take_off(self, height):
        if not (self.mode == "opora" and self.armed and self.is_landed):
            return FAILED
        self.fly_to(self.estimate - [0, 0, height])
        self.is_taking_off = True
        return ACCEPTED

    def fly_to(self, place):
        self.select("opora")
        self.destination, self.setpoint, self.is_taking_off = place, None, False

    def take_setpoint(self, setpoint):
        """Any setpoint ends a take-off or a fly-to."""
        position, velocity, _ = parts(setpoint)
        if self.mode == "opora" and position is not None and velocity is None:
            self.fly_to(position)
        elif self.mode == "opora":
            self.setpoint, self.setpoint_at = setpoint, self.t
            self.destination, self.is_taking_off = None, False

    def supervise(self):
        self.in_failsafe = self.armed and not self.has_position
        if self.in_failsafe:
            self.enter("land")
        if self.mode in ("land", "return") and self.is_landed:
            self.armed = False

    def wanted_thrust(self):
        if self.is_landed and not self.is_taking_off:  # setpoints alone never lift it
            self._let_go()
            return np.array([0, 0, 1.0])
        if not (self.mode == "opora" and self.setpoint):
            return self.own_mode()
        position, velocity, acceleration = parts(self.setpoint)
        if self.t - self.setpoint_at >= (timeout := self.parameters["GUID_TIMEOUT"]):
            # With no failsafe and no word. It brakes, and goes back to where the trajectory ended.
            return (
                self.own_mode() if position is None else self._go_to(position + velocity * timeout)
            )
        if acceleration is None:
            return self.shape(velocity)
        if position is not None:
            ahead = position + velocity * (self.t - self.setpoint_at)
            error = ahead - self._target + 2 * (velocity - self._target_velocity)
            acceleration = acceleration + capped(2 * error, *self.ACCELERATIONS)
        return self.push(acceleration)  # into a target that its loops track, so drag does not act
