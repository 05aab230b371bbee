"""Sheets of tasks and vehicles with units, degrees and a spreadsheet's leavings."""

import pytest

from controller import InputError, load_mission

BASE = {"id": "quad", "latitude": 47.1, "longitude": 8.75, "speed": 10}
HEADER, DAM = "id,latitude,longitude", "dam,47.1205,8.7405"


@pytest.fixture
def read(tmp_path):
    def run(content, kind="tasks", base=BASE):
        path = tmp_path / "s.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return getattr(load_mission({"vehicle": base, kind: str(path)}), kind)

    return run


@pytest.mark.parametrize(
    ("column", "cell", "key", "expected"),
    [
        ("endurance_minutes", "7", "endurance", 420),
        ("endurance_min", "7", "endurance", 420),
        ("Endurance in hours", "0.5", "endurance", 1800),
        ("Endurance/h", "2", "endurance", 7200),
        ("endurance (h)", "25 min", "endurance", 1500),
        ("endurance", "0:25:30", "endurance", 1530),
        ("endurance", "1'500", "endurance", 1500),
        ("Airspeed [km/h]", "54", "airspeed", 15),
        ("airspeed_kmh", "54", "airspeed", 15),
        ("airspeed_m_s", "54", "airspeed", 54),
        ("airspeed (knots)", "36", "airspeed", 18.52),
        ("airspeed", "100 mph", "airspeed", 44.704),
        ("climb (ft/min)", "500", "climb", 2.54),
        ("acceleration (m/s²)", "3", "acceleration", 3),
    ],
)
def test_units_are_converted(read, column, cell, key, expected):
    _, vehicle = read(f"{HEADER},speed,{column}\n{DAM},9,{cell}\n", "vehicles")
    assert getattr(vehicle, key) == pytest.approx(expected)


@pytest.mark.parametrize(
    "content",
    [
        f"{HEADER},duration_min,Value (points),alt (ft)\n{DAM},2,10,100\n",
        f"{HEADER},duration,value,altitude\n,deg,deg,min,,ft\n{DAM},2,10,100\n",
        f"id,Latitude (DD),Longitude (WGS84),duration,value,Altitude (m AGL)\n{DAM},120,10,30.48",
        f"id,lat (°),lon (°),duration,value,alt\n{DAM},120,10,30.48\n".encode("cp1252"),
        f"{HEADER},duration,value,altitude,Town,Dawn\n{DAM},120,10,30.48,Zug,x\n",
        f"{HEADER},duration,value,altitude,capabilities,after\n{DAM},120,10,30.48,None,None\n",
    ],
    ids=range(6),
)
def test_one_task_saved_in_many_ways(read, content):
    (task,) = read(content)
    assert (task.id, task.options, task.after) == ("dam", ((1, 120, 10),), ())
    assert task.place.degrees == pytest.approx((47.1205, 8.7405, 30.48)) and not task.capabilities


@pytest.mark.parametrize(
    ("cells", "sign"),
    [
        ('"47°07\'13.8""N","8°44\'25.8""E"', 1),
        ("47º 7\u2032 13.8\u2033 S,8º 44\u2032 25.8\u2033 W", -1),
        ("S 47 07.23,W 008 44.43", -1),
        ("-47:07:13.8,-8:44:25.8", -1),
        ("47d07m13.8s,8d44m25.8s", 1),
        ("47 deg 7' 13.8'' N,8.7405 degrees", 1),
        ("47-07-13.8N,8-44-25.8E", 1),
        ("470713.8S,0084425.8W", -1),
        ("4707.23N,00844.43E", 1),
        ("47.1205° S,8.7405 w", -1),
    ],
)
def test_degrees_with_minutes_and_hemispheres(read, cells, sign):
    base = BASE | {"latitude": 47 * sign, "longitude": 8 * sign}
    (task,) = read(f"{HEADER}\ndam,{cells}\n", base=base)
    assert task.place.degrees[:2] == pytest.approx((47.1205 * sign, 8.7405 * sign), abs=1e-9)


@pytest.mark.parametrize("error", ["#N/A", "#NV", "#¡VALOR!", "#REF!", "Err:502", "#####"])
@pytest.mark.parametrize("key", ["latest", "value", "capabilities", "endurance"])
def test_a_spreadsheets_error_never_takes_the_default(read, key, error):
    with pytest.raises(InputError, match=f"line 2, {key}: .*spreadsheet's error"):
        read(f"{HEADER},{key}\n{DAM},{error}\n", "vehicles" if key == "endurance" else "tasks")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (f"{HEADER},earliest\n{DAM},09:05\n", "write seconds from the start"),
        (f"{HEADER},latest\n{DAM},31.01.2030 09:05\n", "write seconds from the start"),
        (f"{HEADER},duration\n{DAM},5:30\n", "may be in hours or minutes"),
        (f"{HEADER},duration\n{DAM},5 m\n", "'m' is no unit of duration"),
        (f"{HEADER},durration_min\n{DAM},5\n", r"did you mean duration \(min\)"),
        (f"{HEADER},duration_min,duration_max\n{DAM},5,9\n", "a minimum or minutes"),
        (f"name,latitude,longitude\n{DAM}\n", "no column id among 'name, "),
        (f"Task ID,latitude,longitude\n{DAM}\n", "no column id"),
        (f"id,lat,lon (°W)\n{DAM}\n", "give decimal degrees"),
        (f"id,lat (DMS),lon\n{DAM}\n", "where its minutes begin"),
        (f"{HEADER}\ndam,47-17-13,8\n", "write decimal degrees"),
        (f"{HEADER}\ndam,47°61'N,8\n", "write decimal degrees"),
        (f"{HEADER}\ndam,8°44'E,47°07'N\n", "with N or S"),
    ],
    ids=range(13),
)
def test_a_refusal_names_the_true_cause(read, content, words):
    with pytest.raises(InputError, match=f"s.csv: .*{words}"):
        read(content)


def test_names_are_kept_as_they_were_meant(read, caplog):
    rows = "# 1,47,8\n#2,47,8\nnorth\u00a0shore,47,8\nBrücke,47,8\n"
    tasks = read(f"{HEADER}\n{rows}".encode("cp1252"))
    assert [task.id for task in tasks] == ["# 1", "#2", "north shore", "Brücke"]
    assert "read as Windows-1252; if 'Brücke' is wrong" in caplog.text


def test_a_row_that_is_commented_out_stays_out_with_a_warning(read, caplog):
    assert [task.id for task in read(f"{HEADER}\n1,47,8\n# 2,47,8\n# a note\n")] == ["1"]
    (warning,) = caplog.messages
    assert "line 3 starts with # and is left out" in warning


@pytest.mark.parametrize(
    ("window", "warned"),
    [("46377.378,46377.396", True), ("0.378,0.396", True), ("43200,46800", False)],
)
def test_a_spreadsheets_dates_get_a_warning(read, caplog, window, warned):
    read(f"{HEADER},earliest,latest\n{DAM},{window}\n")
    assert ("looks like a spreadsheet's date" in caplog.text) == warned
