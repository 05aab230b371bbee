import json
import re
from pathlib import Path

import numpy as np
import pytest

from controller import load_problem
from tests.conftest import CONFIGS
from tests.docs.pages import DOCS, section
from tests.helpers.fits import fitted, refusal
from tests.helpers.windy_flights import PERIOD, TOUR, WindyFlight, save_csv

CALM = {"gusts": "none", "seconds": 20, "goals": TOUR[:3]}  # quick to fit


@pytest.fixture(scope="module")
def calm_rows():
    return WindyFlight(**CALM).fly()


def assert_recovered(data, flight):
    assert data["drag"] == pytest.approx(flight.drag, abs=0.05)
    assert data["gain"] == pytest.approx(flight.gain, abs=0.05)
    assert data["delay"] == pytest.approx(flight.dead_time + flight.lag, abs=PERIOD)


def test_a_csv_in_gusts_gives_the_truth_and_a_file_that_flies(opora):
    flight = WindyFlight(seed=1)
    save_csv("log.csv", flight.fly())
    data = fitted(opora, "log.csv", "quadrotor", "--output", "new.toml")
    assert_recovered(data, flight)
    assert data["lag"] == pytest.approx(flight.lag, abs=0.04)
    assert data["noise"] == pytest.approx([flight.noise] * 6, rel=0.15)
    assert (
        np.array(data["held_out"]["error"]) < 0.6 * np.array(data["held_out"]["error_before"])
    ).all()
    assert not [key for key in data if f"`{key}`" not in section(DOCS / "cli.md", "opora fit")]

    old, new = (
        re.findall("#.*", p.read_text()) for p in (CONFIGS / "quadrotor.toml", Path("new.toml"))
    )
    assert new == old
    assert -np.diag(load_problem("new.toml").model.A.constant)[3:] == pytest.approx(data["drag"])
    assert np.abs(json.loads(opora("run", "new.toml", "--json").out)["final_miss"]).max() < 0.3


def test_a_recording_flown_on_a_wrong_model_gives_the_truth(opora, quadrotor):
    flight = WindyFlight(
        drag=(0, 0, 1), gain=(1.2, 0.7, 1), lag=0.2, gust=0.1, seconds=36, goals=TOUR[:4]
    )
    flight.record("log.mcap", quadrotor)
    assert_recovered(fitted(opora, "log.mcap", "quadrotor"), flight)


def test_a_hover_in_gusts_is_too_little_motion(opora):
    save_csv("log.csv", WindyFlight(goals=((0, 0, -10),), gust=0.6, seconds=20).fly())
    assert "too little motion to tell" in refusal(opora, "log.csv", "quadrotor")


def test_a_flight_northwards_stands_in_for_east_and_not_for_down(opora):
    save_csv(
        "log.csv",
        WindyFlight(**CALM | {"goals": ((15, 0, -10), (0, 0, -10))}, wind=(1, 0, 0)).fly(),
    )
    data = fitted(opora, "log.csv", "quadrotor")
    assert data["fitted"] == [True, False, False]
    assert data["drag"] == pytest.approx([0.3, 0.3, 0.6], abs=0.02)
    assert data["uncertainty"]["drag"][1:] == [None, None]
    assert "east is copied" in data["warnings"][0] and "down stays" in data["warnings"][1]


def test_trajectory_setpoints_hide_the_airframe(opora):
    flight = WindyFlight(**CALM, drag=(1, 1, 1), gain=(1, 1, 1), dead_time=0.05, tracks=True)
    flight.record("log.mcap", load_problem(CONFIGS / "px4.toml"), live=True)
    data = fitted(opora, "log.mcap", "px4")
    assert (data["drag"], data["gain"], data["setpoint"]) == ([0] * 3, [1] * 3, "trajectory")
    assert data["fitted"] == [False] * 3 and "airframe's own do not show" in data["notes"][0]
    assert "hides the airframe's drag and gain" in refusal(opora, "log.mcap", "quadrotor")


def test_the_airframe_is_written_for_acceleration_setpoints(opora, calm_rows):
    save_csv("log.csv", calm_rows)
    data = fitted(opora, "log.csv", "px4", "--output", "new.toml", "--report", "fit.html")
    assert_recovered(data, WindyFlight())
    assert load_problem("new.toml").autopilot.setpoint == data["setpoint"] == "acceleration"
    assert 'autopilot.setpoint = "acceleration"' in data["warnings"][0]
    assert Path("fit.html").read_text().count("<img") == 3


@pytest.mark.parametrize(
    ("columns", "factor", "message"),
    [
        ([0], 1000, "If it is in milliseconds, use --map"),
        ([2], 3.28, "east: the position changes at 3.2"),
        ([6], -1, "down: the position changes at -"),
        ([7, 8, 9], -1, "does not follow the commands"),
    ],
)
def test_a_wrong_unit_or_sign_is_refused(opora, calm_rows, columns, factor, message):
    rows = calm_rows.copy()
    rows[:, columns] *= factor
    save_csv("log.csv", rows)
    assert message in refusal(opora, "log.csv", "quadrotor")


def test_what_cannot_be_fitted_says_why(opora, calm_rows):
    save_csv("short.csv", calm_rows[:30])
    assert "short.csv: too little motion" in refusal(opora, "short.csv", "quadrotor")
    assert "--plant is for another kind" in refusal(opora, "short.csv", "quadrotor", "--plant", "a")
    save_csv("blank.csv", calm_rows * [*[1] * 9, np.nan])
    assert "no measurement follows a known command" in refusal(opora, "blank.csv", "quadrotor")
    save_csv("states.csv", calm_rows[:, :7], "t,n,e,d,vn,ve,vd")
    assert "a column for each command, an, ae, ad" in refusal(opora, "states.csv", "quadrotor")


def test_no_file_is_overwritten(opora, calm_rows):
    save_csv("log.csv", calm_rows)
    Path("mine.toml").write_text("precious")
    result = opora("fit", "log.csv", "--config", "quadrotor", "--output", "mine.toml")
    assert result.code == 2 and Path("mine.toml").read_text() == "precious"
