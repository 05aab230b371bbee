"""The daemon on Mosquitto: latency beside a bare echo client, and memory over a long run."""

import contextlib
import json
import socket
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import paho.mqtt.client as mqtt
import psutil

from controller import Controller, load_problem
from controller.runtime.simulation.closed_loop import simulate
from tests.helpers.network import MOSQUITTO, ROOT, Network
from tests.helpers.task_storm import faults_of_a_storm

ECHO = """
import socket, sys
import paho.mqtt.client as mqtt
client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.on_message = lambda client, _, message: client.publish("opora/echo/control", message.payload)
client.connect("127.0.0.1", int(sys.argv[1]))
client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
client.subscribe("opora/echo/state")
client.loop_forever()
"""
PACE = 0.005  # seconds between states


class Probe:
    """A plain paho client with no thread of its own, so that it adds little to a round trip."""

    def __init__(self, port: int) -> None:
        self._paho, self._answer = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2), None
        self._paho.on_message = lambda _, __, message: setattr(self, "_answer", message.payload)
        self._paho.connect("127.0.0.1", port)
        self._paho.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._paho.subscribe("opora/+/control")

    def ask(self, name: str, seq: int, t: float, x: np.ndarray) -> tuple[float, dict]:
        payload, self._answer = json.dumps({"seq": seq, "t": t, "x": x.tolist()}), None
        began = time.perf_counter()
        self._paho.publish(f"opora/{name}/state", payload)
        while self._answer is None:
            self._paho.loop(1.0)
            if time.perf_counter() - began > 10:
                sys.exit(f"{name} did not answer")
        return time.perf_counter() - began, json.loads(self._answer)


def _latency(network: Network, name: str, period: float, record: bool) -> None:
    """The two take turns, on the states of the example's own closed loop."""
    text = (ROOT / "configs" / f"{name}.toml").read_text()
    config = network.folder / "plant.toml"
    config.write_text(
        text.replace("period = 0.1 ", f"period = {period} ").replace("= 30\n", "= 150\n")
    )
    problem = load_problem(config)
    random, states = np.random.default_rng(0), simulate(problem).x[:-1]
    flags = ["--record", network.folder / f"{name}.mcap"] if record else []
    daemon = network.opora("serve", config, "--clock", "plant", *flags)
    client = network.client(name)
    client.status(lambda status: status["online"])
    for goal in problem.scenario.goals:
        client.send("goal", {"goal": goal.goal.tolist(), "arrive_in": goal.arrive_in})
    client.close()
    probe, seconds = Probe(network.port), {name: [], "echo": []}
    for seq, x in enumerate(states + problem.scenario.noise * random.normal(size=states.shape)):
        for who, times in seconds.items():
            time.sleep(PACE)
            times.append(probe.ask(who, seq, seq * period, x)[0])
    daemon.terminate()
    daemon.wait()
    ours, echo = (np.percentile(times, [50, 99]) * 1e6 for times in seconds.values())
    cells = [f"{a:.0f} / {b:.0f} = {a / b:.2f}" for a, b in zip(ours, echo, strict=True)]
    label = f"{name}, recording" if record else name
    print(f"| {label} | {' | '.join(cells)} |", flush=True)


def _memory(network: Network, steps: int) -> None:
    """A quadrotor in a noisy closed loop, with a new goal every 600 steps."""
    recording = network.folder / "long.mcap"
    daemon, client = network.served("quadrotor", "--clock", "plant", "--record", recording)
    client.paho.unsubscribe("opora/+/control")
    model = load_problem(ROOT / "configs" / "quadrotor.toml").model
    (F,), (G,) = model.transitions(np.array([0, 0.05]))
    probe = Probe(network.port)
    random = np.random.default_rng(0)
    x = np.zeros(6)
    sizes = []
    for seq in range(steps):
        if seq % 600 == 0:
            client.send("goal", {"goal": [*random.uniform(-10, 10, 3), 0, 0, 0], "arrive_in": 12})
        x = F @ x + G @ probe.ask("quadrotor", seq, seq / 20, x + random.normal(0, 0.05, 6))[1]["u"]
        if (seq + 1) % (steps // 10) == 0:
            sizes.append(psutil.Process(daemon.pid).memory_info().rss)
    time.sleep(0.1)
    daemon.kill()
    print(f"Daemon after each tenth of {steps:,} steps, MB:", _megabytes(sizes), flush=True)

    replay = network.spawn(sys.executable, "-m", "controller", "replay", recording, "--json")
    sizes = []
    while replay.poll() is None:
        sizes.append(psutil.Process(replay.pid).memory_info().rss)
        time.sleep(0.2)
    tenths = [sizes[len(sizes) * k // 10] for k in range(1, 10)] + [max(sizes)]
    result, size = json.loads(replay.out.read_text()), recording.stat().st_size / 1e6
    print(f"Replay of its {size:.0f} MB recording, MB:", _megabytes(tenths))
    print(f"{result['steps']:,} steps replayed, largest difference {result['max_difference']}")


def _megabytes(sizes: list[int]) -> str:
    return " ".join(f"{size / 1e6:.1f}" for size in sizes)


@contextlib.contextmanager
def mosquitto() -> Iterator[Network]:
    if not MOSQUITTO:
        sys.exit("This benchmark needs Mosquitto.")
    Controller(load_problem(ROOT / "configs" / "quadrotor.toml"))  # fills the cache
    with tempfile.TemporaryDirectory() as folder, Network(Path(folder)) as network:
        network.start_broker()
        yield network


def latency() -> None:
    with mosquitto() as network:
        network.spawn(sys.executable, "-c", ECHO, network.port)
        print("| Round trip in us: Opora / echo | Median | 99% |\n|---|---|---|")
        _latency(network, "two-mass", 0.005, record=False)
        _latency(network, "two-mass", 0.005, record=True)
        _latency(network, "quadrotor", 0.05, record=False)


def memory() -> None:
    with mosquitto() as network:
        _memory(network, 1_000_000)


def storm() -> None:
    with tempfile.TemporaryDirectory() as folder, Network(Path(folder)) as network:
        faults = faults_of_a_storm(network, tasks=3000, rounds=20, seed=1)
    print("3,000 tasks, 10 kills and 20 restarts of the broker. Faults:", faults or "none")
    assert not faults
