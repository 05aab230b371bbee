"""The one type of plan that every method returns."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from controller.tasking.mission.place_definition import Offset
from controller.tasking.mission.task_definition import Option

POST = ""  # in place of a task's id, where a relay's stay is handled as a visit


class _VisitFields(NamedTuple):
    task: str
    start: float
    end: float


class Visit(_VisitFields):
    """Service begins at `start`, and the vehicle leaves at `end`. If early, it waits there.

    `position` is the north and east that it is served from, or None for the task's own. At an
    area, `lane` numbers the lane. Neither is a field, since programs unpack the tuple into three.
    """

    position: Offset | None = None
    lane: int | None = None

    def at(self, position: Offset | None) -> "Visit":
        placed = Visit(*self)
        placed.position = position
        return placed

    def until(self, end: float) -> "Visit":
        return Visit(self.task, self.start, end).at(self.position)


class RelayStay(NamedTuple):
    """A vehicle's stay at a post, which is given as north and east."""

    vehicle: str
    position: Offset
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
    relays: tuple[RelayStay, ...] = ()
    faded: dict[str, float] = field(default_factory=dict)  # what each task with a half-life earns
    in_part: dict[str, float] = field(default_factory=dict)  # and each area that is not swept whole

    def earned(self, task: str) -> float:
        return self.faded.get(task, self.served[task].value)

    def flights(self, vehicle: str) -> tuple[Sortie, ...]:
        """Internal: its sorties, with its stays at posts among their visits."""
        own = [
            Visit(POST, r.start, r.end).at(r.position) for r in self.relays if r.vehicle == vehicle
        ]
        flights = []
        for sortie in self.sorties.get(vehicle, ()):
            if posts := [post for post in own if sortie.takeoff <= post.start <= sortie.landing]:
                own = [post for post in own if post.start > sortie.landing]
                visits = sorted([*sortie.visits, *posts], key=lambda visit: visit.start)
                sortie = sortie._replace(visits=tuple(visits))
            flights.append(sortie)
        return tuple(flights)

    @property
    def value(self) -> float:
        return float(sum(map(self.earned, self.served)) + sum(self.in_part.values()))

    @property
    def routes(self) -> dict[str, list[Visit]]:
        return {
            vehicle: [visit for sortie in sorties for visit in sortie.visits]
            for vehicle, sorties in self.sorties.items()
        }
