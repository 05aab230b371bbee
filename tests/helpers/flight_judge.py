"""The rules of a flight, from true positions and the mission's own keys. It imports no Opora."""

import itertools
import math

import numpy as np


def is_inside(area, points):
    if "radius" in area:
        return np.hypot(*(points[:, :2] - area["position"]).T) < area["radius"]
    corners, turned = np.array(area["polygon"], float), 0.0
    for one, other in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        a, b = ((corner - points[:, :2]) @ [1, 1j] for corner in (one, other))
        turned += np.angle(b * a.conj())
    return np.abs(turned) > math.pi


def least_distance(tracks, pads):
    """Between steps too, and only while one of the two is off its pad. With the pair's numbers."""
    up, least = np.linalg.norm(tracks - pads, axis=2) > 1.5, (math.inf, 0, 0, 0)
    for one, other in itertools.combinations(range(tracks.shape[1]), 2):
        apart, counted = tracks[:, one] - tracks[:, other], (up[:, one] | up[:, other])[:-1]
        near = np.flatnonzero(counted & (np.linalg.norm(apart[:-1], axis=1) < least[0] + 10))
        for share in np.linspace(0, 1, 6) if len(near) else ():
            metres = np.linalg.norm(apart[near] * (1 - share) + apart[near + 1] * share, axis=1)
            least = min(least, (float(metres.min()), one, other, int(near[metres.argmin()])))
    return least


def faults(sections, t, tracks, lost_at=()):
    """`tracks` is by step and vehicle. Each starts on its pad, and must end on the ground."""
    vehicles = [entry for entry in sections["vehicle"] for _ in range(entry.get("count", 1))]
    found, lost_at, step = [], dict(lost_at), t[1] - t[0]
    metres, one, other, when = least_distance(tracks, tracks[0])
    if metres < sections["fleet"]["clearance"]:
        found.append(f"clearance: {one} and {other} were {metres:.2f} m apart at {t[when]:.1f} s")
    fence = sections.get("fence", {})
    for k, vehicle in enumerate(vehicles):
        track = tracks[t < lost_at.get(k, math.inf), k]
        altitude = -track[:, 2]
        for zone in sections.get("no_fly", []):
            within = (altitude > zone.get("floor", -1e9)) & (altitude < zone.get("ceiling", 1e9))
            if (is_inside(zone, track) & within).any():
                found.append(f"zone: {k} entered {zone['id']}")
        if fence.keys() - {"ceiling"} and not is_inside(fence, track).all():
            found.append(f"fence: {k} left it")
        if altitude.max() > fence.get("ceiling", math.inf):
            found.append(f"ceiling: {k} rose to {altitude.max():.1f} m")
        speed = np.hypot(*(track[5:] - track[:-5])[:, :2].T).max(initial=0) / (5 * step)
        if speed > 1.05 * vehicle["speed"]:
            found.append(f"speed: {k} flew {speed:.1f} m/s")
        up = track[:, 2] < track[0, 2] - 0.5
        flights = [step * len(list(run)) for is_up, run in itertools.groupby(up) if is_up]
        flown = max(flights, default=0) if "turnaround" in vehicle else sum(flights)
        if flown > vehicle.get("endurance", math.inf):
            found.append(f"endurance: {k} flew for {flown:.1f} s")
        if up[-1] and k not in lost_at:
            found.append(f"stuck: {k} is still at {track[-1].round(1)}")
    return found
