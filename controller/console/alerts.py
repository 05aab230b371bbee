"""What an operator must know at once."""

from collections.abc import Iterator

from controller.console.overview import STALE_SECONDS, Overview, PlantView, VehicleView
from messaging.payloads.breach_words import in_words

_FALLBACK_SECONDS = 15.0  # for which one is shown
_MOST_NAMED, _MOST_BREACHES = 8, 3


def alerts_of(overview: Overview) -> list[str]:
    if not overview.is_connected:
        return ["NO BROKER: the connection is down, and nothing here is current"]
    breaches = sorted(overview.breaches.values(), key=lambda breach: -breach.t)
    found = [
        f"{'CLEARANCE LOST' if one.rule == 'clearance' else 'RULE BROKEN'}: {in_words(one)}"
        for one in breaches[:_MOST_BREACHES]
    ]
    if len(breaches) > _MOST_BREACHES:
        found.append(f"RULE BROKEN: {len(breaches) - _MOST_BREACHES:,} more, earlier")
    return [*_dead_daemons(overview), *_troubled(overview), *found]


def is_silent(overview: Overview, name: str, view: VehicleView) -> bool:
    if overview.fleet and name in overview.fleet.silent and overview.fleet.online:
        return True
    patience = max(overview.layout.silence if overview.layout else 0.0, STALE_SECONDS)
    return bool(view.report) and overview.now - max(view.heard, overview.connected_at) > patience


def _dead_daemons(overview: Overview) -> Iterator[str]:
    fleet = overview.fleet
    if fleet and _is_dead(overview, fleet.online, overview.fleet_heard):
        yield "DAEMON OFFLINE: nobody plans for the fleet"
    dead = [
        name
        for name, view in overview.plants.items()
        if view.status
        and _is_dead(overview, view.status.online, view.status_heard)
        and _is_in_use(overview, name, view)
    ]
    yield from _naming("DAEMON OFFLINE: no commands for", dead)
    statuses = [fleet, *(view.status for view in overview.plants.values())]
    for error in {status.recording_error for status in statuses if status} - {""}:
        yield f"RECORDING STOPPED: {error[:200]}"


def _is_dead(overview: Overview, online: bool, heard: float) -> bool:
    return not online or overview.is_stale(max(heard, overview.connected_at))


def _is_in_use(overview: Overview, name: str, view: PlantView) -> bool:
    """A broker keeps the last status of plants that are long gone."""
    is_alone = not any(other.status and other.status.online for other in overview.plants.values())
    return name in overview.vehicles or bool(view.states or view.outlook) or is_alone


def _troubled(overview: Overview) -> Iterator[str]:
    vehicles, reserve = overview.vehicles, overview.layout.landing_reserve if overview.layout else 0
    silent = [name for name, view in vehicles.items() if is_silent(overview, name, view)]
    silent += [
        name
        for name, view in overview.plants.items()
        if name not in vehicles
        and view.states
        and overview.is_live
        and overview.is_stale(view.heard, view.status.period if view.status else 0.0)
    ]
    yield from _naming("SILENT:", silent)
    fell_back = [
        name
        for name, view in overview.plants.items()
        if overview.now - view.fell_back < _FALLBACK_SECONDS and name not in silent
    ]
    yield from _naming("FALLBACK: commands with no fresh plan for", fell_back)
    flying = {k: v.report for k, v in vehicles.items() if v.report and v.report.phase != "ground"}
    yield from _naming("TAKEN OVER:", [name for name in flying if not flying[name].applied])
    left = {name: endurance_left(overview, name) for name in flying}
    low = [name for name, seconds in left.items() if seconds is not None and seconds < reserve]
    yield from _naming("BATTERY: in the air, and into the landing reserve:", low)


def endurance_left(overview: Overview, name: str) -> float | None:
    own = overview.layout.vehicles.get(name) if overview.layout else None
    report = overview.vehicles[name].report
    if not own or own.endurance is None:
        return None
    return own.endurance - (report.flown if report else 0.0)


def _naming(words: str, names: list[str]) -> Iterator[str]:
    if names:
        more = len(names) - _MOST_NAMED
        yield f"{words} {', '.join(names[:_MOST_NAMED])}" + f" and {more} more" * (more > 0)
