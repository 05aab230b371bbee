"""Seeded missions that crowd vehicles together, among zones, in gusts and with losses."""

import math
from unittest import mock

import numpy as np

from controller.fleet.dispatch import replan
from tests.helpers.flight_judge import is_inside
from tests.helpers.windy_fleet import STEP, WindyFleet

SIZE = 320


def busy_mission(seed, vehicles):
    random = np.random.default_rng(seed)
    separation = float(random.choice([6, 8, 10]))
    fleet = {"lowest_layer": 12, "separation": separation, "clearance": separation / 2, "reach": 2}
    fleet["landing_reserve"] = float(random.choice([0, 0, 20]))
    zones = [_zone(random, k) for k in range(random.integers(1, 4))]
    fence = {"ceiling": float(random.choice([30, 60, 90]))}
    if random.random() < 0.5:
        fence |= {"position": [SIZE / 2, SIZE / 2], "radius": 0.95 * SIZE}
    else:  # with a notch
        corners = [[-1, -1], [11, -1], [11, 4], [9.5, 5], [11, 6], [11, 11], [-1, 11]]
        fence["polygon"] = (np.array(corners) * SIZE / 10).tolist()
    bases = [[0, 0], [SIZE, 20], [10, SIZE - 60]][: random.integers(1, 4)]
    entries = []
    for k, base in enumerate(bases):
        if count := len(range(k, vehicles, len(bases))):
            entry = {"id": "ABC"[k], "count": count, "position": base}
            entry |= {
                "speed": float(random.choice([10, 12, 14])),
                "endurance": int(random.integers(110, 260)),
            }
            entries.append(entry | ({"turnaround": 10} if random.random() < 0.3 else {}))
    places = [_free_place(random, zones) for _ in range(max(vehicles, 3))]
    tasks = []
    for k in range(vehicles + 2):
        place = places[k if k < len(places) and random.random() < 0.7 else 0]
        task = {"id": f"t{k}", "position": place, "duration": int(random.integers(5, 25))}
        if random.random() < 0.5:
            task["position"] = [*place, -float(random.uniform(6, fence["ceiling"] - 3))]
        if random.random() < 0.12 and vehicles > 3:
            task["vehicles"] = int(random.integers(2, 5))
        tasks.append(task | {"latest": int(random.integers(70, 130))})
    return {"fleet": fleet, "no_fly": zones, "fence": fence, "vehicle": entries, "task": tasks}


@mock.patch.object(replan, "_ROUNDS", 15)  # the best plan is not what is judged
def flown(seed, most_vehicles=30):
    """Every fifth is flown by agents. The forecast is missing in half of them."""
    random = np.random.default_rng([seed, 1])
    vehicles = most_vehicles if seed % 10 == 0 else int(random.integers(2, most_vehicles // 2 + 1))
    sections, method = busy_mission(seed, vehicles), "cbba" if seed % 5 == 4 else None
    for task in sections["task"] if method else ():
        task.pop("vehicles", None)
    bearing, strength = random.uniform(0, math.tau), random.uniform(4, 10)
    wind = [strength * math.cos(bearing), strength * math.sin(bearing)]
    if random.random() < 0.5:
        sections["wind"] = {"velocity": wind}
    late = float(random.choice([0.1, 0.2, 0.3, 0.5]))
    fleet = WindyFleet(sections, wind=wind, late=late, method=method, seed=seed)
    for name in random.permutation(fleet.names)[: random.integers(0, 2 + vehicles // 10)]:
        fleet.run(random.uniform(10, 50))
        fleet.lose(str(name))
    fleet.run_to_the_end()
    return fleet


def rings(count, each=8, radius=100):
    """In each, the vehicles share one layer, and each has a task on the far side."""
    vehicles, tasks = [], []
    for ring, k in np.ndindex(count, each):
        centre = 5 * radius * np.array(divmod(ring, 5))
        out = radius * np.array([math.cos(k * math.tau / each), math.sin(k * math.tau / each)])
        shared = {"id": f"r{ring}-{k}", "capabilities": [f"r{ring}-{k}"]}
        vehicles.append(shared | {"position": (centre + out).tolist(), "speed": 12})
        tasks.append(shared | {"position": (centre - 0.85 * out).tolist(), "duration": 3})
    fleet = {"lowest_layer": 20, "separation": 10, "clearance": 5, "reach": 2}
    return {"fleet": fleet, "fence": {"ceiling": 29}, "vehicle": vehicles, "task": tasks}


def level_seconds(fleet):
    """In which its vehicles moved horizontally, or were held up between their pad and task."""
    away = np.linalg.norm((fleet.tracks - fleet.tracks[0])[..., :2], axis=2) > 2
    return STEP * away.sum() - sum(task["duration"] for task in fleet.sections["task"])


def _zone(random, number):
    centre, radius = random.uniform(0.3, 0.7, 2) * SIZE, random.uniform(20, 50)
    zone = {"id": f"z{number}", "position": centre.tolist(), "radius": radius}
    if random.random() < 0.6:  # a star, which is concave
        angles = np.linspace(0, math.tau, 8, endpoint=False) + random.uniform(0, 1)
        reach = radius * np.tile([1.3, 0.5], 4) * random.uniform(0.8, 1.2, 8)
        corners = centre + np.column_stack([np.cos(angles), np.sin(angles)]) * reach[:, None]
        zone = {"id": zone["id"], "polygon": corners.tolist()}
    return zone | [{}, {}, {"ceiling": 25}, {"floor": 35}][random.integers(4)]


def _free_place(random, zones):
    """Some lie only a few metres from a zone."""
    around = 3 * np.array([[math.cos(k), math.sin(k)] for k in range(6)])
    while True:
        place = random.uniform(0.05, 0.9, 2) * SIZE
        if not any(is_inside(zone, place + around).any() for zone in zones):
            return place.tolist()
