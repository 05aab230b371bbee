"""Each change of mode, for a vehicle that is put where the test wants it. `reach` is 1.5 m."""

import pytest

from controller import load_mission
from controller.fleet.navigation.navigator import Navigator
from controller.fleet.setup import set_up
from messaging.payloads.fleet_messages import Assignment, Stop
from tests.helpers.kinematic_fleet import alone

PAD, MIDWAY, THERE = (0, 0, 0), (50, 0, -5), (100, 0, -5)


def stop(task="x", **keys):
    usual = {"start": 20, "duration": 10, "position": THERE, "earliest": 0, "sortie": 1}
    return Stop(task, **usual | keys)


def given(*stops, **vehicle):
    navigator = Navigator(set_up(load_mission(alone(**vehicle)), {}), "a")
    navigator.follow(Assignment(1, list(stops)))
    return navigator


def phases(navigator, *moments):
    """In a service, states also come in between, or the vehicle would count as silent."""
    found = []
    for t, position in moments:
        while navigator.mode.service and navigator.flight.t + 0.25 < t:
            navigator.step(navigator.flight.t + 0.25, navigator.flight.position, (0, 0, 0))
        navigator.step(t, position, (0, 0, 0))
        found.append(navigator.mode.phase)
    return " ".join(found)


def serving(*stops, **vehicle):
    """Since t = 20."""
    navigator = given(*stops, **vehicle)
    assert phases(navigator, (0, PAD), (20, THERE)) == "flying serving"
    return navigator


def visits(navigator):
    return [(one.stop.task, one.start, one.end) for one in navigator.flight.served]


def test_a_sortie_goes_through_every_mode():
    navigator = given(stop(takeoff=5, earliest=20))
    out = (4, PAD), (5, PAD), (15, THERE), (20, THERE), (29, THERE)
    assert phases(navigator, *out) == "ground flying waiting serving serving"
    assert phases(navigator, (30, THERE), (40, (0, 0, -1)), (41, PAD), (99, PAD)) == (
        "returning returning ground ground"
    )
    assert visits(navigator) == [("x", 20, 30)] and navigator.flight.flown == 36


def test_the_next_sortie_waits_for_a_landing_and_the_turnaround():
    navigator = serving(stop(), stop("y", sortie=2), turnaround=60)
    moments = (30, THERE), (40, PAD), (99, PAD), (100, PAD), (105, MIDWAY)
    assert phases(navigator, *moments) == "returning ground ground flying flying"
    assert (navigator.flight.sorties, navigator.flight.flown) == (2, 5)


def test_a_vehicle_found_in_the_air_with_no_work_is_left_there():
    navigator = given()
    assert navigator.step(0, MIDWAY, (0, 0, 0)) is None
    assert (navigator.mode.phase, navigator.flight.sorties) == ("flying", 1)


def test_a_held_stop_is_waited_at_and_a_small_drift_does_not_end_that():
    navigator = given(stop(held=True))
    moments = (0, PAD), (9, (98, 0, -5)), (10, THERE), (11, (98, 0, -5))
    assert phases(navigator, *moments) == "flying flying waiting waiting"
    assert navigator.report(0).at == "x"
    navigator.follow(Assignment(2, [stop()]))
    moments = (12, (98, 0, -5)), (13, (96, 0, -5)), (14, THERE)
    assert phases(navigator, *moments) == "waiting flying serving"


def test_a_stop_whose_window_has_closed_is_passed_over():
    assert phases(given(stop(latest=8)), (0, PAD), (8, MIDWAY), (9, MIDWAY)) == (
        "flying flying returning"
    )


def test_straying_from_a_service_begins_it_again():
    navigator = serving(stop())
    moments = (22, (95, 0, -5)), (24, (93, 0, -5)), (26, THERE), (35, THERE), (36, THERE)
    assert phases(navigator, *moments) == "serving flying serving serving returning"
    assert visits(navigator) == [("x", 26, 36)]


@pytest.mark.parametrize(
    ("assignment", "phase"),
    [
        (Assignment(2, []), "serving"),
        (Assignment(2, [stop(sortie=2)]), "serving"),
        (Assignment(2, [], leave="x"), "returning"),
    ],
)
def test_a_service_goes_on_unless_the_assignment_says_to_leave(assignment, phase):
    navigator = serving(stop())
    navigator.follow(assignment)
    assert phases(navigator, (21, THERE)) == phase and not visits(navigator)


@pytest.mark.parametrize(("linger", "made"), [(0, []), (90, [("x", 20, 49.5)])])
def test_low_endurance_ends_a_service_which_counts_if_it_was_only_lingering(linger, made):
    navigator = serving(stop(duration=100, linger=linger), endurance=60)  # home takes 10.5 s
    assert phases(navigator, (49, THERE), (50, THERE)) == "serving returning"
    assert visits(navigator) == made


@pytest.mark.parametrize(("endurance", "phase"), [(300, "flying"), (40, "returning")])
def test_new_work_turns_a_vehicle_round_unless_its_endurance_is_low(endurance, phase):
    navigator = serving(stop(), endurance=endurance)
    assert phases(navigator, (30, THERE)) == "returning"
    navigator.follow(Assignment(2, [stop("y")]))
    assert phases(navigator, (35, MIDWAY)) == phase


def test_another_navigator_goes_on_from_a_report():
    heir = given(stop())
    heir.resume(serving(stop()).report(0))
    assert phases(heir, (25, THERE), (30, THERE)) == "serving returning"
    assert visits(heir) == [("x", 20, 30)] and heir.flight.flown == 30
