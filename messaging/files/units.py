"""The units that people write in headers and cells, and their sizes in SI."""

import re
import unicodedata

Units = dict[str, float]


def _spelt(sizes: dict[str, float]) -> Units:
    return {name: size for names, size in sizes.items() for name in names.split()}


TIME = _spelt(
    {
        "s sec secs second seconds": 1.0,
        "ms msec msecs millis millisec millisecond milliseconds": 1e-3,
        "us μs usec μsec usecs micros microsec microsecond microseconds": 1e-6,
        "ns nsec nsecs nanos nanosec nanosecond nanoseconds": 1e-9,
        "min mins minute minutes": 60.0,
        "h hr hrs hour hours": 3600.0,
        "d day days": 86400.0,
    }
)
LENGTH = _spelt(
    {
        "m metre metres meter meters": 1.0,
        "mm": 1e-3,
        "cm": 1e-2,
        "km kilometre kilometres kilometer kilometers": 1e3,
        "ft foot feet": 0.3048,
        "yd yard yards": 0.9144,
        "mi mile miles": 1609.344,
        "nm nmi nauticalmiles": 1852.0,
    }
)
SPEED = {
    f"{length}/{time}": metres / seconds
    for length, metres in LENGTH.items()
    for time, seconds in TIME.items()
} | _spelt(
    {
        "mps ms ms-1": 1.0,
        "kmh kph kmph": 1 / 3.6,
        "kn kt kts knot knots": 1852 / 3600,
        "mph": 0.44704,
        "fps": 0.3048,
        "fpm": 0.3048 / 60,
    }
)
ACCELERATION = _spelt({"m/s2 m/s/s mps2 ms2 ms-2": 1.0, "ft/s2": 0.3048, "g": 9.80665})
ANGLE = _spelt({"rad radians": 1.0, "deg degree degrees °": 0.017453292519943295})

_KINDS = {"s": TIME, "m": LENGTH, "m/s": SPEED, "m/s^2": ACCELERATION, "rad": ANGLE}
_QUANTITY = re.compile(r"([-+]?[\d.,]*\d)\s*([^\W\d_][\w/^. -]{0,20}|°)")


def plain_unit(text: str) -> str:
    """As the tables spell it: "[Metres per second]" is metres/second."""
    text = unicodedata.normalize("NFKC", text).casefold().replace("\N{MINUS SIGN}", "-")
    text = re.sub(r"^in[ _]", "", text.strip(" ()[]_"))
    return re.sub(r"[\s^.]", "", re.sub(r"[ _]per[ _]|_", "/", text))


def in_si(unit: str) -> tuple[float, str] | None:
    """The size of a unit of any kind, and the SI unit that this is counted in."""
    unit = plain_unit(unit)
    return next(((units[unit], si) for si, units in _KINDS.items() if unit in units), None)


def split_quantity(text: str) -> tuple[str, str]:
    """The number and the unit of "5 min". Any other text has no unit."""
    match = _QUANTITY.fullmatch(text.strip()) if len(text) < 64 else None
    return (match[1], plain_unit(match[2])) if match and in_si(match[2]) else (text, "")
