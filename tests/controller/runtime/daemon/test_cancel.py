"""Cancelling the goal of a plant that is no aircraft."""

import json

import numpy as np
import pytest

from controller import Problem
from controller.runtime.daemon.plant.session import PlantSession
from controller.runtime.loop import Loop

CART = {
    "model": {"A": [[0, 1], [0, 0]], "B": [[0], [1]]},
    "horizon": {"period": 0.1, "duration": 10},
    "start": {"state": 0},
    "input": {"lower": -1, "upper": 1},
}
HELD = {"cost": {"fuel": 1}, "target": {"lower": 0, "upper": 0}, "hold": {"horizon": 5}}
TRACKED = {
    "track": {"C": [[1, 0]], "reference": [0], "Q": 1, "R": 1},
    "limit": [{"H": [[0, 1]], "lower": -2, "upper": 2}],
}


class Cart:
    def __init__(self, sections):
        self.x, self.seq, self.sent = np.zeros(2), 0, []
        self.session = PlantSession(Loop(Problem(**CART | sections)), "plant", self._send)

    def _send(self, payload):
        self.sent.append(json.loads(payload))
        return True

    def run(self, seconds):
        for _ in range(round(10 * seconds)):
            state = {"seq": self.seq, "t": self.seq / 10, "x": self.x.tolist()}
            self.session.take_state(json.dumps(state).encode(), self.seq / 10)
            (u,) = self.sent[-1]["u"]
            self.x += [0.1 * self.x[1] + 0.005 * u, 0.1 * u]
            self.seq += 1


@pytest.mark.parametrize(("sections", "goal"), [(HELD, [100, 0]), (TRACKED, [100])])
def test_a_cancelled_cart_stops_where_it_can_and_stays(sections, goal):
    cart = Cart(sections)
    cart.session.take_goal(json.dumps({"goal": goal, "arrive_in": 50}).encode())
    cart.run(10)
    place, speed = cart.x
    assert speed > 1.5
    for _ in range(20):  # as a client may repeat it
        cart.session.take_goal(b'{"cancel": true}')
        cart.run(1)
    assert abs(cart.x[1]) < 0.01 and place + speed**2 / 2 < cart.x[0] < place + 1.2 * speed**2


@pytest.mark.parametrize("message", [{}, {"cancel": False}, {"cancel": True, "goal": [1, 0]}])
def test_a_cancel_stands_alone(message):
    cart = Cart(HELD)
    cart.session.take_goal(json.dumps(message).encode())
    assert (cart.session.counters["malformed"], cart.session.counters["goals"]) == (1, 0)
