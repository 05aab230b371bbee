"""Link and contact from sampled positions. It imports no Opora."""

import math

import numpy as np
from scipy.sparse.csgraph import connected_components


def sampled_shares(sections, points, flying):
    """`points` are by instant and vehicle. Returns each one's share of link, and the contact."""
    station, reach = sections.get("station"), sections["datalink"]["range"]
    linked, heard = np.zeros(flying.shape, bool), np.zeros(len(flying), bool)
    for k in np.flatnonzero(flying.any(axis=1)):
        up = points[k, flying[k]]
        near = np.linalg.norm(up[:, None] - up, axis=2) <= reach + 1e-3
        count, group = connected_components(near)
        if station:
            away = np.linalg.norm(up - [*station["position"], 0][:3], axis=1)
            direct = away <= station["range"] + 1e-3
            linked[k, flying[k]], heard[k] = np.isin(group, group[direct]), direct.any()
        else:
            linked[k, flying[k]] = count == 1
    shares = [linked[own, k].mean() for k, own in enumerate(flying.T) if own.any()]
    return shares, heard.sum() / max(flying.any(axis=1).sum(), 1)


def shares_of_result(sections, result, samples=1500):
    """From what `assign --json` prints, for straight legs at full speed."""
    fleet = [entry for entry in sections["vehicle"] for _ in range(entry.get("count", 1))]
    end = max(sortie["landing"] for own in result["sorties"].values() for sortie in own)
    t = (np.arange(samples) + 0.5) * end / samples
    points, flying = np.zeros((samples, len(fleet), 3)), np.zeros((samples, len(fleet)), bool)
    for k, (vehicle, (name, sorties)) in enumerate(
        zip(fleet, result["sorties"].items(), strict=True)
    ):
        stays = result["routes"][name] + [r for r in result["relays"] if r["vehicle"] == name]
        base = [*vehicle["position"], 0]
        for sortie in sorties:
            times, places = [sortie["takeoff"]], [base]
            for stay in sorted(stays, key=lambda stay: stay["start"]):
                if sortie["takeoff"] <= stay["start"] <= sortie["landing"]:
                    arrival = times[-1] + math.dist(places[-1], stay["position"]) / vehicle["speed"]
                    assert arrival <= stay["start"] + 1e-6
                    times += [arrival, stay["end"]]
                    places += [stay["position"]] * 2
            times.append(times[-1] + math.dist(places[-1], base) / vehicle["speed"])
            assert times[-1] - times[0] <= vehicle.get("endurance", math.inf) + 1e-6
            aloft = (times[0] <= t) & (t <= times[-1])
            flying[:, k] |= aloft
            for axis, values in enumerate(np.transpose([*places, base])):
                points[aloft, k, axis] = np.interp(t[aloft], times, values)
    return sampled_shares(sections, points, flying)
