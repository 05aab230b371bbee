import pytest

from controller import InputError, load_mission
from controller.fleet.setup import set_up
from controller.fleet.task_keys import Rejected
from controller.fleet.task_registry import TaskRegistry
from tests.helpers.kinematic_fleet import KinematicFleet, pair, task


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"id": "n"}, "position: missing"),
        ({"position": [0, 0]}, "id: missing"),
        ({"id": "x", "lastest": 4}, "did you mean latest"),
        ({"id": "x", "latest": -1}, "at least 0"),
        ({"id": "x", "after": "y"}, "circle"),
        ({"id": "x", "after": "nothing"}, "send that one first"),
        ({"id": "x", "velocity": [1, 2, 3]}, "velocity: must be"),
        ({"id": "x", "latitude": 3}, "cannot be mixed"),
        ({"id": "n", "cancel": True}, "has been accepted"),
    ],
)
def test_a_bad_message_is_refused_and_changes_nothing(keys, words):
    fleet = KinematicFleet(pair(task("x", 300), task("y", 300, after="x")))
    before = dict(fleet.dispatcher.registry.records)
    with pytest.raises(Rejected, match=words):
        fleet.send(**keys)
    assert fleet.dispatcher.registry.records == before


def test_agents_refuse_what_their_protocol_cannot_honour():
    with pytest.raises(Rejected, match="cannot honour teams"):
        KinematicFleet(pair(), "cbba").send(**task("x", 0, vehicles=2))


def test_a_task_nested_to_any_depth_is_refused():
    registry = TaskRegistry(set_up(load_mission(pair()), {}))
    for depth in range(700, 1100):
        with pytest.raises(InputError):
            registry.take(b'{"id": "x", "position": %b}' % (b"[" * depth + b"]" * depth), 0.0)
