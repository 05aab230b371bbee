"""What users get: the wheel, and the examples in the docs."""

import json
import os
import re
import subprocess
import sys
import zipfile

import pytest
from hatchling.builders.wheel import WheelBuilder

import controller
from tests.conftest import CONFIGS, ROOT


def test_the_wheel_has_every_module_and_finds_its_examples(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
        names = set(archive.namelist())
    for package in ("controller", "plant", "messaging"):
        assert {str(path.relative_to(ROOT)) for path in (ROOT / package).rglob("*.py")} <= names
    code = "import json, controller.cli.examples as e; print(json.dumps(e.examples(), default=str))"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    found = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment)
    folder = tmp_path / "site/controller/configs"
    assert json.loads(found) == {path.stem: str(folder / path.name) for path in CONFIGS.iterdir()}


@pytest.mark.parametrize(
    "page", ["README.md", "docs/python.md", "docs/lp.md", "docs/design.md", "docs/flows.md"]
)
def test_python_examples_print_what_their_comments_say(page):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True)
    assert printed.splitlines() == re.findall(r"^print.*  # (.*)", code, re.MULTILINE)


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs/python.md").read_text()
    assert all(getattr(controller, name) and f"`{name}`" in page for name in controller.__all__)


@pytest.mark.parametrize(
    ("package", "forbidden"), [("plant", "controller"), ("messaging", "controller|plant")]
)
def test_imports_run_one_way(package, forbidden):
    for path in (ROOT / package).rglob("*.py"):
        assert not re.search(rf"^\s*(from|import) ({forbidden})\b", path.read_text(), re.MULTILINE)


def test_the_real_time_path_imports_no_design_tool():
    code = (
        "import sys, controller.cli.main, controller.daemon.server, controller.daemon.centre;"
        "import controller.daemon.peer, controller.fleet.replan;"
        "print([m for m in sys.modules if m.startswith(('controller.design', 'controller.lp'))])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "[]\n"
