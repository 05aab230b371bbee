"""How far a page lags behind 100 vehicles, and whether the console's memory stays flat."""

import json
import math
import re
import statistics
import tempfile
import threading
import time
from pathlib import Path

import psutil

from tests.helpers.browser import address_of, chromium, opened
from tests.helpers.network import Network

VEHICLES, TASKS, SECONDS = 100, 300, 120


def _fly(client, began, stop):
    """States and commands at 20 Hz, and reports at 2 Hz, as a daemon's vehicles give them."""

    def send(where, content):
        client.paho.publish(f"opora/{where}", json.dumps(content))

    for k in range(TASKS):
        keys = {"position": [90 * (k // 20) - 600, 90 * (k % 20) - 900]}
        send(
            f"fleet/progress/t{k}",
            {"mission": "m", "id": f"t{k}", "stage": "assigned", "keys": keys},
        )
    seq = 0
    while not stop.wait(max(began + seq / 20 - time.time(), 0)):
        seq, t = seq + 1, time.time() - began
        for k in range(VEHICLES):
            angle = k + 12 * t / (radius := 100 + 7 * k)
            x = [radius * math.cos(angle), radius * math.sin(angle), -30, 8, 8, 0]
            send(f"v{k}/state", {"seq": seq, "t": t, "x": x})
            send(
                f"v{k}/control",
                {"seq": seq, "t": t, "u": x[3:], "status": "optimal", "valid_for": 1},
            )
            if seq % 10 == k % 10:
                report = {"mission": "m", "t": t, "position": x[:3], "velocity": x[3:], "flown": t}
                rest = dict.fromkeys(("sorties", "ready", "origin", "saved"), 0)
                send(f"v{k}/report", report | rest | {"phase": "flying"})


def hundred_vehicles(seconds=SECONDS):
    with (
        tempfile.TemporaryDirectory() as folder,
        Network(Path(folder)) as network,
        chromium() as browser,
    ):
        network.start_broker()
        console = network.opora("console", "--port", 0)
        page, process = opened(browser, address_of(console)), psutil.Process(console.pid)
        client, began, stop = network.client(), time.time(), threading.Event()
        client.paho.unsubscribe(list(client.topics))
        (flying := threading.Thread(target=_fly, args=(client, began, stop))).start()
        time.sleep(3)
        lags, answers, memory = [], [], []
        process.cpu_percent()
        while (asked := time.time()) < began + seconds:
            shown = page.evaluate("document.querySelector('.clock').innerText")
            answers.append(time.time() - asked)
            lags.append(time.time() - began - float(re.sub(r"[^\d.]", "", shown)))
            memory.append(process.memory_info().rss / 1e6)
            time.sleep(0.23)
        stop.set()
        flying.join()
        print(f"{page.locator('.vehicles tbody tr').count()} vehicles listed")
        print(f"behind: median {statistics.median(lags):.2f} s, worst {max(lags):.2f} s")
        usual, worst = statistics.median(answers), max(answers)
        print(f"a script in the page answers in: median {usual:.3f} s, worst {worst:.2f} s")
        print(
            "memory by quarter (MB):",
            [round(memory[len(memory) * k // 4 - 1]) for k in (1, 2, 3, 4)],
        )
        print(f"the console takes {process.cpu_percent():.0f}% of a core")
