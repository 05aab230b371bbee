"""Mission planning: the search against best-known scores, and large missions against the clock."""

import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from controller import assign, load_mission
from tests.helpers.missions import as_toml, seeded

TOPTW = Path(os.environ.get("TOPTW", Path(__file__).parent.parent.parent / "shared/data/toptw"))
SMALL = 100  # tasks


def orienteering_sections(instance: str, vehicles: int, decimals: int) -> dict:
    lines = (TOPTW / f"{instance}.txt").read_text().splitlines()[2:]
    depot, *nodes = rows = [list(map(float, line.split())) for line in lines if line.strip()]
    points = np.array([row[1:3] for row in rows])
    metres = np.linalg.norm(points[:, None] - points, axis=2)
    metres = np.floor(metres * 10**decimals + 1e-9) / 10**decimals
    return {
        "vehicle": {"id": "v", "position": "0", "speed": 1, "count": vehicles},
        "task": [
            {
                "id": str(k),
                "duration": row[3],
                "value": row[4],
                "earliest": row[-2],
                "latest": min(row[-1], depot[-1] - row[3] - metres[k, 0]),  # back before it closes
            }
            for k, row in enumerate(nodes, 1)
        ],
        "distances": {"places": [str(k) for k in range(len(rows))], "metres": metres.tolist()},
    }


def orienteering() -> None:
    if not TOPTW.is_dir():
        print("Skipped: set TOPTW to a folder of instances with best_known.csv.")
        return
    print("| Instance | Tasks | Vehicles | Score | Best known | Short by | Seconds |")
    print("|---" * 7 + "|")
    assign(load_mission(seeded(0, 2, 50)), "search", time_limit=60)  # compiles, if it must
    small, large = [], []
    for row in csv.DictReader((TOPTW / "best_known.csv").read_text().splitlines()):
        sections = orienteering_sections(
            row["instance"], int(row["vehicles"]), int(row["decimals"])
        )
        began = time.monotonic()
        value = assign(load_mission(sections), "search", time_limit=10).value
        tasks = len(sections["task"])
        gaps = small if tasks <= SMALL else large
        gaps.append(1 - value / float(row["score"]))
        figures = f"{value:g} | {row['score']} | {gaps[-1]:.1%} | {time.monotonic() - began:.1f}"
        print(f"| {row['instance']} | {tasks} | {row['vehicles']} | {figures} |", flush=True)
    for size, gaps in ((f"Up to {SMALL} tasks", small), (f"Over {SMALL} tasks", large)):
        if gaps:
            figures = f"{np.mean(gaps):.2%} on average, and {max(gaps):.1%} at worst"
            print(f"\n{size}, {len(gaps)} problems: short by {figures}.")


def large() -> None:
    """The whole command, from its start to its exit."""
    cases = {
        "windows and capabilities": ["capabilities"],
        "also teams, order, revisits, sorties and tables": [
            *("capabilities", "teams", "after", "revisits", "turnaround", "tables")
        ],
        "windows and a share of contact": ["contact"],
    }
    print("| Mission | Served | With advice | Seconds | Peak MB |\n|---|---|---|---|---|")
    for name, features in cases.items():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "large.toml")
            path.write_text(as_toml(seeded(0, 50, 1000, features, span=3000, area=10_000)))
            began = time.monotonic()
            command = [sys.executable, "-m", "controller", "assign", str(path), "--json"]
            with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
                assert process.stdout
                plan = json.loads(process.stdout.read())
                peak = os.wait4(process.pid, 0)[2].ru_maxrss / 1024
        advised = sum(bool(advice["changes"]) for advice in plan["advice"].values())
        counts = f"{len(plan['zones'])} | {advised} of {len(plan['unserved'])}"
        print(f"| {name} | {counts} | {time.monotonic() - began:.1f} | {peak:.0f} |", flush=True)
