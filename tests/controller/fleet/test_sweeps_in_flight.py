"""Areas and terrain in flight, judged from true positions."""

import msgspec
import numpy as np
import pytest

from controller import InputError
from controller.fleet.dispatch.dispatcher import Dispatcher
from messaging.payloads.fleet_messages import TaskProgress
from tests.helpers.ground import concave_field, dense, hills, share_seen, write_in_metres
from tests.helpers.kinematic_fleet import KinematicFleet, task
from tests.helpers.windy_fleet import WindyFleet

SQUARE = {"id": "field", "polygon": [[60, -100], [260, -100], [260, 100], [60, 100]], "swath": 40}


def survey(*areas, count=2, vehicle=(), **sections):
    quad = {"id": "a", "position": [0, 0], "speed": 12, "count": count, **dict(vehicle)}
    settings = {"clearance": 5, "lowest_layer": 12, "landing_reserve": 10}
    return {"vehicle": [quad], "area": list(areas), "fleet": settings, **sections}


def at_height(tracks, height, raised=0):
    points = np.concatenate(tracks)
    return points[(-points[:, 2] > height - 2) & (-points[:, 2] < height + raised + 2)]


@pytest.mark.usual_cases(2)
@pytest.mark.parametrize("seed", range(12))
def test_a_concave_field_is_covered_in_gusts_also_with_a_vehicle_lost(seed):
    area = {"id": "field", "polygon": concave_field(seed), "swath": 40, "height": 50}
    zone = {"id": "barn", "position": [330 + 10 * seed, 20], "radius": 40}
    fleet = WindyFleet(survey(area, count=3, no_fly=[zone], wind={"velocity": [0, 8]}), seed=seed)
    if seed % 2:
        fleet.run(400, lambda: fleet.records()["field"].sweep.coverage > 0.4)
        fleet.run(8)
        fleet.lose(next(name for name, report in fleet.reports.items() if report.serving))
    fleet.run_to_the_end()
    tracks = [fleet.tracks[fleet.times < fleet.lost_at.get(k, 1e9), k] for k in range(3)]
    seen = share_seen(area, at_height(tracks, 50, raised=12 * (seed % 2)), [zone])
    assert fleet.stage("field") == "done" and not fleet.faults() and seen >= 0.98
    assert seen - 0.012 <= fleet.records()["field"].sweep.coverage <= seen + 0.002
    aloft = 0.1 * sum((track[:, 2] < -0.5).sum() for track in tracks)
    assert aloft < 3 * 15e4 / (40 * 12) * (1.2 if seed % 2 else 1)


@pytest.mark.usual_cases(2)
@pytest.mark.parametrize("seed", range(10))
def test_no_flight_over_seeded_hills_goes_under_the_clearance(tmp_path, seed):
    altitude, rng = hills(seed, steepest=(0.5, 1.0)[seed % 2]), np.random.default_rng(seed)
    area = {"id": "field", "polygon": concave_field(seed, 4, (500, 0)), "swath": 50, "height": 30}
    tasks = [task(f"t{k}", *rng.uniform([200, -400], [900, 400]).tolist()) for k in range(2)]
    terrain = write_in_metres(tmp_path / "g.asc", altitude)
    fleet = WindyFleet(
        survey(area, task=tasks, terrain=terrain, wind={"velocity": [0, 8]}), seed=seed
    )
    fleet.run_to_the_end(1500)
    assert [fleet.stage(name) for name in ("field", "t0", "t1")] == ["done"] * 3
    away = fleet.tracks[np.hypot(*(fleet.tracks - fleet.tracks[0])[..., :2].T).T > 5]
    assert (-away[:, 2] - altitude(away[:, 0], away[:, 1])).min() >= 15
    assert not any(report.broken for report in fleet.reports.values())


def flown(fleet):
    return [np.array(track)[:, 1:] for track in fleet.tracks.values()]


def test_others_sweep_only_what_a_lost_vehicle_had_not_seen():
    long = {"id": "line", "line": [[50, 0], [350, 0]], "swath": 40, "height": 50}
    fleet = KinematicFleet(survey(long))
    fleet.run(until=lambda: any(position[0] > 250 for position in fleet.positions.values()))
    lost, other = sorted(fleet.positions, key=lambda name: -fleet.positions[name][0])
    fleet.silent.add(lost)
    fleet.run(until=lambda: fleet.stage("line") == "done")
    (lane,) = (visit.stop.lane for (name, *_), visit in fleet.served.items() if name == other)
    assert 225 < min(lane.path)[0] <= 255 and max(lane.path)[0] == 350
    assert np.array(fleet.tracks[other])[:, 1].max() > 349


def test_an_area_arrives_live_and_goes_on_over_batteries_and_a_new_dispatcher():
    fleet = KinematicFleet(survey(count=1, vehicle={"endurance": 100, "turnaround": 10}))
    fleet.send(**SQUARE)
    fleet.run(until=lambda: fleet.dispatcher.registry.records["field"].sweep.coverage > 0.3)
    before, fleet.dispatcher = fleet.dispatcher, Dispatcher(fleet.setup)
    fleet.deciders = [fleet.dispatcher]
    before.registry.publish_again()
    record = before.registry.pop_unpublished()
    assert not before.registry.has_unpublished, "only the area is published, and no lane"
    fleet.dispatcher.registry.restore(
        msgspec.json.decode(msgspec.json.encode(record), type=TaskProgress)
    )
    fleet.dispatcher.restore("a", before.assignments["a"], wipe=False)
    fleet.dispatcher.take_over(fleet.t)
    fleet.run(until=lambda: fleet.stage("field") == "done")
    assert (
        len(fleet.flights["a"]) > 1
        and sum(name.startswith("field") for _, name, _ in fleet.served) <= 6
    )
    assert share_seen(SQUARE, at_height(list(map(dense, flown(fleet))), 30)) > 0.99


def test_a_request_takes_a_vehicle_off_a_patrol_and_gives_it_back():
    fleet = KinematicFleet(survey(SQUARE | {"longest_gap": 200, "last_visit": 900}, count=1))
    fleet.run(until=lambda: fleet.t > 200 and fleet.phase("a") == "serving")
    asked = fleet.t
    fleet.send(**task("call", -300, duration=120))
    fleet.run(until=lambda: fleet.stage("field") == "done")
    ((start, end, _),) = fleet.visits("call")
    assert start < asked + 60
    later = np.array(fleet.tracks["a"])
    later = later[later[:, 0] > max(end, 700), 1:]
    assert share_seen(SQUARE, at_height([dense(later)], 30)) > 0.99
    assert "longer than longest_gap" in fleet.dispatcher.registry.records["field"].reason


def test_a_cancelled_area_is_left_at_once():
    fleet = KinematicFleet(survey(SQUARE, count=1))
    fleet.run(until=lambda: fleet.phase("a") == "serving")
    fleet.send(id="field", cancel=True)
    fleet.run(3)
    assert (fleet.stage("field"), fleet.phase("a")) == ("cancelled", "returning")


def test_what_cannot_be_flown_is_refused_live(tmp_path):
    fleet = KinematicFleet(survey(SQUARE, terrain=write_in_metres(tmp_path / "g.asc", hills(0))))
    for message, complaint in (
        (task("x", 5000), "off the terrain grid"),
        (task("x", 100, velocity=[1, 0]), "cannot be followed over terrain"),
        (task("field#1", 100), "an area's lane"),
        (SQUARE | {"id": "low", "height": 5}, "under terrain.clearance"),
    ):
        with pytest.raises(InputError, match=complaint):
            fleet.send(**message)
    with pytest.raises(InputError, match="cannot honour areas"):
        KinematicFleet(survey(SQUARE), "cbba")
