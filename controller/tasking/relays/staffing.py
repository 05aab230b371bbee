"""Which free vehicle holds each post, and which relieves it."""

import functools
import heapq
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from controller.tasking.mission.mission import Mission
from controller.tasking.mission.place_definition import Offset
from controller.tasking.mission.plan import POST, Sortie, Visit
from controller.tasking.mission.sortie_legs import NO_PLACE, Halt, halts_of, leg_size, leg_sizes
from controller.tasking.mission.tracks import with_way_home
from controller.tasking.relays.posts import Shift

_SHORTEST_STAY = 1.0  # seconds
_MOST_STAYS = 2000


class _Stay(NamedTuple):
    """One vehicle's offer for a shift. `sortie` is to replace those from `first` up to `end`."""

    arrival: float
    shortened: float  # seconds that it takes from its post before
    seconds: float  # that it adds in the air
    vehicle: int
    first: int
    end: int
    sortie: Sortie

    @property
    def leaves(self) -> float:
        return self.sortie.visits[-1].end


class Staffing:
    """`sorties` are each vehicle's, with the relays' among them."""

    def __init__(self, mission: Mission, working: Sequence[Sequence[Sortie]]) -> None:
        self._mission = mission
        self.sorties = [list(with_way_home(mission, k, own)) for k, own in enumerate(working)]
        self.late = 0.0  # the most seconds by which a shift's first relay comes too late
        self.is_short = False  # of vehicles, for a whole shift
        self._kept: dict[tuple[int, float], float] = {}  # by vehicle and take-off

    def staff(self, shifts: list[Shift]) -> None:
        """In order of time. In a flight, a relay comes early and stays late."""
        overlap = self._mission.handover_seconds
        waiting = [(shift._replace(end=shift.end + overlap), True) for shift in shifts]
        heapq.heapify(waiting)
        for _ in range(_MOST_STAYS):
            if not waiting:
                return
            shift, is_first = heapq.heappop(waiting)
            due = shift.start - overlap
            offers = (stay for k in range(len(self.sorties)) for stay in self._stays(k, shift, due))
            stay = min(offers, key=lambda stay: self._rank(stay, shift, due), default=None)
            if not stay:
                self.is_short |= is_first
                continue
            if is_first:
                self.late = max(self.late, stay.arrival - shift.start)
            self.sorties[stay.vehicle][stay.first : stay.end] = [stay.sortie]
            self._kept[stay.vehicle, stay.sortie.takeoff] = min(shift.kept, stay.leaves)
            if stay.leaves < shift.end - 1e-6:
                heapq.heappush(waiting, (shift._replace(start=stay.leaves), False))

    def _rank(self, stay: _Stay, shift: Shift, due: float) -> tuple[float, ...]:
        """One that is in the air now keeps its post for as long as it can. The best equipped are
        kept for tasks."""
        late = max(stay.arrival - max(due, shift.start), 0.0) + stay.shortened
        vehicle = self._mission.vehicles[stay.vehicle]
        flies_now = bool(vehicle.aloft) and not stay.first
        return round(late, 3), not flies_now, -stay.leaves, len(vehicle.capabilities), stay.seconds

    def _stays(self, vehicle: int, shift: Shift, due: float) -> Iterator[_Stay]:
        mission, own = self._mission, self.sorties[vehicle]
        aircraft, post = mission.vehicles[vehicle], Halt(NO_PLACE, shift.position)
        extendable = [
            k
            for k, (takeoff, visits, _) in enumerate(own)
            if takeoff < shift.end
            and takeoff + aircraft.endurance_of(k) > shift.start
            and (not visits or visits[0].task == POST)
        ]
        if own and aircraft.turnaround is None and not extendable:
            return
        turnaround = aircraft.turnaround or 0.0
        out, back = _out_and_back(mission, vehicle, shift.position)

        def stay(
            first: int, end: int, flown: Sortie, arrival: float, cut: float
        ) -> Iterator[_Stay]:
            landing = flown.takeoff + aircraft.endurance_of(first)
            if end < len(own):
                landing = min(landing, own[end].takeoff - turnaround)
            leaves = min(shift.end, landing - back)
            if leaves >= max(arrival, shift.start) + min(_SHORTEST_STAY, shift.end - shift.start):
                visits = (*flown.visits, Visit(POST, arrival, leaves).at(shift.position))
                sortie = Sortie(flown.takeoff, visits, leaves + back)
                yield _Stay(
                    arrival, cut, sortie.landing - flown.landing, vehicle, first, end, sortie
                )

        for k in extendable:
            flown = own[k]
            here = halts_of(mission, vehicle, k, flown)[-2]
            leg = leg_size(mission, vehicle, here, post).seconds
            free = flown.visits[-1].end if flown.visits else flown.takeoff
            yield from stay(k, k + 1, flown, max(free + leg, due), 0.0)
            if flown.visits and here != post:
                last = flown.visits[-1]
                leaves = max(self._kept[vehicle, flown.takeoff], last.start, due - leg)
                if leaves < free:  # half counts, as it still links some while it moves
                    early = flown._replace(visits=(*flown.visits[:-1], last.until(leaves)))
                    yield from stay(k, k + 1, early, leaves + leg, (free - leaves) / 2)
        gaps = range(bool(aircraft.aloft), len(own) + 1)
        for k in gaps if (aircraft.turnaround is not None or not own) and out < math.inf else ():
            ready = own[k - 1].landing + turnaround if k else aircraft.available
            takeoff = max(ready, due - out)
            if takeoff + out < shift.end and (k == len(own) or own[k].takeoff > shift.start):
                yield from stay(k, k, Sortie(takeoff, (), takeoff), takeoff + out, 0.0)


@functools.lru_cache(maxsize=4096)
def _out_and_back(mission: Mission, vehicle: int, position: Offset) -> tuple[float, float]:
    base, post = Halt(mission.base(vehicle)), Halt(NO_PLACE, position)
    out, back = leg_sizes(mission, vehicle, [base, post, base])
    return out.seconds, back.seconds
