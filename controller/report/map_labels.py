"""Names on a finished map."""

from collections.abc import Sequence
from typing import Any

from controller.labels import LabelBox, placed_labels

_MOST = 200


def draw_labels(axis: Any, labels: Sequence[tuple[Any, str]]) -> None:
    """Each has its east and north. One that would cover another is left out."""
    if not labels:
        return
    axis.figure.draw_without_rendering()
    axis.figure.set_layout_engine("none")
    texts = [axis.text(*point, name, size=8, zorder=7) for point, name in labels[:_MOST]]
    wanted = (
        LabelBox(*axis.transData.transform(point), *(text.get_window_extent().size + 2))
        for (point, _), text in zip(labels, texts, strict=False)
    )
    for text, box in zip(texts, placed_labels(wanted, LabelBox(*axis.bbox.bounds)), strict=True):
        if box:
            text.set(position=axis.transData.inverted().transform(box[:2]), va="bottom")
        else:
            text.remove()
