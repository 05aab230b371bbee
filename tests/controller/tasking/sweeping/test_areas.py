"""Planned sweeps, judged from what `assign` prints and exports."""

import itertools
import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from controller import InputError, assign, check_plan, load_mission
from tests.conftest import ROOT
from tests.helpers import ground
from tests.helpers.ground import concave_field, dense, share_seen
from tests.helpers.missions import as_toml

SQUARE = [[100, -200], [500, -200], [500, 200], [100, 200]]
SURVEY = ROOT.parent / "shared/data/geo/mavsdk-survey.plan"


def field(polygon=SQUARE, vehicle=(), **keys):
    quad = {"id": "a", "position": [0, 0], "speed": 12, **dict(vehicle)}
    area = {"id": "field", "polygon": polygon, "swath": 40, "height": 40} | keys
    return {"vehicle": [quad], "area": [{k: v for k, v in area.items() if v is not None}]}


@pytest.fixture
def planned(opora):
    def run(sections, *flags, seconds=1):
        Path("m.toml").write_text(as_toml(sections))
        result = opora("assign", "m.toml", "--json", "--time-limit", seconds, *flags)
        assert result.code == 0, result.err
        return json.loads(result.out)

    return run


def lanes(result):
    return [visit for route in result["routes"].values() for visit in route if "lane" in visit]


def swept(result):
    return np.concatenate([dense(lane["path"]) for lane in lanes(result)])


@pytest.mark.usual_cases(2)
@pytest.mark.parametrize("seed", range(30))
def test_a_concave_field_is_covered_within_a_tenth_of_the_best_plain_sweep(planned, seed):
    sections = field(concave_field(seed, (15, 40)[seed % 2]), swath=(40, 25, 30)[seed % 3])
    result, (area,) = planned(sections), sections["area"]
    assert (result["value"], result["unserved"]) == (1, [])
    seen = share_seen(area, swept(result))
    assert seen >= 0.99 and result["areas"]["field"]["coverage"] == pytest.approx(seen, abs=0.004)
    way = [[0, 0], *(point for lane in lanes(result) for point in lane["path"]), [0, 0]]
    metres = sum(itertools.starmap(math.dist, itertools.pairwise(way)))
    assert metres <= 1.1 * ground.plain_sweep_metres(area, [0, 0])
    assert result["metres"] == pytest.approx(metres, rel=0.01)


@pytest.mark.usual_cases(3)
@pytest.mark.parametrize("seed", range(20))
def test_holes_and_zones_are_swept_round(planned, seed):
    rng = np.random.default_rng(seed)
    zones = [
        {"position": rng.uniform([230, -120], [430, 120]).tolist(), "radius": r} for r in (45, 70)
    ]
    sections = field(concave_field(seed, 25), holes=[[[300, 0], [420, 30], [320, 110]]])
    result = planned(sections | {"no_fly": zones})
    assert share_seen(sections["area"][0], points := swept(result), zones) >= 0.985
    assert all(np.hypot(*(points - z["position"]).T).min() > z["radius"] + 4 for z in zones)


def test_the_lanes_lie_across_a_wind_that_is_nearly_as_fast_as_the_vehicle(planned):
    """Along it, the upwind lanes take far more than the downwind ones give back."""
    for wind, axis in (([9, 0], 1), ([0, 9], 0)):
        result = planned(field() | {"wind": {"velocity": wind}})
        assert all(np.ptp(lane["path"], axis=0).argmax() == axis for lane in lanes(result))


def test_a_corridor_is_flown_on_its_line_and_shared(planned):
    line = [[100, 0], [2000, 300], [2500, 1500], [1500, 2500], [0, 200]]
    result = planned(field(None, {"count": 2, "endurance": 600}, line=line))
    assert not result["unserved"] and all(result["routes"].values())
    flown, wanted = swept(result), dense(line, 5)
    assert np.linalg.norm(wanted[:, None] - flown, axis=2).min(axis=1).max() < 1


def test_batteries_windows_and_capabilities_are_kept_beside_point_tasks(planned):
    sections = field(concave_field(1, 60), {"endurance": 500, "turnaround": 60, "count": 2})
    sections["vehicle"][0]["capabilities"] = sections["area"][0]["capabilities"] = ["camera"]
    sections["vehicle"].append({"id": "blind", "position": [0, 0], "speed": 20})
    sections["area"][0] |= {"earliest": 100, "latest": 150, "closes": 1800}
    sections["task"] = [{"id": "x", "position": [0, 400], "earliest": 400, "latest": 410}]
    sections["task"][0]["capabilities"] = ["camera"]
    result = planned(sections, seconds=2)
    assert result["value"] == 2 and not result["routes"]["blind"]
    assert 100 <= min(v["start"] for v in lanes(result)) <= 150
    assert max(v["end"] for v in lanes(result)) <= 1800
    assert (
        max(s["landing"] - s["takeoff"] for own in result["sorties"].values() for s in own) <= 500
    )


def test_an_area_that_is_swept_in_part_is_not_served_and_its_advice_works(planned):
    sections = field(vehicle={"endurance": 250})
    result = planned(sections, seconds=20)
    assert result["unserved"] == ["field"] and 0.3 < result["value"] < 0.7
    assert result["areas"]["field"]["coverage"] == pytest.approx(result["value"], abs=0.02)
    changes = result["advice"]["field"]["changes"]
    assert {change["key"] for change in changes} == {"turnaround", "count", "endurance"}
    for change in changes:
        assert planned(field(vehicle={"endurance": 250, change["key"]: change["to"]}))["value"] == 1


def test_a_patrol_leaves_no_lane_alone_for_longer_than_its_gap(planned):
    vehicle = {"count": 2, "endurance": 1200, "turnaround": 200}
    result = planned(field(vehicle=vehicle, longest_gap=600, last_visit=3000), seconds=2)
    assert not result["unserved"]
    for path in {str(lane["path"]) for lane in lanes(result)}:
        starts = sorted(lane["start"] for lane in lanes(result) if str(lane["path"]) == path)
        assert np.diff([0, *starts, 3000]).max() <= 600 + 1e-6


def test_ten_square_kilometres_are_shared_by_ten_vehicles(planned):
    vehicle = {"count": 10, "endurance": 1500, "turnaround": 120, "speed": 15}
    sections = field(concave_field(0, 1000, (2000, 0)), vehicle) | {"fleet": {"clearance": 5}}
    result = planned(sections, seconds=3)
    assert not result["unserved"] and sum(map(bool, result["routes"].values())) >= 8
    assert result["makespan"] < 1.8 * 1e7 / (40 * 15 * 10) + 600


@pytest.mark.parametrize("method", ["exact", "dp", "potentials", "cbba", "contract-net"])
def test_a_method_that_cannot_plan_an_area_says_so(method):
    with pytest.raises(InputError, match=f"{method} cannot honour areas; use auto or search"):
        assign(load_mission(field()), method)


def test_the_checker_finds_a_lane_that_is_left_out_or_flown_too_fast():
    mission = load_mission(field())
    plan = assign(mission, time_limit=0.3)
    (sortie,) = plan.sorties["a"]
    short = replace(plan, sorties={"a": (sortie._replace(visits=sortie.visits[1:]),)})
    assert not check_plan(mission, plan) and "is visited or served" in check_plan(mission, short)[0]
    slower = load_mission(field(vehicle={"speed": 11}))
    assert any("cannot fly the lane" in fault for fault in check_plan(slower, plan))


def test_an_earlier_plan_is_begun_from(planned):
    Path("plan.json").write_text(json.dumps(first := planned(field(vehicle={"count": 2}))))
    again = planned(field(vehicle={"count": 2}), "--from", "plan.json", seconds=0.05)
    assert again["makespan"] <= first["makespan"] + 1e-6


def drawn(kind, corners, is_line):
    pairs = [[place["longitude"], place["latitude"]] for place in corners]
    if kind == "plan":
        key, name = ("polyline", "CorridorScan") if is_line else ("polygon", "survey")
        item = {"type": "ComplexItem", "complexItemType": name, key: [p[::-1] for p in pairs]}
        return json.dumps({"fileType": "Plan", "geoFence": {}, "mission": {"items": [item]}})
    if kind == "geojson":
        shape = ("LineString", pairs) if is_line else ("Polygon", [pairs + pairs[:1]])
        return json.dumps(dict(zip(("type", "coordinates"), shape, strict=True)))
    text = f"<coordinates>{' '.join(f'{x},{y},0' for x, y in pairs)}</coordinates>"
    ring = f"<Polygon><outerBoundaryIs><LinearRing>{text}</LinearRing></outerBoundaryIs></Polygon>"
    shape = f"<LineString>{text}</LineString>" if is_line else ring
    return f"<kml><Placemark>{shape}</Placemark></kml>"


@pytest.mark.parametrize("is_line", [False, True])
@pytest.mark.parametrize("kind", ["geojson", "kml", "plan"])
def test_areas_are_read_from_files_and_exported_at_their_height(planned, kind, is_line):
    Path(f"field.{kind}").write_text(drawn(kind, [ground.in_degrees(*p) for p in SQUARE], is_line))
    sections = field(None, file=f"field.{kind}")
    del sections["vehicle"][0]["position"]
    sections["vehicle"][0] |= ground.in_degrees(0, 0)
    result = planned(sections, "--qgc", "out", seconds=0.5)
    assert result["areas"]["field"]["square_metres"] == pytest.approx(
        24e3 if is_line else 16e4, rel=0.01
    )
    (track,) = map(dense, ground.exported_tracks(Path("out")))
    seen = share_seen({"polygon": SQUARE, "swath": 40}, track[abs(track[:, 2] - 40) < 0.01])
    assert seen == pytest.approx(0.145 if is_line else 1, abs=0.02)


@pytest.mark.skipif(not SURVEY.exists(), reason="needs MAVSDK's example of a survey")
def test_a_real_survey_is_read():
    latitude, longitude = json.loads(SURVEY.read_text())["mission"]["items"][1]["polygon"][0]
    quad = {"id": "a", "latitude": latitude, "longitude": longitude, "speed": 5}
    plan = assign(load_mission({"vehicle": [quad], "area": [{"file": str(SURVEY), "swath": 10}]}))
    assert list(plan.served) == ["mavsdk-survey"]


@pytest.mark.parametrize(
    ("sections", "complaint"),
    [
        (field(swath=None), r"area\[field\].swath: missing"),
        (field(line=SQUARE), "one of them"),
        (field(SQUARE[:2]), "encloses under a square metre"),
        (field((np.array(SQUARE) * 30).tolist(), swath=1), "over 1,200 lanes"),
        (field() | {"no_fly": [{"position": [300, 0], "radius": 290}]}, "wholly in a no-fly zone"),
        (field() | {"fence": {"ceiling": 35}}, "too near the ceiling"),
        (field() | {"task": [{"id": "field", "position": [1, 1]}]}, "used twice"),
        (field() | {"task": [{"id": "x", "position": [1, 1], "after": "field"}]}, "name an area"),
    ],
)
def test_a_bad_area_is_refused_by_name(sections, complaint):
    with pytest.raises(InputError, match=complaint):
        assign(load_mission(sections))


def test_a_wide_corridor_is_swept_to_its_edges(planned):
    strip = {"id": "strip", "line": [[100, 0], [700, 0]], "width": 200, "swath": 40}
    plan = planned(field() | {"area": [strip]})
    lanes = [dense(visit["path"]) for route in plan["routes"].values() for visit in route]
    whole = {"polygon": [[100, -100], [700, -100], [700, 100], [100, 100]], "swath": 40}
    assert share_seen(whole, np.concatenate(lanes)) > 0.99
