import numpy as np
import pytest

from controller.runtime.daemon.plant.tick_schedule import TickSchedule

PERIOD = 0.05


def ticks_for(arrivals):
    """The ticks, in periods, for states of consecutive periods that arrive at these."""
    schedule, ticks = TickSchedule(PERIOD, 7.0, arrivals[0] * PERIOD), []
    for k, arrived in enumerate(arrivals[1:], 1):
        while (tick := schedule.next_tick) < arrived * PERIOD:
            ticks.append(tick / PERIOD)
            assert schedule.advance(tick + 1e-6) == 0
        schedule.note(7.0 + k * PERIOD, arrived * PERIOD)
    return np.array(ticks)


def test_punctual_states_keep_the_first_schedule():
    jitter = np.random.default_rng(0).uniform(-0.05, 0.05, 99)
    ticks = ticks_for(np.append(0, np.arange(1, 100) + jitter))
    assert ticks == pytest.approx(np.arange(1, 99) + 0.1)


@pytest.mark.parametrize("held_up", [0.45, 0.85, 0.9, 1.0, 1.15, 2.6])
def test_a_first_state_that_was_held_up_does_not_delay_every_command(held_up):
    ticks = ticks_for(np.maximum(np.arange(100), held_up))
    assert ticks[20:] % 1 == pytest.approx(0.3)
    assert 0 < np.diff(ticks).min() <= np.diff(ticks).max() < 1 + 1e-9


def test_a_fast_plant_moves_the_schedule_only_once():
    gaps = np.diff(ticks_for(np.arange(400) * 0.7))
    assert (np.abs(gaps - 1) > 1e-6).sum() == 1


def test_missed_ticks_are_skipped():
    schedule = TickSchedule(PERIOD, 0.0, 0.0)
    assert schedule.advance(4.5 * PERIOD) == 3
    assert schedule.next_tick == pytest.approx(5.1 * PERIOD)


def test_a_tick_waits_once_for_a_late_state_and_only_while_states_are_regular():
    schedule = TickSchedule(PERIOD, 0.0, 0.0)
    assert schedule.waits_for_a_state(1.1 * PERIOD)
    assert schedule.next_tick == pytest.approx(1.5 * PERIOD)
    assert not schedule.waits_for_a_state(1.5 * PERIOD) and not schedule.advance(1.5 * PERIOD)
    assert schedule.next_tick == pytest.approx(2.1 * PERIOD)
    assert not schedule.waits_for_a_state(2.1 * PERIOD)
