"""The [autopilot] section: how `opora bridge` passes the commands on."""

from dataclasses import dataclass
from typing import cast

from controller.config.section import Section
from messaging.payloads.vehicle_messages import SetpointForm


@dataclass(frozen=True)
class Autopilot:
    setpoint: SetpointForm
    face_travel: bool

    @staticmethod
    def read(root: Section, inputs: int) -> "Autopilot":
        section = root.section("autopilot", "setpoint heading")
        if section.given and inputs != 3:
            raise root.error("autopilot", "needs three inputs: accelerations north, east and down")
        setpoint = _choice(section, "setpoint", "acceleration", "trajectory")
        heading = _choice(section, "heading", "travel", "free")
        return Autopilot(cast(SetpointForm, setpoint), section.given and heading == "travel")


def _choice(section: Section, key: str, default: str, other: str) -> str:
    word = str(section.raw(key, default)).strip().lower()
    if word not in (default, other):
        raise section.error(key, f'must be "{default}" or "{other}"')
    return word
