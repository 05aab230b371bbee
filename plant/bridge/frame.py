"""From a vehicle's own local frame to the frame of its states."""

import math
from typing import TYPE_CHECKING

import numpy as np

from messaging.payloads.vehicle_messages import Site
from plant.arrays import Array
from plant.bridge.autopilot_telemetry import Place, Telemetry
from plant.geodesy import sphere, wgs84

if TYPE_CHECKING:
    from pyproj import Geod

_PX4_RADIUS = 6_371_000.0
_ARDUPILOT_METRES_PER_DEGREE = math.radians(6_378_100.0)
_WAIT_FOR_HOME = 3.0  # seconds
_STANDING = 0.2  # m/s, up or down


class SharedFrame:
    """The frame that several vehicles share. Without an origin, `leader`'s own becomes it."""

    def __init__(self, origin: Place | None, leader: str) -> None:
        self.origin, self.leader = origin, leader


class VehicleFrame:
    """A mission's `site` outranks the shared frame, and with neither the local frame serves.

    In a mission, the ground on which the vehicle stood is at its pad's height. So no altitude
    above sea level, the mission's or the vehicle's, can put a layer under the ground.
    """

    def __init__(self, name: str, telemetry: Telemetry, shared: SharedFrame | None) -> None:
        self._name, self._telemetry, self._shared = name, telemetry, shared
        self.site: Site | None = None
        self.ground: Array | None = None  # where it stood, in its local frame
        self._first_located = math.inf
        self._turn = 0.0  # from the vehicle's north to the frame's, in radians
        wgs84()  # now, as loading it at the first position would stall every link

    def update(self, now: float) -> None:
        """With each valid position."""
        telemetry, shared = self._telemetry, self._shared
        assert telemetry.x is not None
        if shared and shared.origin is None and shared.leader == self._name:
            shared.origin = telemetry.origin
        self._first_located = min(self._first_located, now)
        if not telemetry.is_armed:
            # The heartbeat tells of arming up to a second late, when it may be climbing already.
            if self.ground is None or abs(telemetry.x[5]) < _STANDING:
                self.ground = telemetry.x[:3].copy()
        elif self.ground is None and telemetry.home and telemetry.origin:
            north, east = self._to_local(*telemetry.home[:2])
            self.ground = np.array([north, east, telemetry.origin[2] - telemetry.home[2]])
        elif self.ground is None and now - self._first_located > _WAIT_FOR_HOME:
            height = telemetry.height_over_home
            self.ground = np.array([0.0, 0.0, 0.0 if height is None else telemetry.x[2] + height])

    @property
    def is_known(self) -> bool:
        if self.site and self.ground is None:
            return False
        if self._shared or (self.site and self.site.origin):
            return bool(self._telemetry.origin and self._origin)
        return True

    @property
    def home(self) -> Array | None:
        return None if self.ground is None else self._placed(self.ground)[0]

    @property
    def sea_level(self) -> float | None:
        """The frame's down at sea level, by this vehicle's own altitude."""
        origin = self._telemetry.origin
        return origin[2] + self._down_offset() if origin and self.is_known else None

    def state(self, x: Array) -> Array:
        position, self._turn = self._placed(x[:3])
        return np.append(position, _turned(x[3:], self._turn))

    def to_vehicle(self, vector: list[float]) -> Array:
        """A velocity or an acceleration, at the latest state."""
        return _turned(np.array(vector), -self._turn)

    def from_degrees(self, latitude: float, longitude: float) -> tuple[float, float]:
        """Needs the vehicle's origin."""
        if origin := self._origin:
            return _project(wgs84(), origin, latitude, longitude)[:2]
        return self._to_local(latitude, longitude)

    @property
    def _origin(self) -> tuple[float, float] | None:
        if self.site and self.site.origin:
            return self.site.origin
        return self._shared.origin[:2] if self._shared and self._shared.origin else None

    def _placed(self, position: Array) -> tuple[Array, float]:
        north, east, turn = position[0], position[1], 0.0
        if origin := self._origin:
            north, east, turn = _project(wgs84(), origin, *self._to_degrees(north, east))
        return np.array([north, east, position[2] + self._down_offset()]), turn

    def _down_offset(self) -> float:
        if self.site and self.ground is not None:
            return float(self.site.pad[2] - self.ground[2])
        if self._shared and self._shared.origin and self._telemetry.origin:
            return self._shared.origin[2] - self._telemetry.origin[2]
        return 0.0

    def _to_degrees(self, north: float, east: float) -> tuple[float, float]:
        """Each autopilot has its own map, which differs from WGS 84 by metres in a kilometre."""
        assert self._telemetry.origin
        latitude, longitude, _ = self._telemetry.origin
        if self._telemetry.is_px4:
            bearing, metres = math.degrees(math.atan2(east, north)), math.hypot(north, east)
            longitude, latitude, _ = sphere(_PX4_RADIUS).fwd(longitude, latitude, bearing, metres)
            return latitude, longitude
        rise = north / _ARDUPILOT_METRES_PER_DEGREE
        return latitude + rise, longitude + east / _metres_per_degree_east(latitude + rise / 2)

    def _to_local(self, latitude: float, longitude: float) -> tuple[float, float]:
        assert self._telemetry.origin
        origin = self._telemetry.origin[:2]
        if self._telemetry.is_px4:
            return _project(sphere(_PX4_RADIUS), origin, latitude, longitude)[:2]
        degrees_east = math.remainder(longitude - origin[1], 360)
        return (
            (latitude - origin[0]) * _ARDUPILOT_METRES_PER_DEGREE,
            degrees_east * _metres_per_degree_east((latitude + origin[0]) / 2),
        )


def _project(
    globe: "Geod", origin: tuple[float, float], latitude: float, longitude: float
) -> tuple[float, float, float]:
    """Azimuthal equidistant: north, east, and the bearing that true north there has on the map."""
    outward, back, metres = globe.inv(origin[1], origin[0], longitude, latitude)
    bearing = math.radians(outward)
    turn = math.radians(math.remainder(outward - back - 180, 360)) if metres > 1 else 0.0
    return metres * math.cos(bearing), metres * math.sin(bearing), turn


def _metres_per_degree_east(latitude: float) -> float:
    return _ARDUPILOT_METRES_PER_DEGREE * max(math.cos(math.radians(latitude)), 0.01)


def _turned(vector: Array, angle: float) -> Array:
    north, east, down = vector.tolist()
    cosine, sine = math.cos(angle), math.sin(angle)
    return np.array([cosine * north - sine * east, sine * north + cosine * east, down])
