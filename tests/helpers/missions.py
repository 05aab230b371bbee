"""Seeded missions, and their best plans by brute force.

All but `figures` read only the file's own sections, and use none of the product's code.
"""

import itertools
import math

import numpy as np
from scipy.optimize import linprog

FEATURES = ("teams", "after", "revisits", "turnaround", "tables", "capabilities", "contact")
OBJECTIVES = ("value", "flight-time", "sorties", "station-time", "first-visit", "makespan")


def seeded(seed, vehicles=2, tasks=4, features=(), objective="value", span=600, area=1000):
    rng = np.random.default_rng(seed)

    def position():
        return rng.integers(-area, area, 2).tolist()

    fleet, requests = [], []
    for k in range(vehicles):
        vehicle = {"id": f"v{k}", "position": position(), "speed": int(rng.integers(15, 30))}
        vehicle |= {"endurance": int(rng.uniform(0.25, 0.8) * span)}
        vehicle |= {"available": int(rng.choice([0, 0, 50]))}
        if "turnaround" in features and rng.random() < 0.7:
            vehicle["turnaround"] = int(rng.integers(0, 60))
        if "capabilities" in features and rng.random() < 0.6:
            vehicle["capabilities"] = ["thermal"]
        if "cost" in features:
            vehicle["cost_per_metre"] = int(rng.integers(1, 9)) / 100
        if "acceleration" in features:
            vehicle["acceleration"] = rng.uniform(0.3, 2)
        fleet.append(vehicle if not k or rng.random() < 0.7 else fleet[0] | {"id": f"v{k}"})
    for k in range(tasks):
        task = {"id": f"t{k}", "position": position(), "value": int(rng.integers(1, 10))}
        task |= {"duration": int(rng.integers(0, 60))}
        if rng.random() < 0.75:
            task["earliest"] = int(rng.integers(0, span * 2 // 3))
            task["latest"] = task["earliest"] + int(rng.integers(0, span // 2))
        if "capabilities" in features and rng.random() < 0.3:
            task["capabilities"] = ["thermal"]
        if "after" in features and k and rng.random() < 0.4:
            task["after"] = [f"t{rng.integers(k)}"]
        if "revisits" in features and k % 8 == 0:
            gap, first = int(rng.integers(60, 200)), task.get("earliest", 0)
            task |= {"longest_gap": gap, "last_visit": first + int(1.6 * (gap + task["duration"]))}
        elif "teams" in features and rng.random() < 0.35:
            task["vehicles"] = 2
        elif "tables" in features and rng.random() < 0.4:
            key = "vehicles" if "teams" in features and rng.random() < 0.5 else "duration"
            task[key] = [1, 2] if key == "vehicles" else [task["duration"], task["duration"] + 70]
            task["value"] = [task["value"], task["value"] + int(rng.integers(1, 6))]
        requests.append(task)
    _add_request_keys(np.random.default_rng([seed, 1]), features, fleet, requests, span)
    sections = {"objective": objective, "vehicle": fleet, "task": requests}
    if "contact" in features:
        share = float(rng.choice([0.6, 0.9]))
        sections["station"] = {"position": fleet[0]["position"], "range": area, "contact": share}
    return sections


def _add_request_keys(rng, features, fleet, requests, span):
    for vehicle in fleet:
        if "max_tasks" in features and rng.random() < 0.8:
            vehicle["max_tasks"] = int(rng.integers(1, 3))
        if "sensors" in features and rng.random() < 0.8:
            vehicle["sensor_range"] = int(rng.integers(50, 400))
    for task in requests:
        if "half_life" in features and rng.random() < 0.8:
            task["half_life"] = int(rng.integers(40, span))
        if "longest_duration" in features and "longest_gap" in task:
            task["longest_duration"] = task["duration"] + int(rng.choice([30, 100, 10_000]))
            task["longest_gap"] = int(rng.choice([0, task["longest_gap"]]))
            task["duration"] += 30
            task["longest_duration"] += 30
            cycle = task["duration"] + task["longest_gap"]
            task["last_visit"] = task.get("earliest", 0) + int(1.9 * cycle)
        if "closes" in features and rng.random() < 0.6:
            last = task.get("last_visit", task.get("earliest", 0))
            task["closes"] = last + int(rng.integers(20, span // 3))


def as_toml(sections):
    import json

    lines = [f"{k} = {json.dumps(v)}" for k, v in sections.items() if isinstance(v, str)]
    for name, content in sections.items():
        for entry in (
            [] if isinstance(content, str) else content if isinstance(content, list) else [content]
        ):
            lines.append(f"[[{name}]]" if isinstance(content, list) else f"[{name}]")
            lines += [f"{key} = {json.dumps(value)}" for key, value in entry.items()]
    return "\n".join(lines).replace("Infinity", "inf") + "\n"


def seconds(vehicle, one, other):
    metres, speed = math.dist(one["position"], other["position"]), vehicle["speed"]
    push = vehicle.get("acceleration", math.inf)
    if metres and metres < speed**2 / push:
        return 2 * math.sqrt(metres / push)
    return metres and metres / speed + speed / push


def _ways(task):
    """(vehicles, duration, value, visits), or None for not served."""
    columns = [task.get("vehicles", 1), task["duration"], task["value"]]
    yield None
    for vehicles, duration, value in zip(
        *np.broadcast_arrays(*map(np.atleast_1d, columns)), strict=True
    ):
        most = 1
        if "longest_gap" in task:
            span = task["last_visit"] - task.get("earliest", 0)
            most = math.ceil(span / (duration + task["longest_gap"])) + 1
        yield from ((int(vehicles), duration, value, visits) for visits in range(1, most + 1))


def _routes(vehicle, jobs):
    for order in itertools.permutations(jobs):
        if any(a[0] == b[0] and a > b for a, b in itertools.combinations(order, 2)):
            continue
        breaks = [False, True] if "turnaround" in vehicle else [False]
        for lands in itertools.product(breaks, repeat=max(len(order) - 1, 0)):
            sorties = [[job] for job in order[:1]]
            for job, landed in zip(order[1:], lands, strict=True):
                sorties += [[]] * landed
                sorties[-1].append(job)
            yield sorties


def _rules(sections, ways, routes):
    """(a, b, lag): b is at least `lag` after a. Time zero is the node 0."""
    tasks, rules = sections["task"], []
    for k, (task, way) in enumerate(zip(tasks, ways, strict=True)):
        if way is None:
            continue
        duration, last, earliest = way[1], (k, way[3] - 1), task.get("earliest", 0)
        latest = task.get("latest", earliest + task.get("longest_gap", 1e7))
        rules += [(0, (k, 0), earliest), ((k, 0), 0, -latest)]
        longest = task.get("longest_duration", duration)
        for job in ((k, visit) for visit in range(way[3])):
            rules += [(job, ("end", job), duration), (("end", job), job, -longest)]
        rules.append((("end", last), 0, -task.get("closes", 1e7)))
        for other in (int(name[1:]) for name in task.get("after", [])):
            rules.append((("end", (other, ways[other][3] - 1)), (k, 0), 0))
        if "longest_gap" in task:
            gap, until = task["longest_gap"], task["last_visit"]
            rules += [(last, 0, -until), (0, ("end", last), until - gap)]
            for visit in range(way[3] - 1):
                end, following = ("end", (k, visit)), (k, visit + 1)
                rules += [(end, following, 0), (following, end, -gap)]
    for v, (vehicle, sorties) in enumerate(zip(sections["vehicle"], routes, strict=True)):
        for n, jobs in enumerate(sorties):
            up, down = ("up", v, n), ("down", v, n)
            rules += [(0, up, vehicle["available"]), (down, up, -vehicle["endurance"])]
            rules += [(("down", v, n - 1), up, vehicle["turnaround"])] if n else []
            stops = [(up, up, vehicle), *((j, ("end", j), tasks[j[0]]) for j in jobs)]
            for (_, a, here), (b, _, there) in itertools.pairwise([*stops, (down, down, vehicle)]):
                rules.append((a, b, seconds(vehicle, here, there)))
            last = tasks[jobs[-1][0]]
            rules.append((down, 0, -last.get("closes", 1e7) - seconds(vehicle, last, vehicle)))
            rules.append((jobs[0], up, -seconds(vehicle, vehicle, tasks[jobs[0][0]])))
    return rules


def _earliest(rules):
    times = dict.fromkeys((node for rule in rules for node in rule[:2]), 0.0)
    for _ in range(len(times) + 1):
        late = False
        for a, b, lag in rules:
            if times[a] + lag > times[b] + 1e-9:
                times[b], late = times[a] + lag, True
        if times.get(0):
            break
        if not late:
            return times
    return None


def _longest_aloft(rules, nodes):
    matrix = np.zeros((len(rules), len(nodes)))
    for row, (a, b, _) in zip(matrix, rules, strict=True):
        row[nodes.index(a)], row[nodes.index(b)] = 1, -1
    cost = [{"up": 1, "down": -1}.get(node and node[0], 0) for node in nodes]
    bounds = [(0, None if node else 0) for node in nodes]
    return -linprog(cost, matrix, [-rule[2] for rule in rules], bounds=bounds).fun


def flights(sections, plan):
    """Each sortie of a plan as its vehicle's entry, the sortie, and the entries of its tasks."""
    tasks = {task["id"]: task for task in sections["task"]}
    for vehicle in sections["vehicle"]:
        for sortie in plan.sorties[vehicle["id"]]:
            yield vehicle, sortie, [tasks[visit.task] for visit in sortie.visits]


def tracks_of(sections, plan):
    """For `sampled_contact`. A vehicle flies on as soon as a visit ends, and waits at the next."""
    tracks = []
    for vehicle, sortie, tasks in flights(sections, plan):
        when, stops = [sortie.takeoff], [vehicle]
        for visit, task in zip(sortie.visits, tasks, strict=True):
            when += [when[-1] + seconds(vehicle, stops[-1], task), visit.end]
            stops += [task, task]
        when.append(when[-1] + seconds(vehicle, stops[-1], vehicle))
        tracks.append((when, [[*stop["position"], 0][:3] for stop in [*stops, vehicle]]))
    return tracks


def sampled_contact(station, tracks):
    """Each track is the times and positions of one sortie."""
    t = np.linspace(0, max(times[-1] for times, _ in tracks), 40_001)
    flying, heard = np.zeros((2, len(t)), bool)
    for times, points in tracks:
        where = np.stack([np.interp(t, times, axis) for axis in np.transpose(points)], axis=1)
        aloft = (times[0] <= t) & (t <= times[-1])
        flying |= aloft
        heard |= aloft & (np.linalg.norm(where - station["position"], axis=1) <= station["range"])
    return heard.sum() / flying.sum()


def _contact(sections, ways, routes, times):
    tracks = []
    for v, (vehicle, sorties) in enumerate(zip(sections["vehicle"], routes, strict=True)):
        for n, jobs in enumerate(sorties):
            when, stops = [times["up", v, n]], [vehicle]
            for job in jobs:
                task = sections["task"][job[0]]
                when += [when[-1] + seconds(vehicle, stops[-1], task), times[job] + ways[job[0]][1]]
                stops += [task, task]
            when.append(when[-1] + seconds(vehicle, stops[-1], vehicle))
            tracks.append((when, [stop["position"] for stop in [*stops, vehicle]]))
    return sampled_contact(sections["station"], tracks) if tracks else 1.0


def _score(sections, ways, routes):
    for vehicle, sorties in zip(sections["vehicle"], routes, strict=True):
        if len({job[0] for jobs in sorties for job in jobs}) > vehicle.get("max_tasks", math.inf):
            return None
    rules = _rules(sections, ways, routes)
    if (times := _earliest(rules)) is None:
        return None
    station, objective = sections.get("station"), sections["objective"]
    if station and _contact(sections, ways, routes, times) < station["contact"]:
        return None
    flight = cost = 0.0
    for vehicle, sorties in zip(sections["vehicle"], routes, strict=True):
        for jobs in sorties:
            stops = [vehicle, *(sections["task"][job[0]] for job in jobs), vehicle]
            for one, other in itertools.pairwise(stops):
                flight += seconds(vehicle, one, other)
                cost += math.dist(one["position"], other["position"]) * vehicle.get(
                    "cost_per_metre", 0
                )
    aim = 0.0
    if objective == "sorties":
        aim = sum(map(len, routes))
    elif objective == "first-visit":
        aim = max((times[k, 0] for k, way in enumerate(ways) if way), default=0.0)
    elif objective == "makespan":
        aim = max((t for node, t in times.items() if node and node[0] == "end"), default=0.0)
    elif objective == "station-time" and rules:
        aim = flight - _longest_aloft(rules, list(times))
    value = sum(
        way[2] * 0.5 ** ((times[k, 0] - task.get("earliest", 0)) / task.get("half_life", math.inf))
        for k, (task, way) in enumerate(zip(sections["task"], ways, strict=True))
        if way
    )
    return -round(value, 9), round(aim, 6), cost if cost and objective == "value" else flight


def brute_force(sections):
    """The best value, the objective's own figure, and the flight time or cost."""
    tasks, fleet = sections["task"], sections["vehicle"]
    choices = list(itertools.product(*map(_ways, tasks)))

    def value(ways):
        return sum(way[2] for way in ways if way)

    scores = []
    for worth, equals in itertools.groupby(sorted(choices, key=value, reverse=True), value):
        if scores and worth < -min(scores)[0]:
            break
        for ways in equals:
            served = [
                (k, task, way) for k, (task, way) in enumerate(zip(tasks, ways, strict=True)) if way
            ]
            if any(not ways[int(name[1:])] for _, t, _ in served for name in t.get("after", [])):
                continue
            teams = {}
            for k, task, way in served:
                needs = set(task.get("capabilities", []))
                able = [
                    v for v, one in enumerate(fleet) if needs <= set(one.get("capabilities", []))
                ]
                teams |= {(k, n): list(itertools.combinations(able, way[0])) for n in range(way[3])}
            for chosen in itertools.product(*teams.values()):
                work = [
                    [j for j, team in zip(teams, chosen, strict=True) if v in team]
                    for v in range(len(fleet))
                ]
                for routes in itertools.product(*map(_routes, fleet, work)):
                    scores += filter(None, [_score(sections, ways, routes)])
    lost, *aims = min(scores)
    return -lost, *aims


def figures(mission, plan):
    """The same three, of one of Opora's plans."""
    from controller.tasking.routing.timetable import flown

    totals = np.sum(
        [flown(mission, k, plan.flights(v.id)) for k, v in enumerate(mission.vehicles)], 0
    )
    sorties, _, flight, station, cost = totals
    visits = [visit for route in plan.routes.values() for visit in route]
    firsts = [min(v.start for v in visits if v.task == name) for name in plan.served]
    aims = {"sorties": sorties, "station-time": -station, "first-visit": max(firsts, default=0)}
    aims["makespan"] = max((visit.end for visit in visits), default=0)
    return plan.value, aims.get(mission.objective, 0.0), cost if mission.priced else flight
