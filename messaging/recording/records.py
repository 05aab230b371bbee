"""What a recording holds. docs/recording-format.md describes the format.

Users keep recordings, so a change here that old files cannot satisfy needs a new FORMAT_VERSION,
and a migration in `migration`.
"""

import math
from typing import Any

from msgspec import Struct

from messaging.payloads.fleet_messages import (
    Assignment,
    Breach,
    OpenLane,
    RadioSeconds,
    Report,
    Stop,
    TaskProgress,
    Vector,
)
from messaging.payloads.plant_messages import State

FORMAT_VERSION = 2
METADATA = "opora"


class ProblemRecord(Struct):
    """The sections of the problem file, with its signals' files written in.

    Infinite bounds are the texts "inf" and "-inf".

    `aged_states` says that states were carried forward by their age, as under the wall clock.
    """

    sections: dict[str, Any]
    aged_states: bool


class StartRecord(Struct, omit_defaults=True):
    """A new run, whose horizon starts at `origin` on the plant's clock.

    If it began in an earlier file, the command `u` was its last so far, `elapsed` seconds into it.
    """

    origin: float
    elapsed: float | None = None
    u: list[float] | None = None


class GoalRecord(Struct):
    """A goal, given `elapsed` seconds into the run."""

    goal: list[float]
    arrive_in: float | None
    elapsed: float


class SignalRecord(Struct):
    """New values for a signal, given `elapsed` seconds into the run.

    `times` count from the start of the run. With none, the one value holds throughout.
    """

    name: str
    values: list[float]
    times: list[float] | None
    elapsed: float


class ControlRecord(Struct):
    """A command, and the timing that led to it.

    It was decided `elapsed` seconds into the run, from the latest state, which was `age` seconds
    old; with no age, from no state. `rounds` is how often the clock let the solver go on before
    it said stop, if it did. `seconds` is how long the step took. Where a fleet's filter changed
    the command, `planned` is the controller's own.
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
    planned: list[float] | None = None


class Airframe(Struct, frozen=True):
    """How a vehicle is flown: from its pad, in its layer, at a pace that its controller can keep.

    A missing acceleration has no limit. `settle` is the seconds that each leg is given to end.
    A leg much longer than `lookahead` seconds is flown in pieces of that length.
    """

    pad: Vector
    layer: float  # down
    speed: float
    acceleration: float | None
    climb: float
    climb_acceleration: float | None
    settle: float
    lookahead: float | None = None
    airspeed: float | None = None  # the most, if a wind can slow it
    airspeed_per_axis: bool = False
    follows_lines: bool = False


class ZoneRecord(Struct):
    """`outline` is well-known text, in metres north and east. Heights are altitudes."""

    id: str
    outline: str
    floor: float | None
    ceiling: float | None
    circle: Vector | None  # north, east and radius


class TerrainRecord(Struct):
    """`steps` are the differences between its heights in centimetres, row after row, as
    little-endian 32-bit numbers under zlib. `mapping` takes a point to its row and column."""

    name: str
    rows: int
    steps: bytes
    mapping: list[list[float]]
    centre: tuple[float, float]
    clearance: float


class MissionRecord(Struct):
    """The sections of the mission file, with its CSV rows written in, and infinities as text."""

    sections: dict[str, Any]
    airframes: dict[str, Airframe]
    no_fly: list[ZoneRecord] = []
    fence: ZoneRecord | None = None
    ceiling: float | None = None
    terrain: TerrainRecord | None = None


class Standing(Struct):
    """A vehicle's latest report, if it has been heard, and the stops that it has been given."""

    report: Report | None
    stops: list[Stop]


class Situation(Struct):
    """All that a plan is made from. Silent vehicles are left out."""

    t: float
    tasks: list[TaskProgress]
    vehicles: dict[str, Standing]
    radio: RadioSeconds | None = None
    areas: list[TaskProgress] = []  # that need lanes
    lost: dict[str, Report] = {}  # the last of each that fell silent in the air


class FoundLanes(Struct):
    """For an area as it was at its `turn`; or why there are none."""

    turn: int
    lanes: list[OpenLane]
    refusal: str = ""


class Routes(Struct):
    """Each vehicle's stops, and for each task that is left out the reason."""

    stops: dict[str, list[Stop]]
    reasons: dict[str, str]
    lanes: dict[str, FoundLanes] = {}  # by area


class PlanRecord(Struct):
    situation: Situation
    routes: Routes


def for_json(content: Any) -> Any:
    """JSON has no infinity, but the formula "inf" means the same in a file's sections."""
    if isinstance(content, dict):
        return {key: for_json(value) for key, value in content.items()}
    if isinstance(content, list):
        return [for_json(item) for item in content]
    return str(content) if isinstance(content, float) and math.isinf(content) else content


FleetRecord = MissionRecord | PlanRecord | Assignment | Breach | Report | TaskProgress
Record = (
    ProblemRecord | StartRecord | State | GoalRecord | SignalRecord | ControlRecord | FleetRecord
)
KINDS: dict[str, type[Record]] = {
    "problem": ProblemRecord,
    "start": StartRecord,
    "state": State,
    "goal": GoalRecord,
    "signal": SignalRecord,
    "control": ControlRecord,
    "mission": MissionRecord,
    "plan": PlanRecord,
    "assignment": Assignment,
    "breach": Breach,
    "report": Report,
    "progress": TaskProgress,
}
