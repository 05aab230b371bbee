"""One session with a stand-in autopilot, in made-up time. The test plays the daemon."""

import json

import numpy as np
import pytest
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from controller import Controller, load_mission
from plant.bridge.autopilot_session import AutopilotSession, BridgeOptions
from plant.bridge.codec import Codec
from plant.bridge.frame import SharedFrame
from tests.helpers.ground_station import SITE, metres
from tests.helpers.packets import heartbeat, packet, position
from tests.helpers.stand_in import StandIn
from tests.helpers.stand_in_flight import STEP

KINDS = {3135: "command", 3527: "stop", None: "nothing"}  # by the protocol's masks


class Bench:
    """The vehicle hovers at 20 m, and has just been handed over."""

    def __init__(self, kind="px4", engage=True, vehicle_type=2):
        self.autopilot, self._type = StandIn(kind, 1, SITE[:2]), vehicle_type
        self.sent, self.states, self._heard = [], [], []
        self._port, self._codec = self.autopilot.add_port(self._heard.append), Codec(None)
        self.session = AutopilotSession(
            "v", 1, BridgeOptions(engage), send=self.sent.append, publish=self._see_state
        )
        self.flight = flight = self.autopilot.flight
        self.fly(1)
        flight.arm(True)
        flight.position[2] = -20
        flight.enter("land"), flight.enter("hold")
        self.fly(1.5)
        flight.select("opora")
        self.fly(1, commands=True, u=[0, 0, 0])

    def _see_state(self, payload):
        self.states.append(json.loads(payload))

    def hear(self, message):
        if message.get_type() == "HEARTBEAT":
            message.type = self._type
        self.session.receive(self._codec.messages(packet(message), True)[0], self.flight.t)

    def command(self, retained=False, **changes):
        state = self.states[-1]
        control = {"seq": state["seq"], "t": state["t"], "u": [1, -1, 0.5], "status": "optimal"}
        payload = json.dumps(control | {"valid_for": 0.15} | changes).encode()
        self.session.take_control(payload, retained, self.flight.t)

    def fly(self, seconds, commands=False, **changes):
        """The kind of the last setpoint in each tenth of a second."""
        kinds = []
        for _ in range(round(seconds / 0.1)):
            mask = None
            for _ in range(round(0.1 / STEP)):
                self.autopilot.step()
                while self._heard:
                    self.hear(self._heard.pop(0))
                if commands:
                    self.command(**changes)
                self.session.tick(self.flight.t)
                while self.sent:
                    message = self.sent.pop(0)
                    mask = getattr(message, "type_mask", mask)
                    (message,) = mavlink.MAVLink(None).parse_buffer(packet(message))
                    self.autopilot.receive(message, self._port)
            kinds.append(KINDS[mask])
        return kinds


@pytest.mark.parametrize("kind", ["px4", "arducopter"])
@pytest.mark.parametrize("engage", [True, False])
def test_commands_go_out_unchanged_and_only_when_engaged(kind, engage):
    bench = Bench(kind, engage)
    assert set(bench.fly(1, commands=True)) == {"command" if engage else "nothing"}
    assert bench.states[-1].get("applied", True) == engage
    if engage:
        last = bench.flight.setpoint
        assert (last.afx, last.afy, last.afz, last.target_system) == (1, -1, 0.5, 1)


@pytest.mark.parametrize(
    "fault",
    [
        {"u": [float("nan"), 0, 0]},
        {"u": [4.1, 0, 0]},
        {"u": [0, 0, -3.1]},
        {"u": [0, 0]},
        {"t": 9},
        {"t": 500},
        {"seq": 10**6},
        {"valid_for": 0},
        {"status": "done"},
        {"retained": True},
    ],
    ids=str,
)
def test_a_bad_command_never_goes_out(fault):
    assert set(Bench().fly(0.5, commands=True, **fault)[2:]) == {"stop"}


def test_a_command_is_not_kept_for_as_long_as_it_claims():
    bench = Bench()
    bench.fly(1, commands=True, valid_for=1000)
    kinds = bench.fly(6)
    assert kinds.count("command") <= 5 and (kinds[6], kinds[-1]) == ("stop", "nothing")


def test_a_daemon_that_no_longer_hears_states_is_not_obeyed_for_long():
    bench = Bench()
    kinds = bench.fly(3, commands=True, seq=bench.states[-1]["seq"], status="fallback")
    assert kinds[0] == "command" and "command" not in kinds[17:]


def test_a_reboot_restarts_the_states_and_voids_old_commands():
    bench = Bench()
    bench.hear(position(3))  # one stray packet is no reboot
    assert set(bench.fly(0.2, commands=True)) == {"command"}
    old = bench.states[-1]
    bench.autopilot.reboot()
    assert "command" not in bench.fly(3, commands=True, seq=old["seq"], t=old["t"])[2:]
    assert bench.states[-1]["seq"] < 61 and bench.states[-1]["t"] < 5


def test_an_estimator_reset_is_passed_on_and_logged(caplog):
    bench = Bench()
    bench.flight.drift[2] = -2
    bench.fly(0.1, commands=True)
    assert bench.states[-1]["x"][2] == pytest.approx(-22, abs=0.2) and "jumped by" in caplog.text


def test_the_vehicle_holds_where_the_pilot_lets_go(quadrotor):
    controller = Controller(quadrotor)
    for k in range(200):  # flown by hand from the ground to (10, 0, -5), and held there
        controller.overrule(None)
        share, moving = min(k / 100, 1), k < 100
        controller.step([10 * share, 0, -5 * share, 2 * moving, 0, -moving])
    assert np.abs(controller.step([10, 0, -5, 0, 0, 0]).u).max() < 0.05


@pytest.mark.parametrize(
    ("vehicle_type", "sent"), [(13, "command"), (1, "nothing"), (10, "nothing")]
)
def test_only_rotorcraft_are_commanded(vehicle_type, sent):
    assert Bench(vehicle_type=vehicle_type).fly(0.1, commands=True) == [sent]


def placed(shared, origin, x=(0,) * 6, **beat):
    """The states of a vehicle at x in its own frame, whose origin is in degrees."""
    states = []
    options = BridgeOptions(frame=SharedFrame((*shared, 0), "first"))
    session = AutopilotSession("v", 1, options, send=lambda _: None, publish=states.append)
    for message in (heartbeat(**beat), gps_origin(*origin, 400), position(1, x)):
        session.receive(Codec(None).messages(packet(message), True)[0], 0.0)
    return [json.loads(state)["x"] for state in states]


def gps_origin(latitude, longitude, altitude):
    numbers = (1e7 * latitude, 1e7 * longitude, 1e3 * altitude)
    return mavlink.MAVLink_gps_global_origin_message(*map(round, numbers))


@pytest.mark.parametrize(
    ("first", "second", "kilometres"),
    [
        ((47, 8), (47.045, 8.0658), 5),
        ((47, 8), (47.09, 8.1317), 10),
        ((-17, 179.95), (-16.9096, -179.9562), 10),
    ],
)
def test_a_vehicle_at_its_base_is_where_the_mission_puts_that_base(first, second, kilometres):
    bases = [
        {"id": name, "speed": 1, "latitude": latitude, "longitude": longitude, "altitude": 400}
        for name, (latitude, longitude) in {"first": first, "v": second}.items()
    ]
    base = load_mission({"vehicle": bases}).vehicles[1].base.point
    assert base[:2] == pytest.approx([1000 * kilometres] * 2, rel=0.005)
    assert placed(first, second)[0][:3] == pytest.approx(base, abs=1e-3)


@pytest.mark.parametrize(("autopilot", "radius"), [(12, 6_371_000), (3, 6_378_100)])
def test_each_autopilots_own_sphere_is_undone(autopilot, radius):
    (x,) = placed((1, 8), (1, 8), (2000, 0, 0, 0, 0, 0), autopilot=autopilot)
    north, _ = metres(1 + np.degrees(2000 / radius), 8, origin=(1, 8))
    assert abs(north - 2000) > 10 and x[0] == pytest.approx(north, abs=0.01)


def test_north_at_a_distant_vehicle_is_turned_to_the_frames():
    before, after = (placed((70, 8), (70, 9), (north, 0, 0, 10, 0, 0))[0] for north in (0, 10))
    assert before[4] < -0.1
    assert np.subtract(after[:2], before[:2]) == pytest.approx(before[3:5], abs=0.05)


@pytest.mark.parametrize("degrees", [(0, 0), (214.7483647, 214.7483647)])
def test_no_state_is_placed_by_an_origin_without_a_fix(degrees):
    assert placed((47, 8), degrees) == []


def test_a_counter_that_rolls_over_is_no_reboot():
    bench, end = Bench(engage=False), 2**32
    for milliseconds in (end - 100, end - 50, 0, 50, 100):
        bench.hear(mavlink.MAVLink_local_position_ned_message(milliseconds, 0, 0, -20, 0, 0, 0))
    times = [state["t"] for state in bench.states[-5:]]
    assert np.diff(times) == pytest.approx([0.05] * 4, abs=1e-6)


def test_states_that_no_daemon_counts_are_blamed_on_the_brokers_rules(caplog):
    bench = Bench(engage=False)
    for count in range(10):
        status = {"online": True, "period": 0.05, "counters": {"states": count}}
        bench.session.take_status(json.dumps(status).encode(), bench.flight.t)
        bench.fly(1)
    assert "access rules" not in caplog.text
    bench.fly(10)
    assert "must let this user write opora/v/state" in caplog.text
