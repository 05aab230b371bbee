"""The keys that `--json` prints, and the columns that `--csv` writes."""

import csv
import json
from pathlib import Path

import pytest

from .support import FORMAT_1, HERE, NUMBER, lost, mission_without_its_fleet, numbers, printed

PROBLEM = FORMAT_1 / "problem.toml"
VECTOR, MATRIX = [NUMBER], [[NUMBER]]

PLAN = numbers("cost steps pivots residual") | {"name": str, "status": str, "final_state": VECTOR}
PROOF = {"multipliers": VECTOR, "switching_times": MATRIX, "gap": object}
RUN = numbers("cost steps limit_violation") | {
    "name": str,
    "final_state": VECTOR,
    "statuses": numbers("optimal"),
    "miss": VECTOR,
}
FLIGHT = numbers("tasks completed seconds") | {
    "name": str,
    "lost": dict,
    "separation": object,
    "visits": [numbers("start end off") | {"vehicle": str, "task": str}],
    "stages": {"post": str},
}
REPLAYED = numbers("steps runs max_difference") | {
    "name": str,
    "statuses": numbers("optimal"),
    "last_command": VECTOR,
    "step_seconds": numbers("mean worst"),
}
REPLAY = numbers("steps max_difference") | {"cut": bool, "skipped": dict, "plants": dict}


def header_begins(columns):
    """New columns go last, since scripts may count them."""
    header = next(csv.reader(Path("out.csv").read_text().splitlines()))
    return ",".join(header[: columns.count(",") + 1]) == columns


def test_plan_keeps_its_keys_and_columns(opora):
    data = printed(opora, "plan", PROBLEM, "--csv", "out.csv")
    assert lost(PLAN | PROOF | numbers("gap"), data) == []
    assert header_begins("t,place,speed,push")


def test_an_infeasible_plan_keeps_its_keys_and_exits_with_3(opora):
    Path("short.toml").write_text(PROBLEM.read_text().replace("duration = 6", "duration = 2"))
    data = printed(opora, "plan", "short.toml", code=3)
    miss = numbers("row miss t") | {"kind": str, "quantity": str}
    assert lost(PLAN | PROOF | {"misses": [miss], "feasible_duration": NUMBER}, data) == []
    assert data["status"] == "infeasible"


def test_an_improved_control_keeps_its_keys_and_columns(opora):
    opora("plan", PROBLEM, "--csv", "mine.csv")
    data = printed(opora, "plan", PROBLEM, "--from", "mine.csv", "--csv", "out.csv")
    more = {"beta": NUMBER, "given": numbers("cost beta miss mended"), "history": MATRIX}
    assert lost(PLAN | more, data) == []
    assert header_begins("t,place,speed,push")


def test_run_keeps_its_keys_and_columns(opora):
    data = printed(opora, "run", PROBLEM, "--csv", "out.csv")
    assert lost(RUN | {"pivots": int, "step_seconds": numbers("mean median worst")}, data) == []
    assert header_begins("t,place,speed,push,status,cost_to_go,pivots,seconds")


def test_campaign_keeps_its_keys_and_columns(opora):
    data = printed(opora, "campaign", PROBLEM, "--runs", 2, "--workers", 1, "--csv", "out.csv")
    spread = numbers("median p95 worst") | {"worst_seeds": list}
    outcome = numbers("seed miss final_miss fuel cost limit_violation out_of_bounds")
    shape = {
        **dict.fromkeys(["crashed", "diverged", "out_of_bounds"], list),
        **dict.fromkeys(["miss", "final_miss", "fuel", "limit_violation"], spread),
        "name": str,
        "runs": int,
        "statuses": dict,
        "outcomes": [outcome | {"diverged": bool, "statuses": dict, "error": str}],
    }
    assert lost(shape, data) == []
    assert header_begins(
        "seed,miss,final_miss,fuel,limit_violation,cost,out_of_bounds,diverged,error"
    )


def test_assign_keeps_its_keys_and_columns(opora):
    totals = "metres flight_time station_time cost"
    zone = numbers("value team duration visits first_visit last_end longest_gap")
    base = f"vehicles flying sorties {totals} outbound_time outbound_cost first_takeoff zones"
    shape = {
        **dict.fromkeys(["name", "method", "why", "status"], str),
        **numbers(f"value bound gap contact {totals}"),
        "routes": {"boat": [numbers("start end sortie") | {"task": str}]},
        "sorties": {"boat": [numbers("takeoff landing")]},
        "unserved": [str],
        "advice": {"reef": {"reason": str, "changes": ["section id key to words also"]}},
        "zones": {"pier": zone | {"vehicles": [str]}},
        "bases": {"wing": numbers(base)},
        "critical_path": {"seconds": NUMBER, "tasks": [str], "earliest": "pier", "slack": "pier"},
    }
    assert (
        lost(shape, printed(opora, "assign", mission_without_its_fleet(), "--csv", "out.csv")) == []
    )
    assert header_begins("vehicle,sortie,takeoff,task,start,end,landing")


@pytest.mark.parametrize(
    ("method", "keys"),
    [
        ("potentials", "pivots support"),
        ("cbba", "rounds messages"),
        ("contract-net", "rounds messages"),
    ],
)
def test_a_method_keeps_its_own_keys(opora, method, keys):
    data = printed(opora, "assign", FORMAT_1 / "distances.toml", "--method", method)
    assert lost(keys, data) == []


def test_assign_still_writes_a_ground_stations_plan(opora):
    assert opora("assign", FORMAT_1 / "degrees.toml", "--qgc", "plans").code == 0
    assert json.loads(Path("plans/a.plan").read_text())["fileType"] == "Plan"


def test_demo_keeps_its_keys(opora):
    assert lost(FLIGHT, printed(opora, "demo", HERE / "hop.toml")) == []


def test_sim_keeps_its_keys_for_a_plant_and_for_several(opora, network):
    network.start_broker()
    network.opora("serve", PROBLEM, "two-mass", "--clock", "plant")
    data = printed(opora, "sim", PROBLEM, "--broker", network.url)
    assert lost(RUN | {"plants": {"cart": RUN}}, data) == []
    data = printed(opora, "sim", PROBLEM, "two-mass", "--broker", network.url)
    assert lost({"steps": int, "plants": {"cart": RUN, "two-mass": RUN}}, data) == []


def test_sim_keeps_its_keys_for_a_mission(opora, network):
    network.start_broker()
    network.opora("serve", HERE / "hop.toml", "--clock", "plant")
    assert lost(FLIGHT, printed(opora, "sim", HERE / "hop.toml", "--broker", network.url)) == []


def test_replay_keeps_its_keys_and_columns_for_a_recording(opora):
    data = printed(opora, "replay", FORMAT_1 / "quadrotor.mcap", "--csv", "out.csv")
    plant = REPLAYED | {"prediction_error": VECTOR}
    assert lost(REPLAY | plant | {"plants": {"quadrotor": plant}}, data) == []
    assert header_begins(
        "t,n,e,d,vn,ve,vd,an,ae,ad,recorded an,recorded ae,recorded ad,status,cost_to_go,pivots"
    )


def test_replay_keeps_its_keys_for_a_fleet(opora):
    data = printed(opora, "replay", FORMAT_1 / "fleet.mcap")
    assert lost(REPLAY | numbers("assignments plans plans_changed"), data) == []


def test_replay_keeps_its_keys_and_columns_for_telemetry(opora):
    flags = "--config", "two-mass", "--csv", "out.csv"
    data = printed(opora, "replay", FORMAT_1 / "telemetry.csv", *flags)
    assert lost(REPLAY | REPLAYED | {"plants": {"two-mass": REPLAYED}}, data) == []
    assert header_begins(
        "t,x1,x2,x3,x4,u1,u2,u3,recorded u1,recorded u2,recorded u3,status,cost_to_go,pivots"
    )


def test_minimax_keeps_its_keys(opora):
    data = printed(opora, "minimax", "minimax", "--measurements", "1,2,3")
    lists = dict.fromkeys(["times", "rows", "weights"], VECTOR)
    assert lost({"name": str, "status": str} | numbers("error estimate") | lists, data) == []
    Path("blind.toml").write_text("[minimax]\nH = [[1, 0]]\nquantity = [0, 1]\n")
    assert lost("name status error unseen", printed(opora, "minimax", "blind.toml", code=3)) == []


def test_impulses_keeps_its_keys(opora):
    shape = {"name": str, "status": str, "cost": NUMBER}
    shape |= {"times": VECTOR, "impulses": MATRIX, "miss": VECTOR}
    assert lost(shape, printed(opora, "impulses", "impulses")) == []


def test_flows_keeps_its_keys_and_columns(opora):
    Path("f.toml").write_text(
        '[flows]\nhorizon = 2\nstates = ["pile"]\ncontrols = ["dig"]\n'
        "A = [[1]]\nb = [1]\nc = [1]\nbeta = [1]\ngamma = [0]\nH = [[1]]\nlimits = [2]\n"
    )
    side = dict.fromkeys(["breakpoints", "first_impulse", "last_impulse", "final_state"], VECTOR)
    side |= {"rates": MATRIX, "states": MATRIX, "value": NUMBER}
    shape = side | numbers("gap residual pivots recovery") | {"name": str, "status": str}
    assert lost(shape | {"dual": side}, printed(opora, "flows", "f.toml", "--csv", "out.csv")) == []
    assert header_begins("t,pile,dig,dig impulse")
