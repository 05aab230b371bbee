"""Every opening in every route, summed up so that a job is tried in all of them at once."""

import itertools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from controller.tasking.mission.mission import Mission
from controller.tasking.routing.draft import FOREVER, SLACK, Draft
from plant.arrays import AnyArray

_NEW = -1  # the position of an opening that is a sortie of its own


class Openings(NamedTuple):
    """One entry of each array per opening, between a head and a tail of a sortie."""

    vehicle: AnyArray
    sortie: AnyArray
    position: AnyArray
    origin: AnyArray
    end: AnyArray
    ready: AnyArray  # to leave the head
    head: AnyArray  # seconds that it takes, without waiting
    last_takeoff: AnyArray  # that the head's windows allow
    due: AnyArray  # at the tail
    tail: AnyArray
    first_landing: AnyArray  # that the tail's windows allow
    endurance: AnyArray
    replaced: AnyArray  # the effort of the leg that is there now


class Fit(NamedTuple):
    vehicle: int
    sortie: int
    position: int

    def next_job(self, draft: Draft) -> int | None:
        """The one that the vehicle would serve after a job put here."""
        here, *later = draft.routes[self.vehicle][self.sortie :] or [()]
        return next(itertools.chain(here[max(self.position, 0) :], *later), None)

    def into(self, draft: Draft, job: int) -> None:
        route = list(draft.routes[self.vehicle])
        if self.position == _NEW:
            route.insert(self.sortie, (job,))
        else:
            jobs = route[self.sortie]
            route[self.sortie] = (*jobs[: self.position], job, *jobs[self.position :])
        draft.reroute(self.vehicle, route)


def openings(draft: Draft, vehicles: Iterable[int] | None = None) -> Openings:
    parts = []
    for vehicle in range(len(draft.cache)) if vehicles is None else vehicles:
        cache = draft.cache[vehicle]
        if "openings" not in cache:
            cache["openings"] = np.array(_of_vehicle(draft, vehicle)).T
        parts.append(cache["openings"])
    return Openings(*np.concatenate(parts, axis=1))


def tried(
    mission: Mission, at: Openings, task: Any, window: tuple[Any, Any], duration: Any
) -> tuple[AnyArray, AnyArray, AnyArray]:
    """For each opening, whether it takes the job, the earliest start, and the effort added.

    Exact for a route on its own; where routes wait for each other, only `settle` can tell.
    Columns of tasks, windows and durations give a row for each.
    """
    legs, vehicle = mission.legs, at.vehicle.astype(int)
    origin, end = at.origin.astype(int), at.end.astype(int)
    there, onward = legs.seconds(vehicle, origin, task), legs.seconds(vehicle, task, end)
    way = there + onward < math.inf
    there, onward = np.where(way, there, 0.0), np.where(way, onward, 0.0)
    start = np.maximum(at.ready + there, window[0])
    due = np.minimum(at.due - onward - duration, window[1])
    rest = duration + onward + at.tail
    landing = np.maximum(start + rest, at.first_landing)
    takeoff = np.minimum(at.last_takeoff, due - there - at.head)
    aloft = np.maximum(at.head + there + rest, landing - takeoff)
    fitting = way & (start <= due + SLACK) & (aloft <= at.endurance + SLACK)
    effort = there + onward
    if mission.priced:
        cost = legs.effort(vehicle, origin, task) + legs.effort(vehicle, task, end)
        effort = np.where(way, cost, 0.0)
    return fitting, start, effort - at.replaced


def fits(
    draft: Draft, at: Openings, task: int, window: tuple[float, float], duration: float
) -> tuple[AnyArray, AnyArray, AnyArray]:
    """The openings of able vehicles that take the job, with its start and added effort in each."""
    fitting, start, effort = tried(draft.mission, at, task, window, duration)
    if needs := draft.tasks[task].capabilities:
        able = np.array([needs <= vehicle.capabilities for vehicle in draft.mission.vehicles])
        fitting &= able[at.vehicle.astype(int)]
    if draft.mission.limits_tasks:
        room = np.array([draft.room_for(vehicle, task) for vehicle in range(len(draft.routes))])
        fitting &= room[at.vehicle.astype(int)]
    found = np.flatnonzero(fitting)
    return found, start[found], effort[found]


def detours(draft: Draft, at: Openings, found: AnyArray, task: int) -> AnyArray:
    """The seconds that these openings add with a sensor, if the other spots stay where they are."""
    mission, rows = draft.mission, []
    for fit in (fit_at(at, index) for index in found):
        cache = draft.cache[fit.vehicle]
        if (key := f"points {fit.sortie} {fit.position == _NEW}") not in cache:
            cache[key] = _points(draft, fit)
        aircraft, position = mission.vehicles[fit.vehicle], max(fit.position, 0)
        rows.append(
            (*cache[key][position : position + 2].flat, aircraft.sensor_range, aircraft.speed)
        )
    origin, end, (reach, speed) = np.reshape(rows, (-1, 3, 2)).transpose(1, 2, 0)
    centre, along = mission.points[task, :2, None], end - origin
    share = ((centre - origin) * along).sum(axis=0) / np.maximum((along**2).sum(axis=0), 1e-12)
    aside = origin + np.clip(share, 0, 1) * along - centre
    spot = centre + aside * np.minimum(reach / np.maximum(np.hypot(*aside), 1e-12), 1.0)
    return np.asarray((np.hypot(*spot - origin) + np.hypot(*end - spot) - np.hypot(*along)) / speed)


def _points(draft: Draft, fit: Fit) -> AnyArray:
    mission, vehicle = draft.mission, fit.vehicle
    if fit.position == _NEW:
        return mission.points[[mission.start(vehicle, fit.sortie), mission.base(vehicle)], :2]
    points = mission.points[draft.places(vehicle, fit.sortie), :2]
    if mission.vehicles[vehicle].sensor_range:
        for k, spot in enumerate(draft.spots(vehicle, fit.sortie).positions, 1):
            points[k] = spot or points[k]
    return points


def fit_at(at: Openings, index: int) -> Fit:
    return Fit(int(at.vehicle[index]), int(at.sortie[index]), int(at.position[index]))


def is_new(at: Openings) -> AnyArray:
    return at.position == _NEW


def _of_vehicle(draft: Draft, vehicle: int) -> list[tuple[float, ...]]:
    mission, aircraft = draft.mission, draft.mission.vehicles[vehicle]
    start, due, duration = draft.start, draft.due, draft.duration
    sorties, turnaround = list(draft.legs(vehicle)), aircraft.turnaround or 0.0
    base, rate = mission.base(vehicle), aircraft.cost_per_metre or 0.0
    ready = [aircraft.available]
    ready += [draft.end(j[-1]) + legs[-1] + turnaround for j, legs in sorties]
    rows: list[tuple[float, ...]] = []
    back_by = FOREVER
    for number in range(len(sorties), -1, -1):
        endurance = aircraft.endurance_of(number)
        last_takeoff = aircraft.available if aircraft.aloft and number == 0 else FOREVER
        if number < len(sorties):
            (jobs, legs), places = sorties[number], draft.places(vehicle, number)
            tails = [(back_by, 0.0, -math.inf)]
            for job, leg in zip(reversed(jobs), reversed(legs), strict=False):
                by, tail, landing = tails[-1]
                tail += leg + duration[job]
                by = min(due[job], by - leg - duration[job])
                tails.append((by, tail, max(landing, start[job] + tail)))
            head = ready[number], 0.0, last_takeoff
            for position, leg in enumerate(legs):
                ends = places[position], places[position + 1]
                replaced = rate * mission.legs.length(vehicle, *ends) if mission.priced else leg
                where = vehicle, number, position, *ends
                rows.append((*where, *head, *tails[-1 - position], endurance, replaced))
                if position < len(jobs):
                    job, busy = jobs[position], head[1] + leg
                    latest = min(head[2], due[job] - busy)
                    end = draft.end(job) if draft.leave else start[job] + duration[job]
                    head = end, busy + duration[job], latest
            back_by = min(tails[-1][0] - legs[0] - turnaround, FOREVER)
        room = aircraft.turnaround is not None and not (aircraft.aloft and number == 0)
        if room or not sorties:
            where = vehicle, number, _NEW, mission.start(vehicle, number), base
            times = ready[number], 0.0, last_takeoff, back_by, 0.0, -math.inf
            home = mission.legs.effort(vehicle, where[3], base) if aircraft.aloft else 0
            rows.append((*where, *times, endurance, min(float(home), FOREVER)))
    return rows
