"""The shipped Mosquitto configuration and access rules, TLS, and passwords."""

import os
import shlex

import pytest

from messaging.mqtt.embedded_broker import free_port
from tests.helpers.network import ROOT, eventually
from tests.helpers.secure_broker import SECRET, USERS, needs_mosquitto, secure


def login(network, user, name="two-mass"):
    return network.client(
        name, user=user, password=SECRET + user, ca=network.folder / "certs/ca.pem"
    )


@needs_mosquitto
def test_the_units_command_serves_under_the_access_rules(network):
    ca, folder = secure(network), network.folder
    (folder / "password").write_text(f"{SECRET}opora\r\n", encoding="utf-8-sig")
    unit = (ROOT / "deploy/opora.service").read_text().replace("\\\n", "")
    command = unit.partition("ExecStart=/opt/opora/bin/opora")[2].splitlines()[0]
    for shipped, ours in (
        ("/etc/opora/quadrotor.toml", "two-mass --clock plant"),
        ("/etc/opora/ca.pem", ca),
        ("${CREDENTIALS_DIRECTORY}", folder),
        ("${STATE_DIRECTORY}", folder),
        ("mqtts://localhost:8883", network.url),
    ):
        assert shipped in command
        command = command.replace(shipped, str(ours))
    daemon = network.opora(*shlex.split(command))
    plant, others = login(network, "two-mass"), [login(network, u) for u in USERS[1:3] + USERS[4:5]]
    plant.status(lambda status: status["online"])

    def attempt(client, kind, content):
        client.send(kind, content, qos=1).wait_for_publish()

    for client in (plant, *others):
        attempt(client, "control", {"seq": -1})
        attempt(client, "status", {"online": True, "instance": "impostor"})
        attempt(client, "signal", {"name": "price", "values": 1})
        attempt(client, "goal", {"goal": [0, 0, 0, 0], "arrive_in": 15})
    for client in others:
        attempt(client, "state", {"seq": 0, "t": 0, "x": [9, 9, 9, 9]})
    plant.send("state", {"seq": 5, "t": 0, "x": [2, 1, 7, 5]})
    assert plant.receive("control")["seq"] == others[1].receive("control")["seq"] == 5
    counters = plant.status(lambda status: status["counters"]["states"])["counters"]
    assert (counters["states"], counters["goals"], counters["duplicate"]) == (1, 1, 0)
    assert counters["malformed"] == 1  # the operator's signal, which this problem does not have
    assert not others[2].inbox  # another plant hears nothing

    daemon.terminate()
    assert daemon.wait(10) == 0
    (recording,) = folder.glob("*.mcap")
    assert b"pass w" not in daemon.log.read_bytes() + recording.read_bytes()


@needs_mosquitto
def test_a_wrong_password_or_an_unknown_authority_stops_the_daemon(network):
    ca = secure(network)
    for flags, password, mend in (
        (("--ca-file", ca), "wrong-secret", "check --username"),
        ((), SECRET + "opora", "check --ca-file"),
    ):
        environment = os.environ | {"OPORA_USERNAME": "opora", "OPORA_PASSWORD": password}
        daemon = network.opora("serve", "two-mass", *flags, env=environment)
        assert daemon.wait(30) == 1
        (line,) = daemon.log.read_text().splitlines()
        assert mend in line and password not in line


@needs_mosquitto
def test_a_client_certificate_logs_in(network):
    ca = secure(network, certificates=True)
    own = ("--cert-file", ca.with_name("opora.pem"), "--key-file", ca.with_name("opora.key"))
    without = network.opora("watch", "--once", "--ca-file", ca)
    daemon = network.opora("serve", "two-mass", "--ca-file", ca, *own)
    assert eventually(lambda: "online" in daemon.log.read_text()) and without.wait(30) == 1


@pytest.mark.parametrize(
    "flags",
    [
        ("--broker", "localhost"),
        ("--broker", "http://127.0.0.1:PORT"),
        ("--broker", "mqtt://127.0.0.1:99999"),
        ("--broker", "mqtt://me:hunter2@127.0.0.1:PORT"),
        ("--broker", "mqtt://me:hunter2@[:1"),
        ("--broker", "mqtt://127.0.0.1:PORT", "--ca-file", "ca.pem"),
        ("--broker", "mqtts://127.0.0.1:PORT", "--ca-file", "absent.pem"),
        ("--broker", "mqtts://127.0.0.1:PORT", "--cert-file", "absent.pem"),
        ("--broker", "mqtt://127.0.0.1:PORT", "--password-file", "absent"),
        ("--broker", "mqtt://127.0.0.1:PORT", "two-mass"),
    ],
)
def test_bad_flags_get_one_line_that_keeps_secrets(opora, flags):
    result = opora("sim", "two-mass", *(flag.replace("PORT", str(free_port())) for flag in flags))
    assert (result.code, result.err.count("\n")) == (2, 1) and "hunter2" not in result.err
