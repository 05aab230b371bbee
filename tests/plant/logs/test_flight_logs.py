import json
import os
import struct
from pathlib import Path

import numpy as np
import pytest
from pymavlink.dialects.v20 import common

from tests.conftest import ROOT
from tests.helpers.packets import heartbeat, packet, position
from tests.helpers.replays import replayed

FLIGHTS = Path(os.environ.get("FLIGHTS", ROOT.parent / "shared/data/flights"))
ULOG, TLOG, BIN = "aerialist_mission1.ulg", "dronekit_flight.tlog", "dronekitla_log171.bin"
needs_logs = pytest.mark.skipif(not FLIGHTS.is_dir(), reason="the public flight logs are absent")


def details(data, kind):
    return [incident["detail"] for incident in data["incidents"] if incident["kind"] == kind]


@needs_logs
def test_the_px4_log_follows_its_setpoints_through_a_reset(opora):
    data = replayed(opora, FLIGHTS / ULOG, "--report", "r.html")
    assert (data["steps"], data["cut"], data["goal_source"]) == (
        432,
        False,
        "the log's own setpoints",
    )
    assert "the estimator moved z by 0.71 m" in details(data, "reset") and not details(data, "jump")
    assert max(data["prediction_error"]) < 0.2
    assert Path("r.html").read_text().count("<img") == 6 and "0.71 m" in Path("r.html").read_text()


@needs_logs
def test_the_telemetry_log_uses_both_kinds_of_position(opora):
    data = replayed(opora, FLIGHTS / TLOG)
    assert data["skipped"] == {"bad packet": 1314, "no GPS fix": 149}
    assert 2833 - 149 < data["steps"] <= 2833 - 149 + 1161 and data["runs"] == 2
    assert any("no local position for 65.72 s" in gap for gap in details(data, "gap"))
    assert max(data["prediction_error"][:3]) < 1  # so the two agree on the frame


@needs_logs
def test_the_dataflash_log_with_old_names(opora):
    data = replayed(opora, FLIGHTS / BIN, "--goal", "0,0,-5,0,0,0", "--arrive-in", 30)
    assert (data["steps"], data["goal_source"]) == (2383, "--goal")


@needs_logs
@pytest.mark.parametrize("name", [ULOG, TLOG, BIN])
def test_a_cut_log_gives_what_it_holds(opora, name):
    whole, counts = (FLIGHTS / name).read_bytes(), []
    for share in (0.3, 0.6):
        Path("cut").write_bytes(whole[: int(share * len(whole)) | 1])
        data = replayed(opora, "cut")
        assert data["cut"]
        counts.append(data["steps"])
    assert 0 < counts[0] < counts[1]
    for length in (0, 3, 20, 700):
        Path(name).write_bytes(whole[:length])
        result = opora("replay", name, "--json")
        assert (result.code, result.out) == (2, "") and "position" in result.err


@needs_logs
@pytest.mark.parametrize("name", [ULOG, TLOG, BIN])
def test_damage_in_the_middle_is_stepped_over(opora, name):
    whole = (FLIGHTS / name).read_bytes()[:900_000]
    Path("whole").write_bytes(whole)
    Path("holed").write_bytes(
        whole[:600_000] + np.random.default_rng(1).bytes(999) + whole[600_000:]
    )
    before, after = replayed(opora, "whole"), replayed(opora, "holed")
    assert 0.95 * before["steps"] < after["steps"] <= before["steps"]
    assert after["skipped"] != before["skipped"]


def tlog(messages):
    stamp = struct.pack(">Q", 1_700_000_000 * 10**6)
    return b"".join(stamp + packet(*message) for message in messages)


def test_commands_are_not_taken_as_applied(opora):
    # Parked beside the goal: had its pushes been applied, the filter would infer a rising wind.
    Path("a.tlog").write_bytes(tlog([(position(k / 10, [0] * 6),) for k in range(600)]))
    replayed(opora, "a.tlog", "--goal", "0.3,0,0,0,0,0", "--arrive-in", 1, "--csv", "a.csv")
    north = np.loadtxt("a.csv", delimiter=",", skiprows=1, usecols=7)
    assert 0.2 < north[10] == pytest.approx(north[-1]) and north[-1] < 1


def test_gaps_reboots_and_other_systems_are_reported(opora):
    times = [*np.arange(50, 55, 0.1), *np.arange(70, 75, 0.1), *np.arange(3, 5, 0.1)]
    target = common.MAVLink_position_target_local_ned_message(0, 1, 3576, 9, *[0] * 10)
    messages = [(position(t, [0] * 6), 4) for t in times] + [(target, 4), (position(1), 5)]
    Path("a.tlog").write_bytes(tlog(messages))
    data = replayed(opora, "a.tlog")
    assert (data["steps"], data["runs"], details(data, "gap")) == (
        120,
        2,
        ["no position for 15.10 s"],
    )
    assert "own setpoints" in data["goal_source"] and "system 5" in str(data["skipped"])
    assert replayed(opora, "a.tlog", "--system", 5)["steps"] == 1


def test_global_positions_become_metres_from_the_first_fix(opora):
    # A degree of latitude at 45 N is 111,132 m. The first two packets are sent without a fix.
    latitudes = [2**31 - 1, 0, *(450_000_000 + 10 * k for k in range(21))]
    fixes = [
        common.MAVLink_global_position_int_message(100 * k, latitude, 0, 0, 5000, 111, 0, 0, 0)
        for k, latitude in enumerate(latitudes)
    ]
    Path("a.tlog").write_bytes(tlog((fix,) for fix in fixes))
    assert replayed(opora, "a.tlog", "--csv", "a.csv")["skipped"] == {"no GPS fix": 2}
    places = np.loadtxt("a.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))
    assert places[-1] == pytest.approx([2.22264, 0, 0], abs=1e-4)


def test_a_log_with_no_position_says_so(opora):
    Path("a.tlog").write_bytes(tlog([(heartbeat(),)] * 50))
    result = opora("replay", "a.tlog")
    assert result.code == 2 and "has no usable position" in result.err


def test_a_log_with_a_fix_is_not_told_to_get_one(opora):
    Path("a.tlog").write_bytes(tlog([(position(1), 5)]))
    assert (
        "system 2 reports none, so use --system 5" in opora("replay", "a.tlog", "--system", 2).err
    )
    fix = common.MAVLink_gps_raw_int_message(0, 3, 470_000_000, 80_000_000, 0, 1, 1, 0, 0, 9)
    Path("a.tlog").write_bytes(tlog([(fix,)] * 5))
    assert "has a GPS fix, but not the estimator's" in opora("replay", "a.tlog").err
    Path("a.bin").write_bytes(dataflash().replace(b"XKF1", b"GPS\0"))
    assert "none of the estimator's messages" in opora("replay", "a.bin").err


def dataflash():
    """Five seconds northwards at 1 m/s, with a second estimator core that is 50 m off."""

    def record(number, layout, *values):
        return b"\xa3\x95" + bytes([number]) + struct.pack("<" + layout, *values)

    kinds = {128: ("FMT", "BBnNZ", "BB4s16s64s", "Type,Length,Name,Format,Columns")}
    kinds[1] = ("XKF1", "QBffffff", "QBffffff", "TimeUS,C,VN,VE,VD,PN,PE,PD")
    kinds |= {2 + k: (f"PSC{a}", "Qff", "Qff", f"TimeUS,TP{a},TV{a}") for k, a in enumerate("NED")}
    content = b"".join(
        record(128, "BB4s16s64s", n, 3 + struct.calcsize("<" + layout), *map(str.encode, (a, b, c)))
        for n, (a, b, layout, c) in kinds.items()
    )
    for k in range(50):
        for core in (0, 1):
            content += record(1, "QBffffff", k * 100_000, core, 1, 0, 0, k / 10 + 50 * core, 2, -3)
        for axis, wanted in enumerate((k / 10, 2, -3)):
            content += record(2 + axis, "Qff", k * 100_000, wanted, axis == 0)
    return content


def test_a_log_of_one_vehicle_warns_that_the_system_is_ignored(opora, caplog):
    Path("a.bin").write_bytes(dataflash())
    Path("a.tlog").write_bytes(tlog([(position(1), 5)]))
    replayed(opora, "a.bin")
    replayed(opora, "a.tlog", "--system", 5)
    assert "--system" not in caplog.text
    assert replayed(opora, "a.bin", "--system", 5)["steps"] == 50
    assert "a.bin: holds one vehicle, so --system is ignored" in caplog.text


def test_current_dataflash_names(opora):
    Path("00000001.BIN").write_bytes(dataflash())
    data = json.loads(opora("replay", "00000001.BIN", "--json", "--csv", "a.csv").out)
    assert (data["steps"], data["incidents"], data["cut"]) == (50, [], False)
    rows = np.loadtxt("a.csv", delimiter=",", skiprows=1, usecols=range(10))
    assert (
        rows[20, :7] == pytest.approx([2, 2, 2, -3, 1, 0, 0]) and "setpoints" in data["goal_source"]
    )
