"""`bridge`."""

import logging
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.broker_options import with_broker
from controller.cli.output import numbers_in
from messaging.errors import InputError, needing_extra

if TYPE_CHECKING:
    from messaging.mqtt.broker import Broker

_FARTHEST = 1e6  # metres


@with_broker
def bridge(
    broker: "Broker",
    name: Annotated[
        list[str],
        typer.Option(metavar="NAME[=ID]", help="A vehicle's plant name and system id. Repeatable."),
    ],
    mavlink: Annotated[
        list[str],
        typer.Option(metavar="CONNECTION", help="Such as udpin:127.0.0.1:14540. Repeatable."),
    ],
    engage: Annotated[
        bool, typer.Option("--engage", help="Send setpoints. Without it, only listen.")
    ] = False,
    launch: Annotated[
        bool, typer.Option("--launch", help="Also arm, take off, land and disarm for a mission.")
    ] = False,
    max_acceleration: Annotated[
        str, typer.Option(metavar="H,V", help="Refuse commands beyond this per axis, in m/s^2.")
    ] = "4,3",
    max_speed: Annotated[
        str, typer.Option(metavar="H,V", help="Stop a vehicle that would go faster, in m/s.")
    ] = "15,5",
    min_height: Annotated[
        float, typer.Option(metavar="M", help="The lowest goal, above the ground at home.")
    ] = 0.0,
    max_height: Annotated[
        float, typer.Option(metavar="M", help="The highest flight, above the ground at home.")
    ] = 120.0,
    max_distance: Annotated[
        float, typer.Option(metavar="M", help="The farthest flight from home.")
    ] = 2000.0,
    origin: Annotated[
        str | None, typer.Option(metavar="LAT,LON,ALT", help="Of the vehicles' common frame.")
    ] = None,
    signing_key_file: Annotated[
        Path | None, typer.Option(help="Sign MAVLink 2, and accept only signed packets.")
    ] = None,
) -> None:
    """Connect PX4 or ArduCopter to the daemon. It arms and changes modes only with --launch."""
    with needing_extra("uav", "the bridge"):
        from plant.bridge.autopilot_session import BridgeOptions
        from plant.bridge.codec import read_key
        from plant.bridge.frame import SharedFrame
        from plant.bridge.launcher import TAKEOFF_HEIGHT
        from plant.bridge.relay import Relay
    from messaging.mqtt.concurrency import run_until_signalled
    from plant.bridge.motion_limits import Limits
    from plant.bridge.transport import Transport

    systems = _systems(name)
    if launch and not engage:
        raise InputError("--launch: needs --engage, or nothing would fly the vehicle; add it")
    if not -_FARTHEST <= min_height < max_height <= _FARTHEST:
        raise InputError(
            f"--min-height {min_height:g}, --max-height {max_height:g}: give metres above the "
            "ground at home, with the first below the second"
        )
    if launch and min_height > TAKEOFF_HEIGHT:
        raise InputError(
            f"--min-height {min_height:g}: --launch lands from {TAKEOFF_HEIGHT:g} m; give no more"
        )
    if not 0 < max_distance <= _FARTHEST:
        raise InputError(f"--max-distance {max_distance:g}: give metres, up to {_FARTHEST:,.0f}")
    limits = Limits(
        acceleration=_pair("--max-acceleration", max_acceleration),
        speed=_pair("--max-speed", max_speed),
        min_height=min_height,
        max_height=max_height,
        distance=max_distance,
    )
    frame = None
    if origin or len(systems) > 1:
        frame = SharedFrame(_origin(origin) if origin else None, leader=next(iter(systems)))
    key = read_key(signing_key_file) if signing_key_file else None
    relay = Relay(
        systems,
        [Transport(connection) for connection in mavlink],
        broker,
        key=key,
        options=BridgeOptions(engage, launch, limits, frame),
    )
    role = (
        "Engaged: setpoints go out in Offboard or Guided" if engage else "Shadow mode: no setpoints"
    )
    logging.getLogger("opora").info(role)
    run_until_signalled(relay.run())


def _pair(flag: str, text: str) -> tuple[float, float]:
    horizontal, vertical = numbers_in(flag, text, 2)
    if not (0 < horizontal < math.inf and 0 < vertical < math.inf):
        raise InputError(f"{flag} {text}: both must be above zero")
    return horizontal, vertical


def _origin(text: str) -> tuple[float, float, float]:
    latitude, longitude, altitude = numbers_in("--origin", text, 3)
    if not (abs(latitude) < 90 and abs(longitude) <= 180 and abs(altitude) < 1e5):
        raise InputError(f"--origin {text}: give degrees, degrees, and metres above the sea")
    return latitude, longitude, altitude


def _systems(flags: list[str]) -> dict[str, int | None]:
    from messaging.payloads.topics import NAME_RULE, fits_a_topic

    systems: dict[str, int | None] = {}
    for flag in flags:
        name, numbered, number = flag.partition("=")
        if not fits_a_topic(name):
            raise InputError(f"--name {flag!r}: {NAME_RULE}")
        usable = number.isdecimal() and len(number) < 4 and 0 < int(number) < 256
        if not usable and (numbered or len(flags) > 1):
            raise InputError(f"--name {flag}: write NAME=ID, with the system id from 1 to 255")
        system = int(number) if numbered else None
        if name in systems or system in systems.values():
            raise InputError(f"--name {flag}: give each vehicle a name and an id of its own")
        systems[name] = system
    return systems
