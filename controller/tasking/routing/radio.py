"""Whether a draft keeps the demanded shares of contact and of link, with relays if need be."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from controller.tasking.mission import contact
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.place_definition import Offset
from controller.tasking.mission.plan import Sortie
from controller.tasking.mission.tracks import tracks_of
from controller.tasking.relays.posts import MANY_TASKS
from controller.tasking.relays.relay_plan import RelayPlan, plan_relays
from controller.tasking.routing.draft import Draft
from controller.tasking.routing.sorties import sorties_of
from plant.arrays import Array

_ROUNDS = 16
_LEAST_DELAY = 1e-3  # seconds


def keeps_contact(draft: Draft) -> bool:
    """It may change the draft: to linger no more, or to take off later."""
    if not draft.mission.demands_radio or _is_enough(draft):
        return True
    for trial in _timed_otherwise(draft):
        if _is_enough(trial):
            vars(draft).update(vars(trial))
            return True
    return False


def _is_enough(draft: Draft) -> bool:
    return (
        relays_of(draft).is_enough if draft.mission.datalink else _contact_shortfall(draft) <= 1e-7
    )


def _timed_otherwise(draft: Draft) -> Iterator[Draft]:
    if draft.lingers:  # value comes before time on station
        draft = draft.within(draft.mission)
        draft.lingers = False
        yield draft
    if draft.mission.datalink:
        yield from _put_off(draft)


def flights_of(draft: Draft) -> list[tuple[Sortie, ...]]:
    """Each vehicle's sorties, with those as a relay."""
    if draft.mission.sends_relays:
        return relays_of(draft).sorties
    return [sorties_of(draft, vehicle) for vehicle in range(len(draft.routes))]


def relays_of(draft: Draft) -> RelayPlan:
    return _relays(draft.mission, tuple(_Flights.of(draft, k) for k in range(len(draft.routes))))


@dataclass(frozen=True)
class _Flights:
    """One vehicle's. A search comes upon the same ones again and again."""

    sorties: tuple[Sortie, ...]
    positions: tuple[Offset | None, ...]  # which visits do not compare
    tracks: list[Array] = field(compare=False)

    @staticmethod
    def of(draft: Draft, vehicle: int) -> "_Flights":
        cache = draft.cache[vehicle]
        if "flights" not in cache:
            sorties = sorties_of(draft, vehicle)
            positions = tuple(visit.position for sortie in sorties for visit in sortie.visits)
            cache["flights"] = _Flights(
                sorties, positions, tracks_of(draft.mission, vehicle, sorties)
            )
        return cache["flights"]


@functools.lru_cache(maxsize=512)
def _relays(mission: Mission, fleet: tuple[_Flights, ...]) -> RelayPlan:
    return plan_relays(mission, [own.sorties for own in fleet], [own.tracks for own in fleet])


def forgiven(mission: Mission) -> Mission:
    """In flight: what no further plan can make up for is not held against every one of them."""
    if not mission.demands_radio:
        return mission
    empty, vehicles, station = Draft(mission), mission.vehicles, mission.station
    if mission.datalink:
        plan = relays_of(empty)
        missing = plan.contact_shortfall
        vehicles = tuple(
            replace(vehicle, link_so_far=vehicle.link_so_far.plus(seconds, 0.0))
            for vehicle, seconds in zip(vehicles, plan.link_shortfalls, strict=True)
        )
    else:
        missing = _contact_shortfall(empty)
    if station:
        station = station._replace(so_far=station.so_far.plus(missing, 0.0))
    return mission.with_same_legs(vehicles=vehicles, station=station)


def _contact_shortfall(draft: Draft) -> float:
    mission = draft.mission
    for vehicle, cache in enumerate(draft.cache):
        if "spans" not in cache:
            cache["spans"] = contact.spans(mission, vehicle, sorties_of(draft, vehicle))
    heard = contact.tally(mission, (cache["spans"] for cache in draft.cache))
    return heard.shortfall(mission.least_contact)


def _put_off(draft: Draft) -> Iterator[Draft]:
    """For a relay to get ahead, or others to land: with a later sortie for each of the two working
    vehicles that lack the most link. Of many tasks, only one that has a last sortie to itself."""
    plan, fleet = relays_of(draft), draft.mission.vehicles
    working = [k for k, route in enumerate(draft.routes) if len(route) > bool(fleet[k].aloft)]
    working.sort(key=lambda vehicle: -plan.link_shortfalls[vehicle])
    are_many = len(draft.served) > MANY_TASKS
    for vehicle in [k for k in working if not are_many or len(draft.routes[k][-1]) == 1][
        : 2 - are_many
    ]:
        own, others = sorties_of(draft, vehicle), [k for k in working if k != vehicle]
        free = [sorties_of(draft, k)[-1].landing + (fleet[k].turnaround or 0.0) for k in others]
        first = int(bool(fleet[vehicle].aloft))
        delays = [] if are_many else [(first, plan.late), (len(own) - 1, plan.late)]
        delays.append((len(own) - 1, max(free, default=0.0) - own[-1].takeoff))
        for sortie, delay in dict.fromkeys(delays):
            job, trial = draft.routes[vehicle][sortie][0], draft.copy()
            trial.start[job] += delay
            in_window = delay > _LEAST_DELAY and trial.start[job] <= trial.due[job]
            if in_window and trial.settle(trial.team[job], [job] * trial.linked, _ROUNDS):
                yield trial
