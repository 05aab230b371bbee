"""What users get: the wheel."""

import json
import os
import subprocess
import sys
import zipfile

from hatchling.builders.wheel import WheelBuilder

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
    assert json.loads(found) == {
        path.stem: str(folder / path.name) for path in CONFIGS.glob("*.toml")
    }
    data = {f"controller/configs/{path.name}" for path in CONFIGS.iterdir()}
    assert {*data, "controller/console/console.css"} <= names
