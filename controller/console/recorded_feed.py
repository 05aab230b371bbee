"""The overview of any moment of a recording."""

import bisect
import math
from collections import defaultdict
from collections.abc import Iterable

from controller.console.overview import KEPT_STEPS, Overview
from messaging.payloads.fleet_messages import Report, TaskProgress
from messaging.payloads.plant_messages import Control, State
from messaging.payloads.view_messages import MissionLayout, Outlook, Viewed

_MOST_STEPS = 400_000  # states, commands and reports, beyond which they are thinned
_THINNED = State, Control, Outlook, Report

_Series = list[tuple[float, Viewed]]


class RecordedFeed:
    def __init__(self, messages: Iterable[tuple[float, str, Viewed]]) -> None:
        self._series: dict[tuple[str, type, str], _Series] = defaultdict(list)
        self._spacing, self._count = 0.0, 0
        self.start, self.end = math.inf, -math.inf
        for t, name, message in messages:
            own = message.id if isinstance(message, TaskProgress) else ""
            self._add(self._series[name, type(message), own], t, message)
        for series in self._series.values():
            series.sort(key=lambda timed: timed[0])
        if self.start > self.end:
            self.start = self.end = 0.0

    def overview(self, t: float, plant: str | None = None) -> Overview:
        """Only `plant` has more than its latest step."""
        overview, timed = Overview(is_live=False), []
        overview.now, overview.connected_at = t, -math.inf
        for (name, kind, task), series in self._series.items():
            end = bisect.bisect_right(series, t + 1e-9, key=lambda timed: timed[0])
            if kind is MissionLayout:
                overview.take(name, series[0][1], t)
                continue
            count = KEPT_STEPS if name == plant and kind in _THINNED else 1
            first = 0 if kind is Report or not (kind in _THINNED or task) else max(end - count, 0)
            timed += [(when, name, message) for when, message in series[first:end]]
        for when, name, message in sorted(timed, key=lambda one: one[0]):
            overview.take(name, message, when)
        return overview

    def _add(self, series: _Series, t: float, message: Viewed) -> None:
        if isinstance(message, _THINNED):
            self.start, self.end = min(self.start, t), max(self.end, t)
            if series and abs(t - series[-1][0]) < self._spacing and not _is_news(message):
                return
            self._count += 1
        series.append((t, message))
        if self._count > _MOST_STEPS:
            self._thin()

    def _thin(self) -> None:
        steps = [series for (_, kind, _), series in self._series.items() if kind in _THINNED]
        self._spacing = (self.end - self.start) * len(steps) / (_MOST_STEPS / 2)
        for series in steps:
            kept = series[:1]
            for t, message in series[1:]:
                if t - kept[-1][0] >= self._spacing or _is_news(message):
                    kept.append((t, message))
            series[:] = kept
        self._count = min(sum(map(len, steps)), _MOST_STEPS * 3 // 4)


def _is_news(message: Viewed) -> bool:
    return isinstance(message, Report) and bool(message.served)
