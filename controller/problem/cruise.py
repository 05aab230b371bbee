"""The [cruise] section: an aircraft's legs are straight lines, flown at a set speed."""

from dataclasses import dataclass

import numpy as np

from controller.config.section import Section
from controller.problem.constraints import LinearConstraint
from controller.problem.hold import Hold
from plant.models.linear import LinearModel


def has_positions_and_velocities(model: LinearModel, target: LinearConstraint) -> bool:
    H, A = target.H, model.generator(0.0)[0]
    return len(H) == 6 and np.allclose(H[:3] @ A, H[3:], atol=0.1)


@dataclass(frozen=True)
class Cruise:
    """`speed` and `acceleration` are horizontal, in any direction. The rest are vertical."""

    speed: float
    acceleration: float
    climb: float
    descent: float
    vertical_acceleration: float

    @staticmethod
    def read(
        root: Section, model: LinearModel, target: LinearConstraint, hold: Hold | None
    ) -> "Cruise | None":
        section = root.section("cruise", "speed acceleration climb descent vertical_acceleration")
        if not section.given:
            return None
        if not (hold and has_positions_and_velocities(model, target)) or "track" in root:
            raise root.error(
                "cruise",
                "needs [hold], and a [target] of three positions and then their velocities; "
                "start from `opora init px4`",
            )
        speed, acceleration = section.positive("speed"), section.positive("acceleration")
        climb = section.positive("climb", speed)
        return Cruise(
            speed,
            acceleration,
            climb,
            section.positive("descent", climb),
            section.positive("vertical_acceleration", acceleration),
        )
