"""`agent`."""

import enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli import output
from controller.cli.broker_options import ClockChoice, ClockOption, run_daemon, with_broker
from controller.cli.fleet_files import Fresh, load_mission_files, own_vehicles, warn_of_cut_speeds
from controller.cli.output import Record, RecordLimit
from messaging.errors import InputError

if TYPE_CHECKING:
    from messaging.mqtt.broker import Broker


class Method(enum.Enum):
    CBBA = "cbba"
    CONTRACT_NET = "contract-net"


@with_broker
def agent(
    broker: "Broker",
    files: Annotated[list[Path], typer.Argument(metavar="MISSION [CONFIG...]")],
    vehicle: Annotated[str, typer.Option(metavar="ID", help="The one that this agent flies.")],
    method: Annotated[Method, typer.Option(help="The same for the whole fleet.")] = Method.CBBA,
    clock: ClockOption = ClockChoice.WALL,
    fresh: Fresh = False,
    record: Record = None,
    record_limit: RecordLimit = None,
) -> None:
    """Fly one vehicle of a fleet that has no planner, and bid for its tasks."""
    setup, problems = load_mission_files(files)
    if (names := own_vehicles(setup, [vehicle])) != [vehicle]:
        raise InputError(f"--vehicle {vehicle}: name one of {', '.join(names[:12])}")
    warn_of_cut_speeds(setup, problems, [vehicle])

    from controller.runtime.daemon.assembly import assemble
    from controller.runtime.daemon.fleet.node import FleetRole
    from controller.runtime.daemon.settings import DaemonSettings

    own = [problems[vehicle]] if vehicle in problems else []
    role = FleetRole(setup, [vehicle], fresh=fresh, auction=method.value)
    with output.recording(record, record_limit) as recorder:
        run_daemon(assemble(DaemonSettings(broker, clock.value, recorder), own, role))
