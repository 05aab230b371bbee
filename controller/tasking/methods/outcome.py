"""What a method is given besides the mission, and what it gives back."""

import math
import time
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.tasking.mission.mission import Mission
from controller.tasking.mission.plan import MissionPlan
from controller.tasking.routing.draft import Draft
from messaging.errors import InputError


class SearchBudget(NamedTuple):
    deadline: float  # on the monotonic clock
    seed: int = 0
    start: MissionPlan | None = None
    value_only: bool = False  # whether a proof of the value is enough
    limit: float = -math.inf  # the deadline of the whole call, of which this may be a share

    @property
    def left(self) -> float:
        return max(self.deadline - time.monotonic(), 0.0)

    def share(self, share: float) -> "SearchBudget":
        return self._replace(deadline=time.monotonic() + share * self.left)


@dataclass
class MethodOutcome:
    draft: Draft
    note: str
    optimal: bool = False
    bound: float | None = None
    gap: float | None = None
    counts: dict[str, int] = field(default_factory=dict)
    support: frozenset[tuple[str, str]] = frozenset()
    hurried: bool = False  # whether time ran out with no more than a greedy plan


class Unsuited(InputError):
    """A method cannot honour something in the mission."""

    def __init__(self, method: str, what: str, others: str = "auto, exact or search") -> None:
        super().__init__(f"the method {method} cannot honour {what}; use {others}")


class OutOfTime(Exception):
    """A method that has no plan until it ends was stopped by its deadline."""


def refuse(method: str, mission: Mission, honoured: set[str]) -> None:
    """Every method honours `max_tasks`."""
    if mission.areas:
        raise Unsuited(method, "areas", "auto or search, and in flight a dispatcher")
    if beyond := sorted(mission.features - honoured - {"max_tasks"}):
        raise Unsuited(method, " or ".join(beyond))
    if mission.objective not in ("value", "flight-time"):
        raise Unsuited(method, f"the objective {mission.objective}")
