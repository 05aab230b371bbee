import contextlib
import os

import pytest

from tests.helpers.live_rig import VARIABLES, LiveRig
from tests.helpers.simulated_rig import SimulatedRig


def real(kind):
    reason = f"set {VARIABLES[kind]} to fly the real simulator; see docs/contributing.md"
    absent = pytest.mark.skipif(VARIABLES[kind] not in os.environ, reason=reason)
    marks = [absent, pytest.mark.xdist_group("network")]
    return pytest.param((kind, LiveRig), id=f"real-{kind}", marks=marks)


STAND_INS = [pytest.param((kind, SimulatedRig), id=kind) for kind in VARIABLES]


@pytest.fixture(params=[*STAND_INS, *map(real, VARIABLES)])
def make_rig(request, tmp_path):
    """For each autopilot's stand-in and its real simulator, or for `only` one autopilot's."""
    kind, build = request.param
    with contextlib.ExitStack() as stack:

        def make(only=kind, **options):
            if only != kind:
                pytest.skip(f"is about {only}")
            return stack.enter_context(build(kind, tmp_path, **options))

        yield make


@pytest.fixture
def rig(make_rig):
    rig = make_rig()
    yield rig
    assert "Traceback" not in rig.log


@pytest.fixture(params=VARIABLES)
def stand_in(request, tmp_path):
    """For faults that a real simulator cannot be given."""
    with SimulatedRig(request.param, tmp_path) as rig:
        yield rig
