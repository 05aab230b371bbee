"""Plans and exports with zones, wind, layers and climbs."""

import itertools
import json
import math
from pathlib import Path

import pytest
import shapely
import tomlkit

from controller import InputError, assign, check_plan, load_mission
from controller.tasking.mission.airframes import planned
from tests.helpers.ground_station import degrees, metres

WALL = [[400, -300], [500, -300], [500, 300], [400, 300]]
FLEET = {"problem": "multirotor", "lowest_layer": 30, "separation": 10}


def job(*tasks, count=1, **sections):
    vehicle = {"id": "Q", "count": count, "position": [0, 0], "speed": 10}
    vehicle |= sections.pop("vehicle", {})
    return {
        "vehicle": [vehicle],
        "task": [{"id": f"t{k}"} | t for k, t in enumerate(tasks)],
    } | sections


def in_degrees(content, level=500):
    if isinstance(content, list):
        return [in_degrees(item, level) for item in content]
    if not isinstance(content, dict):
        return content
    keys = {key: in_degrees(value, level) for key, value in content.items()}
    if "polygon" in keys:
        keys["polygon"] = [list(degrees(*corner)) for corner in keys["polygon"]]
    if position := keys.pop("position", None):
        keys["latitude"], keys["longitude"] = degrees(*position[:2])
        if position[2:] or "speed" in keys:
            keys["altitude"] = level - sum(position[2:])
    return keys


def exported(opora, sections, *flags):
    """Each vehicle's waypoints as north, east and height; its fence; and what was printed."""
    Path("m.toml").write_text(tomlkit.dumps(in_degrees(sections)))
    result = opora("assign", "m.toml", "--json", "--qgc", "plans", *flags)
    plans = [json.loads(path.read_text()) for path in sorted(Path("plans").glob("*.plan"))]
    places = [[i["params"][4:] for i in p["mission"]["items"] if i["frame"] == 3] for p in plans]
    paths = [[(*metres(*place[:2]), place[2]) for place in path] for path in places]
    return paths, plans[0]["geoFence"], json.loads(result.out)


@pytest.mark.parametrize("method", ["exact", "search", "potentials", "dp", "cbba", "contract-net"])
def test_every_method_takes_the_way_round_a_zone_and_the_wind(method):
    """Round the wall is 500 + 100 + 500 m, and a little more for the standoff."""
    task = {"position": [900, 0]}
    walled = load_mission(job(task, no_fly=[{"polygon": WALL}]))
    assert 110 < assign(walled, method, time_limit=1).routes["Q"][0].start < 113
    windy = load_mission(job(task, wind={"velocity": [4, 0]}))
    (sortie,) = assign(windy, method, time_limit=1).sorties["Q"]
    assert (sortie.visits[0].start, sortie.landing) == pytest.approx((90, 90 + 150))


@pytest.mark.parametrize("seed", range(3))
def test_exact_and_search_agree_with_trying_every_order(seed):
    places = [
        [900, 0],
        [700, 350 + 50 * seed],
        [450, -400],
        [200, 100 * seed, -70],
        [800, -200, -10],
    ]
    sections = job(*({"position": p} for p in places), fleet=FLEET, no_fly=[{"polygon": WALL}])
    sections |= {"wind": {"velocity": [3, -5]}}
    sections["vehicle"][0]["airspeed"] = 11

    mission = load_mission(sections)
    legs = planned(mission).legs
    best = min(
        sum(legs.time(0, *leg) for leg in itertools.pairwise([5, *order, 5]))
        for order in itertools.permutations(range(5))
    )
    for method in ("exact", "search", "dp"):
        assert assign(mission, method, time_limit=2).sorties["Q"][0].landing == pytest.approx(best)


@pytest.mark.parametrize(
    "changes",
    [{"no_fly": [{"polygon": WALL}]}, {"wind": {"velocity": [-4, 0]}}, {"fleet": FLEET}],
    ids=["zone", "wind", "climbs"],
)
def test_the_checker_fails_a_plan_that_ignores_them(changes):
    sections = job({"position": [900, 0]})
    (fault, *_) = check_plan(load_mission(sections | changes), assign(load_mission(sections)))
    assert "cannot be at t0" in fault


@pytest.mark.parametrize(
    ("heights", "is_in_the_way"), [({"ceiling": 20}, False), ({"floor": 20}, True)]
)
def test_a_zone_counts_only_in_the_layers_that_it_spans(heights, is_in_the_way):
    mission = load_mission(
        job({"position": [900, 0]}, fleet=FLEET, no_fly=[{"polygon": WALL} | heights])
    )
    assert (assign(mission).routes["Q"][0].start > 125) == is_in_the_way


@pytest.mark.parametrize(
    ("position", "sections", "words"),
    [
        (
            [450, 0],
            {"no_fly": [{"id": "wall", "polygon": WALL}]},
            "t0.*inside the no-fly zone wall",
        ),
        ([450, 0], {"fence": {"position": [0, 0], "radius": 300}}, "t0.*outside the fence"),
        ([50, 0, -130], {"fence": {"ceiling": 120}}, "t0.*above the ceiling"),
        ([50, 0], {"no_fly": [{"position": [0, 0], "radius": 9}]}, r"vehicle\[Q\].*base"),
        ([50, 0], {"fence": {"ceiling": 25}, "fleet": FLEET}, "fence.ceiling.*lowest_layer"),
    ],
)
def test_what_lies_where_none_may_fly_is_refused_by_name(position, sections, words):
    with pytest.raises(InputError, match=words):
        assign(load_mission(job({"position": position}, **sections)))


def test_the_climbs_and_the_reserve_count_against_the_endurance():
    """Legs run at half of the bounds, and settle for 2 s. Three times that is kept in hand."""

    def served(endurance):
        fleet, vehicle = FLEET | {"landing_reserve": 60}, {"endurance": endurance, "climb": 3.2}
        return assign(load_mission(job({"position": [500, 0]}, fleet=fleet, vehicle=vehicle)))

    flight = 2 * (30 / 3.2 + 3.2 / 1.75 + 50 + 10 / 2.75 + 2)
    assert served(flight + 66.1).sorties["Q"][0].landing == pytest.approx(flight)
    (*_, change) = (c for c in served(flight + 59).advice["t0"].changes if c.key == "endurance")
    assert served(change.to).value == 1


def test_a_task_with_no_altitude_lies_at_its_bases_level():
    plan = assign(load_mission(in_degrees(job({"position": [500, 0]}), level=1100)))
    assert plan.routes["Q"][0].start == pytest.approx(50)


def test_mixed_heights_are_planned_but_neither_exported_nor_flown_until_confirmed(opora):
    sections = in_degrees(job({"position": [300, 0, -60]}))
    del sections["vehicle"][0]["altitude"]
    Path("m.toml").write_text(tomlkit.dumps(sections))
    assert opora("assign", "m.toml").code == 0
    for call in (["assign", "m.toml", "--qgc", "plans"], ["demo", "m.toml"]):
        result = opora(*call)
        assert result.code == 2 and "task[t0].altitude" in result.err and "mix" in result.err
    assert not list(Path("plans").glob("*"))
    Path("m.toml").write_text(tomlkit.dumps({"confirm_heights": True} | sections))
    assert opora("assign", "m.toml", "--qgc", "plans").code == 0


def test_a_zones_floor_or_a_task_beside_the_higher_base_can_show_mixed_heights(caplog):
    sections = in_degrees(job({"position": [900, 0]}, no_fly=[{"polygon": WALL, "floor": 450}]))
    del sections["vehicle"][0]["altitude"]
    load_mission(sections)
    assert "no_fly[1].floor" in caplog.text
    sections = in_degrees(job({"position": [300, 0, 340]}), level=450)
    sections["vehicle"] += in_degrees([{"id": "low", "position": [0, 2000], "speed": 9}], level=100)
    load_mission(sections)
    assert "340 m below the nearest base" in caplog.text


@pytest.mark.parametrize(
    ("sections", "flags", "layers"),
    [({"fleet": FLEET}, (), [30, 40]), ({}, ("--height", 45), [45, 48])],
)
def test_exports_give_each_vehicle_its_own_pad_layer_and_seat(opora, sections, flags, layers):
    team = job({"position": [500, 0], "vehicles": 2}, count=2, **sections)
    (one, other), _, data = exported(opora, team, *flags)
    separation = layers[1] - layers[0]
    assert [one[0][2], other[0][2]] == layers and not data["conflicts"]
    assert math.dist(one[0][:2], other[0][:2]) == pytest.approx(2 * separation, abs=0.01)
    seats = [max(path) for path in (one, other)]
    assert math.dist(seats[0][:2], seats[1][:2]) == pytest.approx(separation, abs=0.01)


def test_exports_fly_round_zones_carry_the_fence_and_go_below_the_base(opora):
    zones = [{"polygon": WALL}, {"position": [200, 0], "radius": 30, "ceiling": 510}]
    fence = {"position": [400, 0], "radius": 800}
    sections = job({"position": [900, 0, 40]}, fleet=FLEET, no_fly=zones, fence=fence)
    (path,), fence, _ = exported(opora, sections)
    assert shapely.LineString(path).distance(shapely.Polygon(WALL)) > 4.5
    assert min(height for *_, height in path) == -40
    assert [(one["inclusion"], len(one["polygon"])) for one in fence["polygons"]] == [(False, 4)]
    assert fence["circles"][0]["inclusion"] and fence["circles"][0]["circle"]["radius"] == 800


def test_exports_keep_off_other_pads_and_go_round_a_mast(opora):
    sections = job({"position": [0, 500, -45], "vehicles": 4}, count=4, fleet=FLEET)
    paths, _, data = exported(opora, sections)
    assert not data["conflicts"] and len(paths) == 4
    for k, path in enumerate(paths):
        line = shapely.LineString(path)
        assert line.distance(shapely.Point(0, 500)) > 6
        assert all(line.distance(shapely.Point(higher[0])) > 6 for higher in paths[k + 1 :])


@pytest.mark.parametrize(("heights", "count"), [((25, 45, 65, 85), 0), ((25, 27), 1)])
def test_assign_reports_the_conflicts_that_are_left(opora, heights, count):
    tasks = ({"position": [500, 200, -h], "duration": 120, "latest": 150} for h in heights)
    _, _, data = exported(opora, job(*tasks, count=4, fleet=FLEET))
    assert not data["unserved"] and len(data["conflicts"]) == count
    assert ("CONFLICT" in opora("assign", "m.toml").out) == bool(count)


def test_an_exported_team_is_together_at_every_mast(opora):
    """Flown from waypoint to waypoint at the example's pace, stopping only to climb or hold."""
    tasks = ({"position": [300 + 150 * k, 0, -30], "duration": 20, "vehicles": 2} for k in range(5))
    paths, _, data = exported(opora, job(*tasks, count=2, fleet=FLEET))
    for (name, visits), path in zip(data["routes"].items(), paths, strict=True):
        items = json.loads(Path(f"plans/{name}.plan").read_text())["mission"]["items"]
        holds = [item["params"][0] for item in items if item["frame"] == 3]
        clock, ends, is_moving = data["sorties"][name][0]["takeoff"], [], False
        for before, after, hold in zip([(*path[0][:2], 0), *path], path, holds, strict=False):
            if rise := abs(after[2] - before[2]):
                clock += rise / 3.2 + 3.2 / 1.75
            else:
                clock += math.dist(before[:2], after[:2]) / 10 + (0 if is_moving else 10 / 2.75)
            is_moving = not (rise or hold)
            if hold:
                ends.append(clock := clock + 2 + hold)
        # Turns, which this leaves out, take a few seconds at each mast.
        assert all(-5 * k < ends[k - 1] - v["end"] < 1 for k, v in enumerate(visits, 1)), ends


@pytest.mark.parametrize("vehicle", [{}, {"airspeed": 12}])
def test_a_forecast_that_cannot_slow_a_vehicle_gets_a_warning(caplog, vehicle):
    fleet, wind = FLEET | {"problem": "arducopter"}, {"velocity": [-8, 0]}
    plan = assign(
        load_mission(job({"position": [400, 0]}, fleet=fleet, wind=wind, vehicle=vehicle))
    )
    assert (
        ("airspeed: missing" in caplog.text) == (not vehicle) == (plan.routes["Q"][0].start < 100)
    )
