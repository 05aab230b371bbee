"""The autopilots' parameters that matter to a vehicle under Opora, and what is safe for each."""

from collections.abc import Callable, Mapping
from typing import NamedTuple


class Rule(NamedTuple):
    name: str
    is_bad: Callable[[float], bool]
    harm: str
    mend: str
    refuses: bool = False


class Finding(NamedTuple):
    brief: str  # fits a ground station's message
    full: str
    refuses: bool


_PX4 = (
    Rule(
        "COM_OF_LOSS_T",
        lambda seconds: not 0.3 <= seconds <= 1,
        "that is how long PX4 keeps the last setpoint of a dead bridge",
        "1",
        refuses=True,
    ),
    Rule(
        "COM_OBL_RC_ACT",
        lambda action: action in (2, 6, 7),
        "when setpoints stop, PX4 would give up its height or stop its motors",
        "3",
        refuses=True,
    ),
    Rule(
        "COM_OBL_RC_ACT",
        lambda action: action in (0, 1),
        "when setpoints stop, the sticks take over, or with none PX4 lands wherever it is",
        "3",
    ),
    Rule(
        "COM_RC_OVERRIDE",
        lambda bits: not int(bits) & 2,
        "moving the sticks does not override Offboard",
        "3",
    ),
    Rule("COM_LOW_BAT_ACT", lambda action: action == 0, "a low battery only warns", "3"),
    Rule("GF_ACTION", lambda action: action < 2, "nothing happens at the fence", "2"),
)
_ARDUCOPTER = (
    Rule(
        "GUID_TIMEOUT",
        lambda seconds: not 0.19 < seconds <= 1,
        "that is how long ArduCopter keeps the last setpoint of a dead bridge, in a descent too",
        "0.5",
        refuses=True,
    ),
    Rule(
        "GUID_OPTIONS",
        lambda bits: bool(int(bits) & 0b110000),
        "Guided would not hold its place when setpoints stop",
        "0",
        refuses=True,
    ),
    Rule(
        "FS_EKF_THRESH",
        lambda threshold: threshold == 0,
        "ArduCopter would fly on with a lost position",
        "0.8",
        refuses=True,
    ),
    Rule(
        "FS_EKF_ACTION",
        lambda action: action == 0,
        "ArduCopter would fly on with a lost position",
        "1",
        refuses=True,
    ),
    Rule("FENCE_ENABLE", lambda enabled: not enabled, "there is no fence", "1"),
    Rule(
        "BATT_FS_LOW_ACT",
        lambda action: action == 0,
        "if the bridge dies, the vehicle hovers until its battery is empty",
        "2",
    ),
)
_PX4_FENCE = ("GF_MAX_HOR_DIST", "GF_MAX_VER_DIST")
_ARDUCOPTER_FENCE = ("FENCE_TYPE", "FENCE_RADIUS", "FENCE_ALT_MAX", "FENCE_ALT_MIN")


def timeout_name(px4: bool) -> str:
    return "COM_OF_LOSS_T" if px4 else "GUID_TIMEOUT"


def parameter_names(px4: bool) -> list[str]:
    rules, fence = (_PX4, _PX4_FENCE) if px4 else (_ARDUCOPTER, _ARDUCOPTER_FENCE)
    return list(dict.fromkeys([*(rule.name for rule in rules), *fence]))


def findings(px4: bool, values: Mapping[str, float]) -> list[Finding]:
    found = [
        Finding(
            f"set {rule.name} to {rule.mend}",
            f"{rule.name} is {values[rule.name]:g}, and {rule.harm}; set it to {rule.mend}",
            rule.refuses,
        )
        for rule in (_PX4 if px4 else _ARDUCOPTER)
        if rule.name in values and rule.is_bad(values[rule.name])
    ]
    for name in [timeout_name(px4), *(["COM_OBL_RC_ACT"] if px4 else [])]:
        if name not in values:
            full = f"the autopilot does not answer for {name}; check that the link goes both ways"
            found.append(Finding(f"cannot read {name}", full, refuses=True))
    return found
