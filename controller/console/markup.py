"""Tables and the timeline, as HTML in which names stay text."""

import html
import math
from collections.abc import Iterator, Sequence

from controller.console.live_map import DARK, GREY, ink
from controller.console.overview import Overview, VehicleView, task_name
from controller.console.rows import TableRow

_WIDTH, _LEFT, _ROW, _LETTER = 1200, 120, 26, 7.0
_MOST_BARS = 3000


def table(headings: Sequence[str], rows: Sequence[TableRow]) -> str:
    head = "".join(f"<th>{heading}</th>" for heading in headings)
    body = (
        f'<tr class="{row.tone}">' + "".join(f"<td>{html.escape(cell)}</td>" for cell in row.cells)
        for row in rows
    )
    return f"<table><thead><tr>{head}</thead><tbody>{''.join(body)}</tbody></table>"


def paragraphs(lines: Sequence[str]) -> str:
    return "".join(f"<p>{html.escape(line)}</p>" for line in lines)


def timeline(overview: Overview) -> str:
    """Filled bars are service so far, and open ones the plan."""
    t, most = overview.t, max(_MOST_BARS // max(len(overview.vehicles), 1) // 2, 2)
    bars = {name: list(_bars(view, most)) for name, view in overview.vehicles.items()}
    last = max([t, 30.0, *(end for own in bars.values() for _, _, end, _ in own)])
    power = 10 ** math.floor(math.log10(last / 4))
    step = min(k * power for k in (1, 2, 5, 10) if last / (k * power) <= 10)
    count = math.floor(last / step) + 1
    scale, height = (_WIDTH - _LEFT - 30) / (count * step), _ROW * (len(bars) + 1)
    parts = [f'<svg viewBox="0 0 {_WIDTH} {height}" role="img" aria-label="timeline">']
    for tick in range(count + 1):
        x = _LEFT + tick * step * scale
        parts.append(f'<path d="M{x:.0f},20V{height}" stroke="#e8eaed"/>')
        parts.append(
            f'<text x="{x:.0f}" y="14" text-anchor="middle" fill="{GREY}">{tick * step:,g} s</text>'
        )
    for row, (name, own) in enumerate(bars.items()):
        y, free = _ROW * (row + 1), 0.0
        parts.append(f'<text x="0" y="{y + 21}" fill="{ink(row)}">{html.escape(name[:15])}</text>')
        for task, start, end, is_flown in own:
            x, width = _LEFT + max(start, 0) * scale, max((end - start) * scale, 3)
            style = f'fill="{ink(row) if is_flown else "white"}" stroke="{ink(row)}"'
            parts.append(f'<path d="M{x:.0f},{y + 13}h{width:.0f}v9h-{width:.0f}z" {style}/>')
            if free < x < _WIDTH - _LETTER * len(task[:16]):
                free = x + _LETTER * (len(task[:16]) + 1)
                parts.append(f'<text x="{x:.0f}" y="{y + 10}">{html.escape(task[:16])}</text>')
    parts.append(f'<path d="M{_LEFT + t * scale:.0f},20V{height}" stroke="{DARK}"/></svg>')
    return "".join(parts)


def _bars(view: VehicleView, most: int) -> Iterator[tuple[str, float, float, bool]]:
    yield from ((*visit, True) for visit in list(view.visits.values())[-most:])
    serving = view.report and view.report.serving
    if view.report and serving:
        yield task_name(serving.stop), serving.start, view.report.t, True
    for stop in view.stops[:most]:
        if not (serving and serving.stop.task == stop.task):
            end = stop.start + stop.duration if stop.task else stop.latest or stop.start
            yield task_name(stop), stop.start, end, False
