"""The order and direction of lanes with the least flight between them: 2-opt and Or-opt.

The nodes are the two ends of each lane, and last the base. A tour lists the end at which each lane
begins, so that lane `k` is flown backwards where it has `2 * k + 1`.
"""

import numpy as np

from plant.arrays import AnyArray, Array

_MOST_WORK = 3e7  # pairs of lanes, over all rounds
_GAIN = 1e-3  # metres


def best_order(metres: Array, rows: list[int]) -> tuple[AnyArray, float]:
    """`rows` counts the lanes in each, which come first. Also returns the flight between them."""
    count = len(metres) // 2
    plain = [_to_and_fro(rows, count, flip) for flip in (0, 1)]
    starts = min(plain, key=lambda tour: _between(metres, tour)), _nearest_first(metres, count)
    tours = [_improved(metres, tour) for tour in starts]
    plain_is_as_good = _between(metres, tours[0]) < 1.03 * _between(metres, tours[1])
    best = tours[0 if plain_is_as_good else 1]
    if metres[-1, best[-1] ^ 1] < metres[-1, best[0]]:
        best = best[::-1] ^ 1
    return best, _between(metres, best)


def _to_and_fro(rows: list[int], count: int, flip: int) -> AnyArray:
    tour, first = list[int](), 0
    for number, lanes in enumerate(rows):
        own = 2 * np.arange(first, first := first + lanes)
        tour += (own[::-1] + 1 if (number + flip) % 2 else own).tolist()
    return np.array([*tour, *range(2 * first, 2 * count, 2)], int)


def _nearest_first(metres: Array, count: int) -> AnyArray:
    tour, here, flown = [], 2 * count, np.zeros(2 * count, bool)
    for _ in range(count):
        start = int(np.where(flown, np.inf, metres[here, :-1]).argmin())
        tour.append(start)
        flown[[start, here := start ^ 1]] = True
    return np.array(tour, int)


def _gaps(metres: Array, tour: AnyArray) -> tuple[AnyArray, AnyArray]:
    """The nodes before and after each flight between lanes."""
    base = len(metres) - 1
    return np.append(base, tour ^ 1), np.append(tour, base)


def _between(metres: Array, tour: AnyArray) -> float:
    return float(metres[_gaps(metres, tour)].sum())


def _improved(metres: Array, tour: AnyArray) -> AnyArray:
    for _ in range(int(_MOST_WORK / (len(tour) + 30) ** 2)):
        before, after = _gaps(metres, tour)
        now = metres[before, after]
        turning = metres[np.ix_(before, before)] + metres[np.ix_(after, after)] - now - now[:, None]
        first, last = np.unravel_index(np.triu(turning, 1).argmin(), turning.shape)
        if first < last and turning[first, last] < -_GAIN:
            tour = np.concatenate([tour[:first], tour[first:last][::-1] ^ 1, tour[last:]])
            continue
        saved = now[:-1] + now[1:] - metres[before[:-1], after[1:]]
        both = np.stack([tour, tour ^ 1])[..., None]
        moving = metres[before, both] + metres[both ^ 1, after] - now - saved[:, None]
        lanes = np.arange(len(tour))
        moving[:, lanes, lanes] = moving[:, lanes, lanes + 1] = 0.0
        flip, lane, gap = np.unravel_index(moving.argmin(), moving.shape)
        if moving[flip, lane, gap] > -_GAIN:
            break
        tour = np.insert(np.delete(tour, lane), gap - (gap > lane), tour[lane] ^ flip)
    return tour
