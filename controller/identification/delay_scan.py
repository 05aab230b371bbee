"""A coarse search for a long dead time, which no descent from a short one would reach."""

from dataclasses import replace

import numpy as np

from controller.identification.innovations import OUTLIER
from controller.identification.likelihood import Part, Values
from plant.arrays import Array
from plant.logs.response import Response

_GROWTH = 1.03  # from one delay to the next, once that is more than a step of the log
_NUDGE = 1e-4
_AS_GOOD = 0.9  # of the best delay's gain


def longest_delay(response: Response) -> float:
    """A quarter of the longest stretch, so that most of the commands show their effect."""
    return float(np.bincount(np.cumsum(response.starts), response.steps).max()) / 4


def likely_delays(
    part: Part, values: Values, entries: list[str], B: Array, longest: float
) -> list[float]:
    """Those at which commands through a multiple of `B` best explain what `values` leave.

    The shortest comes first. There are several if the commands repeat themselves. The `entries`
    may make up for each delay, to first order, so a delay costs one run of the filter.
    """
    response, model = part.filter.response, part.model(values)
    counted = ~response.starts[:, None] & ~np.isnan(response.y)
    innovations, variances, _ = part.filter.run(model)

    def change(after: Array, before: Array) -> Array:
        return np.nan_to_num(((after - before) / np.sqrt(variances))[counted], posinf=0, neginf=0)

    nudged = (values | {n: values[n] + _NUDGE * part.parameters[n].scale} for n in entries)
    slopes = [change(part.filter.run(part.model(v)).innovations, innovations) for v in nudged]
    basis = np.linalg.qr(np.column_stack(slopes))[0]
    misses = np.clip(change(innovations, 0 * innovations), -4 * OUTLIER, 4 * OUTLIER)
    undriven = part.filter.run(replace(model, B=0 * B)).innovations
    delays = [0.0]
    gains: list[float] = []
    while delays[-1] < longest:
        delays.append(min(max(delays[-1] + response.usual_step, _GROWTH * delays[-1]), longest))
    for delay in delays:
        driven = part.filter.run(replace(model, B=_NUDGE * B, delay=delay)).innovations
        effect = change(undriven, driven)
        effect -= basis @ (basis.T @ effect)
        gain = float(effect @ misses) ** 2 / max(float(effect @ effect), 1e-300)
        # Half a cycle of a square wave fits as well with the other sign, so the problem's leads.
        gains.append(gain if effect @ misses > 0 else gain / 2)
    best = max(gains)
    is_good = np.array(gains) >= _AS_GOOD * best
    is_apart = np.cumsum([gain < best / 2 for gain in gains])
    peaks = (np.flatnonzero(is_good & (is_apart == k)) for k in np.unique(is_apart[is_good]))
    return [delays[max(peak, key=gains.__getitem__)] for peak in peaks]
