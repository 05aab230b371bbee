"""One plant's plots, as the options of an ECharts chart each."""

from collections.abc import Iterator, Sequence
from typing import Any

from controller.console.live_map import GREY, INKS, RED
from controller.console.overview import PlantView
from messaging.payloads.view_messages import Curve

MOST_PLOTS = 25
_NEAR = 3.0  # ranges of a curve; a bound further off would flatten it

Points = Sequence[Sequence[float | None]]


def plots_of(view: PlantView, with_plan: bool) -> list[tuple[str, dict[str, Any]]]:
    """Each with its title."""
    t = view.outlook.t if view.outlook and with_plan else []
    times = [*(kept[0].t for kept in (view.states, view.controls) if kept), *t[:1]]
    ends = [*(kept[-1].t for kept in (view.states, view.controls) if kept), *t[-1:]]
    if not times:
        return []
    span = min(times), max(*ends, min(times) + 1e-3)
    plots = []
    for curve, past in list(_quantities(view))[: MOST_PLOTS - 1]:
        plan = list(zip(t, curve.planned, strict=False))
        step = {"step": "end"} if curve.kind == "input" else {}
        series = [_line(past, INKS[0], **step), _line(plan, INKS[1], "dashed", **step)]
        series += [_line(bound, RED, "dotted") for bound in _bounds(curve, t, span, [*past, *plan])]
        plots.append((curve.name, _chart(series, span)))
    if view.step_times:
        mean, worst = ([(row[0], 1e6 * row[k]) for row in view.step_times] for k in (1, 2))
        series = [_line(worst, GREY), _line(mean, INKS[0])]
        plots.append(("time per step (µs): mean, and worst in grey", _chart(series, span)))
    return plots


def _quantities(view: PlantView) -> Iterator[tuple[Curve, Points]]:
    curves = view.outlook.curves if view.outlook else []
    pasts: dict[str, list[tuple[float, Sequence[float | None]]]] = {
        "measurement": [(state.t, state.x) for state in view.states],
        "input": [(control.t, control.u) for control in view.controls],
    }
    for kind, rows in pasts.items():
        own = [curve for curve in curves if curve.kind == kind]
        count = len(own) or (len(rows[-1][1]) if rows else 0)
        for k in range(min(count, MOST_PLOTS // 2)):
            unnamed = Curve(f"{kind} {k + 1}", "input" if kind == "input" else "limit", [], [], [])
            yield own[k] if own else unnamed, [(t, row[k]) for t, row in rows if k < len(row)]
    yield from ((curve, []) for curve in curves if curve.kind == "limit")


def _bounds(
    curve: Curve, t: list[float], span: tuple[float, float], shown: Points
) -> Iterator[Points]:
    values = [value for _, value in shown if value is not None] or [0.0]
    reach = _NEAR * max(max(values) - min(values), abs(values[-1]) / 10)
    for bound in (curve.lower, curve.upper):
        known = [value for value in bound if value is not None]
        if known and (curve.kind != "measurement" or abs(known[0] - values[-1]) <= reach):
            is_constant = len(bound) == 1
            yield (
                [(end, known[0]) for end in span]
                if is_constant
                else list(zip(t, bound, strict=False))
            )


def _line(points: Points, colour: str, dashes: str = "solid", **more: str) -> dict[str, Any]:
    style = {"color": colour, "type": dashes, "width": 1.5}
    return {"type": "line", "data": points, "showSymbol": False, "lineStyle": style, **more}


def _chart(series: list[dict[str, Any]], span: tuple[float, float]) -> dict[str, Any]:
    ends = {"showMinLabel": False, "showMaxLabel": False, "hideOverlap": True}
    across = {"min": span[0], "max": span[1], "axisLabel": ends, "axisLine": {"onZero": False}}
    return {
        "animation": False,
        "grid": {"left": 56, "right": 12, "top": 8, "bottom": 24},
        "xAxis": {"type": "value", **across},
        "yAxis": {"type": "value", "scale": True, "splitNumber": 3, "axisLine": {"onZero": False}},
        "series": series,
    }
