"""States and reports of all vehicles, put on one clock for the traffic."""

import math
import time
from collections import defaultdict
from collections.abc import Sequence

from controller.fleet.avoidance.traffic import Traffic
from controller.fleet.setup import Setup
from controller.problem.vehicle_state import STATE_SIZE
from messaging.payloads.fleet_messages import Report
from messaging.payloads.plant_messages import Clock, State
from plant.clock import PlantClock, is_straggler

_LARGEST_STATE = 1e9


class Lookout:
    """In lockstep all vehicles share the simulator's clock. Otherwise each has its own, and a
    state is dated by when it would have come with no hold-up."""

    def __init__(self, setup: Setup, clock: Clock) -> None:
        self.traffic = Traffic(setup.airframes)
        self._mission, self._in_lockstep = setup.mission.name, clock == "plant"
        self._clocks: dict[str, PlantClock] = defaultdict(PlantClock)
        self._latest: dict[str, float] = {}

    def see(self, name: str, state: State, x: Sequence[float] | None = None) -> float | None:
        """Returns its time on the traffic's clock, or None if it is of no use.

        `x` has estimates in place of missing readings.
        """
        x = [value for value in state.x if value is not None] if x is None else x
        in_our_frame = state.vehicle is None or state.vehicle.mission == self._mission
        if len(x) != STATE_SIZE or max(map(abs, x)) >= _LARGEST_STATE or not in_our_frame:
            return None
        latest = self._latest.get(name, -math.inf)
        if state.t < latest and not is_straggler(latest, state.t):
            self._clocks.pop(name, None)
        now = state.t
        if not self._in_lockstep:
            self._clocks[name].note(state.t, time.monotonic())
            now -= self._clocks[name].time(0.0)
        if not is_straggler(latest, state.t):
            self._latest[name] = state.t
            self.traffic.see(name, now, x, state.applied)
        return now

    def hear(self, name: str, report: Report, is_old: bool) -> None:
        now = report.origin + report.t if self._in_lockstep else time.monotonic()
        self.traffic.hear(name, -math.inf if is_old else now, report)
