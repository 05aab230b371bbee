"""Tasks, edits and cancels from a plain client, across kills and restarts."""

import random
import time
from functools import partial

from tests.helpers.missions import as_toml
from tests.helpers.network import eventually

MISSION = {"name": "storm", "vehicle": [{"id": "a", "position": [0, 0], "speed": 10}]}


def faults_of_a_storm(network, tasks, rounds, seed):
    """A task that is taken twice shows by its receipts. If it was cancelled, it is refused too."""
    chance = random.Random(seed)
    network.restart_persistent_broker()
    (path := network.folder / "mission.toml").write_text(as_toml(MISSION))
    client, daemon = network.fleet(), network.opora("serve", path, "--clock", "plant")
    eventually(lambda: client.latest("fleet/status").get("online"))

    def send(numbers):
        for k in numbers:
            client.send("task", {"id": f"t{k}", "position": [k, 9], "duration": 1}, qos=1)
            last = {"cancel": True} if k % 10 else {"value": 2}
            sent = client.send("task", {"id": f"t{k}"} | last, qos=1)
        sent.wait_for_publish(30)

    for part in range(rounds):
        numbers = range(part * tasks // rounds, (part + 1) * tasks // rounds)
        half = len(numbers) // 2
        send(numbers[:half])
        eventually(partial(client.stage, f"t{chance.choice(numbers[:half])}"), 90, pause=0.001)
        if part % 2 == 0:  # in the middle of its work
            daemon.kill()
            send(numbers[half:])
        network.restart_persistent_broker()
        refusals, client = client.inbox["opora/fleet/refusal"], network.fleet()
        assert refusals.empty(), refusals.get().payload
        if part % 2 == 0:
            daemon = network.opora("serve", path, "--clock", "plant")
        else:  # before the daemon is back
            send(numbers[half:])

    def faults():
        found = []
        for k in range(tasks):
            record = client.latest(f"fleet/progress/t{k}")
            is_right = (
                record.get("stage") == "cancelled" if k % 10 else "value" in record.get("keys", {})
            )
            if not is_right or len(record["receipts"]) != 2:
                found.append(f"t{k}: {record}")
        return found

    deadline = time.monotonic() + 60
    while faults() and time.monotonic() < deadline:
        time.sleep(0.1)
    return faults()[:5] + [one.payload for one in client.inbox["opora/fleet/refusal"].queue]
