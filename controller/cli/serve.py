"""`serve`."""

from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli import fleet_files, output
from controller.cli.broker_options import ClockChoice, ClockOption, run_daemon, with_broker
from controller.cli.fleet_files import Configs
from controller.cli.output import Record, RecordLimit
from messaging.errors import InputError

if TYPE_CHECKING:
    from messaging.mqtt.broker import Broker


@with_broker
def serve(
    broker: "Broker",
    configs: Configs,
    clock: ClockOption = ClockChoice.WALL,
    record: Record = None,
    record_limit: RecordLimit = None,
    metrics: Annotated[
        str | None, typer.Option(metavar="[HOST:]PORT", help="Serve Prometheus metrics.")
    ] = None,
    vehicle: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="Fly only these of a mission's vehicles. Repeatable."),
    ] = None,
    fresh: fleet_files.Fresh = False,
) -> None:
    """Control plants, or fly a mission, over MQTT until SIGTERM, SIGHUP or Ctrl-C."""
    setup, vehicles, plants = fleet_files.load_files(configs)
    if not setup and (vehicle or fresh):
        raise InputError("--vehicle and --fresh are for a mission; give one, or drop them")
    own = fleet_files.own_vehicles(setup, vehicle) if setup else []
    if setup:
        fleet_files.warn_of_cut_speeds(setup, vehicles, own)

    from controller.runtime.daemon.assembly import assemble
    from controller.runtime.daemon.fleet.node import FleetRole
    from controller.runtime.daemon.settings import DaemonSettings

    problems = plants + [vehicles[name] for name in own if name in vehicles]
    role = FleetRole(setup, own, fresh=fresh) if setup else None
    with output.recording(record, record_limit) as recorder:
        daemon = assemble(DaemonSettings(broker, clock.value, recorder), problems, role)
        if metrics:
            from controller.runtime.daemon.metrics import serve_metrics

            serve_metrics(metrics, daemon)
        run_daemon(daemon)
