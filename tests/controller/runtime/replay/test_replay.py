import csv
import json
import tracemalloc
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from mcap.reader import make_reader

from controller import plan
from controller.runtime.replay.rerun import replay_recording
from messaging.errors import InputError
from messaging.recording import recorder
from messaging.recording.playback import Playback
from messaging.recording.records import StartRecord
from tests.conftest import CONFIGS, ROOT
from tests.helpers.replays import replayed

QUADROTOR = (CONFIGS / "quadrotor.toml").read_text()


def test_fallbacks_from_the_clock_and_from_dropouts_replay_exactly(opora):
    hurried = QUADROTOR.replace("seconds = 0.02", "seconds = 1e-4").replace("arrive_in = 20", "")
    Path("q.toml").write_text(hurried.replace("duration = 30", "duration = 30\ndropout = 0.1"))
    run = json.loads(opora("run", "q.toml", "--record", "r.mcap", "--json").out)
    assert any(
        getattr(record, "rounds", None) is not None for _, record in Playback(Path("r.mcap"))
    )
    replay = replayed(opora, "r.mcap")
    assert replay["max_difference"] == 0 and replay["statuses"] == run["statuses"]


def test_another_tuning_shows_its_difference(opora):
    opora("run", "quadrotor", "--record", "r.mcap")
    Path("calm.toml").write_text(QUADROTOR.replace("horizon = 1.75", "horizon = 3.5"))
    data = replayed(
        opora, "r.mcap", "--config", "calm.toml", "--csv", "r.csv", "--report", "r.html"
    )
    rows = list(csv.DictReader(Path("r.csv").read_text().splitlines()))
    gaps = [abs(float(r[u]) - float(r[f"recorded {u}"])) for r in rows for u in ("an", "ae", "ad")]
    assert 0.1 < data["max_difference"] == max(gaps) and len(rows) == 600
    assert Path("r.html").read_text().count("<img") == 5
    assert opora("replay", "r.mcap", "--config", "two-mass").code == 2


def test_a_recording_is_plain_mcap_with_true_schemas(opora):
    opora("run", "--record", "r.mcap")
    with Path("r.mcap").open("rb") as file:
        items = list(make_reader(file, validate_crcs=True).iter_messages())
    assert sum(channel.topic == "opora/two-mass/control" for _, channel, _ in items) == 150
    for schema, _, message in items[:10]:
        jsonschema.validate(json.loads(message.data), json.loads(schema.data))
    assert items[-1][2].log_time - items[0][2].log_time == pytest.approx(14.9e9, rel=0.01)


def test_a_recording_is_never_overwritten(opora):
    Path("r.mcap").write_text("precious")
    assert opora("run", "--record", "r.mcap").code == 2
    assert opora("run", "--csv", "r.mcap").code == 2
    assert Path("r.mcap").read_text() == "precious"


@pytest.fixture
def recording(opora, monkeypatch):
    """Its bytes, and the offsets at which its problem and each of its commands end."""
    # Hundreds of damaged copies are replayed, and the model check would fit each.
    monkeypatch.setattr("controller.runtime.replay.rerun.check_model", lambda *_: None)
    opora("run", "--record", "r.mcap")
    whole, ends, place = Path("r.mcap").read_bytes(), {"problem": [], "control": []}, 0
    with Path("r.mcap").open("rb") as file:
        for _, channel, message in make_reader(file).iter_messages(log_time_order=False):
            place = whole.index(message.data, place) + len(message.data)
            ends.get(channel.topic.split("/")[-1], []).append(place)
    return whole, ends["problem"][0], np.array(ends["control"])


def test_a_cut_file_gives_every_step_that_it_holds(opora, recording):
    whole, problem, commands = recording
    random = np.random.default_rng(0)
    lengths = [*random.integers(0, 6000, 60), *random.integers(6000, len(whole), 25)]
    for length in [*lengths, problem - 1, problem, commands[9] - 1, commands[9]]:
        Path("cut.mcap").write_bytes(whole[:length])
        if length < problem:
            result = opora("replay", "cut.mcap")
            assert (result.code, result.out) == (2, "") and "cut.mcap: " in result.err
        else:
            data = replayed(opora, "cut.mcap")
            assert data["cut"] and data["steps"] == (commands <= length).sum()
            assert data.get("max_difference") == (0 if data["steps"] else None)


def test_damage_loses_no_step_before_it(opora, recording):
    whole, problem, commands = recording
    random = np.random.default_rng(0)
    for place in random.integers(problem, 8000, 60):
        Path("bad.mcap").write_bytes(whole[:place] + random.bytes(4) + whole[place + 4 :])
        assert (commands <= place).sum() <= replayed(opora, "bad.mcap")["steps"] <= len(commands)


def test_damage_up_to_the_problem_is_refused_unless_nothing_reads_those_bytes(opora, recording):
    whole, problem, commands = recording
    refused = 0
    for place in range(0, problem - 4, 23):
        Path("bad.mcap").write_bytes(whole[:place] + b"\xff" * 4 + whole[place + 4 :])
        result = opora("replay", "bad.mcap", "--json")
        if result.code:
            assert (result.code, result.out) == (2, "") and "bad.mcap: " in result.err
            refused += 1
        else:
            data = json.loads(result.out)
            assert (data["steps"], data["max_difference"]) == (len(commands), 0)
    assert refused > 20


def test_a_replay_with_no_steps_still_writes_a_header(opora, recording):
    whole, problem, _ = recording
    Path("cut.mcap").write_bytes(whole[:problem])
    replayed(opora, "r.mcap", "--csv", "all.csv")
    replayed(opora, "cut.mcap", "--csv", "none.csv")
    assert Path("none.csv").read_text().splitlines() == Path("all.csv").read_text().splitlines()[:1]
    replayed(opora, ROOT / "tests/released/format1/fleet.mcap", "--csv", "fleet.csv")
    assert Path("fleet.csv").read_text() == "t,status,cost_to_go,pivots\n"


def test_a_later_format_is_refused_by_name(opora, monkeypatch):
    monkeypatch.setattr(recorder, "FORMAT_VERSION", 99)
    opora("run", "--record", "r.mcap")
    with pytest.raises(InputError, match="format version '99'"):
        list(Playback(Path("r.mcap")))


def test_a_stuck_disk_ends_the_recording_instead_of_filling_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder.Recorder, "_write_all", lambda self: self._file.close())
    with recorder.Recorder(tmp_path / "r.mcap") as stuck:
        for _ in range(2 * recorder.MOST_WAITING):
            stuck.add("plant", StartRecord(0), 0)
        assert stuck.failure and stuck._waiting.qsize() == recorder.MOST_WAITING


def test_replay_memory_does_not_grow_with_the_recording(opora):
    peaks = []
    for duration in (500, 2000):
        Path("long.toml").write_text(
            (CONFIGS / "two-mass.toml").read_text() + f"duration = {duration}"
        )
        opora("run", "long.toml", "--record", f"{duration}.mcap")
        tracemalloc.start()
        replay_recording(Path(f"{duration}.mcap"), None, None, lambda *_: None)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.fixture
def table(two_mass):
    best = plan(two_mass)
    return [[100 + k / 10, *np.round(0.9 * best.x[k], 6).tolist()] for k in range(30)]


def lines(rows, header="t,x1,x2,x3,x4", separator=","):
    return "\n".join([header, *(separator.join(map(str, row)) for row in rows)]) + "\n"


def as_objects(rows, shape):
    return "".join(json.dumps(shape(t, x)) + "\n" for t, *x in rows)


FORMS = {
    "byte-order mark": lambda rows: lines(rows).encode("utf-8-sig"),
    "UTF-16 with tabs": lambda rows: lines(rows).replace(",", "\t").encode("utf-16"),
    "CRLF and empty rows": lambda rows: lines(rows).replace("\n", "\r\n,,,,\r\n\r\n"),
    "decimal commas": lambda rows: lines(rows).replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda rows: lines(
        [[f'"{v}"'.replace(".", ",") for v in r] for r in rows]
    ),
    "title, case and units": lambda rows: lines(
        rows, "Flight 7, rig B\n\nTime (s), X1 [m],X2,x_3,X4"
    ),
    "row of units": lambda rows: lines(
        [[1000 * t, *x] for t, *x in rows], "t,x1,x2,x3,x4\nms,m,m,m/s,m/s"
    ),
    "numpy's savetxt": lambda rows: lines(rows, "# t x1 x2 x3 x4", " "),
    "other order": lambda rows: lines([["a", *row[::-1]] for row in rows], "note,x4,x3,x2,x1,t"),
    "a note of two lines": lambda rows: lines([[*r, '"a\nb"'] for r in rows], "t,x1,x2,x3,x4,n"),
    "from zero": lambda rows: lines(rows, "t,x0,x1,x2,x3"),
    "microseconds": lambda rows: lines([[1e6 * t, *x] for t, *x in rows], "time_us,x1,x2,x3,x4"),
    "dates": lambda rows: lines([[f"2030-01-31T12:00:{t - 100:04.1f}Z", *x] for t, *x in rows]),
    "gaps and repeats": lambda rows: lines(
        [*rows[:9], rows[8], rows[7], [100.85, "", 1, 1, "NaN"], *rows[9:]]
    ),
    "cut last line": lambda rows: lines(rows) + "103.0,1",
    "state messages": lambda rows: as_objects(rows, lambda t, x: {"seq": 1, "t": t, "x": x}),
    "named keys": lambda rows: as_objects(
        rows, lambda t, x: {"Time": t} | {f"X{k + 1}": v for k, v in enumerate(x)}
    ),
}


def commands(opora, content, *flags):
    Path("log.txt").write_bytes(content.encode() if isinstance(content, str) else content)
    replayed(opora, "log.txt", "--config", "two-mass", "--csv", "out.csv", *flags)
    return np.loadtxt("out.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3, 4, 5, 6, 7, 12))


@pytest.mark.parametrize("form", FORMS)
def test_telemetry_as_people_save_it(opora, table, two_mass, form):
    clean = commands(opora, lines(table))
    assert clean[0, -1] == pytest.approx(plan(two_mass.replace(start={"state": table[0][1:]})).cost)
    assert commands(opora, FORMS[form](table)) == pytest.approx(clean)


def test_columns_can_be_mapped_and_scaled(opora, table):
    odd = lines([[t, 1000 * a, *rest] for t, a, *rest in table], "clock,left (mm),right,x3,x4")
    flags = ("--map", "t=clock,x2=Right", "--map", "x1=left*0.001")
    assert commands(opora, odd, *flags) == pytest.approx(commands(opora, lines(table)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("t,x1,x2,x3,x4\n", "no complete row"),
        ("t,x1,x2,x3,speed\n0,1,2,3,4\n", "--map x4=COLUMN"),
        ("0,1,2,3,4\n", "no column for t"),
        ("t,x1,X1,x_2,X2,x3,x4\n0,1,2,3,4,5,6\n", "could each be x2"),
        ("t,x1,x2,x3,x4\n0,1,2,3,4\n0,1,1,2,3,4\n", "line 3 has 6 cells"),
        ("t,x1,x2,x3,x4\n0,1,2,3,four\n", "line 2, x4: cannot read 'four'"),
        ('t,x1,x2,x3,x4\n0,1,2,3,"1,250"\n', "cannot read '1,250'"),
        ("t;x1;x2;x3;x4\n0;1,5;2.5;3;4\n", "one kind of decimal mark"),
        ('t,x1,x2,x3,x4,n\n0,1,2,3,4,"a\n1,1,2,3,4,b\n', "line 2 opens a quote"),
        ('[\n{"t": 0}]', "one object per line"),
        ('{"t": 0, "x": [1, 2, 3, 4]}\n{"t": \n', "line 2 is not one JSON object"),
        ('{"t": 0, "x": ' + "[" * 9999 + "\n", "line 1 is not one JSON object"),
        ("x" * 2**21, "has a line beyond"),
        ("PK\3\4\0\0\0abcdefghijklmnop", "not a text file"),
    ],
    ids=range(15),
)
def test_telemetry_that_cannot_be_read_says_why(opora, content, message):
    Path("log.csv").write_text(content)
    result = opora("replay", "log.csv", "--config", "two-mass")
    assert result.code == 2 and message in result.err and "log.csv" in result.err
