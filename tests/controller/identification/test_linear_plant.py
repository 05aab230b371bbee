from pathlib import Path

import numpy as np
import pytest
from scipy.signal import cont2discrete

from controller import load_problem
from tests.helpers.fits import fitted, refusal
from tests.helpers.replays import replayed
from tests.helpers.windy_flights import save_csv

SPRING = [[0, 1], [-4, -0.4]], [[0], [2]]
GUESS = [[0, 1], [-1, -1]], [[0], [1]]


def sampled(A, B):
    return cont2discrete((np.array(A, float), np.array(B, float), np.eye(len(A)), 0), 0.1)[:2]


def log(A, B, measured=2, feedback=(0, 0), steps=1.0):
    """30 s of random steps, which act one period late, under any feedback on the noisy readings."""
    (F, G), random = sampled(A, B), np.random.default_rng(0)
    x, acting, rows = np.zeros(len(A)), 0.0, []
    for k, step in enumerate(np.repeat(steps * random.uniform(-1, 1, 30), 10)):
        y = x[:measured] + 0.02 * random.standard_normal(measured)
        u = step - np.dot(feedback, y)
        rows.append([k / 10, *y, u])
        x, acting = F @ x + G[:, 0] * acting, u
    return np.array(rows)


def write(rows, A, B, model="", more=""):
    save_csv("log.csv", rows, "t,x1,x2,u1")
    Path("plant.toml").write_text(
        f"[model]\nA = {A}  # a guess\nB = {B}\n{model}\n[horizon]\nperiod = 0.1\nduration = 1\n"
        f"[start]\nstate = 0\n[input]\nlower = -2\nupper = 2\n"
        f"[track]\nreference = 0\nQ = 1\nR = 1\n{more}"
    )


def assert_recovered(data, A, B, within=0.05):
    assert np.array(data["A"]) == pytest.approx(np.array(A), abs=within)
    assert np.array(data["B"]) == pytest.approx(np.array(B), abs=within)
    assert data["delay"] == pytest.approx(0.1, abs=0.02) and not data["warnings"]


def test_a_spring_is_fitted_and_replay_tells_the_two_models_apart(opora):
    write(log(*SPRING), *GUESS)
    data = fitted(opora, "log.csv", "plant.toml", "--output", "new.toml")
    assert_recovered(data, *SPRING)
    assert data["A"][0] == [0, 1] and data["noise"] == pytest.approx([0.02] * 2, rel=0.2)
    assert load_problem("new.toml").model.A.constant.tolist() == data["A"]
    assert replayed(opora, "log.csv", "--config", "plant.toml")["model_check"]["wrong"]
    assert not replayed(opora, "log.csv", "--config", "new.toml")["model_check"]["wrong"]


def test_an_unstable_plant_is_fitted_under_feedback(opora):
    truth = [[0, 1], [3, -0.2]], [[0], [2]]
    write(log(*truth, feedback=(3, 1.2)), *GUESS)
    assert_recovered(fitted(opora, "log.csv", "plant.toml"), *truth, within=0.1)


def test_speeds_need_not_be_measured(opora):
    top = [[0, 0, 1, 0], [0, 0, 0, 1]]
    truth = [*top, [-1.5, 1.5, -0.1, 0], [0.7, -1.4, 0, -0.2]], [[0], [0], [1.3], [0]]
    guess = [*top, [-1, 1, 0, 0], [1, -1, 0, 0]], [[0], [0], [1], [0]]
    estimator = "[estimator]\nC = [[1, 0, 0, 0], [0, 1, 0, 0]]\nnoise = 0.05\nstate_drift = 0.01"
    write(log(*truth), *guess, more=estimator)
    assert_recovered(fitted(opora, "log.csv", "plant.toml"), *truth)


def test_a_discrete_model_stays_discrete(opora):
    write(log(*SPRING), *(matrix.tolist() for matrix in sampled(*GUESS)), model="discrete = true")
    assert_recovered(fitted(opora, "log.csv", "plant.toml"), *sampled(*SPRING), within=0.01)


def test_a_spreadsheets_csv_with_other_names_and_empty_cells(opora):
    write(rows := log(*SPRING), *GUESS)
    cells = [[f"{1000 * t:.0f}", f"{100 * x:.4f}", f"{v:.5f}", f"{u:.5f}"] for t, x, v, u in rows]
    for row in cells[::7]:
        row[2] = ""
    table = "\r\n".join(";".join(row).replace(".", ",") for row in cells)
    Path("log.csv").write_text(f"Bench test\r\nTime (ms);place;X2;force\r\n{table}", "utf-8-sig")
    data = fitted(opora, "log.csv", "plant.toml", "--map", "x1=place*0.01", "--map", "u1=force")
    assert_recovered(data, *SPRING)


def test_a_plant_at_rest_or_deaf_to_the_commands_is_refused(opora):
    write(rows := log(*SPRING, steps=0), *GUESS)
    assert "too little motion" in refusal(opora, "log.csv", "plant.toml")
    rows[:, 3] = log(*SPRING)[:, 3]
    write(rows, *GUESS)
    message = refusal(opora, "log.csv", "plant.toml")
    assert "too little motion" in message or "does not follow the commands" in message


def test_a_model_that_varies_in_time_is_refused(opora):
    write(log(*SPRING), '[[0, 1], ["-1 - t", 0]]', GUESS[1])
    assert "plant.toml: model.A: varies in time" in refusal(opora, "log.csv", "plant.toml")
