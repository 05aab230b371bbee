"""Files of a folder that begin in the middle of a run."""

import json
from pathlib import Path

import numpy as np
import pytest

from controller import Problem
from controller.runtime.loop import Loop
from controller.runtime.recording import LoopRecorder
from messaging.recording import folder
from messaging.recording.recorder import Recorder
from plant.events import GoalChange, Sample, SignalChange, Start
from tests.conftest import CONFIGS
from tests.helpers.replays import replayed


@pytest.fixture
def files(opora, monkeypatch):
    monkeypatch.setattr(folder, "FILE_BYTES", 100_000)
    text = (CONFIGS / "quadrotor.toml").read_text().replace("seconds = 0.02", "")
    Path("q.toml").write_text(text)
    Path("calm.toml").write_text(text.replace("horizon = 1.75", "horizon = 3.5"))
    Path("r").mkdir()
    assert opora("run", "q.toml", "--record", "r", "--csv", "with.csv").code == 0
    return sorted(Path("r").iterdir())


def test_each_file_replays_with_no_false_difference_and_live_commands_stay(opora, files):
    replays = [replayed(opora, file) for file in files]
    assert len(files) > 2 and sum(replay["steps"] for replay in replays) == 600
    assert not any(replay["cut"] or replay.get("max_difference") for replay in replays)
    assert replays[0]["unconfirmed"] == 0 < replays[1]["unconfirmed"]
    assert "Not confirmed" in opora("replay", files[1]).out
    opora("run", "q.toml", "--csv", "without.csv")
    tables = (Path(name).read_text().splitlines() for name in ("with.csv", "without.csv"))
    first, second = ([row.rpartition(",")[0] for row in rows] for rows in tables)  # but the time
    assert first == second


def test_the_same_tuning_shows_no_difference_in_a_later_file(opora, files):
    assert not replayed(opora, files[-1], "--config", "q.toml").get("max_difference")


def record_tracking(path):
    """The bounds move so that the first signal to be replaced can only be set second."""
    sections = {
        "model": {"A": [[-1]], "B": [[1]]},
        "horizon": {"period": 0.1, "duration": 1},
        "start": {"state": [0]},
        "signals": {"low": -1, "high": 1},
        "input": {"lower": ["low"], "upper": ["high"]},
        "track": {"reference": [0], "Q": [1], "R": [0.1], "S": [0.5]},
    }
    with Recorder(path, patient=True) as recorder:
        loop = Loop(Problem(**sections), LoopRecorder(recorder, "p"))
        loop.start(Start(1000.0))
        for name, value in (("low", 0), ("high", 9), ("low", 2)):
            loop.set_signal(SignalChange(name, np.array([value], float), None, 0.0))
        loop.set_goal(GoalChange(np.array([4.0]), None, 0.0))
        for k in range(300):
            loop.record(loop.answer(Sample(k / 10, np.array([4 + np.sin(k / 7)]), k)))
    return sections


def test_a_later_file_has_the_goal_the_signals_and_the_last_command(opora, monkeypatch, tmp_path):
    monkeypatch.setattr(folder, "FILE_BYTES", 40_000)
    sections = record_tracking(tmp_path)
    _, later, *_ = sorted(tmp_path.glob("*.mcap"))
    replay = replayed(opora, later)
    assert replay["steps"] > 50 and (replay["max_difference"], replay["unconfirmed"]) == (0, 0)

    sections["track"]["Q"] = [10]
    tables = (
        f"[{name}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
        for name, keys in sections.items()
    )
    Path("keen.toml").write_text("".join(tables))
    assert replayed(opora, later, "--config", "keen.toml")["max_difference"] > 0.1
