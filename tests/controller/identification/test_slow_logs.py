"""Logs, sensors and filters that are slower than the controller."""

from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from controller import load_problem
from tests.helpers.first_order import FirstOrder, write_problem
from tests.helpers.fits import fitted

PLANT = FirstOrder(pole=-0.05, gain=1, dead_time=8, steps=2000, between=(15, 60))


def test_commands_that_changed_between_the_rows_give_the_true_delay(opora):
    write_problem(PLANT.rows()[::6])
    data = fitted(opora, "log.csv", "plant.toml")
    # Taken as held, these commands are 3.2 s late on average.
    assert abs(data["delay"] - 8) < 1.5 < data["uncertainty"]["delay"] < 2.5
    assert "the commands changed between them" in data["warnings"][0]


def test_commands_that_were_held_are_not_shifted_but_the_margin_allows_for_it(opora):
    write_problem(PLANT.rows(hold=6)[::6])
    data = fitted(opora, "log.csv", "plant.toml")
    assert data["delay"] == pytest.approx(8, abs=0.1) and 3 < data["uncertainty"]["delay"] < 3.2
    assert "up to 3 s longer" in data["warnings"][0]


def test_a_slow_sensors_repeats_do_not_lengthen_the_delay(opora):
    rows = PLANT.rows()[:900]
    rows[:, 1] = np.repeat(rows[::5, 1], 5)
    write_problem(rows)
    data = fitted(opora, "log.csv", "plant.toml")
    assert data["delay"] == pytest.approx(8, abs=0.15) and not data["warnings"]
    assert data["B"][0][0] == pytest.approx(1, abs=0.02) and "repeats" in data["notes"][0]


@pytest.mark.parametrize("memory", [0, 0.6])
def test_the_noise_is_lowered_only_for_readings_that_are_not_filtered(opora, memory):
    rows = FirstOrder(pole=-0.02, gain=0.1, dead_time=2, steps=600).rows()
    rows[:, 1] = lfilter([1 - memory], [1, -memory], rows[:, 1])
    write_problem(rows, noise=0.125)
    out = opora("fit", "log.csv", "--config", "plant.toml", "--output", "new.toml").out
    (noise,) = load_problem("new.toml").estimation.noise
    if memory:
        assert "noise = 0.125" in Path("new.toml").read_text()
        assert "Noise kept" in out and "Noise written" not in out
    else:
        assert noise == pytest.approx(0.05, rel=0.2) and "Noise kept" not in out
