import json
import math
from pathlib import Path

import pytest

from controller import InputError, load_mission
from tests.conftest import CONFIGS

VEHICLE = '[[vehicle]]\nid = "a1"\nposition = [0, 0]\nspeed = 30\nendurance = 3600\n'
TASK = '[[task]]\nid = "bridge-7"\nposition = [4000, 2500]\nduration = 300\nvalue = 10\n'
SHEET = "id,north,east,duration,value,after\np,100.5,200,30,2,\nq,-50,1200.25,,1.5,p\n"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TASK, "vehicle: there are 0"),
        (VEHICLE + VEHICLE, r"vehicle\[a1\].id: is used twice"),
        (VEHICLE + TASK + TASK, r"task\[bridge-7\].id: is used twice"),
        (VEHICLE.replace("speed = 30", ""), r"vehicle\[a1\].speed: missing"),
        (VEHICLE.replace("30", "0"), "speed: is 0"),
        (VEHICLE.replace("30", "nan"), "speed: has nan"),
        (VEHICLE.replace("a1", "a/1"), "id: goes into topics"),
        (VEHICLE + "count = 1.5", "count: .*whole number"),
        (VEHICLE + "count = 100000", "count: .*at most 500"),
        (VEHICLE + TASK + "lastest = 5", "lastest: unknown key; did you mean latest"),
        (VEHICLE + TASK + "earliest = 9\nlatest = 5", "latest: is 5; it must be at least"),
        (VEHICLE + TASK + "earliest = 1.7e9", "seconds from the mission's start"),
        (VEHICLE + TASK + 'after = ["gone"]', "after: no task is called 'gone'"),
        (VEHICLE + TASK + 'after = "bridge-7"', "is a circle"),
        (VEHICLE + TASK + "longest_gap = 5", "last_visit: missing"),
        (VEHICLE + TASK + "longest_gap = 1\nlast_visit = 1e7", "more than 200 visits"),
        (VEHICLE + TASK + "vehicles = 0", "vehicles: must be a whole number"),
        (VEHICLE + TASK.replace("10", "[1, 2]"), "value: is a list"),
        (VEHICLE + TASK.replace("10", "[1, 2]") + "vehicles = [1, 2, 3]", "value: has 2 entries"),
        (VEHICLE + TASK.replace("2500", "2500, 5, 5"), "position: must be"),
        (VEHICLE + TASK + "latitude = 3", "cannot be mixed"),
        (VEHICLE + "[station]\nposition = [0, 0]\nrange = 5\ncontact = 90", "write 90% as 0.9"),
        ('objective = "fastest"\n' + VEHICLE, "objective: is not known"),
        (VEHICLE + TASK.replace("task", "tasks"), r"a section is called \[\[task\]\]"),
        ('tasks = "none.csv"\n' + VEHICLE, "none.csv: cannot read it"),
        ((CONFIGS / "crane.toml").read_text(), "is a problem file"),
        ((CONFIGS / "survey.toml").read_text().replace("47.1200", "-47.12"), "over 1,000 km"),
        (
            (CONFIGS / "singapore.toml").read_text().replace('= "Sentosa', '= "Sentoza'),
            "mean Sentosa",
        ),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_mend(tmp_path, text, words):
    (tmp_path / "m.toml").write_text(text)
    with pytest.raises(InputError, match=f"m.toml: .*{words}"):
        load_mission(tmp_path / "m.toml")


def tasks_from(tmp_path, content):
    (tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    (tmp_path / "m.toml").write_text('tasks = "t.csv"\n' + VEHICLE)
    return load_mission(tmp_path / "m.toml").tasks


@pytest.mark.parametrize(
    "content",
    [
        SHEET.encode("utf-16"),
        SHEET.encode("utf-8-sig"),
        SHEET.replace("\n", "\r\n\r\n"),
        SHEET.replace(",", ";").replace(".", ","),
        SHEET.replace(",", "\t").rstrip(),
        "Requests for Monday,,,,,\n,,,,,\n" + SHEET,
        SHEET.replace("id,north,east,duration", "ID, North (m), EAST [m], Duration (s)"),
        SHEET.replace("after", "after,notes").replace(",p\n", ',p,"call first, twice"\n'),
    ],
)
def test_a_sheet_reads_the_same_however_it_was_saved(tmp_path, content):
    p, q = tasks_from(tmp_path, content)
    assert (p.place.point, p.options, p.after) == ((100.5, 200, 0), ((1, 30, 2),), ())
    assert (q.place.point, q.options, q.after) == ((-50, 1200.25, 0), ((1, 0, 1.5),), ("p",))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (SHEET.replace("duration", "durration"), "did you mean duration"),
        (SHEET.replace("duration", "duration (m)"), "no unit of duration; give s, min or h"),
        (SHEET.replace("30", "soon"), "line 2, duration: cannot read"),
        (SHEET.replace("30", "-30"), "line 2, task.duration"),
        (SHEET.replace("200,", ",", 1), "line 2: give both north and east"),
        (SHEET + "Total,50.5,1400.25,30,3.5,\n", "line 4 looks like a row of totals"),
        (SHEET.partition("\n")[2], "has no header"),
        (SHEET.replace("q", "Ѓ").encode("cp1251"), "save as UTF-8"),
    ],
)
def test_a_doubtful_sheet_is_refused(tmp_path, content, words):
    with pytest.raises(InputError, match=f"t.csv: .*{words}"):
        tasks_from(tmp_path, content)


def test_no_row_of_a_sheet_is_taken_for_a_comment_or_a_cut_line(tmp_path):
    tasks = tasks_from(tmp_path, "id,north,east,value\n#1,0,0,1\n#2,5,5")
    assert [task.id for task in tasks] == ["#1", "#2"]


def test_degrees_give_the_distance_of_vincentys_example():
    flinders_peak = {"latitude": -37.95103342, "longitude": 144.42486789}
    buninyong = {"latitude": -37.65282114, "longitude": 143.92649554}
    sections = {"vehicle": {"id": "a", "speed": 1, **flinders_peak}, "task": {"id": 1, **buninyong}}
    assert load_mission(sections).metres[0, 1] == pytest.approx(54_972.271, abs=2e-3)


def test_the_date_line_is_no_obstacle():
    east, west = ({"latitude": 0, "longitude": longitude} for longitude in (179.99, -179.99))
    sections = {"vehicle": {"id": "a", "speed": 1, **east}, "task": {"id": "b", **west}}
    assert load_mission(sections).metres[0, 1] == pytest.approx(6_378_137 * math.radians(0.02))


def test_the_commands_outputs(opora):
    hostile = "=1+1<script>$x$"
    Path("m.toml").write_text(VEHICLE + TASK.replace("bridge-7", hostile) + "earliest = 650\n")
    result = opora("assign", "m.toml", "--json", "--csv", "p.csv", "--report", "p.html")
    plan = json.loads(result.out)
    assert (result.code, plan["value"], plan["unserved"]) == (0, 10, [])
    assert [(visit["task"], visit["start"]) for visit in plan["routes"]["a1"]] == [(hostile, 650)]
    assert f",'{hostile},650.0," in Path("p.csv").read_text()
    assert "<script>" not in Path("p.html").read_text()
    Path("plan.json").write_text(result.out)
    again = opora("assign", "m.toml", "--json", "--from", "plan.json", "--method", "search")
    assert json.loads(again.out)["routes"] == plan["routes"]
    for flags in (
        ["--qgc", "plans"],
        ["--method", "best"],
        ["--from", "p.csv"],
        ["--time-limit", "nan"],
    ):
        assert opora("assign", "m.toml", *flags).code == 2


def test_the_csv_output_never_replaces_the_sheet_of_tasks(opora, tmp_path):
    tasks_from(tmp_path, SHEET)
    assert opora("assign", "m.toml", "--csv", "t.csv").code == 2
    assert Path("t.csv").read_text() == SHEET


def test_a_qgroundcontrol_plan_flies_the_sortie(opora):
    place = "latitude = {}\nlongitude = 8.75\naltitude = {}"
    text = VEHICLE.replace("position = [0, 0]", place.format(47.1, 400))
    text += TASK.replace("position = [4000, 2500]", place.format(47.11, 460)) + "latest = 100\n"
    text += '[[task]]\nid = "b"\nearliest = 500\nduration = 20\n' + place.format(47.11, 400)
    Path("m.toml").write_text(text)
    assert opora("assign", "m.toml", "--qgc", "plans", "--height", "45").code == 0
    plan = json.loads(Path("plans/a1.plan").read_text())
    items = plan["mission"]["items"]
    assert plan["fileType"] == "Plan" and plan["mission"]["plannedHomePosition"] == [
        47.1,
        8.75,
        400,
    ]
    assert [item["command"] for item in items] == [22, 178, 16, 16, 16, 16, 21]
    places = [item["params"][4:] for item in items[2:]]
    there, home = [47.11, 8.75], [47.1, 8.75]
    assert places == [[*there, 45], [*there, 60], [*there, 45], [*home, 45], [*home, 0]]
    first_leg = math.hypot(1111.7, 60) / 30
    holds = [item["params"][0] for item in items[3:5]]
    assert holds == pytest.approx([300, 520 - first_leg - 302], abs=0.05)


def on_a_hill(bases, *tasks):
    place = {"latitude": 47, "longitude": 8}
    return {
        "vehicle": [{"id": f"v{a}", "speed": 10, "altitude": a, **place} for a in bases],
        "task": [{"id": f"t{k}", **place, **keys} for k, keys in enumerate(tasks)],
    }


def test_tasks_well_below_every_base_get_one_warning(caplog):
    load_mission(on_a_hill([450, 500], {}, {"altitude": 60}, {"altitude": 0}))
    (warning,) = caplog.messages
    assert "task[t1].altitude: 60 is 390 m below the nearest base" in warning
    assert "write 510 (the first of 2" in warning


def test_a_task_with_no_altitude_or_near_that_of_some_base_gets_no_warning(caplog):
    load_mission(on_a_hill([450, 900], {}, {"altitude": 440}, {"altitude": 510}))
    assert not caplog.messages


def test_a_sheet_that_could_be_misread_says_so(tmp_path, caplog):
    mission = {"vehicle": {"id": "v", "position": [0, 0], "speed": 1}, "tasks": str(tmp_path / "t")}
    (tmp_path / "t").write_text("id;north;east\na;1.250;2.500\nb;125;300\n")
    assert load_mission(mission).tasks[0].place.point[:2] == (1.25, 2.5)
    assert "line 2, north: 1.250 is read with a decimal point" in caplog.text
    (tmp_path / "t").write_text('id,north,east,note\na,1,5,"6 pipe\nb,2,3,x\nc,1,2,8" pipe\n')
    with pytest.raises(InputError, match="line 2 opens a quote"):
        load_mission(mission)


@pytest.mark.parametrize(
    ("column", "cells", "words"),
    [
        ("note", ['"', '"'], "line 2 opens a quote"),
        ("latest", ["0900", "1000"], "'0900' looks like a time of day"),
        ("latest", ["1430h", "1"], "'1430h' looks like a time of day"),
        ("duration (min)", ["25:00:00", "1"], "may be in hours or minutes"),
    ],
)
def test_what_pilots_type_is_not_misread(tmp_path, column, cells, words):
    (tmp_path / "t").write_text("id,north,east,{}\na,1,5,{}\nb,2,3,{}\n".format(column, *cells))
    vehicle = {"id": "v", "position": [0, 0], "speed": 1}
    with pytest.raises(InputError, match=words):
        load_mission({"vehicle": vehicle, "tasks": str(tmp_path / "t")})
