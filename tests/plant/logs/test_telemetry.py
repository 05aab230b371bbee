"""Twelve samples at 10 Hz, as loggers and spreadsheets write them."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

from controller.runtime.replay.responses import with_time_unit
from messaging.errors import InputError
from plant.events import Sample
from plant.logs.telemetry import TelemetryLog

STEPS = range(12)
CLEAN = np.array([[k / 10, k, 1, 7, 5.25] for k in STEPS])


def table(header="t", stamp=lambda k: k / 10, order=STEPS):
    return f"{header},x1,x2,x3,x4\n" + "".join(f"{stamp(k)},{k},1,7,5.25\n" for k in order)


@pytest.fixture
def events(tmp_path, two_mass):
    def run(text, **mapping):
        (path := tmp_path / "log.csv").write_text(text, encoding="utf-8")
        names = two_mass.measurement_names, two_mass.input_names
        log = TelemetryLog(path, *names, with_time_unit(path, two_mass, mapping))
        return [(event, u) for event, u in log.events() if isinstance(event, Sample)]

    return run


@pytest.fixture
def read(events):
    return lambda *text, **mapping: np.array([[s.t, *s.y] for s, _ in events(*text, **mapping)])


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        ("timestamp", lambda k: 1_766_300_000_000 + 100 * k),
        ("%time", lambda k: 1_766_300_000 * 10**9 + 10**8 * k),
        ("TimeUS", lambda k: 12_000_000 + 100_000 * k),
        ("time_usec", lambda k: 100_000 * k),
        ("time_boot_ms", lambda k: 100 * k),
        ("millis", lambda k: 100 * k),
        ("Time (msec)", lambda k: 100 * k),
        ("Time (seconds)", lambda k: k / 10),
        ("Time [hours]", lambda k: k / 36_000),
        ("time", lambda k: f"12:00:{k / 10:06.3f}"),
        ("time", lambda k: f"23:59:59.{k + 5}" if k < 5 else f"00:00:00.{k - 5}"),
        ("time", lambda k: f"12:59:59.{k + 5} PM" if k < 5 else f"1:00:00.{k - 5} PM"),
        ("time", lambda k: f"07:{k / 10:04.1f}"),
        ("Date,Time", lambda k: f"31.01.2030,12:00:{k / 10:04.1f}"),
        ("time", lambda k: f"1/31/2030 12:00:{k / 10:04.1f}"),
        ("time", lambda k: f"31 Jan 2030 12:00:{k / 10:04.1f}"),
    ],
)
def test_times_that_show_their_unit_are_read_with_no_warning(read, caplog, header, stamp):
    assert read(table(header, stamp)) == pytest.approx(CLEAN, abs=1e-6)
    assert not caplog.messages


def test_a_mapped_column_keeps_the_unit_in_its_name(read):
    assert read(table("clockUS", lambda k: 100_000 * k), t="clockUS") == pytest.approx(CLEAN)


@pytest.mark.parametrize(
    ("stamp", "words"),
    [
        (lambda k: 670_616_084 + 100_000 * k, "read as microseconds"),
        (lambda k: f"{46377.5 + k / 864_000:.10f}", "far closer than the period"),
    ],
)
def test_a_unit_that_only_the_period_shows_is_read_with_a_warning(read, caplog, stamp, words):
    assert read(table("timestamp", stamp)) == pytest.approx(CLEAN, abs=1e-4)
    assert words in caplog.text


def test_times_that_may_be_seconds_or_milliseconds_need_a_unit(read):
    text = table("time", lambda k: 100 * k)
    with pytest.raises(InputError, match=r"milliseconds, use --map 't=time\*0.001'"):
        read(text)
    assert read(text, t="time*1")[-1, 0] == read(text.replace("time", "time (s)"))[-1, 0] == 1100


def test_a_date_that_may_have_the_month_first_is_refused(read):
    with pytest.raises(InputError, match="the day or the month first"):
        read(table("time", lambda k: f"{k + 1}/02/2030 12:00:00"))


def test_the_newest_row_may_come_first(read):
    assert read(table(order=STEPS[::-1])) == pytest.approx(CLEAN)


def test_a_last_line_with_no_end_gets_a_warning(read, caplog):
    assert len(read(table()[:-3])) == 12
    assert "the last line, 13, has no end, so its x4 of '5.' may be cut short" in caplog.text


def test_sparse_rows_hold_each_columns_last_value(events):
    text = "__time,x1,x2,x3,x4,u1,u2,u3\n"
    for k in STEPS:
        slow = "" if k % 2 else k
        text += f"{k / 10},{k},1,,,,,\n{k / 10 + 0.002},,,7,{slow},,,\n"
        text += f"{k / 10 + 0.003},,,,,{k},0,0\n"
    rows = np.array([[sample.t, *sample.y, u[0]] for sample, u in events(text)])
    assert rows == pytest.approx(np.array([[k / 10, k, 1, 7, k - k % 2, k] for k in STEPS]))


@pytest.mark.parametrize("name", ["u1", "applied", "t", "x2"])
def test_a_mistyped_map_is_refused(read, name):
    with pytest.raises(InputError, match=f"--map {name}: no column thrustt .*mean 'thrust'"):
        read(table("thrust,t", lambda k: f"0,{k / 10}"), **{name: "thrustt"})


def test_a_measurements_unit_gets_its_factor_in_a_warning(read, caplog):
    assert read(table().replace("x1", "x1 (ft)")) == pytest.approx(CLEAN)
    assert "--map 'NAME=x1 (ft)*0.3048'" in caplog.text


def through_a_pipe(opora, content):
    reading, writing = os.pipe()
    os.write(writing, content)
    os.close(writing)
    with os.fdopen(reading):
        return opora("replay", f"/dev/fd/{reading}", "--config", "two-mass", "--json")


@pytest.mark.skipif(not Path("/dev/fd").is_dir(), reason="pipes have no names here")
def test_a_pipe_carries_telemetry_but_no_binary_log(opora):
    text = table("timestamp", lambda k: 670_616_084 + 100_000 * k, range(3))
    data = json.loads(through_a_pipe(opora, text.encode()).out)
    assert (data["steps"], data["runs"]) == (3, 1) and "done" not in data["statuses"]
    for head in (b"\x89MCAP0\r\n", b"ULog"):
        result = through_a_pipe(opora, head)
        assert result.code == 2 and "cannot be read from a pipe" in result.err
