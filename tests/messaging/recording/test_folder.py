"""Recording into a folder: its files, its limit, and its failures."""

import errno
import os
import shutil
import threading
import time

import pytest

from messaging.payloads.plant_messages import State
from messaging.recording import folder, recorder
from messaging.recording.mcap_file import McapFile
from messaging.recording.playback import Playback
from messaging.recording.recorder import Recorder
from messaging.recording.records import GoalRecord, MissionRecord, ProblemRecord, StartRecord
from tests.helpers.network import eventually

OPENING = [ProblemRecord({"name": "p"}, False), MissionRecord({}, {}), StartRecord(7.0)]


def begin(writer):
    for record in OPENING:
        writer.add("p", record, 0)


def add_states(writer, numbers):
    for seq in numbers:
        writer.add("p", State(seq, 0.0, [0.123456789] * 80), 0)  # about a kilobyte


def record(path, states, limit=None):
    with Recorder(path, patient=True, limit=limit) as writer:
        begin(writer)
        add_states(writer, states)
    assert not writer.failure


def records(path):
    return [record for _, record in Playback(path)]


def states_in(path):
    files = sorted(path.glob("opora-*.mcap"))
    return sorted({r.seq for file in files for r in records(file) if isinstance(r, State)})


def size_of(path):
    return sum(file.stat().st_size for file in path.iterdir())


def test_without_a_limit_files_keep_their_size_and_nothing_is_lost(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "FILE_BYTES", 100_000)
    record(tmp_path, range(500))
    files = sorted(tmp_path.iterdir())
    assert all(97_000 < file.stat().st_size <= 100_000 for file in files[:-1]) and len(files) > 4
    assert all(records(file)[:3] == OPENING for file in files)
    assert states_in(tmp_path) == list(range(500))


def test_the_limit_holds_at_every_write_and_the_newest_stay(tmp_path, monkeypatch):
    sizes, write = [], McapFile.write

    def measuring(file, *arguments):
        write(file, *arguments)
        file.flush()
        sizes.append(size_of(tmp_path))

    monkeypatch.setattr(McapFile, "write", measuring)
    record(tmp_path, range(900), limit=200_000)
    assert 180_000 < max(*sizes, size_of(tmp_path)) <= 200_000
    kept = states_in(tmp_path)
    assert kept == list(range(kept[0], 900)) and len(kept) > 70


def test_the_oldest_go_first_though_the_clock_steps_back(tmp_path, monkeypatch):
    gmtime = time.gmtime
    for start in range(6):
        now = 2e9 - 3e8 * start
        monkeypatch.setattr(time, "gmtime", lambda now=now: gmtime(now))
        record(tmp_path, range(30 * start, 30 * start + 30), limit=180_000)
        os.utime(max(tmp_path.iterdir()), (now, now))
    assert states_in(tmp_path) == list(range(90, 180))


def test_only_its_own_closed_files_are_removed(tmp_path):
    record(tmp_path / "flight.mcap", range(50))
    name = "opora-00000{}-20200101T000000Z.mcap"
    (tmp_path / name.format(1)).write_text("precious")
    (tmp_path / name.format(2)).symlink_to("flight.mcap")
    (tmp_path / name.format(3)).mkdir()
    with Recorder(tmp_path) as other:
        begin(other)
        kept = set(tmp_path.iterdir())
        (left_by_power_cut := tmp_path / name.format(5)).touch()
        record(tmp_path, range(300), limit=60_000)
        assert kept < set(tmp_path.iterdir()) and not left_by_power_cut.exists()
    assert not other.failure and len(kept) == 5


@pytest.fixture
def hasty(monkeypatch):
    monkeypatch.setattr(recorder, "CHECK_SECONDS", 0.01)
    monkeypatch.setattr(recorder, "RETRY_SECONDS", 0.01)


def recover(writer):
    eventually(lambda: add_states(writer, [1]) or not writer.failure)


def test_a_folder_that_comes_back_gets_what_came_into_force_meanwhile(tmp_path, hasty):
    (path := tmp_path / "r").mkdir()
    with Recorder(path) as writer:
        begin(writer)
        shutil.rmtree(path)
        eventually(lambda: writer.failure)
        writer.add("p", goal := GoalRecord([1.0], None, 3.0), 0)
        path.mkdir()
        recover(writer)
    (file,) = path.iterdir()
    assert records(file)[:4] == [*OPENING, goal]


def test_a_disk_that_is_full_from_the_start_leaves_no_litter(tmp_path, hasty, monkeypatch):
    tries = []

    def full(file):
        tries.append(file.path)
        raise OSError(errno.ENOSPC, "No space left on device")

    with Recorder(tmp_path) as writer:
        with monkeypatch.context() as patch:
            patch.setattr(McapFile, "flush", full)
            begin(writer)
            eventually(lambda: add_states(writer, [0]) or len(tries) > 3)
            assert writer.failure == "No space left on device"
        recover(writer)
    assert records(max(tmp_path.iterdir()))[:3] == OPENING and len(list(tmp_path.iterdir())) <= 2


def test_it_goes_on_after_a_disk_was_stuck(tmp_path, hasty, monkeypatch):
    free, write = threading.Event(), McapFile.write
    monkeypatch.setattr(McapFile, "write", lambda *given: free.wait() and write(*given))
    monkeypatch.setattr(recorder, "MOST_WAITING", 20)
    with Recorder(tmp_path) as writer:
        begin(writer)
        add_states(writer, range(50))
        assert writer.failure == "the disk is too slow"
        free.set()
        recover(writer)
    assert [records(file)[:3] for file in tmp_path.iterdir()] == [OPENING] * 2


def test_a_single_file_that_is_removed_is_a_failure(tmp_path):
    with Recorder(tmp_path / "r.mcap") as writer:
        (tmp_path / "r.mcap").unlink()
    assert writer.failure == "the file was removed"


def test_a_changed_digit_is_reported(tmp_path):
    record(path := tmp_path / "r.mcap", range(3))
    whole = path.read_bytes()
    for content, is_damaged in ((whole, False), (whole.replace(b"456", b"457", 1), True)):
        path.write_bytes(content)
        assert len(list(playback := Playback(path))) == 6 and playback.cut == is_damaged


@pytest.mark.parametrize(
    ("flags", "mend"),
    [
        ("--record r.mcap", "name a folder"),
        ("--record new.mcap --record-limit 5", "is no folder"),
        ("--record-limit 5", "add --record FOLDER"),
        *((f"--record . --record-limit {limit}", "above zero") for limit in ("0", "nan", "1e308")),
    ],
)
def test_bad_flags_name_their_mend(opora, tmp_path, flags, mend):
    (tmp_path / "r.mcap").touch()
    result = opora("run", *flags.split())
    assert result.code == 2 and mend in result.err and len(list(tmp_path.iterdir())) == 1
