"""Every command's arguments and flags, the examples' names, and the exit codes."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from .support import FORMAT_1, printed

BROKER = "--broker= --username= --password-file= --ca-file= --cert-file= --key-file="
FLAGS = {  # with "=" if it takes a value
    "init": "--output= -o=",
    "plan": "--from= --epsilon= --json --csv= --report=",
    "run": "--seed= --json --csv= --report= --record=",
    "campaign": "--runs= --seed= --workers= --scheduler= --json --csv= --report=",
    "assign": "--method= --objective= --time-limit= --seed= --from= --json --csv= --report= "
    "--qgc= --height=",
    "demo": "--clock= --port= --json --report= --record=",
    "serve": f"--clock= --record= --metrics= --vehicle= --fresh {BROKER}",
    "sim": f"--json --report= {BROKER}",
    "watch": f"--once {BROKER}",
    "agent": f"--vehicle= --method= --clock= --fresh --record= {BROKER}",
    "bridge": "--name= --mavlink= --engage --max-acceleration= --origin= --signing-key-file= "
    + BROKER,
    "replay": "--config= --plant= --map= --goal= --arrive-in= --system= --json --csv= --report=",
    "minimax": "--measurements= --json --report=",
    "impulses": "--json --report=",
    "flows": "--json --csv= --report=",
}
REQUIRED = {
    "serve": "--broker",
    "sim": "--broker",
    "watch": "--broker",
    "agent": "--broker --vehicle",
    "bridge": "--broker --name --mavlink",
}
DEFAULTS = {
    "plan --epsilon": "0",
    "campaign --runs": "100",
    "campaign --seed": "0",
    "assign --method": "auto",
    "assign --time-limit": "10",
    "assign --seed": "0",
    "assign --height": "30",
    "demo --clock": "plant",
    "serve --clock": "wall",
    "agent --clock": "wall",
    "agent --method": "cbba",
    "bridge --max-acceleration": "4,3",
}
CHOICES = {
    "demo --clock": "wall plant",
    "serve --clock": "wall plant",
    "agent --clock": "wall plant",
    "agent --method": "cbba contract-net",
}
EXAMPLES = {  # each with a section that tells its kind
    "crane": "model",
    "quadrotor": "model",
    "rendezvous": "model",
    "two-mass": "model",
    "fleet": "fleet",
    "singapore": "vehicle",
    "survey": "vehicle",
    "flows": "flows",
    "impulses": "impulses",
    "minimax": "minimax",
}


def described(opora, command):
    """Each long flag's entry in the help."""
    options = opora(command, "--help").out.partition("Options:")[2]
    entries = re.split(r"\n  (?=-)", options)[1:]
    return {re.search(r"--[\w-]+", entry)[0]: " ".join(entry.split()) for entry in entries}


@pytest.mark.parametrize("command", FLAGS)
def test_every_flag_is_still_parsed_with_or_without_its_value(opora, command):
    # Help comes after parsing, and before any value is used.
    for flag in FLAGS[command].split():
        name = flag.rstrip("=")
        assert opora(command, "-h", name, *["1"] * (name != flag)).code == 0, flag
        assert opora(command, "-h", name if name != flag else f"{name}=1").code == 2, flag
    assert opora(command, "-h", "--never-a-flag").code == 2


@pytest.mark.parametrize("command", FLAGS)
def test_no_further_flag_is_required(opora, command):
    entries = described(opora, command)
    required = {flag for flag, entry in entries.items() if "required]" in entry}
    assert entries and required <= set(REQUIRED.get(command, "").split())


@pytest.mark.parametrize("call", DEFAULTS)
def test_a_flag_keeps_its_default(opora, call):
    command, flag = call.split()
    default = re.search(r"default: ([^;\]]+)", described(opora, command)[flag])[1]
    assert default.removesuffix(".0") == DEFAULTS[call]


@pytest.mark.parametrize("call", CHOICES)
def test_a_flag_keeps_its_choices(opora, call):
    command, flag = call.split()
    choices = re.search(r"[\w-]+(\|[\w-]+)+", described(opora, command)[flag])[0]
    assert set(CHOICES[call].split()) <= set(choices.split("|"))


@pytest.mark.parametrize(
    "method", ["auto", "exact", "search", "potentials", "dp", "cbba", "contract-net"]
)
def test_assign_keeps_its_methods(opora, method):
    flags = "--method", method, "--time-limit", 2
    assert printed(opora, "assign", FORMAT_1 / "degrees.toml", *flags)["value"] == 1


@pytest.mark.parametrize(
    "objective", ["value", "flight-time", "sorties", "station-time", "first-visit"]
)
def test_assign_keeps_its_objectives(opora, objective):
    flags = "--objective", objective, "--time-limit", 2
    assert printed(opora, "assign", FORMAT_1 / "degrees.toml", *flags)["value"] == 1


def test_run_and_demo_need_no_argument(opora):
    assert printed(opora, "run")["name"] == "two-mass"
    assert "[default: inspection]" in " ".join(opora("demo", "--help").out.split())


@pytest.mark.parametrize("name", EXAMPLES)
def test_init_still_writes_every_example(opora, name):
    assert opora("init", name).code == opora("init", name, "-o", "mine.toml").code == 0
    for path in (f"{name}.toml", "mine.toml"):
        assert EXAMPLES[name] in tomllib.loads(Path(path).read_text())


def test_the_package_runs_as_a_module_and_tells_its_version():
    command = [sys.executable, "-m", "controller", "--version"]
    assert re.match(r"opora \d+\.\d+", subprocess.check_output(command, text=True))


def test_bad_input_exits_with_2(opora):
    Path("bad.toml").write_text("[model]\nA = 'what'\n")
    for call in ("plan bad.toml", "plan absent.toml", "assign bad.toml", "plan", "never-a-command"):
        result = opora(*call.split())
        assert (result.code, result.out) == (2, "") and result.err, call


def test_no_feasible_plan_exits_with_3(opora):
    Path("flows.toml").write_text("[flows]\nhorizon = 1\nA = [[1]]\nbeta = [-1]\n")
    assert printed(opora, "flows", "flows.toml", code=3)["status"] == "infeasible"


def test_a_failure_while_running_exits_with_1(opora, network):
    assert opora("watch", "--once", "--broker", network.url).code == 1  # it was never started
