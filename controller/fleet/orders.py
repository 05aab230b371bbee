"""The operator's commands to hold, resume and return."""

from controller.fleet.setup import Setup
from controller.tasking.mission.entries import text_of
from messaging.payloads.encoding import Refused, decode
from messaging.payloads.fleet_messages import FleetCommand, Order


def read_command(payload: bytes, setup: Setup) -> tuple[Order, list[str]]:
    """The order, and the vehicles that it is for. An entry with a count names all of its own."""
    try:
        message = decode(payload, FleetCommand)
    except Refused as refusal:
        mend = 'send {"command": "hold"}, "resume" or "return", and perhaps a "vehicle"'
        raise Refused(refusal.reason, f"{refusal}; {mend}") from None
    names = list(setup.airframes)
    if message.vehicle is not None:
        wanted = text_of(message.vehicle)
        known, names = names, [v.id for v in setup.mission.vehicles if wanted in (v.id, v.entry)]
        if not names:
            raise Refused(
                "malformed",
                f"no vehicle is called {wanted!r:.70}; there are {', '.join(known[:12])}",
            )
    return "" if message.command == "resume" else message.command, names
