"""The console in Chromium, against a real broker, a daemon and a simulation."""

import http.client
import re
import sys
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from tests.conftest import ROOT
from tests.helpers.browser import CHROMIUM, address_of, chromium, opened, press
from tests.helpers.missions import as_toml

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs chromium on the PATH")
expect.set_options(timeout=30_000)

ODD = "<img src=x onerror=alert(1)> `${1}`</script>"
MISSION = {
    "fleet": {"problem": "multirotor", "lowest_layer": 3},
    "vehicle": [
        {"id": "<b>a", "position": [0, -10], "speed": 12, "capabilities": "ir", "max_tasks": 1},
        {"id": "b", "position": [0, 10], "speed": 12, "endurance": 900},
    ],
    "task": [{"id": ODD, "position": [30, 0], "duration": 500, "capabilities": "ir"}],
}


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


def console_on(network, *flags):
    console = network.opora("console", "--port", 0, *flags)
    return console, address_of(console)


def test_an_operator_runs_a_fleet_through_a_lost_daemon_and_a_lost_broker(network, browser):
    network.start_broker()
    (path := network.folder / "m.toml").write_text(as_toml(MISSION))
    daemon, client = network.opora("serve", path), network.fleet()
    console, address = console_on(network, "--allow-commands")
    page = opened(browser, address)
    tasks, alerts, answers = (
        page.locator(".tasks"),
        page.get_by_role("alert"),
        page.locator(".answers"),
    )
    expect(tasks).to_contain_text(ODD)
    network.opora("sim", path)
    expect(page.locator(".vehicles")).to_contain_text("<b>aserving")
    assert not page.locator("img[src=x], td b").count() and not alerts.inner_text()

    press(page, "Fit")
    press(page, "Add a task")
    page.get_by_label("Duration (s)").fill("1")
    page.get_by_label("Id").fill("clicked")
    page.wait_for_timeout(300)
    page.locator(".map").click()  # its middle, which is halfway to the other task
    expect(answers).to_contain_text("Add clicked: done")
    assert client.latest("fleet/progress/clicked")["keys"]["position"] == pytest.approx(
        [15, 0], abs=1
    )

    network.stop_broker()
    expect(alerts).to_contain_text("NO BROKER")
    expect(page.locator("tr.stale")).to_have_count(2)
    network.start_broker()
    expect(page.locator("tr.stale")).to_have_count(0)

    press(page, "Return all")
    assert client.inbox["opora/fleet/command"].empty()
    press(page, "Confirm")
    expect(answers).to_contain_text("Return all: obeyed by 2 of 2")
    expect(page.locator(".vehicles")).to_contain_text("<b>aground, called home")
    assert client.latest("<b>a/report")["position"] == pytest.approx([0, -10, 0], abs=1.5)

    daemon.kill()
    expect(alerts).to_contain_text("DAEMON OFFLINE")
    assert not page.errors
    assert {urlsplit(url).netloc for url in page.requests_made} <= {urlsplit(address).netloc, ""}
    console.terminate()
    assert console.wait(20) == 0 and "Traceback" not in console.log.read_text()


def test_a_goal_needs_the_flag_the_token_and_the_pages_own_origin(network, browser):
    _, plant = network.served("quadrotor")
    calm = (ROOT / "configs/quadrotor.toml").read_text().partition("[[simulation.goal")[0]
    (path := network.folder / "quadrotor.toml").write_text(calm)
    network.opora("sim", path)
    watcher, locked = network.fleet(), network.opora("console", "--port", 0)
    _, address = console_on(network, "--allow-commands")
    for other in (address_of(locked), address.partition("?")[0], address + "x"):
        page = opened(browser, other)
        expect(page.locator(".standing")).to_contain_text("optimal")
        expect(page.get_by_text("Read-only")).to_be_visible()
        assert not re.search("Set goal|Hold all|Add a task", page.content())
        page.close()
    own = urlsplit(address)
    socket = "/_nicegui_ws/socket.io/?EIO=4&transport=polling"
    for asked, headers, code in (
        (socket, {"Origin": f"http://{own.netloc}"}, 200),
        (socket, {"Origin": "http://localhost:1"}, 403),
        (f"/?{own.query}", {"Host": "example.invalid"}, 403),
    ):
        connection = http.client.HTTPConnection(own.netloc)
        connection.request("GET", asked, headers=headers)
        assert connection.getresponse().status == code
        connection.close()
    assert watcher.inbox["opora/quadrotor/goal"].empty()

    page = opened(browser, address)
    expect(page.locator(".plots canvas")).to_have_count(10)
    for goal, answer in (("1, 2", "NOT SENT, as it needs 6 numbers"), ("3 0 -2 0 0 0", "accepted")):
        page.get_by_label("Goal or reference").fill(goal)
        press(page, "Set goal")
        expect(page.locator(".answers")).to_contain_text(answer)
    plant.status(lambda status: status.get("goal") == [3, 0, -2, 0, 0, 0])


def test_a_recording_opens_with_a_slider(network, browser):
    opora, (path, recording) = (
        (sys.executable, "-m", "controller"),
        (network.folder / name for name in ("m.toml", "m.mcap")),
    )
    path.write_text(as_toml(MISSION | {"task": [{"id": "x", "position": [20, 0]}]}))
    assert network.spawn(*opora, "demo", path, "--record", recording).wait(90) == 0
    page = opened(browser, address_of(network.spawn(*opora, "console", recording, "--port", 0)))
    expect(page.locator(".vehicles")).to_contain_text("900 s left")
    assert "done" not in page.locator(".tasks").inner_text()
    slider = page.locator(".slider").bounding_box()
    page.mouse.click(slider["x"] + slider["width"] - 1, slider["y"] + slider["height"] / 2)
    expect(page.locator(".tasks")).to_contain_text("xdone")
