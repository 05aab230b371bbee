"""Logs of the autopilots' own simulators, flown by acceleration alone, and one of a real flight."""

from pathlib import Path

import pytest

from tests.helpers.fits import fitted, refusal
from tests.helpers.replays import replayed
from tests.plant.logs.test_flight_logs import FLIGHTS, needs_logs

pytestmark = needs_logs


def test_px4s_simulator_has_a_drag_of_one(opora):
    data = fitted(opora, FLIGHTS / "px4_sitl.mcap", "px4")
    assert data["drag"][:2] + data["gain"][:2] == pytest.approx([1] * 4, abs=0.05)
    assert (data["fitted"], data["setpoint"]) == ([True, False, False], "acceleration")


def test_arducopter_has_no_drag_and_a_long_delay(opora):
    data = fitted(opora, FLIGHTS / "arducopter_sitl.bin", "quadrotor")
    assert data["drag"] == pytest.approx([0] * 3, abs=0.05) and 0.24 <= data["delay"] <= 0.34
    assert "damaged" not in str(data["notes"])


def test_replay_exposes_the_drag_that_made_arducopter_run_away(opora):
    # Some of its steps also need more pivots than one round between looks at the clock.
    data = replayed(opora, FLIGHTS / "arducopter_sitl.mcap")
    assert data["prediction_error"][0] < 0.05 < 0.5 < data["model_check"]["error"][0]
    assert "north drag is about 0.00, not 0.5" in data["model_check"]["faults"]


def test_a_log_without_commands_is_refused(opora):
    Path("a.bin").write_bytes((FLIGHTS / "dronekitla_log171.bin").read_bytes()[:300_000])
    assert "a.bin: has no acceleration commands" in refusal(opora, "a.bin", "quadrotor")
