"""Signals, systemd's socket, and an output that cannot be written."""

import asyncio
import os
import signal
import socket
import subprocess
import sys
import uuid
from pathlib import Path
from types import SimpleNamespace

import pytest

from controller.cli import systemd
from messaging.recording.playback import Playback
from tests.conftest import ROOT
from tests.helpers.network import eventually

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and Linux sockets")


@pytest.fixture
def notices(monkeypatch):
    """A function that gives all that systemd would have heard so far."""
    name, heard = f"opora-test-{uuid.uuid4()}", []
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as listener:
        listener.bind(f"\0{name}")
        monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
        monkeypatch.setenv("WATCHDOG_USEC", "400000")
        monkeypatch.delenv("WATCHDOG_PID", raising=False)

        def so_far():
            try:
                while True:
                    heard.append(listener.recv(100).decode())
            except BlockingIOError:
                return heard

        yield so_far


def test_a_daemon_says_when_it_serves_and_a_hangup_finishes_its_recording(network, notices):
    network.start_broker()
    daemon = network.opora("serve", "two-mass", "--clock", "plant", "--record", network.folder)
    eventually(lambda: "READY=1" in notices())
    network.client().ask(0, 0, [2, 1, 7, 5])
    notices().clear()
    eventually(lambda: "WATCHDOG=1" in notices())
    daemon.send_signal(signal.SIGHUP)
    assert daemon.wait(10) == 0 and notices()[-1] == "STOPPING=1"
    (file,) = network.folder.glob("*.mcap")
    assert len(list(playback := Playback(file))) == 4 and not playback.cut


def test_without_a_broker_it_lives_and_is_ready_in_the_end(notices, monkeypatch):
    monkeypatch.setattr(systemd, "BROKER_SECONDS", 0.2)
    server = SimpleNamespace(link=SimpleNamespace(connected=False))

    async def run():
        while "READY=1" not in notices():
            await asyncio.sleep(0.01)
        raise LookupError

    with pytest.raises(LookupError):
        asyncio.run(systemd.run_notifying(SimpleNamespace(run=run, servers=[server], node=None)))
    assert notices()[:2] == ["STATUS=Waiting for the broker", "WATCHDOG=1"]


# Like a compile, this swallows exceptions and never gives the event loop a turn.
STUCK = """
import contextlib, pathlib, sys, time
from controller.cli import output
from messaging.mqtt import concurrency, stop_signals
from messaging.recording.records import StartRecord

def stuck():
    print(flush=True)
    while True:
        with contextlib.suppress(BaseException):
            time.sleep(1)

async def job():
    stuck()

stop_signals.ANSWER_SECONDS = 0.1
output.exit_on_sigterm()
with output.recording(pathlib.Path(sys.argv[1]), None) as recorder:
    recorder.add("p", StartRecord(0), 0)
    concurrency.run_until_signalled(job()) if sys.argv[2] == "in a job" else stuck()
"""


@pytest.mark.parametrize(
    ("prefix", "when", "signals", "code"),
    [
        ([], "at the start", [signal.SIGTERM], 0),
        ([], "in a job", [signal.SIGHUP], 0),
        (["nohup"], "at the start", [signal.SIGHUP, signal.SIGINT], 130),
    ],
)
def test_a_signal_ends_a_busy_process(tmp_path, prefix, when, signals, code):
    command = [*prefix, sys.executable, "-c", STUCK, tmp_path / "r.mcap", when]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            for number in signals:
                process.send_signal(number)
            assert process.wait(20) == code
        finally:
            process.kill()
    assert len(list(playback := Playback(tmp_path / "r.mcap"))) == 1 and not playback.cut


@pytest.mark.parametrize("line", ["plan two-mass --json", "plan two-mass", "--version", "run -h"])
@pytest.mark.parametrize("output", ["full", "closed", "closed pipe"])
def test_a_failed_output_is_one_line_or_for_a_pipe_none(opora, monkeypatch, line, output):
    reader, writer = os.pipe()
    os.close(reader)
    with (
        os.fdopen(writer, "w") as pipe,
        Path("/dev/full").open("w") as full,
        monkeypatch.context() as patch,
    ):
        patch.setattr(sys, "stdout", {"full": full, "closed pipe": pipe}.get(output))
        result = opora(*line.split())
    assert result.code == 1
    if output == "closed pipe":
        assert not result.err
    else:
        assert result.err.startswith("error: standard output: ") and result.err.count("\n") == 1
