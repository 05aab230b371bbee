import numpy as np
import pytest

from messaging.payloads.vehicle_messages import Order
from plant.bridge.setpoints import Setpoints


def test_a_vehicle_that_could_not_keep_up_is_braked_from_where_it_is():
    """A headwind holds it to 6 m/s, while the commands ask for more."""
    setpoints, order = Setpoints(1), Order(setpoint="trajectory")

    def sent(t, u):
        return setpoints.command(np.array([u, 0, 0]), order, np.array([6 * t, 0, 0, 6, 0, 0]), 0, t)

    held_back = [sent(step / 20, 2.0) for step in range(200)][-1]
    assert held_back.vx == 9
    braking = sent(10.0, -0.5)
    assert (braking.x, braking.vx) == (60, 6)


@pytest.mark.parametrize("form", ["trajectory", "acceleration"])
def test_a_stop_from_a_trajectory_ends_at_a_fixed_place(form):
    setpoints = Setpoints(1)
    setpoints.command(np.zeros(3), Order(setpoint=form), np.array([0, 0, -9, 4.0, 0, 0]), None, 0)
    sent = [
        setpoints.stop(t, np.array([north, 0, -9, speed, 0, 0]))
        for t, north, speed in ((1, 3, 2.0), (2, 4, 0.8), (3, 5, 1.1))
    ]
    holds = [(3072, 4.4)] * 2 if form == "trajectory" else [(3527, 0)] * 2
    assert [(one.type_mask, one.x) for one in sent] == [(3527, 0), *holds]
