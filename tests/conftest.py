import functools
import os
import sys
import tomllib
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

from controller import Controller, load_problem
from controller.cli.main import main
from tests.helpers.network import Network

ROOT = Path(__file__).parent.parent
CONFIGS = ROOT / "configs"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--all-cases", action="store_true", help="Ignore the mark usual_cases.")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Tests that fly in real time take turns, so that they never starve each other."""
    seen = Counter()
    for item in items:
        seen[item.function] += 1
        usual = None if config.getoption("all_cases") else item.get_closest_marker("usual_cases")
        if usual and seen[item.function] > usual.args[0]:
            item.add_marker(pytest.mark.skip(reason="a further slow case; use --all-cases"))
        if "network" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("network"))


def pytest_runtest_setup(item):
    """Tests in real time mostly wait, so other workers fill the cores, and give way to them."""
    if hasattr(item.config, "workerinput") and not item.get_closest_marker("xdist_group"):
        _give_way()


@functools.cache
def _give_way():
    os.nice(15)


def sections_of(name):
    return tomllib.loads((CONFIGS / f"{name}.toml").read_text())


@pytest.fixture
def two_mass():
    return load_problem(CONFIGS / "two-mass.toml")


@pytest.fixture
def quadrotor():
    """With a budget that a busy machine cannot use up."""
    return load_problem(CONFIGS / "quadrotor.toml").replace(budget={"seconds": 60})


@pytest.fixture
def network(tmp_path):
    Controller(load_problem(CONFIGS / "quadrotor.toml"))  # so that no daemon has to compile
    with Network(tmp_path) as running:
        yield running


@pytest.fixture
def opora(monkeypatch, capfd, tmp_path):
    """Run the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["opora", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capfd.readouterr()
        return SimpleNamespace(code=stop.value.code, out=out, err=err)

    return run
