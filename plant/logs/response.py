"""A plant's measurements, with the commands that are known to have caused them."""

import math
from array import array
from dataclasses import dataclass, field, replace

import numpy as np

from plant.arrays import AnyArray, Array

_LONGEST_STEP = 12  # usual steps between two measurements; after more, the state is taken anew
_LONGEST_HOLD = 3.5  # periods, or usual steps, for which a command is taken to last
_LEAD_PERIODS = 10


@dataclass(frozen=True)
class Response:
    """All runs on one clock, which starts at zero. A missing reading is NaN.

    A measurement that `starts` a stretch does not follow from the one before it. Each command
    holds from its time until the next.
    """

    t: Array
    y: Array
    starts: AnyArray
    run: AnyArray  # counted from 0
    elapsed: Array  # since the start of its run
    command_t: Array
    u: Array
    left_out: dict[str, float] = field(default_factory=dict)  # seconds, by the reason

    @property
    def steps(self) -> Array:
        """The time since the measurement before, or zero at the start of a stretch."""
        return np.where(self.starts, 0.0, np.diff(self.t, prepend=0.0))

    @property
    def seconds(self) -> float:
        return float(self.steps.sum())

    @property
    def usual_step(self) -> float:
        return float(np.median(self.steps[~self.starts]))

    @property
    def commands(self) -> Array:
        """The latest command at each measurement."""
        return self.u[np.maximum(self.command_t.searchsorted(self.t, "right") - 1, 0)]

    def only(self, kept: AnyArray, why_not: str) -> "Response":
        """Without the other measurements, whose time is counted under `why_not`."""
        starts = self.starts | ~np.roll(kept, 1)
        rest = replace(self, starts=starts).thinned(kept)
        if (lost := self.seconds - rest.seconds) <= 1e-9 * self.seconds:
            return rest
        return replace(rest, left_out=self.left_out | {why_not: lost})

    def thinned(self, kept: AnyArray) -> "Response":
        """With fewer measurements. Those that start a stretch must be among them."""
        rows = {name: getattr(self, name)[kept] for name in ("t", "y", "starts", "run", "elapsed")}
        return replace(self, **rows)


class ResponseCollector:
    """Takes a log in time order, run by run, until it holds `most` measurements or commands."""

    def __init__(self, measurements: int, inputs: int, period: float, delay: float, most: int):
        self._widths, self._period, self._most = (1 + measurements, 1 + inputs), period, most
        # So long after the commands become known, the plant may still be answering unknown ones.
        self._lead = max(_LEAD_PERIODS * period, 2 * delay)
        self._runs: list[tuple[array[float], array[float], Array | None]] = []
        self._counts = [0, 0]
        self.is_full = False

    def start(self, input_before: Array | None = None) -> None:
        """A new run. `input_before` is the one that was in force until then, if it is known."""
        if not self.is_full:
            self._runs.append((array("d"), array("d"), input_before))

    def measure(self, elapsed: float, y: Array) -> None:
        self._add(0, elapsed, y.tolist())

    def command(self, elapsed: float, u: Array | None) -> None:
        """None if it is not known what drives the plant from now on."""
        self._add(1, elapsed, [math.nan] * (self._widths[1] - 1) if u is None else u.tolist())

    def response(self) -> Response:
        """Of the measurements whose causes are known. There may be none."""
        parts, played, whole = [], 0.0, 0.0
        for run, (measured, commanded, before) in enumerate(self._runs):
            rows, commands = map(_rising, (measured, commanded), self._widths)
            rows = rows[~np.isnan(rows[:, 1:]).all(axis=1)]
            whole += float(np.ptp(rows[:, 0])) if len(rows) else 0.0
            if len(rows) < 2 or np.isnan(commands[:, 1]).all():
                continue
            lead = self._lead
            usable, starts = self._explained(rows[:, 0], commands, before is not None)
            commands = commands[~np.isnan(commands[:, 1])]
            first = min(rows[0, 0], commands[0, 0])
            opening = commands[0, 1:] if before is None else before
            commands = np.vstack([np.append(first - lead, opening), commands])
            shift, rows = played - first, rows[usable]
            times, runs = rows[:, 0], np.full(len(rows), run)
            part = times + shift, rows[:, 1:], starts[usable], runs, times, commands[:, 0] + shift
            parts.append((*part, commands[:, 1:]))
            played = times.max(initial=commands[-1, 0]) + shift + 2 * lead
        if not parts:
            y, u = (np.empty((0, width - 1)) for width in self._widths)
            t = np.empty(0)
            parts.append((t, y, t.astype(bool), t.astype(int), t, t, u))
        t, y, starts, runs, elapsed, command_t, u = map(np.concatenate, zip(*parts, strict=True))
        response = Response(t, y, starts, runs, elapsed, command_t, u)
        if (lost := whole - response.seconds) > self._period / 2:
            response.left_out["in gaps or with no known command"] = lost
        return response

    def _add(self, kind: int, elapsed: float, values: list[float]) -> None:
        self.is_full = self.is_full or self._counts[kind] == self._most
        if self._runs and not self.is_full and len(values) + 1 == self._widths[kind]:
            self._counts[kind] += 1
            measured, commanded, _ = self._runs[-1]
            (commanded if kind else measured).extend([elapsed, *values])

    def _explained(
        self, t: Array, commands: Array, known_before: bool
    ) -> tuple[AnyArray, AnyArray]:
        """Which measurements follow known commands only, and which of them start a stretch."""
        times, known = commands[:, 0], ~np.isnan(commands[:, 1])
        spacing = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
        lapses = np.where(known, times + _LONGEST_HOLD * max(self._period, spacing), times)
        following = np.append(times[1:], np.inf)
        is_lapse = lapses < following
        since = np.append(-np.inf, lapses[is_lapse])
        until = np.append(-np.inf if known_before else times[0], following[is_lapse])
        lapse = since.searchsorted(t) - 1  # the latest that began before each measurement
        usable = t >= until[lapse] + self._lead * (1 - 1e-9)
        steps = np.diff(t, prepend=-np.inf)
        is_gap = steps > _LONGEST_STEP * np.median(steps[1:])
        return usable, is_gap | ~np.roll(usable, 1) | (lapse != np.roll(lapse, 1))


def _rising(numbers: "array[float]", width: int) -> Array:
    """As rows, without those whose time is not later than all before."""
    rows = np.array(numbers).reshape(-1, width)
    rows = rows[np.isfinite(rows[:, 0])]
    return rows[np.diff(np.maximum.accumulate(rows[:, 0]), prepend=-np.inf) > 1e-7]
