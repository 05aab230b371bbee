"""The bridge's transports and flags, with a plain pymavlink peer."""

import contextlib
import hashlib
import os
import queue
import socket
import sys
import time

import pytest
from pymavlink.dialects.v20 import common

from messaging.mqtt.embedded_broker import free_port
from plant.bridge.codec import Codec
from tests.helpers.network import eventually
from tests.helpers.packets import heartbeat, packet, position


def test_a_packet_with_a_wrong_signature_cannot_shut_out_good_ones():
    key, codec = bytes(32), Codec(bytes(32))
    packets = [
        packet(heartbeat()),
        packet(heartbeat(), 1, b"x" * 32, 2**47),
        packet(heartbeat(), 1, key),
    ]
    kinds = [codec.messages(data, True)[0].get_type() for data in [*packets, packets[2]]]
    assert kinds == ["BAD_DATA", "BAD_DATA", "HEARTBEAT", "BAD_DATA"]  # the last is a replay


def next_state(client, send):
    def attempt():
        send()
        with contextlib.suppress(queue.Empty):
            return client.receive("state", 0.1)

    return eventually(attempt)


def listener(network, name):
    client = network.client(name)
    client.paho.subscribe(f"opora/{name}/state")
    return client


def test_two_signed_vehicles_share_a_port_and_a_frame(network):
    network.start_broker()
    (network.folder / "key").write_text("open sesame\n")
    key, port = hashlib.sha256(b"open sesame").digest(), free_port()
    flags = ("--name", "a=1", "--name", "b=2", "--signing-key-file", network.folder / "key")
    network.opora("bridge", *flags, "--mavlink", f"udpin:127.0.0.1:{port}")
    ends = {
        system: network.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for system in (1, 2, 3)
    }

    def send():
        for system, end in ends.items():
            origin = common.MAVLink_gps_global_origin_message(
                450000000 + 1000 * system, 0, 1000 * system
            )
            end.sendto(b"\xfd\xf0junk", ("127.0.0.1", port))
            for message in (heartbeat(), origin, position(time.monotonic() % 1e6)):
                end.sendto(packet(message, system, key), ("127.0.0.1", port))

    assert next_state(listener(network, "a"), send)["x"][:3] == [0, 0, -5]
    assert next_state(listener(network, "b"), send)["x"][:3] == pytest.approx(
        [11.11, 0, -6], abs=0.01
    )
    reader = common.MAVLink(None)
    reader.signing.secret_key, replies = key, []
    ends[2].settimeout(0.5)
    with contextlib.suppress(TimeoutError):
        while len(replies) < 6:
            replies += reader.parse_buffer(ends[2].recv(300))
    assert {m.target_system for m in replies if m.get_type() != "HEARTBEAT"} == {2}
    assert {m.get_type() for m in replies} <= {"HEARTBEAT", "COMMAND_LONG"}  # shadow mode


@pytest.mark.parametrize("transport", ["tcp", "serial", "udpout"])
def test_the_other_transports(network, transport):
    network.start_broker()
    client = listener(network, "v")

    def speak(write):
        t = time.monotonic() % 1e6
        write(packet(heartbeat()) + packet(position(t)))

    if transport == "serial":
        ours, theirs = os.openpty()
        network.callback(os.close, ours), network.callback(os.close, theirs)
        network.opora("bridge", "--name", "v", "--mavlink", f"{os.ttyname(theirs)},57600")
        assert next_state(client, lambda: speak(lambda data: os.write(ours, data)))["x"][3] == 2
        return
    kind = socket.SOCK_STREAM if transport == "tcp" else socket.SOCK_DGRAM
    server = network.enter_context(socket.socket(type=kind))
    server.bind(("127.0.0.1", 0))
    server.settimeout(30)
    network.opora(
        "bridge", "--name", "v", "--mavlink", f"{transport}:127.0.0.1:{server.getsockname()[1]}"
    )
    if transport == "udpout":
        peer = server.recvfrom(300)[1]
        assert (
            next_state(client, lambda: speak(lambda data: server.sendto(data, peer)))["x"][3] == 2
        )
        return
    server.listen()
    for _ in range(2):  # it connects again after a drop
        with server.accept()[0] as connection:
            client.inbox.clear()
            assert next_state(client, lambda: speak(connection.sendall))["x"][3] == 2


@pytest.mark.parametrize(
    "flags",
    [
        ("--name", "a/b"),
        ("--name", "a=0"),
        ("--name", "a", "--name", "b"),
        ("--name", "a=1", "--name", "b=1"),
        ("--name", "a", "--max-acceleration", "nan,1"),
        ("--name", "a", "--max-speed", "0,1"),
        ("--name", "a", "--max-height", "nan"),
        ("--name", "a", "--min-height", "130"),
        ("--name", "a", "--max-distance", "-1"),
        ("--name", "a", "--launch"),
        ("--name", "a", "--engage", "--launch", "--min-height", "5"),
        ("--name", "a", "--origin", "100,0,0"),
        ("--name", "a", "--mavlink", "bluetooth"),
    ],
)
def test_bad_flags(opora, flags):
    here = f"127.0.0.1:{free_port()}"
    result = opora("bridge", "--broker", f"mqtt://{here}", "--mavlink", f"udpin:{here}", *flags)
    assert (result.code, result.err.count("\n")) == (2, 1)


def test_without_the_extra_it_says_how_to_install_it(opora, monkeypatch, tmp_path):
    for name in [name for name in sys.modules if name.startswith(("plant.bridge", "plant.logs.u"))]:
        monkeypatch.delitem(sys.modules, name)
    for name in ("pymavlink.dialects.v20", "pyulog"):
        monkeypatch.setitem(sys.modules, name, None)
    (tmp_path / "a.ulg").write_bytes(b"ULog")
    here = f"127.0.0.1:{free_port()}"
    bridge = ("bridge", "--broker", f"mqtt://{here}", "--mavlink", f"udpin:{here}", "--name", "a")
    for result in (opora(*bridge), opora("replay", "a.ulg")):
        assert result.code == 2 and "pip install 'opora[uav]'" in result.err
