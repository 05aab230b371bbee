"""python -m benchmarks [NAME...]. With no names, all but the last four, which are slow."""

import importlib
import os
import sys

BENCHMARKS = {
    "steps": "steps.two_mass",
    "growth": "steps.growth",
    "plan": "steps.first_plan",
    "large": "steps.twenty_states",
    "limit": "speed_limit.binding",
    "tracking": "tracking.beside_peers",
    "nonlinear": "nonlinear.beside_peers",
    "quadrotor": "quadrotor.whole_step",
    "legs": "legs.every_length",
    "cruise": "legs.cruise",
    "startup": "startup.warm_start",
    "latency": "daemon.latency",
    "fleet": "fleet.two_hundred",
    "flood": "fleet.flood",
    "storm": "daemon.storm",
    "toptw": "missions.orienteering",
    "missions": "missions.large",
    "protocols": "protocols.beside_the_centre",
    "networks": "protocols.bad_networks",
    "replanning": "protocols.replanning",
    "lp": "programs.beside_highs",
    "flows": "flows.beside_grids",
    "rolling": "flows.rolling",
    "certified": "flows.certified",
    "fit": "fitting.known_truth",
    "ring": "fleet_safety.ring_of_eight",
    "crowd": "fleet_safety.cost_per_vehicle",
    "console": "console.hundred_vehicles",
    "safety": "fleet_safety.seeded_missions",
    "lqr": "flight.against_lqr",
    "memory": "daemon.memory",
    "autopilots": "autopilots.beside_their_own",
}

if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle threads would spin beside the timing
    for name in sys.argv[1:] or list(BENCHMARKS)[:-4]:
        if name not in BENCHMARKS:
            sys.exit(f"No benchmark is called {name}; there are {', '.join(BENCHMARKS)}.")
        print(f"\n## {name}\n", flush=True)
        module, function = BENCHMARKS[name].split(".")
        getattr(importlib.import_module(f"benchmarks.{module}"), function)()
