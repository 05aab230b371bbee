"""Whether a fleet keeps its rules, what avoidance costs in flight time, and what in a period."""

import gc
import os
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from typing import Any
from unittest import mock

import numpy as np

from controller.fleet.avoidance.command_filter import CommandFilter
from controller.runtime.daemon.fleet.vehicle_node import VehicleNode
from tests.helpers.busy_missions import flown, level_seconds, rings
from tests.helpers.flight_judge import least_distance
from tests.helpers.windy_fleet import WindyFleet

MISSIONS, MOST_DELAY, MOST_GROWTH = 200, 1.15, 1.25


def judged(seed: int) -> dict[str, Any]:
    fleet = flown(seed)
    metres = least_distance(fleet.tracks, fleet.tracks[0])[0]
    return {
        "faults": [f"seed {seed}: {fault}" for fault in fleet.faults()],
        "spare": metres - fleet.sections["fleet"]["clearance"],
        "counts": Counter(record.stage for record in fleet.records().values())
        + Counter(vehicles=len(fleet.names), lost=len(fleet.lost_at)),
    }


def seeded_missions() -> None:
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        results = list(pool.map(judged, range(MISSIONS)))
    faults = [fault for result in results for fault in result["faults"]]
    counts = sum((result["counts"] for result in results), Counter[str]())
    print(f"{MISSIONS} missions: {dict(counts)}")
    print(f"Least distance beyond the clearance: {min(r['spare'] for r in results):.2f} m")
    print("Faults:", "\n".join(faults) or "none")
    assert not faults


def ring_of_eight() -> None:
    print(
        "| Neighbours late by, s | Least distance without, m | With, m | Flight time |\n"
        + "|---" * 4
        + "|"
    )
    for late in (0.1, 0.3):
        least, seconds = np.zeros((2, 2, 5))
        for seed in range(5):
            for avoids in (0, 1):
                fleet = WindyFleet(rings(1), late=late, seed=seed)
                real = CommandFilter.filtered if avoids else lambda *_, **__: None
                with mock.patch.object(CommandFilter, "filtered", real):
                    fleet.run_to_the_end()
                least[avoids, seed] = least_distance(fleet.tracks, fleet.tracks[0])[0]
                seconds[avoids, seed] = level_seconds(fleet)
        longer = seconds[1] / seconds[0]
        print(
            f"| {late} | {least[0].min():.1f} | {least[1].min():.1f} "
            f"| +{longer.min() - 1:.0%} to +{longer.max() - 1:.0%} |"
        )
        assert longer.max() <= MOST_DELAY and least[1].min() >= 5


def cost_per_vehicle() -> None:
    """Rings of ten that swap sides. Navigation includes all that looks at other vehicles."""
    print("| Vehicles | Filter, us | Navigation, us |\n|---|---|---|")
    totals = []
    for count in (2, 20):
        fleet, spent = WindyFleet(rings(count, each=10), late=0.1), Counter[str]()
        gc.freeze()  # as the daemon does once it has started

        def timed(name: str, spent: Any = spent) -> Any:
            real = getattr(VehicleNode, name)

            def call(*arguments: Any) -> Any:
                began, result = time.process_time(), real(*arguments)
                spent.update({name: time.process_time() - began, f"{name} calls": 1})
                return result

            return mock.patch.object(VehicleNode, name, call)

        with timed("filter"), timed("navigate"):
            fleet.run(40)
        each = [1e6 * spent[name] / spent[f"{name} calls"] for name in ("filter", "navigate")]
        print(f"| {len(fleet.names)} | {each[0]:.0f} | {each[1]:.0f} |")
        totals.append(sum(each))
    assert totals[1] <= MOST_GROWTH * totals[0]
