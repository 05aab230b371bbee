"""Grids in each format, and plans over seeded hills, against the hills' own formula."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import rasterio
from pyproj import Transformer

from controller import InputError, assign, load_mission
from controller.fleet.setup import mission_record, recorded_setup, set_up
from controller.tasking.airspace import terrain_file
from tests.helpers import ground
from tests.helpers.ground import dense, esri_text, hills, in_degrees, in_metres, write_in_metres
from tests.helpers.missions import as_toml

ARC = 1 / 3600


def over(file, *tasks, **sections):
    quad = {"id": "a", "speed": 12, "climb": 3} | in_degrees(0, 0)
    places = tasks or [(1200, 300)]
    wanted = [{"id": f"t{k}"} | in_degrees(*place) for k, place in enumerate(places)]
    return {
        "vehicle": [quad],
        "task": wanted,
        "terrain": {"file": str(file), "clearance": 15},
    } | sections


def write_esri(path, altitude):
    longitude, latitude = np.meshgrid(
        7.98 + ARC * np.arange(150), 46.99 + ARC * np.arange(110)[::-1]
    )
    path.write_text(esri_text(altitude(*in_metres(latitude, longitude)), 7.98, 46.99, ARC))
    return path


def write_geotiff(path, altitude, cell=10):
    x, y = Transformer.from_crs(4326, 32632, always_xy=True).transform(8, 47)
    size, transform = 4000 // cell, rasterio.Affine(cell, 0, x - 2000, 0, -cell, y + 2500)
    middles = cell * (np.arange(size) + 0.5)
    xs, ys = np.meshgrid(x - 2000 + middles, y + 2500 - middles)
    longitude, latitude = Transformer.from_crs(32632, 4326, always_xy=True).transform(xs, ys)
    profile = {"width": size, "height": size, "count": 1, "dtype": "float32", "crs": "EPSG:32632"}
    with rasterio.open(path, "w", "GTiff", transform=transform, **profile) as grid:
        grid.write(altitude(*in_metres(latitude, longitude)), 1)
    return path


def write_srtm(path, altitude):
    heights = np.full((3601, 3601), 400, ">i2")
    longitude, latitude = np.meshgrid(8 + ARC * np.arange(80), 47 + ARC * np.arange(80)[::-1])
    heights[-80:, :80] = altitude(*in_metres(latitude, longitude)).round()
    heights.tofile(path)
    return path


@pytest.mark.parametrize(
    ("write", "name"),
    [(write_esri, "g.asc"), (write_geotiff, "g.tif"), (write_srtm, "N47E008.hgt")],
)
def test_each_format_gives_the_ground_from_a_small_window(tmp_path, write, name):
    altitude = hills(0, steepest=0.3)
    mission = load_mission(over(write(tmp_path / name, altitude)))
    points = np.random.default_rng(0).uniform([0, 0], [1200, 300], (200, 2))
    assert mission.terrain.ground(points) == pytest.approx(altitude(*points.T), abs=1.2)
    assert -mission.tasks[0].place.point[2] == pytest.approx(altitude(1200, 300), abs=1.2)
    assert mission.terrain.heights.size < 25_000


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n").upper().encode(),
        lambda text: text.replace(".", ",").encode(),
        lambda text: ("\n" + text.replace(" ", "\t") + "\n\n").encode(),
    ],
)
def test_a_grid_as_people_save_it_is_the_same(tmp_path, save):
    clean = load_mission(over(path := write_esri(tmp_path / "g.asc", hills(0)))).terrain.heights
    path.write_bytes(save(path.read_text()))
    assert (load_mission(over(path)).terrain.heights == clean).all()


def with_a_gap(north, east):
    return np.where(np.hypot(north - 600, east - 150) < 60, np.nan, 400.0)


@pytest.mark.parametrize(
    ("tasks", "complaint"),
    [
        ([(600, 150)], r"task\[t0\]: lies on a gap in the data of g.asc"),
        ([(1200, 300)], r"between the mission's places: g.asc has a gap"),
        ([(100, 0), (9000, 0)], r"task\[t1\]: lies off the terrain grid g.asc"),
    ],
)
def test_a_gap_or_a_place_off_the_grid_is_refused_by_name(tmp_path, tasks, complaint):
    with pytest.raises(InputError, match=complaint):
        load_mission(over(write_esri(tmp_path / "g.asc", with_a_gap), *tasks))


def test_what_cannot_be_read_or_flown_is_refused_by_name(tmp_path, monkeypatch):
    sections = over(path := write_esri(tmp_path / "g.asc", hills(0)))
    low = sections | {"task": [sections["task"][0] | {"altitude": 40}]}
    with pytest.raises(InputError, match=r"task\[t0\]: its altitude of 40 m is under the ground"):
        load_mission(low)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="the limit is 100;"):
        patch.setattr(terrain_file, "MOST_CELLS", 100)
        load_mission(sections)
    for content in (path.read_text()[:9000], "no grid", ""):
        path.write_text(content)
        with pytest.raises(
            InputError, match=r"terrain\.file: .*g\.asc: is cut short, or no GeoTIFF"
        ):
            load_mission(sections)


def test_merged_cells_keep_a_lone_tower(tmp_path, monkeypatch):
    monkeypatch.setattr(terrain_file, "MOST_KEPT", 2000)
    path = write_geotiff(
        tmp_path / "g.tif", lambda n, e: 400 + 80.0 * (np.hypot(n - 600, e - 150) < 8)
    )
    terrain = load_mission(over(path)).terrain
    assert terrain.cell > 25 and terrain.floor(np.array([600.0, 150.0])) >= 479


@pytest.mark.usual_cases(3)
@pytest.mark.parametrize("seed", range(24))
def test_no_exported_path_over_seeded_hills_goes_under_the_clearance(opora, tmp_path, seed):
    altitude, rng = hills(seed, steepest=(0.5, 1.0)[seed % 2]), np.random.default_rng(seed)
    tasks = rng.uniform([0, -600], [1200, 600], (4, 2)).tolist()
    sections = over(write_esri(tmp_path / "g.asc", altitude), *tasks)
    sections["vehicle"][0] |= {"count": 2, "sensor_range": 100 * (seed % 3)}
    sections["task"][0]["altitude"] = float(altitude(*tasks[0])) + 25
    corners = [list(in_degrees(*p).values()) for p in ground.concave_field(seed, 10, (600, 0))]
    sections["area"] = [{"id": "field", "polygon": corners, "swath": 50, "height": 45}]
    Path("m.toml").write_text(as_toml(sections))
    result = opora("assign", "m.toml", "--json", "--qgc", "out", "--time-limit", 1)
    assert result.code == 0, result.err
    assert not json.loads(result.out)["unserved"]
    points = np.concatenate([dense(track) for track in ground.exported_tracks(Path("out"))])
    heights = points[:, 2] - altitude(points[:, 0], points[:, 1])
    assert heights.min() >= 15
    area = {"polygon": ground.concave_field(seed, 10, (600, 0)), "swath": 50}
    assert ground.share_seen(area, points[(heights > 42) & (heights < (52, 75)[seed % 2])]) > 0.98


@pytest.mark.parametrize("seed", range(3))
def test_line_of_sight_agrees_with_brute_force(tmp_path, seed):
    altitude, rng = hills(seed), np.random.default_rng(seed)
    sections = over(write_esri(tmp_path / "g.asc", altitude), (1200, 600), (1200, -600))
    ends = rng.uniform([0, -600, 2], [1200, 600, 60], (2, 500, 3))
    ends[..., 2] = -ends[..., 2] - altitude(ends[..., 0], ends[..., 1])
    lines = np.linspace(*ends, 600)
    room = (-lines[..., 2] - altitude(lines[..., 0], lines[..., 1])).min(axis=0)
    sees, sure = load_mission(sections).terrain.sees(*ends), abs(room) > 1.5
    assert (sees == (room > 0))[sure].all() and sure.mean() > 0.9 and 0.1 < sees.mean() < 0.9


def ridge(north, east):
    return 400 + 120 * np.exp(-(((north - 500) / 130) ** 2)) + 0 * east


def behind_the_ridge(tmp_path, **sections):
    quad = {"id": "a", "position": [0, 0], "speed": 12, "climb": 4, "count": 2}
    return {
        "vehicle": [quad],
        "task": [{"id": "far", "position": [1100, 0], "duration": 300}],
        "station": {"position": [0, 0], "range": 3000, "contact": 0.9},
        "terrain": write_in_metres(tmp_path / "g.asc", ridge),
    } | sections


def test_a_relay_goes_where_it_sees_both_ends_and_without_a_datalink_is_advised_there(tmp_path):
    linked = behind_the_ridge(tmp_path, datalink={"range": 3000, "share": 0.9})
    relays = assign(load_mission(linked)).relays
    relay = max(relays, key=lambda stay: stay.end - stay.start)
    post = [*relay.position, ridge(relay.position[0], 0) + 20]
    for end in ([0, 0, 402], [1100, 0, 420]):
        line = np.linspace(post, end, 500)
        assert (line[:, 2] > ridge(line[:, 0], 0)).all()
    advice = assign(load_mission(behind_the_ridge(tmp_path)), time_limit=4).advice["far"]
    assert "the terrain hides it" in advice.reason
    assert abs(int(re.search(r"relay at \[(\d+),", advice.changes[0].words)[1]) - 500) < 40


def test_a_sensor_does_not_look_through_a_ridge(tmp_path):
    sections = behind_the_ridge(tmp_path, station=None, task=[{"id": "x", "position": [900, 0]}])
    sections["vehicle"][0]["sensor_range"] = 700
    north, _ = next(filter(None, assign(load_mission(sections)).routes.values()))[0].position
    line = np.linspace([north, ridge(north, 0) + 35], [900, ridge(900, 0) + 1], 300)
    assert north < 900 and (line[:, 1] > ridge(line[:, 0], 0)).all()


def test_a_ceiling_leads_round_high_ground(tmp_path):
    def hill(north, east):
        return 400 + 150 * np.exp(-((north - 600) ** 2 + east**2) / 150**2)

    sections = behind_the_ridge(tmp_path, station=None, fence={"ceiling": 500})
    sections["terrain"] = write_in_metres(tmp_path / "g.asc", hill)
    free = assign(load_mission(sections | {"fence": None, "terrain": None}))
    (low,), (straight,) = (
        next(filter(None, p.routes.values())) for p in (assign(load_mission(sections)), free)
    )
    assert low.start > straight.start + 5


def test_a_recording_carries_its_terrain(tmp_path):
    sections = over(path := write_esri(tmp_path / "g.asc", with_a_gap), (300, -300), fleet={})
    setup = set_up(load_mission(sections), {})
    record = mission_record(setup)
    path.unlink()
    again = recorded_setup(record).mission.terrain
    assert np.isnan(again.heights).any()
    np.testing.assert_array_equal(again.heights, setup.mission.terrain.heights)


def test_a_base_above_the_ground_is_exported_only_once_that_is_meant(opora, tmp_path):
    sections = over(write_esri(tmp_path / "g.asc", lambda north, east: 400 + 0 * north))
    sections["vehicle"][0]["altitude"] = 448
    for confirms, code in ((False, 2), (True, 0)):
        Path("m.toml").write_text("confirm_heights = true\n" * confirms + as_toml(sections))
        result = opora("assign", "m.toml", "--qgc", "out")
        assert result.code == code and ("48 m above the ground" in result.err) != confirms


def test_a_picture_a_void_of_zeros_and_feet_are_not_taken_for_metres(tmp_path):
    path = write_esri(tmp_path / "g.asc", lambda n, e: np.nan_to_num(with_a_gap(n, e)))
    with pytest.raises(InputError, match="has a gap"):
        load_mission(over(path))
    coast = load_mission(over(write_esri(path, lambda n, e: np.maximum(50 - n / 10, 0))))
    assert coast.tasks[0].place.point[2] == 0
    write_esri(path, lambda north, east: 1000 + 0 * north)
    path.with_suffix(".prj").write_text(
        "Projection GEOGRAPHIC\nDatum WGS84\nZunits FEET\nUnits DD\n"
    )
    assert load_mission(over(path)).vehicles[0].base.point[2] == pytest.approx(-304.8)
    with rasterio.open(write_geotiff(tmp_path / "g.tif", hills(0), cell=100)) as grid:
        profile = grid.profile | {"count": 3, "dtype": "uint8"}
    with rasterio.open(tmp_path / "g.tif", "w", **profile) as picture:
        picture.write(np.full((3, 40, 40), 120, "uint8"))
    with pytest.raises(InputError, match="is a picture"):
        load_mission(over(tmp_path / "g.tif"))


def test_an_area_is_not_called_swept_where_a_ceiling_or_a_gap_keeps_vehicles_out(tmp_path):
    square = [[400, -100], [800, -100], [800, 400], [400, 400]]
    area = {"id": "field", "polygon": square, "swath": 40}
    sections = behind_the_ridge(tmp_path, station=None, task=[], area=[area])
    with pytest.raises(InputError, match=r"area\[field\]: [56]\d% of it is ground too high"):
        load_mission(sections | {"fence": {"ceiling": 500}})
    sections["terrain"] = write_in_metres(tmp_path / "g.asc", with_a_gap)
    with pytest.raises(InputError, match=r"area\[field\]: g.asc has a gap"):
        load_mission(sections)
    area["holes"] = [[[500, 50], [700, 50], [700, 250], [500, 250]]]
    assert assign(load_mission(sections), time_limit=0.5).value == 1
