"""A mission's plan in figures and tables."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import shapely

from controller.report.summary import Summary
from controller.report.trajectory_csv import as_csv, as_text
from controller.report.wording import count_of, first_of
from controller.tasking.mission.airframes import exported
from controller.tasking.mission.area_plans import by_lanes, planned_coverage
from controller.tasking.mission.conflicts import Conflict, conflicts
from controller.tasking.mission.contact import contact_share
from controller.tasking.mission.links import link_shares
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.ordering import critical_path
from controller.tasking.mission.place_definition import Place
from controller.tasking.mission.plan import POST, Change, MissionPlan, Visit
from controller.tasking.mission.sortie_legs import halt_of, halts_of, leg_size, point_of
from controller.tasking.mission.tracks import hovering_point
from controller.tasking.routing.timetable import Flown, flown
from controller.tasking.sweeping.coverage import Coverage
from messaging.numbers import percent_at_most
from plant.geodesy import latitude_longitude

_MOST_CONFLICTS = 5
_FEW_UNSERVED = 3  # for which the terminal lists every change
_MOST_LINES = 12  # of routes, and of unserved tasks, in the terminal

Rows = dict[str, dict[str, Any]]


def summarise_mission(mission: Mission, plan: MissionPlan) -> Summary:
    public, plan = plan, by_lanes(mission, plan)
    coverage = {area.id: planned_coverage(mission, plan, area) for area in mission.areas}
    vehicles = [flown(mission, k, plan.flights(v.id)) for k, v in enumerate(mission.vehicles)]
    total, zones, bases = _sum(vehicles), _zones(mission, plan), _bases(mission, plan, vehicles)
    rows = _outcome_rows(mission, public) + _flight_rows(total, bases) + coverage_rows(coverage)
    data = {
        "name": mission.name,
        **_plan_data(mission, plan, total),
        "zones": zones,
        "bases": bases,
    }
    data |= {"value": public.value, "unserved": public.unserved}
    data["areas"] = {name: coverage_data(own) for name, own in coverage.items()}
    tables = {
        "Not served": [["Task", "Reason", "Would be served if you"], *_unserved(plan)],
        "Timetable": _timetable(public),
        "Relays": _relay_table(plan),
        "Zones": _table("Task", zones),
        "Bases": _table("Base", bases),
    }
    if mission.station:
        data["contact"] = contact_share(mission, plan)
        rows.append(("Contact", f"{data['contact']:.1%} of the time in the air"))
    if mission.link_range < math.inf and not mission.table:
        data["link"] = shares = link_shares(mission, plan)
        rows += link_rows(mission, shares)
    if path := critical_path(mission):
        data["critical_path"] = path._asdict()
        chain = first_of(path.tasks, _MOST_LINES)
        rows.append(("Critical path", f"{path.seconds:.10g} s without travel: {chain}"))
        slack = {t: {"earliest": path.earliest[t], "slack": path.slack[t]} for t in path.slack}
        tables["Ordered tasks"] = _table("Task", slack)
    tables = {heading: table for heading, table in tables.items() if len(table) > 1}
    found = [] if mission.table else conflicts(exported(mission), plan, timed=mission)
    data["conflicts"] = [conflict._asdict() for conflict in found]
    return Summary(mission.name, rows, data, tables, _conflict_alerts(mission, found))


def coverage_rows(coverage: Mapping[str, Coverage]) -> list[tuple[str, str]]:
    rows = []
    for name, own in list(coverage.items())[:_MOST_LINES]:
        words = f"{name}: {percent_at_most(own.share)} of {own.whole / 1e4:,.4g} ha"
        if gaps := [part.area for part in shapely.get_parts(own.unseen) if part.area > 1]:
            words += f", with {count_of(len(gaps), 'gap')} of up to {max(gaps):,.0f} m²"
        rows.append(("Coverage", words))
    return rows + _left_over(len(coverage))


def coverage_data(coverage: Coverage) -> dict[str, Any]:
    return {"coverage": coverage.share, "square_metres": coverage.whole, "gaps": coverage.gaps()}


def link_rows(mission: Mission, shares: dict[str, float]) -> list[tuple[str, str]]:
    if not shares:
        return []
    to = "the station" if mission.station else "all others in the air"
    return [
        (
            "Link",
            f"each vehicle is linked to {to} for at least {min(shares.values()):.1%} of its flight",
        )
    ]


def _relay_table(plan: MissionPlan) -> list[list[str]]:
    rows = [["Vehicle", "North (m)", "East (m)", "From (s)", "To (s)"]]
    for vehicle, position, *times in plan.relays:
        rows.append([vehicle, *(f"{number:z,.0f}" for number in (*position, *times))])
    return rows


def _conflict_alerts(mission: Mission, found: list[Conflict]) -> list[tuple[str, str]]:
    words = [
        f"{one} and {other} pass {metres:.1f} m apart at {t:,.0f} s, with a clearance of "
        f"{mission.fleet.clearance:g} m"
        for one, other, metres, t in found[:_MOST_CONFLICTS]
    ]
    if len(found) > _MOST_CONFLICTS:
        words.append(f"and {len(found) - _MOST_CONFLICTS:,} more pairs; see --json")
    if found:
        words[-1] += ". A live fleet gives way; exported plans do not"
    return [("CONFLICT", text) for text in words]


def _outcome_rows(mission: Mission, plan: MissionPlan) -> list[tuple[str, str]]:
    wanted = [*(task for task in mission.tasks if not task.lane), *(a.task for a in mission.areas)]
    most = sum(task.value for task in wanted)
    tasks = f"{len(plan.served):,} of {count_of(len(wanted), 'task')}"
    rows = [
        ("Value", f"{plan.value:.10g} of {most:.10g}, from {tasks}"),
        ("Method", f"{plan.method} ({plan.status}): {plan.why}"),
    ]
    if mission.objective == "makespan":
        rows.append(("Makespan", f"{_makespan(plan):,.1f} s"))
    if plan.counts:
        rows.append(("Work", ", ".join(f"{k}: {n:,}" for k, n in plan.counts.items())))
    return rows


def _flight_rows(total: Flown, bases: Rows) -> list[tuple[str, str]]:
    outbound = sum(base["outbound_time"] for base in bases.values())
    sorties = count_of(total.sorties, "sortie")
    flight = f"{total.flight_time:,.1f} s in {sorties}; {outbound:,.1f} s outbound"
    rows = [("Flight time", flight), ("On station", f"{total.station_time:,.1f} s")]
    if total.cost:
        outbound = sum(base["outbound_cost"] for base in bases.values())
        rows.append(("Cost", f"{total.cost:.6g}; {outbound:.6g} outbound"))
    return rows


def _makespan(plan: MissionPlan) -> float:
    return max((visit.end for route in plan.routes.values() for visit in route), default=0.0)


def _placed(mission: Mission, vehicle: int, visit: Visit) -> dict[str, Any]:
    """Where it is served from: north, east and down, or the name in a table of distances."""
    halt = halt_of(mission, visit)
    if mission.table:
        return {"position": mission.places[halt.place].name}
    north, east, down = hovering_point(mission, vehicle, halt)
    place: dict[str, Any] = {"position": [north, east, down + 0.0]}
    if lane := mission.lanes.get(halt.place):
        place |= {"task": lane.area, "lane": int(visit.task.rpartition("#")[2]), "path": lane.path}
    if mission.origin:
        place["latitude"], place["longitude"] = latitude_longitude(north, east, mission.origin)
    return place


def _plan_data(mission: Mission, plan: MissionPlan, total: Flown) -> dict[str, Any]:
    """`opora assign --from` reads this back."""
    numbers = {vehicle.id: k for k, vehicle in enumerate(mission.vehicles)}
    data = {
        "value": plan.value,
        "routes": {
            name: [
                visit._asdict() | {"sortie": k} | _placed(mission, numbers[name], visit)
                for k, sortie in enumerate(sorties, 1)
                for visit in sortie.visits
            ]
            for name, sorties in plan.sorties.items()
        },
        "relays": [
            {"vehicle": name, "start": start, "end": end}
            | _placed(mission, numbers[name], Visit(POST, start, end).at(position))
            for name, position, start, end in plan.relays
        ],
        "makespan": _makespan(plan),
        "unserved": plan.unserved,
        "advice": {
            task: {"reason": advice.reason, "changes": list(map(_change, advice.changes))}
            for task, advice in plan.advice.items()
        },
        **{key: getattr(plan, key) for key in ("method", "why", "status", "bound", "gap")},
        **plan.counts,
        **total._asdict(),
        "sorties": {
            vehicle: [{"takeoff": s.takeoff, "landing": s.landing} for s in sorties]
            for vehicle, sorties in plan.sorties.items()
        },
    }
    if plan.support:
        data["support"] = sorted(plan.support)
    return data


def route_lines(plan: MissionPlan) -> list[tuple[str, str]]:
    """For the terminal; the report has them as tables."""
    routes = [
        (vehicle, " | ".join(_calls(sortie.visits) for sortie in plan.flights(vehicle)))
        for vehicle, sorties in plan.sorties.items()
        if sorties
    ]
    lines = routes[:_MOST_LINES] + _left_over(len(routes))
    for task, (reason, changes) in list(plan.advice.items())[:_MOST_LINES]:
        mend = "".join(f". Mend: {change.words}" for change in changes[:1])
        lines.append(("Not served", f"{task}: {reason}{mend}"))
        if len(plan.advice) <= _FEW_UNSERVED:
            lines += [("", f"or {change.words}") for change in changes[1:]]
    return lines + _left_over(len(plan.advice))


def _left_over(count: int) -> list[tuple[str, str]]:
    more = count - _MOST_LINES
    return [("", f"and {more:,} more; see --report or --json")] if more > 0 else []


def timetable_csv(mission: Mission, plan: MissionPlan) -> str:
    """With sensors, lanes or relays it also says where each is. A relay's row has no task."""
    rows: list[tuple[Any, ...]] = []
    plan, areas = by_lanes(mission, plan), {t.id: t.lane.area for t in mission.tasks if t.lane}
    names = ["vehicle", "sortie", "takeoff", "task", "start", "end", "landing"]
    names += ["north", "east"] * (
        mission.has_sensors or mission.has_lanes or bool(mission.datalink)
    )
    for number, vehicle in enumerate(mission.vehicles):
        for k, (takeoff, visits, landing) in enumerate(plan.flights(vehicle.id), 1):
            for visit in visits:
                place = point_of(mission, number, halt_of(mission, visit)) if names[7:] else ()
                times = (
                    visit.task and as_text(areas.get(visit.task, visit.task)),
                    *visit[1:],
                    landing,
                )
                rows.append((as_text(vehicle.id), k, takeoff, *times, *place))
    return as_csv([(name, [row[k] for row in rows]) for k, name in enumerate(names)])


def _change(change: Change) -> dict[str, Any]:
    return change._asdict() | {"also": list(map(_change, change.also))}


def _calls(visits: tuple[Visit, ...]) -> str:
    return first_of([f"{name} at {start:,.0f} s" for name, start, _ in _stays(visits)], _MOST_LINES)


def _stays(visits: tuple[Visit, ...]) -> Iterator[tuple[str, float, float]]:
    """Lanes of one area that follow each other are one."""
    for _, group in itertools.groupby(visits, lambda v: v.task if v.lane else v):
        first, *others = group
        name = f"{first.task} ({count_of(len(others) + 1, 'lane')})" if first.lane else first.task
        yield name or "(relay)", first.start, [first, *others][-1].end


def _sum(vehicles: list[Flown]) -> Flown:
    return Flown(*map(sum, zip(*vehicles, strict=True)))


def _unserved(plan: MissionPlan) -> list[list[str]]:
    return [
        [task, reason, "; or ".join(change.words for change in changes)]
        for task, (reason, changes) in plan.advice.items()
    ]


def _timetable(plan: MissionPlan) -> list[list[str]]:
    rows = [["Vehicle", "Take-off (s)", "Tasks (s)", "Landing (s)"]]
    for vehicle in plan.sorties:
        for takeoff, visits, landing in plan.flights(vehicle):
            calls = ", ".join(
                f"{name} {start:,.0f} to {end:,.0f}" for name, start, end in _stays(visits)
            )
            rows.append([vehicle, f"{takeoff:,.0f}", calls, f"{landing:,.0f}"])
    return rows


def _zones(mission: Mission, plan: MissionPlan) -> Rows:
    calls: dict[str, list[tuple[Visit, str]]] = defaultdict(list)
    for vehicle, route in plan.routes.items():
        for visit in route:
            calls[visit.task].append((visit, vehicle))
    zones = {}
    for task, option in plan.served.items():
        if mission.numbers[task] in mission.lanes:
            continue
        visits = sorted((visit for visit, _ in calls[task]), key=lambda v: v[1:])[
            :: option.vehicles
        ]
        starts = [visit.start for visit in visits]
        ends = [start + option.duration for start in starts]
        if mission.tasks[mission.numbers[task]].is_handed_over:
            ends = [visit.end for visit in visits]
        gaps = (later - end for end, later in zip(ends, starts[1:], strict=False))
        zones[task] = {
            "value": plan.earned(task),
            "team": option.vehicles,
            "duration": option.duration,
            "visits": len(starts),
            "first_visit": starts[0],
            "last_end": max(visit.end for visit, _ in calls[task]),
            "longest_gap": max([0.0, *gaps]),
            "vehicles": sorted({vehicle for _, vehicle in calls[task]}),
        }
    return zones


def base_groups(mission: Mission) -> dict[str, list[int]]:
    """Each base's vehicles. It is called what the table calls it, or else after its first entry."""
    groups: dict[Place, list[int]] = defaultdict(list)
    for k, vehicle in enumerate(mission.vehicles):
        groups[vehicle.written_base or vehicle.base].append(k)
    return {place.name or mission.vehicles[own[0]].entry: own for place, own in groups.items()}


def _bases(mission: Mission, plan: MissionPlan, totals: list[Flown]) -> Rows:
    bases = {}
    for name, numbers in base_groups(mission).items():
        own = [(k, mission.vehicles[k]) for k in numbers]
        sorties = [(k, v, sortie) for k, v in own for sortie in plan.flights(v.id)]
        outbound = [
            (v, leg_size(mission, k, *halts_of(mission, k, 1, sortie)[:2]))
            for k, v, sortie in sorties
        ]
        bases[name] = {
            "vehicles": len(own),
            "flying": sum(bool(plan.sorties[v.id]) for _, v in own),
            **_sum([totals[k] for k, _ in own])._asdict(),
            "outbound_time": sum(leg.seconds for _, leg in outbound),
            "outbound_cost": sum((v.cost_per_metre or 0.0) * leg.metres for v, leg in outbound),
            "first_takeoff": min((sortie.takeoff for *_, sortie in sorties), default=None),
            "zones": len(
                {
                    mission.tasks[mission.numbers[v.task]].counts_as
                    for *_, s in sorties
                    for v in s.visits
                    if v.task
                }
            ),
        }
    return bases


def _table(heading: str, rows: Rows) -> list[list[str]]:
    """Columns that are zero throughout are left out."""
    keys = [
        key
        for key in next(iter(rows.values()), {})
        if key == "slack" or any(r[key] for r in rows.values())
    ]
    header = [heading, *(key.replace("_", " ").capitalize() for key in keys)]
    return [header, *([name, *(_cell(row[key]) for key in keys)] for name, row in rows.items())]


def _cell(content: Any) -> str:
    if isinstance(content, list):
        return ", ".join(content)
    return "" if content is None else f"{content:,.0f}" if content >= 1000 else f"{content:.4g}"
