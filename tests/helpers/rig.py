"""What a flight's test needs, whether it runs in real time or in simulated time."""

import contextlib


class Rig(contextlib.ExitStack):
    """The parts are "daemon", "bridge" and "broker". `daemon` and `bridge` are their arguments."""

    def __init__(self, kind, folder):
        super().__init__()
        self.kind, self.folder, self.vehicles = kind, folder, []
        self.daemon, self.bridge = [kind], ["--name", "uav", "--engage"]

    @property
    def vehicle(self):
        return self.vehicles[0]

    def until(self, condition, seconds, must=True):
        deadline = self.time() + seconds
        while not (result := condition()) and self.time() < deadline:
            self.wait(0.05)
        assert result or not must, f"waited in vain\n{self.log}\n{self.vehicle.track[-1:]}"
        return result

    def watch(self, seconds):
        """The first vehicle's track in the next so many seconds."""
        start = self.vehicle.now
        self.wait(seconds)
        return self.vehicle.since(start)

    def run(self):
        """Start the daemon and the bridge, and wait until they have met."""
        self.start("daemon")
        self.start("bridge")
        name = self.bridge[1].partition("=")[0]
        self.until(lambda: self.latest(f"{name}/status").get("counters", {}).get("states"), 120)

    def take_off_and_hand_over(self, height):
        self.run()
        self.vehicle.take_off(height)
        self.vehicle.hand_over()

    def goal(self, north, east, height, **timing):
        self.publish("uav/goal", {"goal": [north, east, -height, 0, 0, 0]} | timing)

    def has_goal(self):
        return "goal" in self.latest("uav/status")
