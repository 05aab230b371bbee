"""The daemon's decisions, with made-up time and no network."""

import json
import math
import time

import numpy as np
import pytest

from controller import Problem, plan
from controller.runtime.daemon.downtime import uptime
from controller.runtime.daemon.plant.sequencing import Verdict
from controller.runtime.daemon.plant.session import PlantSession
from controller.runtime.loop import Loop
from messaging.payloads.plant_messages import Goal, Progress, Uptime
from tests.helpers.plants import double_integrator


class Bench:
    def __init__(self, clock="plant", **changes):
        self.sent, self.now = [], 0.0
        loop = Loop(Problem(**double_integrator(**changes)), None, clock == "wall")
        self.session = PlantSession(
            loop, clock, lambda payload: not self.sent.append(json.loads(payload))
        )

    def state(self, seq, t=None, x=(-9, 0), after=0.1, **more):
        self.now += after
        payload = json.dumps({"seq": seq, "t": seq / 10 if t is None else t, "x": list(x), **more})
        return self.session.take_state(payload.encode(), self.now)

    def answered(self):
        return [control["seq"] for control in self.sent]


def running(steps=50, **options):
    bench = Bench(**options)
    for seq in range(steps):
        bench.state(seq)
    bench.sent.clear()
    return bench


@pytest.mark.parametrize("strays", [[49], [48], [20], [0], [46, 47, 48], [0, 0], [10**9]])
def test_strays_do_not_end_a_run(strays):
    bench = running()
    for seq in strays:
        bench.state(seq, after=0.01)
    bench.state(50)
    assert not bench.session.confirm()
    assert bench.answered() == [50] and bench.session.counters["runs"] == 1


@pytest.mark.parametrize(("seq", "t"), [(0, 0.0), (1, -70.0), (50, 0.0), (0, 1e6)])
def test_a_restarted_clock_begins_a_new_run_without_the_old_goal(seq, t):
    bench = running()
    bench.session.take_goal(b'{"goal": [-50, 0], "arrive_in": 20}')
    bench.state(49, 4.95)
    bench.state(48, 5.0)
    assert bench.state(seq, t) is Verdict.DOUBTFUL and bench.session.confirm()
    assert bench.sent[-1] | {"t": 0} == {
        "seq": seq, "t": 0, "u": [1], "status": "optimal", "valid_for": 0.3
    }  # fmt: skip
    assert bench.session.progress().deadline == t + 10


def test_a_straggler_after_a_doubtful_state_leaves_it_unconfirmed():
    bench = running()
    assert [bench.state(0), bench.state(48)] == [Verdict.DOUBTFUL, Verdict.OUT_OF_ORDER]
    assert not bench.session.confirm()


def test_a_restart_is_noticed_even_if_its_first_states_were_lost():
    bench = running()
    for seq in range(7, 12):
        bench.state(seq)
    assert bench.answered() == [9, 10, 11]


def test_a_lost_answer_is_repeated_but_not_recomputed():
    bench = running()
    bench.state(49, after=0.5)
    assert (
        bench.answered() == [49]
        and bench.session.counters["optimal"] + bench.session.counters["relaxed"] == 50
    )


def test_only_the_newest_goal_is_planned_and_bad_ones_are_dropped():
    bench = running()
    goals = [{"goal": [k, 0], "arrive_in": 30} for k in range(100)]
    bad = [{"goal": [1]}, {"goal": [1, 0], "arrive": 3}, {"goal": [1, 0], "arrive_in": 1e7}]
    for goal in goals + bad:
        bench.session.take_goal(json.dumps(goal).encode())
    bench.state(50)
    progress = bench.session.progress()
    assert (progress.goal.goal, progress.deadline) == ([99, 0], 35)
    assert (bench.session.counters["malformed"], bench.session.counters["oversized"]) == (2, 1)


@pytest.mark.parametrize(
    ("goal", "reason"),
    [
        (Goal([1.0]), "malformed"),
        (Goal([math.nan, 0]), "malformed"),
        (Goal([1e31, 0]), "malformed"),
        (Goal([1, 0], -1), "malformed"),
        (Goal([1, 0], math.nan), "malformed"),
        (Goal([1, 0], 1e7), "oversized"),
    ],
)
def test_a_goal_from_within_the_process_is_checked_like_a_message(goal, reason):
    session = Bench().session
    session.set_goal(Goal([np.float64(3), 0], 20))
    session.set_goal(goal)
    assert session.progress().goal == Goal([3, 0], 20)
    assert (session.counters["goals"], session.counters[reason]) == (1, 1)


@pytest.mark.parametrize("wall_step", [0, 600, -600])
@pytest.mark.parametrize(
    ("away", "t", "deadline"), [(5, 106, 130), (5, 3, 13), (5, 9000, 9010), (4000, 106, 116)]
)
def test_only_the_same_flight_is_resumed_whatever_the_wall_clock_says(away, t, deadline, wall_step):
    bench, now = Bench(), uptime()
    saved, then = time.time() - away - wall_step, Uptime(now.boot, now.seconds - away)
    bench.session.resume_from(Progress(saved, 100, 104, Goal([5, 0], 28), 130, uptime=then))
    bench.state(0, t)
    assert bench.session.progress().deadline == pytest.approx(deadline)


@pytest.mark.parametrize(
    ("start", "advance", "goes_on"), [(1e8, 2, True), (1e8, 400, False), (0, 2, False)]
)
def test_after_a_reboot_the_plants_clock_decides_unless_it_is_as_young(start, advance, goes_on):
    bench, then = Bench(), Uptime("another", 50)
    left = Progress(time.time() - 9e4, start, start + 4, Goal([5, 0], 28), start + 30, uptime=then)
    bench.session.resume_from(left)
    bench.state(0, start + 4 + advance)
    assert (bench.session.progress().goal is not None) == goes_on


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize(
    ("end", "span"), [(2**32 / 1e3,) * 2, (2**31 / 1e3, 2**32 / 1e3), (2**32 / 1e6,) * 2]
)
def test_the_goal_and_its_deadline_outlive_a_counter_that_rolls_over(end, span, restarts):
    bench = Bench()
    bench.session.set_goal(Goal([5, 0], 20))
    for seq in range(6):
        t = end - 0.25 + seq / 10
        if restarts and seq == 3:
            left, bench = bench.session.progress(), Bench()
            bench.session.resume_from(left)
        bench.state(seq, t - span if t > end else t)
    assert bench.session.counters["runs"] == 1 and not bench.session.counters["out_of_order"]
    assert bench.session.progress().deadline == pytest.approx(end - span + 19.75, abs=1e-5)


def test_an_old_state_is_carried_forward_by_its_age():
    best, bench = plan(Problem(**double_integrator())), Bench("wall")
    for k in range(100):
        if k % 3 == 0:
            bench.now = k / 10
            bench.state(k, x=best.x[k], after=0)
        if k:
            bench.session.tick(k / 10)
    assert {control["status"] for control in bench.sent} == {"optimal"}
    assert [control["u"] for control in bench.sent] == pytest.approx(best.u, abs=1e-6)


def test_a_state_that_was_held_up_shows_its_age():
    bench = running(clock="wall")
    bench.state(50, after=0.9)
    bench.session.tick(bench.now)
    assert bench.sent[0]["status"] == "fallback" and bench.sent[0]["t"] > 5.7


def test_a_slow_plant_clock_does_not_make_its_states_look_old():
    bench = Bench("wall")
    for seq in range(90):
        bench.state(seq, after=0.105)
        bench.session.tick(bench.now + 0.01)
    assert bench.sent[-1]["t"] == pytest.approx(8.91)


def test_a_fault_gives_the_idle_command_and_control_goes_on():
    bench = running(5)
    bench.session.loop.controller.step = None
    bench.state(5)
    bench.state(6)
    assert [(c["status"], c["u"]) for c in bench.sent] == [("fallback", [0]), ("optimal", [1])]
    assert bench.session.progress().deadline == 10


def test_the_wind_estimate_rests_while_commands_are_not_applied():
    estimator = {"noise": 0.02, "state_drift": 0.02, "E": [[0], [1]], "disturbance_drift": 0.1}
    winds = []
    for applied in (False, True):
        bench = Bench(estimator=estimator, hold={"horizon": 2})
        for seq in range(300):  # someone holds the plant still, away from its target
            bench.state(seq, applied=applied)
        winds.append(np.abs(bench.session.loop.controller._goals.state[2]))
    assert winds[0] < 1e-9 and winds[1] > 0.3


AGAIN = Goal([5, 0], 20)


def insisting(steps, **options):
    bench = Bench(**options)
    for seq in range(steps):
        bench.session.set_goal(AGAIN)
        bench.state(seq)
    return bench


def test_a_repeated_goal_is_flown_by_the_next_run_too():
    bench = insisting(50)
    bench.session.set_goal(AGAIN)
    bench.state(0, -70)
    assert bench.session.confirm()
    progress = bench.session.progress()
    assert (progress.goal, progress.deadline) == (AGAIN, -50)


@pytest.mark.parametrize(("applied", "deadline"), [(True, 20), (False, 25.1)])
def test_a_repeated_goal_starts_anew_only_after_something_else_drove_the_plant(applied, deadline):
    bench = insisting(50)
    bench.state(50, applied=applied)
    for seq in range(51, 60):
        bench.session.set_goal(AGAIN)
        bench.state(seq)
    assert bench.session.progress().deadline == pytest.approx(deadline)


@pytest.mark.parametrize(("changes", "deadline"), [({}, 40), ({"hold": {"horizon": 2}}, 20)])
def test_a_repeated_goal_starts_anew_only_if_the_horizon_has_ended(changes, deadline):
    assert insisting(210, **changes).session.progress().deadline == pytest.approx(deadline)


def test_the_same_place_with_another_time_is_a_new_goal():
    bench = insisting(50)
    bench.session.set_goal(Goal([5, 0], 16))
    bench.state(50)
    assert bench.session.progress().deadline == pytest.approx(21)


SLOTTED = {"horizon": {"period": 0.1, "duration": 10, "slot": 0.5}}
VARYING = {"input": {"lower": -1, "upper": "1 + 0.1 * sin(t)"}}


@pytest.mark.parametrize(
    ("changes", "seconds", "accepted"),
    [
        (SLOTTED, 1e5, True),
        (SLOTTED, 1e5 + 1, False),
        ({}, 2001, False),
        (SLOTTED | VARYING, 2001, False),
    ],
)
def test_a_far_goal_is_accepted_where_it_does_not_slow_the_step(changes, seconds, accepted):
    bench = Bench(**changes)
    bench.session.set_goal(Goal([5000, 0], seconds))
    bench.state(0)
    assert bench.session.counters["oversized"] == (not accepted)
    assert bench.session.progress().deadline == pytest.approx(seconds if accepted else 10)
    assert bench.sent[0]["status"] == "optimal"


@pytest.mark.parametrize(
    "payload", ['"t": NaN, "x": [0, 0]', '"t": 0, "x": [Infinity, NaN]', '"t": 0, "x": [-NaN, 0]']
)
def test_only_a_reading_may_be_nan(payload):
    session = Bench(estimator={"noise": 0.1, "state_drift": 0.1, "missing": True}).session
    session.take_state(f'{{"seq": 0, {payload}}}'.encode(), 0)
    assert (session.counters["states"], session.counters["non_finite"]) == (0, 1)


def test_a_plants_own_field_called_vehicle_is_still_ignored():
    session = Bench().session
    session.take_state(b'{"seq": 0, "t": 0, "x": [0, 0], "vehicle": "alpha"}', 0.0)
    assert session.counters["states"] == 1
