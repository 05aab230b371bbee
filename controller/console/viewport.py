"""The part of the ground that a map shows, and the tiles beneath it."""

import html
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from controller.console.task_shapes import MapPoint
from plant.geodesy import latitude_longitude, north_east_down

WIDTH, HEIGHT = 900, 620
_FILL, _LEAST_SPAN = 0.8, 40.0
_EQUATOR, _TILE, _DEEPEST = 40_075_017.0, 256, 19


@dataclass
class Viewport:
    """It follows the mission, until the operator moves it."""

    north: float = 0.0
    east: float = 0.0
    scale: float = 0.0  # pixels per metre; 0 before the first fit
    follows: bool = True

    def pixel(self, point: Sequence[float]) -> tuple[float, float]:
        x, y = point[1] - self.east, self.north - point[0]
        return WIDTH / 2 + x * self.scale, HEIGHT / 2 + y * self.scale

    def point(self, x: float, y: float) -> MapPoint:
        return self.north - (y - HEIGHT / 2) / self.scale, self.east + (x - WIDTH / 2) / self.scale

    def path(self, points: Iterable[Sequence[float]]) -> str:
        return " ".join("{:.1f},{:.1f}".format(*self.pixel(point)) for point in points)

    def zoom(self, factor: float) -> None:
        self.scale, self.follows = min(max(self.scale * factor, 1e-4), 200.0), False

    def centre_on(self, point: MapPoint) -> None:
        (self.north, self.east), self.follows = point, False

    def fit_again(self) -> None:
        self.scale, self.follows = 0.0, True

    def follow(self, points: list[MapPoint]) -> None:
        """It moves only when something has left it, so that a click lands where it was meant."""
        pixels = (self.pixel(point) for point in points)
        if self.scale and (
            not self.follows or all(0 < x < WIDTH and 0 < y < HEIGHT for x, y in pixels)
        ):
            return
        low, high = np.min(points or [(0, 0)], axis=0), np.max(points or [(0, 0)], axis=0)
        self.north, self.east = ((low + high) / 2).tolist()
        self.scale = _FILL * float(min([HEIGHT, WIDTH] / np.maximum(high - low, _LEAST_SPAN)))

    def tiles(self, template: str, origin: tuple[float, float]) -> Iterator[str]:
        """SVG images of a web map's tiles, each stretched between its own corners."""
        home = (*origin, 0.0)
        across = _EQUATOR * math.cos(math.radians(origin[0])) * self.scale / _TILE
        level = min(max(round(math.log2(max(across, 1.0))), 0), _DEEPEST)
        count, ends = 2**level, []
        for corner in ((0, 0), (WIDTH, HEIGHT)):
            latitude, longitude = latitude_longitude(*self.point(*corner), home)
            down = (1 - math.asinh(math.tan(math.radians(latitude))) / math.pi) / 2
            ends.append((int((longitude + 180) / 360 * count), int(down * count)))

        def pixel_of(x: int, y: int) -> tuple[float, float]:
            latitude = math.degrees(math.atan(math.sinh(math.pi * (1 - 2 * y / count))))
            place = north_east_down([latitude, x / count * 360 - 180, 0.0], home)
            return self.pixel(place.tolist())

        (west, top), (east, bottom) = ends
        for x in range(west, min(east, west + 8) + 1):
            for y in range(max(top, 0), min(bottom, top + 8, count - 1) + 1):
                (left, up), (right, down) = pixel_of(x, y), pixel_of(x + 1, y + 1)
                address = template
                for key, number in {"{z}": level, "{x}": x, "{y}": y}.items():
                    address = address.replace(key, str(number))
                yield (
                    f'<image href="{html.escape(address)}" x="{left:.1f}" y="{up:.1f}" '
                    f'width="{right - left + 0.5:.1f}" height="{down - up + 0.5:.1f}" '
                    'preserveAspectRatio="none" opacity="0.7"/>'
                )
