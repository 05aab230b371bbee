"""What every kind of log is read into."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from plant.arrays import Array
from plant.geodesy import jumped

_LONGEST_SILENCE = 86_400.0  # a clock that leaps further is damaged
_LARGEST_ACCELERATION = 50.0  # PX4 asks for 100 m/s^2 downwards to keep its motors idle


class Incident(NamedTuple):
    run: int  # counted from 1; each boot of the autopilot is one
    t: float  # on the autopilot's clock
    kind: str
    detail: str


@dataclass
class Boot:
    """Rows of t, north, east, down and the three speeds. A setpoint's speeds may be NaN.

    `commands` has rows of t and the three accelerations that were asked of the vehicle. They are
    NaN from a moment at which it is on the ground, or is driven in some other way.
    """

    samples: Array
    setpoints: Array
    commands: Array


@dataclass
class FlightLog:
    kind: str
    boots: list[Boot] = field(default_factory=list)
    incidents: list[Incident] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)
    cut: bool = False
    why_no_position: str = ""  # with the mend, if the reader knows; it matters only with no boots
    stamps_commands: bool = False  # with the time that they came, and not that of a later look

    @property
    def has_commands(self) -> bool:
        return any(np.isfinite(boot.commands[:, 1]).sum() > 1 for boot in self.boots)

    def note(self, t: float, kind: str, detail: str) -> None:
        """In the boot that is being read."""
        self.incidents.append(Incident(len(self.boots) + 1, float(t), kind, detail))

    def skip(self, t: float, why: str) -> None:
        self.skipped[why] += 1
        self.note(t, "skipped", why)

    def add_boot(
        self,
        samples: list[list[float]] | Array,
        setpoints: list[list[float]] | Array,
        commands: list[list[float]] | Array,
    ) -> None:
        """Keep the usable samples, in time order, and note the gaps and jumps between them."""
        rows, wanted = (np.array(table, float).reshape(-1, 7) for table in (samples, setpoints))
        if len(rows):
            sound = (np.abs(rows[:, 1:]) < 1e7).all(axis=1)
            sound &= np.abs(rows[:, 0] - np.median(rows[:, 0])) < _LONGEST_SILENCE
            for t in rows[~sound, 0]:
                self.skip(t, "position not finite")
            rows = rows[sound][np.argsort(rows[sound, 0], kind="stable")]
            repeated = np.diff(rows[:, 0], prepend=-np.inf) == 0
            for t in rows[repeated, 0]:
                self.skip(t, "repeated sample")
            rows = rows[~repeated]
        if not len(rows):
            return
        if self.boots:
            self.note(rows[0, 0], "reboot", "the autopilot's clock began again")
        self._note_breaks(rows)
        wanted = wanted[(np.abs(wanted[:, 1:4]) < 1e7).all(axis=1)]
        asked = np.array(commands, float).reshape(-1, 4)
        asked[~(np.abs(asked[:, 1:]) < _LARGEST_ACCELERATION).all(axis=1), 1:] = np.nan
        self.boots.append(Boot(rows, _in_time_order(wanted), _in_time_order(asked)))

    def _note_breaks(self, rows: Array) -> None:
        t, steps = rows[:, 0], np.diff(rows[:, 0])
        for k in np.flatnonzero(steps > gap_threshold(t)):
            self.note(t[k], "gap", f"no position for {steps[k]:.2f} s")
        run = len(self.boots) + 1
        announced = {i.t for i in self.incidents if i.kind == "reset" and i.run == run}
        distances = jumped(rows[:-1, 1:], rows[1:, 1:], steps)
        for k in np.flatnonzero(distances):
            if t[k + 1] not in announced:
                self.note(t[k + 1], "jump", f"the position jumped by {distances[k]:.2f} m")


def _in_time_order(rows: Array) -> Array:
    return rows[np.argsort(rows[:, 0], kind="stable")]


def gap_threshold(t: Array) -> float:
    return 3 * float(np.percentile(np.diff(t), 75)) if len(t) > 1 else np.inf
