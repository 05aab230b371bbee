"""Stand-in autopilot, bridge, broker and daemon, as four processes in real time."""

import pytest

from tests.helpers.live_rig import LiveRig


@pytest.mark.xdist_group("network")
def test_a_flight_over_sockets_and_a_restart_on_udpout(tmp_path):
    with LiveRig("px4", tmp_path, real=False) as rig:
        rig.start("daemon")
        rig.start("bridge")
        rig.vehicle.take_off(2.5)
        rig.until(lambda: rig.latest("uav/status").get("counters", {}).get("states"), 120)
        rig.vehicle.select("opora")
        rig.goal(50, 0, 4)
        rig.until(lambda: rig.vehicle.now.velocity[0] > 2, 10)
        rig.terminate("bridge")
        assert rig.vehicle.now.speed < 0.6
        rig.start("bridge")
        rig.until(lambda: rig.latest("uav/status")["counters"]["runs"] == 2, 20)
        assert not rig.has_goal() and "Traceback" not in rig.log
