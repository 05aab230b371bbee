"""Mission files as people type them."""

import pytest

from controller import InputError, load_mission

SURVEY = """name = "survey"
[[vehicle]]
id = "quad"
latitude = 47.1005
longitude = 8.7505
speed = 14.5
[[task]]
id = "dam"
latitude = 47.1205
longitude = 8.7405
earliest = 300
[[task]]
id = "shore"
latitude = 47.1265
longitude = 8.7565
"""
ZONE = "8.7565\n[[no_fly]]\npolygon = [{}, [47.2, 8.9], [47.21, 8.9]]"


@pytest.fixture
def load(tmp_path):
    def run(text):
        (tmp_path / "m.toml").write_text(text, encoding="utf-8")
        return load_mission(tmp_path / "m.toml")

    return run


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        *(
            ("300", time, "write seconds from the start")
            for time in ("09:05:00", "09:05", '"09:05"', '"2030-12-25"', "2030-12-25T09:05:00")
        ),
        ("300", '"5 min"', "no unit, as 300 for s"),
        ("14.5", "54 km/h", "no unit, as 15 for m/s"),
        ("earliest", "earliest_min", "write earliest, in SI units: 1 min is 60 s"),
        ("47.1205", '"47-17-13"', r"task\[dam\].latitude: .*decimal degrees, such as 47.28694"),
        ("47.1205", '"47 07.23"', "decimal degrees, such as 47.1205"),
        ("47.1205", '"47°07\'13.8\\"S"', "decimal degrees, -47.1205,"),
        ("47.1205", "47°07'13.8\"N", "decimal degrees"),
        ("8.7565", ZONE.format('["47-12-10", 8.8]'), "polygon: entry 1,1: .*decimal degrees"),
        ("8.7565", ZONE.format('[47.2, "8°48\'E"]'), "entry 1,2: .*decimal degrees, 8.8,"),
        ("8.7565", "8.7565\n[fence]\npolygon = [[0, 0], [50, 0], [50, 50]]", "looks like metres"),
        ("latitude = 47.1205", "lat = 47.1205", r"did you mean latitude\?"),
        ("[[task]]", "[task]", r"write \[\[task\]\]"),
        ('name = "survey"', r'tasks = "C:\Users\me\tasks.csv"', "backslash"),
        ('name = "survey"', r'tasks = "data\tasks.csv"', "backslash"),
        ('name = "survey"', r"tasks = 'data\tasks.csv'", "backslash"),
        ("47.1005\nlongitude = 8.7505", "8.7505\nlongitude = 47.1005", r"vehicle\[quad.*swapped"),
        ("47.1005", "-47.1005", r"vehicle\[quad\].latitude: .*signs"),
        ("47.1205", "-47.1205", r"task\[dam\].latitude: .*signs"),
    ],
)
def test_a_refusal_names_the_true_cause(load, old, new, words):
    with pytest.raises(InputError, match=f"m.toml: .*{words}"):
        load(SURVEY.replace(old, new))


def test_a_no_break_space_is_a_space_and_a_formula_is_still_computed(load):
    mission = load(SURVEY.replace("survey", "dam\u00a0survey").replace("47.1205", '"47 + 9/60"'))
    assert (mission.name, mission.tasks[0].place.degrees[0]) == ("dam survey", 47.15)


def in_metres(base, *tasks, **more):
    listed = [{"id": k, "position": position} for k, position in enumerate(tasks)]
    return {"vehicle": {"id": "a", "speed": 9, "position": base}, "task": listed, **more}


@pytest.mark.parametrize(
    ("places", "warned"),
    [
        ([[47.1005, 8.7505], [47.1205, 8.7405]], True),
        ([[0, 0], [-33.85, 151.21], [-33.86, 151.2]], True),
        ([[0, 0], [47.1205, 8.7405]], False),
        ([[2, 1], [2.25, 1.25]], False),
    ],
)
def test_degrees_given_as_positions_get_a_warning(caplog, places, warned):
    load_mission(in_metres(*places))
    assert ("look like degrees" in caplog.text) == warned


def test_a_zone_in_degrees_is_refused_in_a_mission_in_metres():
    zone = {"id": "school", "polygon": [[47.11, 8.76], [47.115, 8.76], [47.115, 8.765]]}
    with pytest.raises(InputError, match=r"no_fly\[school\].polygon: looks like degrees"):
        load_mission(in_metres([0, 0], [900, 0], no_fly=[zone]))
