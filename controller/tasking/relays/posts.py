"""Posts that join the unlinked parts of some flights to the station, and when each is needed."""

import copy
import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from controller.tasking.airspace.levels import Level
from controller.tasking.mission.links import LinkStates
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.place_definition import Offset
from controller.tasking.relays.post_sites import links, post_point, post_sites
from plant.arrays import AnyArray, Array

MANY_TASKS = 12  # beyond which the posts are first chosen for the tasks, and not for each draft
_PIECES_PER_HOP = 10
_MOST_TARGETS = 10  # towards which a chain is tried
_STRETCH = 0.97  # of the range, between the posts of a chain that reaches as far as it can
_AS_GOOD = 0.95  # of the best gain, for which an earlier chain, or an even one, is preferred
_SAMPLES_OF_FLIGHT = 24  # by which sites over terrain are compared
_UNCOVERED = -1


class Unlinked(NamedTuple):
    """Short pieces of flight with no link: the times and the north and east of their two ends."""

    times: Array
    ends: Array
    downs: Array

    @property
    def seconds(self) -> Array:
        return np.asarray(self.times[:, 1] - self.times[:, 0])

    def where(self, chosen: AnyArray) -> "Unlinked":
        return Unlinked(*(column[chosen] for column in self))

    def within(self, points: Array, reach: float) -> AnyArray:
        """By point and piece, on the level."""
        ends, centres = self.ends @ [1, 1j], (points @ [1, 1j])[..., None]
        return np.asarray(
            np.maximum(abs(ends[:, 0] - centres), abs(ends[:, 1] - centres)) <= reach + 1e-6
        )


class Shift(NamedTuple):
    """A time for which a post is needed. Up to `kept`, a vehicle that hovers depends on it."""

    start: float
    hops: int  # from the station
    end: float
    kept: float
    position: Offset


class _Node(NamedTuple):
    point: Array
    reach: float
    parent: int
    hops: int


@functools.lru_cache(maxsize=8)
def _hop_length(mission: Mission, radio_range: float) -> float:
    """On the level, whatever the two heights, and in a flight with room for both to be off."""
    if mission.terrain:  # where links are measured along their slopes
        return 0.98 * radio_range
    downs = [*mission.points[:, 2], *(v.airframe.layer for v in mission.vehicles if v.airframe)]
    if mission.station and mission.station.place.point:
        downs.append(mission.station.place.point[2])
    level = math.sqrt(max(radio_range**2 - float(np.ptp(downs)) ** 2, radio_range**2 / 100))
    return max(level - 2 * mission.fleet.reach * mission.climbs, level / 2)


def unlinked_pieces(
    mission: Mission, states: LinkStates, tracks: Sequence[Sequence[Array]], vehicles: list[int]
) -> Unlinked:
    times, ends, downs = [np.empty((0, 2))], [np.empty((0, 2, 2))], [np.empty(0)]
    longest = mission.link_range / _PIECES_PER_HOP
    for vehicle in vehicles:
        alone = np.flatnonzero(states.flying[:, vehicle] & ~states.linked[:, vehicle])
        if not len(alone):
            continue
        t, north, east, down = np.concatenate(tracks[vehicle]).T
        begin, end = states.times[alone], states.times[alone + 1]
        metres = np.hypot(*(np.interp(end, t, x) - np.interp(begin, t, x) for x in (north, east)))
        counts = np.minimum(metres // longest, 200).astype(int) + 1
        of = np.repeat(np.arange(len(alone)), counts)
        rank = np.arange(len(of)) - (counts.cumsum() - counts)[of]
        own = begin[of, None] + (rank[:, None] + [0, 1]) * ((end - begin) / counts)[of, None]
        times.append(own)
        ends.append(np.stack([np.interp(own, t, north), np.interp(own, t, east)], axis=2))
        downs.append(np.interp(own.mean(axis=1), t, down))
    return Unlinked(np.concatenate(times), np.concatenate(ends), np.concatenate(downs))


def networks(mission: Mission, pieces: Unlinked) -> Iterator["PostTree"]:
    """Each way to begin one. With no station, it hangs from a vehicle at work, or from a post."""
    if not len(pieces.times):
        return
    if mission.station:
        is_large = len(mission.tasks) > MANY_TASKS
        if is_large:
            yield backbone(mission).reused_for(pieces)
        yield _from_the_station(mission, pieces)
        if not is_large:
            yield _from_the_station(mission, pieces, branches=False)
        return
    points, hop = pieces.ends.reshape(-1, 2), _hop_length(mission, mission.link_range)
    yield PostTree(mission, pieces, pieces.ends[pieces.seconds.argmax(), 0], hop)
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    yield PostTree(mission, pieces, _allowed(mission, middle), hop, root_is_a_post=True)


@functools.lru_cache(maxsize=4)
def backbone(mission: Mission) -> "PostTree":
    """Posts for the tasks themselves, whichever way they are flown to: the most value first."""
    points = mission.points[: len(mission.tasks), :2]
    values = np.array([(0.0, task.value) for task in mission.tasks])
    downs = _lowest_level(mission).of(points)
    tree = _from_the_station(mission, Unlinked(values, np.stack([points, points], axis=1), downs))
    while len(tree.posts) < len(mission.vehicles) and tree.add_chain():
        pass
    return tree


def _lowest_level(mission: Mission) -> Level:
    return Level(max(vehicle.layer or 0.0 for vehicle in mission.vehicles), mission.terrain)


def _from_the_station(mission: Mission, pieces: Unlinked, branches: bool = True) -> "PostTree":
    assert mission.station and mission.station.place.point
    root, reach = mission.station.place.point[:2], _hop_length(mission, mission.station.range)
    return PostTree(mission, pieces, np.array(root), reach, branches)


class PostTree:
    """Chains of posts, each from the root, or with `branches` from the nearest post.

    Without branches there are more posts, but a relay can go from one chain to the next.
    """

    def __init__(
        self,
        mission: Mission,
        pieces: Unlinked,
        root: Array,
        root_reach: float,
        branches: bool = True,
        root_is_a_post: bool = False,
    ) -> None:
        self._mission, self._pieces, self._hop = (
            mission,
            pieces,
            _hop_length(mission, mission.link_range),
        )
        self._branches, self._first_post = branches, 0 if root_is_a_post else 1
        self._nodes = [_Node(root, root_reach, _UNCOVERED, 0)]
        self._level = _lowest_level(mission)
        self.served_by = np.where(self._reached(pieces, self._nodes[0]), 0, _UNCOVERED)  # a node

    def _raised(self, node: _Node) -> Array:
        station = self._mission.station
        is_station = station and node.parent == _UNCOVERED
        return (
            np.array(station.place.point)
            if station and is_station
            else post_point(self._level, node.point)
        )

    def _reached(self, pieces: Unlinked, node: _Node) -> AnyArray:
        if not self._mission.terrain:
            return pieces.within(node.point, node.reach)
        middles = np.column_stack([pieces.ends.mean(axis=1), pieces.downs])
        return links(self._level, self._raised(node), middles, node.reach)

    @property
    def posts(self) -> list[_Node]:
        return self._nodes[self._first_post :]

    def reused_for(self, pieces: Unlinked) -> "PostTree":
        other, nodes = copy.copy(self), self._nodes
        near = np.array([self._reached(pieces, node) for node in nodes])
        other._pieces, other._nodes = pieces, nodes.copy()
        other.served_by = np.where(near.any(axis=0), near.argmax(axis=0), _UNCOVERED)
        return other

    def growing(self, seconds: float) -> Iterator[list[Shift]]:
        """The shifts after each further chain, from when so many seconds of flight are covered."""
        is_new = bool(self.posts)
        while is_new or self.add_chain():
            is_new, covered = False, self.served_by != _UNCOVERED
            if self._pieces.seconds[covered].sum() >= seconds:
                yield self.shifts()
                seconds = -math.inf
        if seconds > -math.inf:
            yield self.shifts()

    def shifts(self) -> list[Shift]:
        users = {k: self.served_by == k for k in range(len(self._nodes))}
        for k in range(len(self._nodes) - 1, 0, -1):
            users[self._nodes[k].parent] |= users[k]
        posts = range(self._first_post, len(self._nodes))
        return [shift for k in posts for shift in self._shifts_of(self._nodes[k], users[k])]

    def _shifts_of(self, node: _Node, users: AnyArray) -> Iterator[Shift]:
        """A pause that is too short for a flight to the root and back is bridged."""
        times, ends = self._pieces.times[users], self._pieces.ends[users]
        if not len(times):
            return
        order = np.argsort(times[:, 0])
        times, hovers = times[order], (ends[order, 0] == ends[order, 1]).all(axis=1)
        fastest = max(vehicle.speed for vehicle in self._mission.vehicles)
        pause = 2 * math.dist(node.point, self._nodes[0].point) / fastest if self._branches else 1.0
        breaks = np.flatnonzero(times[1:, 0] > np.maximum.accumulate(times[:-1, 1]) + pause) + 1
        north, east = node.point.tolist()
        for own, still in zip(np.split(times, breaks), np.split(hovers, breaks), strict=True):
            start, kept = float(own[0, 0]), float(own[still, 1].max(initial=own[0, 0]))
            yield Shift(start, node.hops, float(own[:, 1].max()), kept, (north, east))

    def add_chain(self) -> bool:
        """The one that covers the most flight for each of its posts."""
        pieces, waiting = self._pieces, self.served_by == _UNCOVERED
        left = pieces.where(waiting)
        if not (
            chains := [
                chain
                for target in self._targets(left)
                for chain in (
                    self._chains_in_sight(left, target)
                    if self._mission.terrain
                    else self._chains(target)
                )
            ]
        ):
            return False
        lengths = np.array([len(posts) for _, posts in chains])
        points = np.concatenate([posts for _, posts in chains])
        if self._mission.terrain:
            near = np.array(
                [self._reached(left, _Node(point, self._hop, 0, 0)) for point in points]
            )
        else:
            near = left.within(points, self._hop)
        gains = np.logical_or.reduceat(near, lengths.cumsum() - lengths) @ left.seconds / lengths
        if not gains.any():
            return False
        parent, posts = chains[int(np.argmax(gains > _AS_GOOD * gains.max()))]
        for post in posts:
            self._nodes.append(_Node(post, self._hop, parent, self._nodes[parent].hops + 1))
            parent = len(self._nodes) - 1
            self.served_by[
                (self.served_by == _UNCOVERED) & self._reached(pieces, self._nodes[-1])
            ] = parent
        return True

    def _targets(self, left: Unlinked) -> Array:
        """The farthest point, those where the most time is spent, and the middle of them all."""
        if not left.seconds.sum() > 1e-6:
            return np.empty((0, 2))
        points = left.ends.reshape(-1, 2)
        farthest = points[((points - self._nodes[0].point) ** 2).sum(axis=1).argmax()]
        spots, of = np.unique(left.ends[:, 0] @ [1, 1j], return_inverse=True)
        longest = spots[
            np.argsort(-np.bincount(of, left.seconds), kind="stable")[
                : _MOST_TARGETS // (3 if self._mission.terrain else 1)
            ]
        ]
        middle = np.average(left.ends[:, 0], axis=0, weights=left.seconds)
        return np.vstack([farthest, np.column_stack([longest.real, longest.imag]), middle])

    def _chains_in_sight(self, left: Unlinked, target: Array) -> Iterator[tuple[int, Array]]:
        """From the root, and from the post that is nearest."""
        around = np.vstack([self._pieces.ends[:, 0], self._nodes[0].point])
        sites = post_sites(self._level, self._mission.zones, self._hop, around)
        piece = np.hypot(*(left.ends[:, 0] - target).T).argmin()
        middles, seconds = np.column_stack([left.ends.mean(axis=1), left.downs]), left.seconds
        evenly = (np.arange(_SAMPLES_OF_FLIGHT) + 0.5) * seconds.sum() / _SAMPLES_OF_FLIGHT
        ends = middles[piece], middles[np.searchsorted(seconds.cumsum(), evenly)]
        nodes = self._nodes if self._branches else self._nodes[:1]
        for parent in {0, min(range(len(nodes)), key=lambda k: math.dist(nodes[k].point, target))}:
            if len(posts := sites.chain(self._raised(nodes[parent]), nodes[parent].reach, *ends)):
                yield parent, np.array([_allowed(self._mission, post) for post in posts])

    def _chains(self, target: Array) -> Iterator[tuple[int, Array]]:
        """With its posts evenly spread, and with each as far out as it can be."""
        nodes = self._nodes if self._branches else self._nodes[:1]
        point = target.tolist()
        beyond = [math.dist(node.point.tolist(), point) - node.reach for node in nodes]
        parent = beyond.index(min(beyond))
        node, hop = nodes[parent], self._hop
        away = beyond[parent] + node.reach
        count = max(math.ceil(beyond[parent] / hop - 1e-9), 1)
        if away < 1e-9:
            return
        reaches = node.reach + hop * np.arange(min(count, len(self._mission.vehicles)))
        even = reaches * away / (node.reach + hop * count)
        for metres in (even, np.minimum(np.maximum(_STRETCH * reaches, even), away)):
            posts = node.point + (target - node.point) * (metres / away)[:, None]
            if self._mission.climbs or self._mission.zones:
                posts = np.array([_allowed(self._mission, post) for post in posts])
            yield parent, posts


def _allowed(mission: Mission, point: Array) -> Array:
    """The point, or the nearest at which a vehicle may hover clear of the zones and the pads."""
    if mission.climbs:
        pads = mission.points[mission.base(0) : mission.base(len(mission.vehicles)), :2]
        while np.hypot(*(pads - point).T).min() < mission.fleet.spacing:
            point = point + np.array([mission.fleet.spacing, 0.0])
    if not mission.zones:
        return point
    return mission.zones.router(None).nearest_free(point.tolist())
