"""One plant's payloads.

Unknown fields are ignored, except in a goal or a signal, where a misspelt `arrive_in` or `t` would
change the flight.
"""

from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType, field

from messaging.numbers import LARGEST_NUMBER
from messaging.payloads.encoding import Refused, decode
from messaging.payloads.vehicle_messages import Order, Site, VehicleStatus

DROPS = (
    "malformed",
    "oversized",
    "non_finite",
    "duplicate",
    "out_of_order",
    "retained",
    "unsafe",
    "stale",
)
MOST_SIGNAL_BYTES = 2 * 2**20  # holds a year of quarter hours, with every digit

Number = Annotated[float, Meta(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]
Seq = Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]
Time = Annotated[float, Meta(ge=-1e12, le=1e12)]
Clock = Literal["wall", "plant"]


class State(Struct, omit_defaults=True, gc=False):
    """A plant's state or measurement, at `t` seconds on the plant's own clock.

    `applied` is false while something else, such as a pilot, is driving the plant. A null in `x`
    is a missing reading, for a problem with `estimator.missing`.
    """

    seq: Seq
    t: Time
    x: list[Number | None]
    applied: bool = True
    # Plants may send fields of their own, so this has a name that none of those would have.
    vehicle: VehicleStatus | None = field(default=None, name="opora_bridge")


def decode_state(payload: bytes) -> State:
    """Takes a bare NaN for null, because that is how Python's encoder writes a missing number."""
    try:
        return decode(payload, State)
    except Refused as refusal:
        if refusal.reason != "non_finite":
            raise
        try:
            return decode(payload.replace(b"NaN", b"null"), State)
        except Refused:
            raise refusal from None


class Control(Struct, omit_defaults=True, gc=False):
    """The command decided at `t` on the plant's clock, from the state numbered `seq`.

    It must not be applied after `t + valid_for`.
    """

    seq: Seq
    t: Number
    u: list[Number]
    status: Literal["optimal", "relaxed", "fallback", "done"]
    valid_for: Number
    order: Order | None = None


class Goal(Struct, omit_defaults=True, forbid_unknown_fields=True):
    """A new wanted value of the target rows. Without `arrive_in`, the earliest comfortable time.

    `cancel`, by itself, drops the goal: the plant stops and holds.
    """

    goal: list[Number] = []
    arrive_in: Annotated[float, Meta(ge=0, le=1e12)] | None = None
    cancel: bool = False


class SignalUpdate(Struct, omit_defaults=True, forbid_unknown_fields=True):
    """New values for a signal. Each holds from its time, on the plant's clock, until the next.

    One value with no `t` makes the signal constant.
    """

    name: str
    values: list[Number] | Number
    t: list[Time] | Time | None = None


class Status(Struct, omit_defaults=True):
    """Retained. `online` is true only while a daemon can answer this plant's states.

    `latency` is in seconds, from a state's arrival to the first command that uses it. `missing`
    names the readings that the latest state lacked, and `past_forecast` the signals whose forecast
    ends before the plan does. `refusal` says why the latest goal was unsafe, if it was.
    """

    online: bool
    instance: str = ""
    started: float = 0.0
    clock: Clock | None = None
    period: float = 0.0
    counters: dict[str, int] = {}
    latency: dict[str, float] = {}
    goal: list[float] | None = None
    deadline: float | None = None
    missing: list[str] | UnsetType = UNSET
    past_forecast: list[str] | UnsetType = UNSET
    refusal: str = ""
    site: Site | None = None
    recording_error: str = ""


class Uptime(Struct, frozen=True):
    """A time on a machine's steady clock, which counts from the `boot` that it names."""

    boot: str
    seconds: Number


class Progress(Struct):
    """Retained, for the daemon's own use: what a restarted daemon needs to go on with a run.

    Times are on the plant's clock, but for `saved`, which is Unix time.
    """

    saved: Number
    origin: Number | None = None
    t: Number = 0.0
    goal: Goal | None = None
    deadline: Number | None = None
    flight: int | None = None
    uptime: Uptime | None = None
