"""What a power cut can leave in the cache of machine code."""

import runpy

import numba
import pytest
from numba.core import event

from controller.solvers.jit import compiler


def holed(content):
    """In the machine code, where the file still unpickles."""
    place = content.find(b"\x7fELF") + 100
    return content[:place] + bytes(byte ^ 1 for byte in content[place:][:8]) + content[place + 8 :]


@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda c: c[: len(c) // 2], lambda c: bytes(len(c)), holed]
)
def test_a_damaged_file_is_compiled_again_and_replaced(tmp_path, monkeypatch, files, damage):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    (source := tmp_path / "twice.py").write_text("def twice(x: float):\n    return 2 * x\n")

    def start():
        with event.install_recorder("numba:compile") as compiles:
            twice = compiler.entry(runpy.run_path(str(source), run_name="twice")["twice"])
        return twice(2.0), bool(compiles.buffer)

    assert [start(), start()] == [(4, True), (4, False)]
    (file,) = tmp_path.rglob(files)
    file.write_bytes(damage(file.read_bytes()))
    assert [start(), start()] == [(4, True), (4, False)]
