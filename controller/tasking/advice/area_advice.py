"""Why an area is not swept whole, and what the fleet would need for that."""

import math
import time
from collections.abc import Callable, Iterator

from controller.tasking.advice.amounts import fewest
from controller.tasking.advice.fleet_relaxations import FleetRelaxations
from controller.tasking.advice.reasons import reason_for
from controller.tasking.mission.entries import LATEST_TIME, MOST_VEHICLES
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.plan import Advice, Change
from controller.tasking.mission.task_definition import Area
from controller.tasking.routing.draft import Draft
from controller.tasking.routing.insertion import Inserter
from controller.tasking.routing.lane_split import with_split_lanes

_MOST_MORE = 32  # aircraft


def advise_on_areas(draft: Draft, deadline: float, hurried: bool) -> Iterator[tuple[str, Advice]]:
    mission = draft.mission
    for area in mission.areas:
        own = [k for k, lane in mission.lanes.items() if lane.area == area.id]
        if left := [k for k in own if k not in draft.served]:
            share = 1 - sum(mission.lanes[k].metres for k in left) / sum(
                mission.lanes[k].metres for k in own
            )
            reason = reason_for(draft, left[0], hurried).replace(
                "a sortie to it", "a sortie to a lane"
            )
            if share > 0:
                reason = (
                    f"{math.floor(100 * share)}% of its lanes are flown; for the rest, {reason}"
                )
            yield area.id, Advice(reason, tuple(_changes(draft, area, own, deadline)))


def _changes(draft: Draft, area: Area, lanes: list[int], deadline: float) -> Iterator[Change]:
    """Each is tried by a quick plan, with no search."""
    mission, fleet = draft.mission, FleetRelaxations(draft)
    able = [v for v in mission.vehicles if area.task.capabilities <= v.capabilities]
    if not able:
        yield Change("area", area.id, "capabilities", [], "drop its need for a capability")
        return
    entry = able[0].entry
    count, written = (
        sum(v.entry == entry for v in mission.vehicles),
        able[0].endurance + able[0].reserve,
    )

    def is_swept(changed: Mission) -> bool:
        if time.monotonic() > deadline:
            return False
        if {*lanes} <= Inserter(draft.within(changed), deadline=deadline).fill(lanes).served.keys():
            return True
        found = with_split_lanes(changed, deadline)
        return {*lanes} <= found.served.keys() and found.value > draft.value

    def least(most: int, change: Callable[[int], Change]) -> Iterator[Change]:
        if most > 0 and is_swept(fleet.changed(change(most))):
            yield change(fewest(lambda steps: is_swept(fleet.changed(change(steps))), 0, most))

    def more_aircraft(more: int) -> Change:
        return Change(
            "vehicle", entry, "count", count + more, f"add {more} more aircraft like {entry}"
        )

    def more_endurance(percent: int) -> Change:
        seconds = min(math.ceil(written * (1 + percent / 100)), LATEST_TIME)
        return Change(
            "vehicle", entry, "endurance", seconds, f"give {entry} an endurance of {seconds:,} s"
        )

    if able[0].turnaround is None and written < math.inf:
        again = Change(
            "vehicle",
            entry,
            "turnaround",
            600,
            f"let {entry} fly again after a turnaround of 600 s",
        )
        yield from [again] * is_swept(fleet.changed(again))
    yield from least(min(_MOST_MORE, MOST_VEHICLES - len(mission.vehicles)), more_aircraft)
    yield from least(1000 * (written < math.inf), more_endurance)
