"""Places that are given in the wrong kind of unit, or with latitude and longitude swapped."""

from collections.abc import Mapping, Sequence

import numpy as np

from controller.config.section import Section
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.places import MOST_METRES_ON_THE_GLOBE, PlaceReader
from messaging.errors import InputError
from plant.arrays import AnyArray, Array
from plant.geodesy import north_east_down

_PLACES_COMPARED = 50
_WIDEST_SITE = 0.5  # degrees


def check_first_base(entries: Sequence[Section]) -> None:
    """Distances count from it, so if it is the odd one out, every other place would be blamed."""
    given = [entry for entry in entries if "latitude" in entry and "longitude" in entry]
    if len(given) < 3 or given[0] is not entries[0]:
        return
    places = (PlaceReader(None).place(entry).degrees for entry in given[:_PLACES_COMPARED])
    points = np.array(list(dict.fromkeys(place[:2] for place in places if place)))
    far = points[~_is_near(points, points[0])]
    if 2 * len(far) <= len(points) or not _is_near(far, far[0]).all():
        return
    is_swapped = abs(points[0, 1]) <= 90 and _is_near(far, points[0, ::-1]).all()
    mend = "latitude and longitude look swapped" if is_swapped else "check its signs and digits"
    raise given[0].error(
        "latitude",
        f"this base is over {MOST_METRES_ON_THE_GLOBE / 1000:,.0f} km from the other places; "
        f"{mend}",
    )


def degrees_for_metres(mission: Mission) -> str:
    """A doubt about positions that look like latitudes and longitudes, if they do."""
    if mission.origin or mission.table:
        return ""
    bases = [vehicle.base.point[:2] for vehicle in mission.vehicles if vehicle.base.point]
    tasks = [task.place.point[:2] for task in mission.tasks if task.place.point]
    for points in (bases + tasks, tasks):
        if _look_like_degrees(np.array(points)):
            return (
                f"position: [{points[0][0]:.10g}, {points[0][1]:.10g}] and the others look like "
                "degrees, and are read as metres. For degrees, write latitude and longitude"
            )
    return ""


def check_polygons(top: Section, places: PlaceReader) -> None:
    """A zone in the wrong unit would lie elsewhere, and guard nothing."""
    for kind in ("no_fly", "fence"):
        content = top.raw(kind, [])
        for number, zone in enumerate(content if isinstance(content, list) else [content], 1):
            keys = {str(k).lower(): v for k, v in zone.items()} if isinstance(zone, Mapping) else {}
            name = f"no_fly[{keys.get('id', number)!s:.64}]" if kind == "no_fly" else kind
            section = Section(name, {"polygon": keys.get("polygon")}, "polygon")
            try:
                corners = section.array("polygon", ((None, "corner"), (2, "axis")))
            except InputError:  # the zone's own reader says why
                continue
            if places.origin and (corners % 1 == 0).all() and np.ptp(corners, axis=0).min() >= 5:
                raise section.error(
                    "polygon", "looks like metres; it must be [latitude, longitude], like the bases"
                )
            if places.in_metres and _look_like_degrees(corners):
                raise section.error(
                    "polygon",
                    "looks like degrees; give [north, east] in metres, like the bases, or give "
                    "those as latitude and longitude",
                )


def _is_near(points: Array, centre: Array) -> AnyArray:
    metres = north_east_down(np.pad(points, ((0, 0), (0, 1))), (centre[0], centre[1], 0.0))
    return np.asarray(np.hypot(metres[:, 0], metres[:, 1]) <= MOST_METRES_ON_THE_GLOBE)


def _look_like_degrees(points: Array) -> bool:
    """As metres they would lie within a hand's breadth, or be given to under a centimetre."""
    if len(points) < 2 or (np.abs(points) > [90, 180]).any() or np.abs(points).max() < 1:
        return False
    spread = float(np.ptp(points, axis=0).max())
    is_fine = bool((np.abs(points - points.round(2)) > 1e-9).any())
    return 0 < spread < (_WIDEST_SITE if is_fine else 0.1)
