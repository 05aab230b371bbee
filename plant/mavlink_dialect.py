"""What MAVLink's numbers mean to PX4 and ArduCopter. Needs the `uav` extra."""

from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mavlink

# A setpoint's type mask lists what the autopilot is to ignore.
NO_POSITION = (
    mavlink.POSITION_TARGET_TYPEMASK_X_IGNORE
    | mavlink.POSITION_TARGET_TYPEMASK_Y_IGNORE
    | mavlink.POSITION_TARGET_TYPEMASK_Z_IGNORE
)
NO_VELOCITY = (
    mavlink.POSITION_TARGET_TYPEMASK_VX_IGNORE
    | mavlink.POSITION_TARGET_TYPEMASK_VY_IGNORE
    | mavlink.POSITION_TARGET_TYPEMASK_VZ_IGNORE
)
NO_ACCELERATION = (
    mavlink.POSITION_TARGET_TYPEMASK_AX_IGNORE
    | mavlink.POSITION_TARGET_TYPEMASK_AY_IGNORE
    | mavlink.POSITION_TARGET_TYPEMASK_AZ_IGNORE
)
NO_HEADING = (
    mavlink.POSITION_TARGET_TYPEMASK_YAW_IGNORE | mavlink.POSITION_TARGET_TYPEMASK_YAW_RATE_IGNORE
)
ACCELERATION_ONLY = NO_POSITION | NO_VELOCITY | NO_HEADING
VELOCITY_ONLY = NO_POSITION | NO_ACCELERATION | NO_HEADING
POSITION_ONLY = NO_VELOCITY | NO_ACCELERATION | NO_HEADING
TRAJECTORY = NO_HEADING

PX4_OFFBOARD, _PX4_AUTO = 6, 4  # main modes
_PX4_TAKEOFF, _PX4_HOLD, _PX4_COMING_DOWN = 2, 3, (5, 6, 9)  # of Auto: return, land, precision land
_ARDUCOPTER_COMING_DOWN = (6, 9, 21, 27)  # RTL, Land, Smart RTL, Auto RTL

# Simulators often leave the component at 0. Gimbals and cameras have others.
AUTOPILOT_COMPONENTS = (mavlink.MAV_COMP_ID_ALL, mavlink.MAV_COMP_ID_AUTOPILOT1)

_ROTORCRAFT = {
    mavlink.MAV_TYPE_HELICOPTER,
    mavlink.MAV_TYPE_COAXIAL,
    mavlink.MAV_TYPE_TRICOPTER,
    mavlink.MAV_TYPE_QUADROTOR,
    mavlink.MAV_TYPE_HEXAROTOR,
    mavlink.MAV_TYPE_OCTOROTOR,
    mavlink.MAV_TYPE_DECAROTOR,
    mavlink.MAV_TYPE_DODECAROTOR,
    mavlink.MAV_TYPE_GENERIC_MULTIROTOR,
}


def is_autopilot(message: Any) -> bool:
    """Whether it is the heartbeat of an autopilot that the bridge knows."""
    return (
        message.get_type() == "HEARTBEAT"
        and message.autopilot in (mavlink.MAV_AUTOPILOT_PX4, mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA)
        and message.get_srcComponent() in AUTOPILOT_COMPONENTS
    )


def is_px4(heartbeat: Any) -> bool:
    return heartbeat.autopilot == mavlink.MAV_AUTOPILOT_PX4


def is_rotorcraft(heartbeat: Any) -> bool:
    return heartbeat.type in _ROTORCRAFT


def is_armed(heartbeat: Any) -> bool:
    return bool(heartbeat.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)


def in_failsafe(heartbeat: Any) -> bool:
    return heartbeat.system_status in (
        mavlink.MAV_STATE_CRITICAL,
        mavlink.MAV_STATE_EMERGENCY,
        mavlink.MAV_STATE_FLIGHT_TERMINATION,
    )


def mode_name(px4: bool) -> str:
    return "Offboard" if px4 else "Guided"


def is_coming_down(heartbeat: Any) -> bool:
    """Returning or landing."""
    if is_px4(heartbeat):
        main, sub = _px4_mode(heartbeat)
        return main == _PX4_AUTO and sub in _PX4_COMING_DOWN
    return heartbeat.custom_mode in _ARDUCOPTER_COMING_DOWN


def is_taking_off(heartbeat: Any) -> bool:
    """In PX4's Takeoff."""
    return _px4_mode(heartbeat) == (_PX4_AUTO, _PX4_TAKEOFF)


def has_a_position(flags: int, px4: bool) -> bool:
    """ESTIMATOR_STATUS and EKF_STATUS_REPORT share these flags. PX4 sets the one for a constant
    position whenever it stands still."""
    level = flags & (mavlink.ESTIMATOR_POS_HORIZ_REL | mavlink.ESTIMATOR_POS_HORIZ_ABS)
    height = flags & (mavlink.ESTIMATOR_POS_VERT_ABS | mavlink.ESTIMATOR_POS_VERT_AGL)
    frozen = flags & mavlink.ESTIMATOR_CONST_POS_MODE and not px4
    return bool(level and height and flags & mavlink.ESTIMATOR_VELOCITY_HORIZ and not frozen)


def obeys_setpoints(heartbeat: Any) -> bool:
    """Armed, and in PX4's Offboard or ArduCopter's Guided."""
    if not is_rotorcraft(heartbeat):  # on planes and rovers, Guided's number is another mode
        return False
    if not is_armed(heartbeat):
        return False
    if is_px4(heartbeat):
        return _px4_mode(heartbeat)[0] == PX4_OFFBOARD
    return heartbeat.custom_mode == mavlink.COPTER_MODE_GUIDED


def _px4_mode(heartbeat: Any) -> tuple[int, int]:
    return heartbeat.custom_mode >> 16 & 0xFF, heartbeat.custom_mode >> 24 & 0xFF
