"""One daemon on the wall clock, under load: 200 quadrotors at 20 Hz, or a flood."""

import json
import select
import socket
import sys
import time
from collections import Counter

import msgspec
import numpy as np
import paho.mqtt.client as mqtt
import psutil

from benchmarks.daemon import mosquitto
from benchmarks.timing import CONFIGS
from controller import load_problem
from messaging.mqtt.framing import Framer, publish_packet, published
from messaging.payloads.encoding import encode
from messaging.payloads.topics import parse_topic
from tests.helpers.network import Network

VEHICLES, PERIOD, STEPS = 200, 0.05, 1200
WIND = np.array([0.5, -0.3, 0])


def two_hundred() -> None:
    print("| Daemons | Within the period | Median, ms | 99% | Core used by each | Worst miss, m |")
    print("|---" * 6 + "|")
    for daemons in (1, 2):
        with mosquitto() as network:
            _fly(network, daemons)


def _fly(network: Network, daemons: int) -> None:
    """All report at the same instant. One gets a 20 s leg in each of the first periods."""
    text, random = (CONFIGS / "quadrotor.toml").read_text(), np.random.default_rng(0)
    (F,), (G,) = load_problem(CONFIGS / "quadrotor.toml").model.transitions(np.array([0, PERIOD]))
    x, u = np.zeros((VEHICLES, 6)), np.zeros((VEHICLES, 3))
    goals = random.uniform(-25, 25, (VEHICLES, 3))
    sent = np.zeros(STEPS)
    waited = np.full((STEPS, VEHICLES), np.inf)
    online = set()

    def receive(seconds: float) -> None:
        if not select.select([connection], [], [], seconds)[0]:
            return
        packets, now = framer.split(connection.recv(2**20)), time.monotonic()
        for message in filter(None, (published(*packet) for packet in packets)):
            name, kind = parse_topic(message.topic)
            content, k = msgspec.json.decode(message.payload), int(name)
            if kind == "control":
                seq, u[k] = content["seq"], content["u"]
                waited[seq, k] = min(waited[seq, k], now - sent[seq])
            elif content["online"]:
                online.add(k)
        time.sleep(0.001)

    configs = [network.folder / f"{k}.toml" for k in range(VEHICLES)]
    for k, config in enumerate(configs):
        config.write_text(text.replace('name = "quadrotor"', f'name = "{k}"'))
    shares = (configs[k::daemons] for k in range(daemons))
    processes = [psutil.Process(network.opora("serve", *share).pid) for share in shares]
    # paho would take half of a core from the daemon, so it only connects.
    client, framer = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2), Framer()
    client.connect("127.0.0.1", network.port, keepalive=600)
    client.subscribe([("opora/+/control", 0), ("opora/+/status", 0)])
    connection = client.socket()
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.setblocking(True)
    while len(online) < VEHICLES:
        receive(0.1)
    for process in processes:
        process.cpu_percent()
    began = time.monotonic()
    for seq in range(STEPS):
        readings = enumerate((x + random.normal(0, 0.05, x.shape)).tolist())
        messages = {f"{k}/state": {"seq": seq, "t": seq * PERIOD, "x": y} for k, y in readings}
        if seq < VEHICLES:
            messages[f"{seq}/goal"] = {"goal": [*goals[seq].tolist(), 0, 0, 0], "arrive_in": 20}
        packets = [publish_packet(f"opora/{k}", encode(m), False) for k, m in messages.items()]
        sent[seq] = time.monotonic()
        connection.sendall(b"".join(packets))
        x = x @ F.T + (u + WIND) @ G.T
        while (left := began + (seq + 1) * PERIOD - time.monotonic()) > 0:
            receive(left)
    loads = " and ".join(f"{process.cpu_percent():.0f}%" for process in processes)
    median, high = np.percentile(waited, [50, 99], method="higher") * 1e3
    miss = np.linalg.norm(x[:, :3] - goals, axis=1).max()
    share = f"{(waited < PERIOD).mean():.3%} of {waited.size:,}"
    print(f"| {daemons} | {share} | {median:.1f} | {high:.1f} | {loads} | {miss:.2f} |", flush=True)
    late = (waited >= PERIOD).sum(axis=1)
    print(
        f"Late in the first second: {late[:20].sum()}; after it: {late[20:].sum()}", file=sys.stderr
    )


FLOODER = """
import sys, time
import paho.mqtt.client as mqtt
client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.connect("127.0.0.1", int(sys.argv[1]))
began, count = time.monotonic(), 0
while time.monotonic() - began < 5:
    count += not client.publish("opora/quadrotor/state", b'{"seq": 1, "t": "junk"}').rc
print(count // 5)
"""


def flood() -> None:
    """One plant at 20 Hz, while another client floods its state topic as fast as it can."""
    with mosquitto() as network:
        daemon, plant = network.served("quadrotor")
        before = psutil.Process(daemon.pid).memory_info().rss
        flooder = network.spawn(sys.executable, "-c", FLOODER, network.port)
        began = time.monotonic()
        for seq in range(120):
            time.sleep(max(began + seq * PERIOD - time.monotonic(), 0))
            plant.send("state", {"seq": seq, "t": seq * PERIOD, "x": [0] * 6})
        controls = list(plant.inbox["opora/quadrotor/control"].queue)
        growth = psutil.Process(daemon.pid).memory_info().rss - before
        flooder.wait()
        rate = int(flooder.out.read_text())
    statuses = Counter(json.loads(control.payload)["status"] for control in controls)
    gap = np.diff([control.timestamp for control in controls]).max()
    print(f"Under {rate:,} junk messages a second: {dict(statuses)}")
    print(f"Longest gap between commands {gap * 1e3:.0f} ms; memory grew {growth / 1e6:.1f} MB")
