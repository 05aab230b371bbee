"""The judge of a simulated flight, on made-up tracks whose reports always claim success."""

import pytest

from controller import load_mission
from controller.fleet.setup import set_up
from controller.report.fleet import summarise_fleet
from controller.runtime.simulation.fleet_run import FleetRun
from controller.runtime.simulation.flight_rules import FlightRules
from messaging.payloads.fleet_messages import Report, Service, Stop, TaskProgress
from tests.helpers.kinematic_fleet import pair, task

THERE, ORIGIN = (100, 0, -5), 3  # the mission's clock starts 3 s into the simulation


def report(phase, served=()):
    still = (0, 0, 0)
    return Report("", 0, still, still, phase, 0, 1, 0, origin=ORIGIN, saved=0, served=list(served))


def flown(a=lambda t: THERE, b=lambda t: (0, 500, 0), start=20, stage="done", lost=None, **keys):
    """Vehicle `a` says that it served x for 10 s from `start`. `b` says that it is on its pad."""
    run = FleetRun(set_up(load_mission(pair()), {}), period=1.0)
    run.see_task(TaskProgress("", "x", stage, task("x", 100, earliest=15, latest=25, **keys)))
    for step in range(50):
        if step == lost:
            run.lose("b", step)
        t = step - ORIGIN
        run.add([a(t), b(t)], {"a": report("flying"), "b": report("ground")})
    stop = Stop("x", start, 10, THERE, earliest=15, sortie=1)
    run.see_report("a", report("flying", [Service(stop, start, start + 10)]))
    return run


def test_a_good_flight_passes():
    run = flown()
    assert run.completed() == ["x"] and run.served() == [("a", "x", 23, 33, (0, 0))]
    assert flown(a=lambda t: (100 + 2 * t, 0, -5), velocity=[2, 0]).completed() == ["x"]


@pytest.mark.parametrize(
    "fault",
    [
        {"a": lambda t: (102, 0, -5)},
        {"a": lambda t: THERE if t > 20 else (90, 0, -5)},
        {"velocity": [2, 0]},
        {"start": 14},
        {"start": 26},
        {"stage": "assigned"},
    ],
    ids=["beside it", "not yet there", "left behind", "early", "late", "not done"],
)
def test_a_bad_flight_fails(fault):
    summary = summarise_fleet(run := flown(**fault), FlightRules(run))
    assert (summary.data["tasks"], summary.data["completed"]) == (1, 0)
    assert "Not done" in dict(summary.rows)


def test_straying_during_a_service_shows_as_its_worst_distance():
    (served,) = flown(a=lambda t: (100, 7 if t == 25 else 0, -5)).served()
    assert served.off == (0, 7)


def test_a_near_miss_is_found_even_if_the_other_was_lost_by_then():
    def passing(t):
        return 100 + 4 * (t - 27), 3, -5

    for lost in (None, 30):
        ((metres, t, *pair),) = FlightRules(flown(b=passing, lost=lost)).encounters
        assert (metres, pair) == (3, ["a", "b"]) and t in (29, 30)  # the step that holds it


def test_a_task_that_was_done_before_the_run_is_told_apart_until_the_mission_starts_over():
    run = flown()
    run.see_task(TaskProgress("", "old", "done", task("old", 50)))
    rows = dict(summarise_fleet(run, FlightRules(run)).rows)
    assert rows["Done before this run"].startswith("old; restart the daemon with --fresh")
    assert "Not done" not in rows
    for stage in ("accepted", "done"):
        run.see_task(TaskProgress("", "old", stage, task("old", 50)))
    assert run.done_before() == []
