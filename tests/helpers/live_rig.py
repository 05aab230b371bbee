"""The autopilots' own simulators, with a broker, a daemon and a bridge as processes.

OPORA_PX4 names the folder of a PX4 SITL build, which has bin/px4 and etc/. OPORA_ARDUCOPTER
names ArduCopter's SITL program, and OPORA_ARDUCOPTER_DEFAULTS its copter.parm.
"""

import json
import os
import random
import select
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from messaging.mqtt.embedded_broker import free_port
from tests.helpers.ground_station import SITE, GroundStation, degrees
from tests.helpers.network import Client, Network
from tests.helpers.rig import Rig

VARIABLES = {"px4": "OPORA_PX4", "arducopter": "OPORA_ARDUCOPTER"}


class _Operator(Client):
    topics = ("opora/+/status", "opora/+/report", "opora/fleet/#")


class LiveRig(Rig):
    """With `real` false, the stand-in runs as a process in the simulator's place."""

    def __init__(self, kind, folder, pads=((0, 0),), real=True):
        super().__init__(kind, folder)
        try:
            self._set_up(pads, real)
        except BaseException:
            self.close()
            raise

    def _set_up(self, pads, real):
        self._network = self.enter_context(Network(self.folder))
        self._processes, self._logs, self._ends, self._latest = {}, {}, {}, {}
        self.connections, self._homes = [], []
        self._network.start_broker()
        self._client = _Operator(self._network.port, "uav")
        self.callback(self._client.close)
        for pad in pads:
            self._add_vehicle(pad, real)
        for vehicle in self.vehicles:
            vehicle.connect()
            if real and self.kind == "arducopter":  # it was sped up for its 40 s of booting
                vehicle.set(SIM_SPEEDUP=1)

    def _add_vehicle(self, pad, real):
        end = self.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        end.bind(("127.0.0.1", 0))
        home = self.folder / f"vehicle-{len(self.vehicles)}"
        home.mkdir()
        start = {"px4": self._px4, "arducopter": self._arducopter}[self.kind] if real else self._own
        system, connection = start(home, degrees(*pad), end.getsockname()[1])
        codec, peer = mavlink.MAVLink(None, 250, 190), []
        codec.robust_parsing = True
        station = GroundStation(
            self.kind, system, lambda message: end.sendto(message.pack(codec), peer[0]), self
        )
        self._ends[end] = station, codec, peer
        self.vehicles.append(station)
        self.connections.append(connection)

    def _simulate(self, home, *command, **variables):
        with (home / "output.txt").open("w") as output:
            process = subprocess.Popen(
                list(map(str, command)),
                cwd=home,
                env=os.environ | {name: str(value) for name, value in variables.items()},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        self.callback(process.wait)
        self.callback(process.kill)

    def _px4(self, home, place, station_port):
        """The bridge speaks first, so that every restart of it is one over udpout."""
        build, port = Path(os.environ["OPORA_PX4"]), free_port()
        instance = random.SystemRandom().randrange(10, 240)
        (home / "px4-rc.mavlink").write_text(
            f"mavlink start -x -f -r 400000 -m custom -u {free_port()} -o {station_port}\n"
            f"mavlink start -x -f -r 400000 -m onboard -u {port} -o {free_port()}\n"
        )
        self._simulate(
            *(home, build / "bin/px4", "-d", "-i", instance, "-w", home, build / "etc"),
            PATH=f"{home}:{os.environ['PATH']}",
            PX4_SYS_AUTOSTART=10040,
            PX4_SIMULATOR="sihsim",
            PX4_HOME_LAT=place[0],
            PX4_HOME_LON=place[1],
            PX4_HOME_ALT=SITE[2],
        )
        return instance + 1, f"udpout:127.0.0.1:{port}"

    def _arducopter(self, home, place, station_port):
        system, port = len(self.vehicles) + 1, free_port()
        (home / "own.parm").write_text("GUID_TIMEOUT 0.5\nFENCE_RADIUS 1000\n")
        self._simulate(
            *(home, os.environ["OPORA_ARDUCOPTER"], "--model", "quad", "--sysid", system),
            *("--speedup", 10),
            *("--home", f"{place[0]},{place[1]},{SITE[2]},0", "--rc-in-port", free_port()),
            *("--defaults", os.environ["OPORA_ARDUCOPTER_DEFAULTS"] + ",own.parm"),
            *("--serial0", f"udpclient:127.0.0.1:{station_port}"),
            *("--serial1", f"udpclient:127.0.0.1:{port}"),
            *(word for number in (2, 5, 6, 7, 8) for word in (f"--serial{number}", "none")),
        )
        return system, f"udpin:127.0.0.1:{port}"

    def _own(self, home, place, station_port):
        system, port = len(self.vehicles) + 1, free_port()
        arguments = self.kind, system, *place, port, station_port
        self._network.spawn(sys.executable, "-m", "tests.helpers.stand_in", *arguments)
        return system, f"udpout:127.0.0.1:{port}"

    def time(self):
        return time.monotonic()

    def wait(self, seconds):
        until = self.time() + seconds
        while (left := until - self.time()) > 0:
            for end in select.select(list(self._ends), [], [], left)[0]:
                station, codec, peer = self._ends[end]
                data, *peer[:] = end.recvfrom(65536)
                for message in codec.parse_buffer(data) or []:
                    station.hear(message, self.time())

    def start(self, part):
        if part == "broker":
            self._network.start_broker()
            return
        links = [word for connection in self.connections for word in ("--mavlink", connection)]
        arguments = (
            ["serve", *self.daemon] if part == "daemon" else ["bridge", *self.bridge, *links]
        )
        self._processes[part] = process = self._network.opora(*arguments)
        self._logs.setdefault(part, []).append(process.log)

    def kill(self, part):
        process = self._network.broker if part == "broker" else self._processes[part]
        process.kill()
        process.wait()

    def terminate(self, part):
        process = self._processes[part]
        process.terminate()
        self.until(lambda: process.poll() is not None, 15)
        assert process.returncode == 0

    def freeze(self, part, seconds):
        self._processes[part].send_signal(signal.SIGSTOP)
        self.wait(seconds)
        self._processes[part].send_signal(signal.SIGCONT)

    def publish(self, topic, message):
        self._client.paho.publish(f"opora/{topic}", json.dumps(message), qos=1)

    def latest(self, topic):
        inbox = self._client.inbox[f"opora/{topic}"]
        while not inbox.empty():
            self._latest[topic] = json.loads(inbox.get().payload or b"{}")
        return self._latest.get(topic, {})

    @property
    def log(self):
        return "".join(path.read_text() for paths in self._logs.values() for path in paths)
