import numpy as np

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
