"""Where a map's labels go, so that none covers another."""

from collections.abc import Iterable
from typing import NamedTuple

_GAP = 7.0  # from the point
_SIDES = ((1, 1), (1, -1), (-1, 1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1))


class LabelBox(NamedTuple):
    x: float
    y: float
    width: float
    height: float

    def meets(self, other: "LabelBox") -> bool:
        return (
            -self.width < self.x - other.x < other.width
            and -self.height < self.y - other.y < other.height
        )

    def holds(self, other: "LabelBox") -> bool:
        return (
            0 <= other.x - self.x <= self.width - other.width
            and 0 <= other.y - self.y <= self.height - other.height
        )


def placed_labels(labels: Iterable[LabelBox], frame: LabelBox) -> list[LabelBox | None]:
    """Each comes with its x and y at its point. The first go first, and None finds no room."""
    placed: list[LabelBox | None] = []
    taken: list[LabelBox] = []
    for x, y, width, height in labels:
        near = [box for box in taken if abs(box.y - y) < height + box.height + _GAP]
        choices = (
            LabelBox(
                x + across * _GAP + (across - 1) * width / 2,
                y + up * _GAP / 2 * (2 - abs(across)) + (up - 1) * height / 2,
                width,
                height,
            )
            for across, up in _SIDES
        )
        free = (box for box in choices if frame.holds(box) and not any(map(box.meets, near)))
        placed.append(box := next(free, None))
        if box:
            taken.append(box)
    return placed
