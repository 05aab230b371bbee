"""What a recording holds. docs/recordings.md describes the format.

Users keep recordings, so a change here that old files cannot satisfy needs a new FORMAT_VERSION,
and a migration in `playback`.
"""

from typing import Any

from msgspec import Struct

from messaging.messages import State

FORMAT_VERSION = 1
METADATA = "opora"


class ProblemRecord(Struct):
    """The sections of the problem file. Infinite bounds are the texts "inf" and "-inf".

    `aged_states` says that states were carried forward by their age, as under the wall clock.
    """

    sections: dict[str, Any]
    aged_states: bool


class StartRecord(Struct):
    """A new run, whose horizon starts at `origin` on the plant's clock."""

    origin: float


class GoalRecord(Struct):
    """A goal, given `elapsed` seconds into the run."""

    goal: list[float]
    arrive_in: float | None
    elapsed: float


class ControlRecord(Struct):
    """A command, and the timing that led to it.

    It was decided `elapsed` seconds into the run, from the latest state, which was `age` seconds
    old; with no age, from no state. `rounds` is how often the clock let the solver go on before
    it said stop, if it did. `seconds` is how long the step took.
    """

    seq: int
    t: float
    u: list[float]
    status: str
    cost: float | None
    pivots: int
    elapsed: float
    age: float | None
    applied: bool
    rounds: int | None
    seconds: float


Record = ProblemRecord | StartRecord | State | GoalRecord | ControlRecord
KINDS: dict[str, type[Record]] = {
    "problem": ProblemRecord,
    "start": StartRecord,
    "state": State,
    "goal": GoalRecord,
    "control": ControlRecord,
}
