"""A link against brokers that refuse something."""

import asyncio
import time
from types import SimpleNamespace

import pytest
import trustme

from messaging.errors import OporaError
from messaging.mqtt import socket_reader
from messaging.mqtt.broker import parse_broker
from messaging.mqtt.concurrency import alongside
from messaging.mqtt.link import Link
from messaging.mqtt.outbox import Outbox
from tests.helpers.secure_broker import SECRET, needs_mosquitto, secure


def run(links, until, *jobs):
    async def watch():
        async with asyncio.timeout(20), alongside(*(link.run() for link in links), *jobs):
            while not await until():
                await asyncio.sleep(0.02)

    asyncio.run(watch())


async def never():
    return False


@pytest.mark.parametrize("is_optional", [False, True])
def test_a_refused_subscription_is_named(is_optional, caplog):
    """Mosquitto's own rules never refuse one, so these are the standard's packets."""

    async def refuse_the_second(reader, writer):
        await reader.read(999)
        writer.write(b"\x20\x02\x00\x00")
        writer.write(b"\x90\x04" + (await reader.read(999))[2:4] + b"\x00\x80")
        await reader.read(999)
        writer.close()

    async def connect():
        async with await asyncio.start_server(refuse_the_second, "127.0.0.1", 0) as server:
            broker = parse_broker(f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}")
            link = Link(broker, {"a": 0, "b": 1}, print, optional=["b"] * is_optional)
            async with asyncio.timeout(20), alongside(link.run()):
                while not link.connected:
                    await asyncio.sleep(0.01)

    if is_optional:
        asyncio.run(connect())
        assert "refused the subscription to b;" in caplog.text
    else:
        with pytest.raises(OporaError, match=r"refused the subscription to b; .* access rules"):
            asyncio.run(connect())


@needs_mosquitto
@pytest.mark.parametrize("has_one", [False, True])
def test_a_refused_client_certificate_ends_it_at_once(network, has_one):
    ca, own = secure(network, certificates=True), network.folder / "stranger.pem"
    trustme.CA().issue_cert("x.invalid").private_key_and_cert_chain_pem.write_to_path(own)
    broker = parse_broker(network.url, ca_file=ca, cert_file=own if has_one else None)
    with pytest.raises(OporaError, match="refused the client certificate, or wants one"):
        run([Link(broker, {"a": 0}, print)], never)


@needs_mosquitto
def test_a_message_over_the_brokers_limit_is_named_and_the_rest_goes_on(network, caplog):
    plain = f"listener {network.port} 127.0.0.1\nallow_anonymous true\n"
    network.start_broker(plain + "max_packet_size 70000\n")
    heard = []
    link = Link(parse_broker(network.url), {"small": 0}, lambda *message: heard.append(message))

    async def goes_on():
        if not outbox.holds("large"):
            outbox.post("large", b"x" * 100_000)
        return "max_packet_size" in caplog.text and await link.deliver("small", b"1") and heard

    run([link], goes_on, (outbox := Outbox(link)).run())
    assert "100,000 bytes" in caplog.text


@needs_mosquitto
@pytest.mark.parametrize(("user", "password"), [("bridge", "bridge"), ("two-mass", "crane")])
def test_two_vehicles_get_through_the_shipped_access_rules(network, user, password):
    ca, heard = secure(network), set()
    login = parse_broker(network.url, user, SECRET + password, ca)
    own_user = "crane" if user != "bridge" else None
    vehicle = Link(login, {"opora/crane/control": 0}, print, own_user=own_user)
    viewer = parse_broker(network.url, "viewer", SECRET + "viewer", ca)

    async def is_heard():
        return vehicle.publish("opora/crane/state", b"1") and heard

    run([vehicle, Link(viewer, {"opora/#": 0}, lambda topic, *_: heard.add(topic))], is_heard)
    assert heard == {"opora/crane/state"}


@needs_mosquitto
def test_a_message_after_a_stall_is_known_to_be_late(network, monkeypatch):
    network.start_broker()
    stalls, real = [], time.monotonic
    link = Link(parse_broker(network.url), {"a": 0}, lambda *_: stalls.append(link.was_stalled))

    async def goes_on():
        if len(stalls) == 1:
            monkeypatch.setattr(
                socket_reader, "time", SimpleNamespace(monotonic=lambda: real() + 7)
            )
        await link.deliver("a", b"1")
        return len(stalls) > 1

    run([link], goes_on)
    assert stalls[:2] == [False, True]


def test_a_link_ends_at_whichever_turn_of_its_connecting_it_is_cancelled(network):
    network.start_broker()

    async def is_cancelled_after(turns):
        link = Link(parse_broker(network.url), {"a": 0}, print)
        task = asyncio.create_task(link.run())
        for _ in range(turns):
            time.sleep(0.002)  # so that each answer is there by the next turn
            await asyncio.sleep(0)
        task.cancel()
        await asyncio.wait([task], timeout=8)
        return task.cancelled()

    assert all(asyncio.run(is_cancelled_after(turns)) for turns in range(1, 18))
