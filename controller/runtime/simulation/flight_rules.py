"""The rules of a simulated fleet's flight, judged from its true positions."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from controller.runtime.simulation.fleet_run import FleetRun
from controller.tasking.mission.links import linked_at
from controller.tasking.mission.vehicle_definition import Tally
from messaging.payloads.breach_words import TERRAIN
from messaging.payloads.fleet_messages import Breach
from plant.arrays import AnyArray, Array

_RADIO_SECONDS = 1.0  # that may be missing from a share, as a flight is known only in steps


class Encounter(NamedTuple):
    metres: float
    t: float
    one: str
    other: str


class FlightRules:
    """A lost vehicle is an obstacle to the others, but no longer answers for itself."""

    def __init__(self, run: FleetRun) -> None:
        self._run, self._mission = run, run.setup.mission
        self._names, self._t, tracks = list(run.setup.airframes), run.t, run.tracks()
        self._positions = tracks[..., :3]
        lost_at = np.array([run.losses.get(name, math.inf) for name in self._names])
        self._flies = (tracks[..., 3] > 0) & (self._t[:, None] < lost_at)

    def breaches(self) -> list[Breach]:
        clearance = self._mission.fleet.clearance
        found = [
            Breach(one, "clearance", other, clearance - metres, t)
            for metres, t, one, other in self.encounters
            if metres < clearance
        ]
        for k, name in enumerate(self._names):
            found += self._intrusions(name, k)
            left = self.endurance_left[:, k]
            if left.min() < -self._run.period:
                found.append(Breach(name, "endurance", "", -left.min(), self._t[left.argmin()]))
        return found + list(self._radio_breaches())

    @cached_property
    def radio(self) -> tuple[dict[str, Tally], Tally]:
        """The link of each vehicle that flew, and the fleet's contact."""
        period, flies, (linked, heard) = self._run.period, self._flies, self._links
        own = zip(self._names, period * linked.sum(axis=0), period * flies.sum(axis=0), strict=True)
        contact = Tally().plus(period * heard.sum(), period * flies.any(axis=1).sum())
        return {name: Tally().plus(kept, aloft) for name, kept, aloft in own if aloft}, contact

    @property
    def unlinked(self) -> AnyArray:
        """By step and vehicle."""
        return np.asarray(self._flies & ~self._links[0])

    @cached_property
    def _links(self) -> tuple[AnyArray, AnyArray]:
        flies, step = self._flies, max(200_000 // len(self._names) ** 2, 1)
        linked, heard = np.zeros(flies.shape, bool), np.zeros(len(flies), bool)
        for part in (slice(k, k + step) for k in range(0, len(flies), step)):
            linked[part], heard[part] = linked_at(self._mission, self._positions[part], flies[part])
        return linked, heard

    def _radio_breaches(self) -> Iterator[Breach]:
        if not self._mission.sends_relays:
            return
        (links, contact), end = self.radio, float(self._t[-1])
        for name, link in links.items():
            if (missing := link.shortfall(self._mission.least_link)) > _RADIO_SECONDS:
                yield Breach(name, "link", "", missing, end)
        if (missing := contact.shortfall(self._mission.least_contact)) > _RADIO_SECONDS:
            yield Breach("", "contact", "", missing, end)

    @property
    def encounters(self) -> list[Encounter]:
        """The closest approach of each pair of which one flew, closest first."""
        return self._distances[0]

    @property
    def nearest(self) -> Array:
        """By step and vehicle, the distance to the nearest other; infinite while it is down."""
        return self._distances[1]

    @cached_property
    def endurance_left(self) -> Array:
        """By step and vehicle."""
        left = np.empty(self._flies.shape)
        for k, vehicle in enumerate(self._mission.vehicles):
            flies = self._flies[:, k]
            flown: Array = (np.cumsum(flies, dtype=float) - flies) * self._run.period
            if vehicle.turnaround is not None:  # each take-off has a fresh battery
                takes_off = flies & ~np.append(False, flies[:-1])
                flown = flown - np.maximum.accumulate(np.where(takes_off, flown, 0.0))
            left[:, k] = vehicle.endurance - flown
        return left

    def _intrusions(self, name: str, k: int) -> Iterator[Breach]:
        flies = self._flies[:, k]
        setup, points = self._run.setup, self._positions[flies, k]
        depths = list(self._mission.zones.intrusions(points))
        if self._mission.terrain:
            depths.append((TERRAIN, setup.too_low_by(points, setup.airframes[name].pad)))
        for what, depth in depths:
            if depth.max(initial=0.0) > 0:
                yield Breach(name, "zone", what, depth.max(), self._t[flies][depth.argmax()])

    @cached_property
    def _distances(self) -> tuple[list[Encounter], Array]:
        """Between two steps, vehicles are taken to fly straight."""
        encounters, nearest = [], np.full(self._flies.shape, np.inf)
        for k, name in enumerate(self._names[:-1]):
            apart = self._positions[:, k + 1 :] - self._positions[:, k, None]
            step = np.diff(apart, axis=0, append=apart[-1:])
            share = -(apart * step).sum(axis=2) / np.maximum((step**2).sum(axis=2), 1e-12)
            metres = np.linalg.norm(apart + step * np.clip(share, 0, 1)[..., None], axis=2)
            metres[~(self._flies[:, k + 1 :] | self._flies[:, k, None])] = np.inf
            nearest[:, k] = np.minimum(nearest[:, k], metres.min(axis=1))
            nearest[:, k + 1 :] = np.minimum(nearest[:, k + 1 :], metres)
            closest = zip(
                metres.min(axis=0), metres.argmin(axis=0), self._names[k + 1 :], strict=True
            )
            encounters += [
                Encounter(float(least), float(self._t[when]), name, other)
                for least, when, other in closest
                if least < np.inf
            ]
        return sorted(encounters), np.where(self._flies, nearest, np.inf)
