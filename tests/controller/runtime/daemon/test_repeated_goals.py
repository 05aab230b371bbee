"""A client that sends its goal with every state, to the quadrotor with its budget."""

import numpy as np
import pytest

from messaging.recording.playback import Playback
from messaging.recording.records import GoalRecord
from tests.conftest import sections_of
from tests.helpers.network import Client
from tests.helpers.reference import Reference
from tests.helpers.replays import replayed

PLACE, ORIGIN = [12, 0, -4, 0, 0, 0], 500
GOALS = {
    "timed": lambda t: {"goal": PLACE, "arrive_in": 12},
    "untimed": lambda t: {"goal": PLACE},
    "counting down": lambda t: {"goal": PLACE, "arrive_in": max(12 - t, 0)},
}


class Insistent:
    def __init__(self, client, goal):
        self.client, self._goal, self._seq = client, goal, 0
        self._model = Reference(sections_of("quadrotor"))
        self.x, self._pending = np.zeros(6), [np.zeros(3)] * 2

    def send_goal(self):
        self.client.send("goal", self._goal(self._seq / 20))

    def fly_until(self, seconds):
        while self._seq < seconds * 20:
            self.send_goal()
            self._pending.append(self.client.ask(self._seq, ORIGIN + self._seq / 20, self.x)["u"])
            self.x = self._model.F @ self.x + self._model.G @ self._pending.pop(0)
            self._seq += 1

    def deadline(self, states):
        return self.client.status(lambda s: s["counters"]["states"] == states)["deadline"]


@pytest.mark.usual_cases(1)
@pytest.mark.parametrize("kind", GOALS)
def test_it_arrives_keeps_its_deadline_and_is_stored_once(network, opora, monkeypatch, kind):
    monkeypatch.setattr(Client, "topics", (*Client.topics, "opora/+/progress"))
    recording = network.folder / "r.mcap"
    daemon, client = network.served("quadrotor", "--clock", "plant", "--record", recording)
    plant = Insistent(client, GOALS[kind])
    plant.fly_until(2)
    deadline = plant.deadline(40)
    assert kind == "untimed" or deadline == pytest.approx(ORIGIN + 12)
    plant.fly_until(deadline - ORIGIN)
    assert plant.x == pytest.approx(PLACE, abs=0.1)
    plant.fly_until(30)
    plant.send_goal()  # one that no state follows
    statuses = [client.receive("status")]
    while statuses[-1]["counters"]["goals"] <= 600:
        statuses.append(client.receive("status"))
    assert {status.get("deadline") for status in statuses} == {deadline}
    assert client.inbox["opora/quadrotor/progress"].qsize() < 60

    daemon.terminate()
    daemon.wait(10)
    assert sum(isinstance(record, GoalRecord) for _, record in Playback(recording)) == 1
    assert replayed(opora, recording)["max_difference"] == 0


@pytest.mark.usual_cases(1)
@pytest.mark.parametrize("kind", ["timed", "untimed"])
def test_restarts_do_not_push_the_deadline_back(network, kind):
    daemon, client = network.served("quadrotor", "--clock", "plant")
    plant = Insistent(client, GOALS[kind])
    plant.fly_until(2)
    deadline = plant.deadline(40)
    for until in (3, 3, 4):  # the second daemon hears the goal, but never a state
        daemon.kill()
        client.status(lambda status: not status["online"])
        daemon = network.opora("serve", "quadrotor", "--clock", "plant")
        client.status(lambda status: status["online"])
        plant.send_goal()
        client.status(lambda status: status["counters"]["goals"])
        plant.fly_until(until)
        client.status(lambda status: status.get("deadline"))
    assert plant.deadline(20) == pytest.approx(deadline)
    plant.fly_until(deadline - ORIGIN)
    assert plant.x == pytest.approx(PLACE, abs=0.1)
