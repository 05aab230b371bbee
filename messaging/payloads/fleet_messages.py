"""A fleet's payloads. Times are seconds on the mission's clock."""

from typing import Annotated, Any, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

from messaging.payloads.plant_messages import Uptime

MOST_FLEET_BYTES = 2**21
MOST_STOPS = 3000  # of a route that are published, if they fit
REPORT_SECONDS = 0.5

Number = Annotated[float, Meta(ge=-1e12, le=1e12)]
Vector = tuple[Number, Number, Number]
Count = Annotated[int, Meta(ge=0, le=2**62)]
Phase = Literal["ground", "flying", "waiting", "serving", "returning"]
Order = Literal["", "hold", "return"]
Stage = Literal["accepted", "assigned", "unserved", "serving", "done", "cancelled", "missed"]


class LaneOrder(Struct, frozen=True):
    """One pass over an area, by its corners north and east. It is flown at `down`, or over terrain
    at `height` above the ground."""

    area: str
    path: Annotated[tuple[tuple[Number, Number], ...], Meta(min_length=2)]
    swath: Annotated[float, Meta(gt=0, le=1e6)]
    height: Number
    down: Number
    is_patrolled: bool = False


class Stop(Struct, frozen=True):
    """One visit. `position` is where the vehicle is to be at `start`, and moves at `velocity`.

    Service may begin from `earliest` to `latest`, unless it is `held` for a task or a teammate.
    With `exact_height` the vehicle leaves its layer. It belongs to the vehicle's `sortie`-th
    flight, which begins at `takeoff` if that is still to come. `seat` is its place in the team.
    The last `linger` seconds of its `duration` are time on station, and it counts without them.
    The vehicle leaves its layer at `gate` metres north and east of `position`.
    `offset` is how far north and east of its task it serves. No time after `closes` counts.
    One that is `handed_over` goes on while it is `held` for its relief.
    A relay's post has no `task`, and the vehicle waits there until `latest`.
    """

    task: str
    start: Number
    duration: Number
    position: Vector
    earliest: Number
    sortie: Count
    latest: Number | None = None
    takeoff: Number | None = None
    visit: Count = 0
    team: Count = 1
    velocity: Vector = (0.0, 0.0, 0.0)
    exact_height: bool = False
    held: bool = False
    seat: Count = 0
    linger: Number = 0.0
    gate: tuple[Number, Number] = (0.0, 0.0)
    offset: tuple[Number, Number] = (0.0, 0.0)
    closes: Number | None = None
    handed_over: bool = False
    lane: LaneOrder | None = None  # that begins at `position`


class Assignment(Struct):
    """Retained. A vehicle's tasks in order. `revision` grows whenever they change.

    A service goes on even if it is not listed, unless `leave` names its task.
    """

    revision: Count
    tasks: list[Stop]
    mission: str = ""
    leave: str = ""


class Service(Struct, frozen=True):
    """A visit that a vehicle has begun, or ended."""

    stop: Stop
    start: Number
    end: Number
    swept: Number = 0.0  # metres along its lane


class Claim(Struct, frozen=True):
    """Where a vehicle is to serve next. Of two that would be too close, the earlier goes first."""

    task: str
    position: Vector
    start: Number
    serving: bool = False


class Breach(Struct, frozen=True):
    """A broken rule at its worst: `by` so many metres or seconds, at the time `t`.

    `what` is the other vehicle, or the zone, the fence or the ceiling.
    """

    vehicle: str
    rule: Literal["clearance", "zone", "endurance", "link", "contact"]
    what: str
    by: Number
    t: Number


class Report(Struct):
    """Retained. Where a vehicle is and what it does, twice a second and at every change.

    `flown` is the endurance that it has used, and `ready` when it may next take off. `origin` is
    the mission's start on the vehicle's own clock, and `saved` is Unix time.
    """

    mission: str
    t: Number
    position: Vector
    velocity: Vector
    phase: Phase
    flown: Number
    sorties: Count
    ready: Number
    origin: Annotated[float, Meta(ge=-1e13, le=1e13)]
    saved: Number
    at: str = ""  # the task at which it is waiting
    serving: Service | None = None
    served: list[Service] = []  # the latest
    landing: bool = False  # over its pad, in the autopilot's hands
    refused: dict[str, str] | UnsetType = UNSET  # assigned tasks that it cannot fly to, and why
    order: Order = ""  # the operator's, until a resume
    must_return: bool = False  # its endurance has turned it home
    wind: tuple[Number, Number] | None = None  # as it measures it
    avoids: bool = False  # its commands are filtered, so it does half of the giving way
    claim: Claim | None = None
    nearest: Number | None = None  # the least distance so far to another vehicle
    broken: list[Breach] = []
    applied: bool = True  # false while something else flies it, when it counts as silent
    uptime: Uptime | None = None
    tasks: list[str] = []  # that it has served, if it has a `max_tasks`


class OpenLane(Struct, frozen=True):
    """One that is still to be flown. On a patrol it is `due` by the area's longest gap."""

    lane: LaneOrder
    value: Number
    earliest: Number
    latest: Number | None
    capabilities: list[str]
    number: Count = 0
    turn: Count = 0
    due: Number | None = None
    misses: Count = 0  # of its window in a row, each of which doubles the next, and its value


class Sweep(Struct, frozen=True):
    """How far an area has come. `lanes` is null until they have been planned.

    `coverage` is the share that the flown tracks have seen. `gaps` are polygons of north and east,
    each an outline and its holes; null while nothing is seen. `overdue` is the most seconds by
    which a patrol was late.
    """

    coverage: Number = 0.0
    gaps: list[list[list[tuple[Number, Number]]]] | None = None
    lanes: list[OpenLane] | None = None
    numbered: Count = 0
    patches: Count = 0
    overdue: Number = 0.0


class TaskProgress(Struct):
    """Retained. A task is accepted, and outlives the daemon, once this has been published.

    `keys` are the task's own, as of `since`. `start` is that of the next visit, or of the last.
    `turn` numbers the next visit, and the last one ended at `end`.
    """

    mission: str
    id: str
    stage: Stage
    keys: dict[str, Any]
    since: Number = 0.0
    edited: bool = False  # by a message, which then counts for more than the file
    vehicles: list[str] = []
    start: Number | None = None
    end: Number | None = None
    turn: Count = 0
    reason: str = ""
    receipts: list[str] = []  # of its latest messages, so that none is taken twice
    sweep: Sweep | None = None  # of an area
    lane: OpenLane | None = None  # only in a recording's plans, where each lane is a task


class FleetCommand(Struct, forbid_unknown_fields=True):
    """From the operator. Without `vehicle` it is for all."""

    command: Literal["hold", "resume", "return"]
    vehicle: str | int | None = None


class Refusal(Struct):
    """Why a message on the task or command topic was not accepted."""

    id: str
    reason: str


class RadioSeconds(Struct, frozen=True):
    """Each pair is the seconds with it, and all those in the air. `links` are by vehicle."""

    contact: tuple[Number, Number]
    links: dict[str, tuple[Number, Number]]


class FleetStatus(Struct):
    """Retained, from the daemon that plans. `separation` is the least so far, in metres."""

    online: bool
    instance: str = ""
    started: Number = 0.0
    mission: str = ""
    t: Number = 0.0
    tasks: dict[str, int] = {}  # by stage
    silent: list[str] = []
    plans: Count = 0
    separation: Number | None = None
    broken: list[Breach] = []  # the worst
    orders: dict[str, Order] = {}  # by vehicle
    recording_error: str = ""
    radio: RadioSeconds | None = None
