"""The one type of plan that every method returns."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from controller.tasking.mission.definition import Option


class Visit(NamedTuple):
    """Service begins at `start`, and the vehicle leaves at `end`. If early, it waits there."""

    task: str
    start: float
    end: float


class Sortie(NamedTuple):
    takeoff: float
    visits: tuple[Visit, ...]
    landing: float


class Change(NamedTuple):
    """Set `key` to `to`, in the task or vehicle entry of this id, and make those in `also` too."""

    section: str
    id: str
    key: str
    to: Any
    words: str
    also: tuple[Any, ...] = ()


class Advice(NamedTuple):
    """Why a task is not served, and changes that would each get it served, smallest first."""

    reason: str
    changes: tuple[Change, ...] = ()


@dataclass(frozen=True)
class MissionPlan:
    """`status` is "optimal" where that is proven, and otherwise "feasible".

    No plan has more value than `bound`. `gap` is the proven relative gap in the first aim that was
    not settled, from a method that proves one.
    """

    sorties: dict[str, tuple[Sortie, ...]]
    served: dict[str, Option]
    unserved: tuple[str, ...]
    method: str = ""
    why: str = ""
    status: str = "feasible"
    bound: float | None = None
    gap: float | None = None
    advice: dict[str, Advice] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)  # of the method's work
    support: frozenset[tuple[str, str]] = field(default=frozenset(), repr=False)  # of potentials

    @property
    def value(self) -> float:
        return float(sum(option.value for option in self.served.values()))

    @property
    def routes(self) -> dict[str, list[Visit]]:
        return {
            vehicle: [visit for sortie in sorties for visit in sortie.visits]
            for vehicle, sorties in self.sorties.items()
        }
