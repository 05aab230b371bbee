from types import SimpleNamespace

import numpy as np

from plant.bridge.frame import VehicleFrame


def test_a_climb_before_the_armed_heartbeat_does_not_lift_the_ground():
    telemetry = SimpleNamespace(is_armed=False)
    frame = VehicleFrame("uav", telemetry, None)
    for t, (down, sink) in enumerate([(0.3, 0), (0.1, 0.02), (-0.2, -1), (-1.2, -1.5)]):
        telemetry.x = np.array([0, 0, down, 0, 0, sink])
        frame.update(0.3 * t)
    assert frame.ground[2] == 0.1
