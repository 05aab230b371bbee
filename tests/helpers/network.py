"""A real broker and real daemons on loopback, and a plain paho client to talk to them."""

import contextlib
import json
import os
import queue
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import paho.mqtt.client as mqtt

from messaging.mqtt.embedded_broker import free_port

ROOT = Path(__file__).parents[2]
MOSQUITTO = shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin")
PATIENCE = 30

EMBEDDED = """
import asyncio, sys
from messaging.mqtt.embedded_broker import embedded_broker
async def main():
    async with embedded_broker(int(sys.argv[1])):
        await asyncio.Event().wait()
asyncio.run(main())
"""


def eventually(condition, seconds=PATIENCE, pause=0.02):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
    return result


def metrics(port):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    return direct.open(f"http://127.0.0.1:{port}/metrics").read().decode()


class Network(contextlib.ExitStack):
    """Mosquitto, or the embedded broker where that is absent. Stops all that it started."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.port, self.broker = folder, free_port(), None
        self.url, self._count = f"mqtt://127.0.0.1:{self.port}", 0

    def spawn(self, *command, **options):
        """The process's standard output and error go to the files `.out` and `.log`."""
        self._count += 1
        out, log = (self.folder / f"{self._count}.{kind}" for kind in ("out", "log"))
        with out.open("w") as stdout, log.open("w") as stderr:
            arguments = list(map(str, command))
            process = subprocess.Popen(arguments, stdout=stdout, stderr=stderr, cwd=ROOT, **options)
        process.out, process.log = out, log
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def start_broker(self, settings=None):
        if MOSQUITTO:
            plain = f"listener {self.port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n"
            (self.folder / "broker.conf").write_text((settings or plain) + "user root\n")
            self.broker = self.spawn(MOSQUITTO, "-c", self.folder / "broker.conf")
        else:
            self.broker = self.spawn(sys.executable, "-c", EMBEDDED, self.port)
        eventually(self._listening)

    def restart_persistent_broker(self):
        """With the shipped limits. It is stopped cleanly, if it runs."""
        if self.broker:
            self.broker.terminate()
            self.broker.wait()
        shipped = (ROOT / "deploy/mosquitto.conf").read_text().partition("# Without this")[2]
        own = f"listener {self.port} 127.0.0.1\nallow_anonymous true\n"
        self.start_broker(f"{own}persistence_location {self.folder}/\n#{shipped}")

    def stop_broker(self):
        self.broker.kill()
        self.broker.wait()

    def _listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def opora(self, *arguments, **options):
        command = (sys.executable, "-m", "controller", *arguments, "--broker", self.url)
        return self.spawn(*command, **options)

    def client(self, name="two-mass", **login):
        client = Client(self.port, name, **login)
        self.callback(client.close)
        return client

    def fleet(self):
        """A client that keeps the latest message on each of a fleet's topics."""
        client = FleetClient(self.port)
        self.callback(client.close)
        return client

    def served(self, name, *flags, **options):
        """A broker, a daemon that is online, and a client of that plant."""
        if not self.broker:
            self.start_broker()
        daemon, client = self.opora("serve", name, *flags, **options), self.client(name)
        client.status(lambda status: status["online"])
        return daemon, client


class _Inbox(dict):
    """A defaultdict could give the reader and paho's thread a queue each for a new topic."""

    def __missing__(self, topic):
        return self.setdefault(topic, queue.Queue())


class Client:
    topics = ("opora/+/control", "opora/+/status")

    def __init__(self, port, name, user=None, password=None, ca=None):
        self.name, self.inbox = name, _Inbox()
        self.paho = paho = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        if user:
            paho.username_pw_set(user, password)
        if ca:
            paho.tls_set(str(ca))
        subscribed = []
        paho.on_connect = self._connected
        paho.on_subscribe = lambda *_: subscribed.append(True)
        paho.on_message = lambda _, __, message: self.inbox[message.topic].put(message)
        paho.reconnect_delay_set(0.1, 0.2)
        paho.connect("127.0.0.1", port)
        paho.loop_start()
        eventually(lambda: subscribed)

    def _connected(self, paho, *_):
        paho.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        paho.subscribe([(topic, 0) for topic in self.topics])

    def close(self):
        self.paho.disconnect()
        self.paho.loop_stop()

    def send(self, kind, content, **options):
        payload = content if isinstance(content, bytes) else json.dumps(content)
        return self.paho.publish(f"opora/{self.name}/{kind}", payload, **options)

    def receive(self, kind, seconds=PATIENCE):
        return json.loads(self.inbox[f"opora/{self.name}/{kind}"].get(timeout=seconds).payload)

    def status(self, wanted):
        deadline = time.monotonic() + PATIENCE
        while not wanted(status := self.receive("status")):
            assert time.monotonic() < deadline, status
        return status

    def ask(self, seq, t, x):
        """Send a state until it is answered, as a plant in lockstep does."""
        for _ in range(2 * PATIENCE):
            self.send("state", {"seq": seq, "t": t, "x": list(map(float, x))})
            with contextlib.suppress(queue.Empty):
                while (control := self.receive("control", 0.5))["seq"] != seq:
                    pass
                return control
        raise AssertionError(f"no answer to state {seq}")


class FleetClient(Client):
    topics = ("opora/fleet/#", "opora/+/assignment", "opora/+/goal", "opora/+/report")

    def __init__(self, port):
        self._latest = {}
        super().__init__(port, "fleet")

    def latest(self, topic):
        inbox = self.inbox[f"opora/{topic}"]
        while not inbox.empty():
            self._latest[topic] = json.loads(inbox.get().payload or b"{}")
        return self._latest.get(topic, {})

    def route(self, vehicle):
        return [stop["task"] for stop in self.latest(f"{vehicle}/assignment").get("tasks", [])]

    def stage(self, task):
        return self.latest(f"fleet/progress/{task}").get("stage")
