"""What a place's height means, and heights that were likely counted from the wrong level."""

import math
from collections.abc import Iterator, Sequence

import shapely

from controller.tasking.airspace.zones import Zone
from controller.tasking.mission.place_definition import Place, Point
from controller.tasking.mission.task_definition import Area, Task
from controller.tasking.mission.vehicle_definition import Vehicle

USUAL_HEIGHT = 150.0  # metres above the ground, under which nearly all such work is done

_LEVEL = 0.5  # metres above or below a base, within which a place is level with it
_SLOPE = 5.0  # metres by which ground near the sea may fall away with no doubt about the level


def beside_its_base(place: Place, vehicles: Sequence[Vehicle]) -> Place:
    """One with no height, or with that of the nearest base, lies on the ground at that level."""
    if not (point := place.point):
        return place
    level = _nearest_level(point, vehicles)
    if place.has_height:
        return place._replace(has_height=abs(point[2] - level) > _LEVEL)
    degrees = (place.degrees[0], place.degrees[1], -level + 0.0) if place.degrees else None
    return place._replace(point=(point[0], point[1], level), degrees=degrees)


def mixed_levels(
    vehicles: Sequence[Vehicle], tasks: Sequence[Task], no_fly: Sequence[Zone] = ()
) -> Iterator[str]:
    """Each altitude that seems to count from the sea while others count from the ground."""
    bases = {v.entry: v.base.degrees[2] for v in vehicles if v.base.degrees}
    if not bases:
        return
    highest = max(bases.values())
    if highest > USUAL_HEIGHT:
        for entry in (entry for entry, altitude in bases.items() if not altitude):
            yield (
                f"vehicle[{entry}].altitude: is 0 or missing, while another base is at "
                f"{highest:g} m; give its altitude above the sea"
            )
    for zone in () if highest else no_fly:
        if zone.floor > 2 * USUAL_HEIGHT:
            yield (
                f"no_fly[{zone.id}].floor: is {zone.floor:g} m above bases that have no altitude, "
                "which looks like a mix of sea-level and relative heights; give the bases theirs"
            )
    for task in tasks:
        if not (task.place.has_height and task.place.degrees and task.place.point):
            continue
        level = -_nearest_level(task.place.point, vehicles)
        altitude, key = task.place.degrees[2], f"task[{task.id}].altitude"
        if not highest and altitude > USUAL_HEIGHT:
            yield (
                f"{key}: is {altitude:g} m above bases that have no altitude, which looks like a "
                "mix of sea-level and relative heights; give the bases their altitude"
            )
        elif level - altitude > (_SLOPE if 0 <= altitude <= USUAL_HEIGHT else 2 * USUAL_HEIGHT):
            yield (
                f"{key}: {altitude:g} is {level - altitude:g} m below the nearest base, which "
                f"looks like a mix of sea-level and relative heights; for {altitude:g} m above "
                f"that base, write {level + altitude:g}"
            )


def areas_on_a_slope(vehicles: Sequence[Vehicle], areas: Sequence[Area]) -> Iterator[str]:
    """With no terrain an area is swept level, and the bases are all that is known of the ground."""
    for area in areas:
        corners = shapely.get_coordinates(area.shape.convex_hull).tolist()
        highest = max(-_nearest_level((north, east, 0.0), vehicles) for north, east in corners)
        if highest > -area.down - min(_SLOPE, area.height / 2):
            yield (
                f"area[{area.id}].height: puts it at {-area.down:g} m, and a base next to it "
                f"stands at {highest:g} m; give [terrain], or a greater height"
            )


def _nearest_level(point: Point, vehicles: Sequence[Vehicle]) -> float:
    """Down of the nearest base."""
    bases = [vehicle.base.point for vehicle in vehicles if vehicle.base.point]
    if all(base[2] == bases[0][2] for base in bases):
        return bases[0][2]
    return min(bases, key=lambda base: math.dist(base[:2], point[:2]))[2]
