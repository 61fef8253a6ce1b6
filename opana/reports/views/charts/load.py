"""Throughput and response time against load.

A forecast against the one model value that `--set` swept.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from opana.base.wording import duration, number, percent
from opana.planning.load_curve import LoadCurve
from opana.predictors.core.results import Forecast, Interval, Point
from opana.reports.views.charts.chart import (
    Axis,
    Chart,
    ChartBand,
    ChartLine,
    Colour,
    Marker,
    ReferenceLine,
    Tooltip,
    floats,
    time_axis,
)
from opana.reports.views.phrases import multiple, name, percentile, rate, short_rate, users, within
from opana.reports.views.points import interval, settings_of
from opana.reports.views.tables import evenly

if TYPE_CHECKING:
    from opana.planning.objectives import Objective


# An open system's response time has no ceiling, so its chart stops at the value for this share of the capacity.
_SHOWN_LOAD = 0.85
_MOST_OBJECTIVES = 3
_ABOVE_OBJECTIVE = 2.5
_TAIL_COLOURS: tuple[Colour, ...] = ("purple", "teal", "green")

_MOST_POINTS = 200
_MOST_MARKED = 30


def load_text(curve: LoadCurve, load: float) -> str:
    if curve.unit == "scale":
        return f"{multiple(load)} the model's load"
    return rate(load) if curve.unit == "rate" else users(load)


def load_charts(curve: LoadCurve, most_load: float | None = None) -> list[Chart]:
    """`most_load` is the most that meets the objectives, where a plan has found it."""
    label, unit = {"rate": ("Load", "req/s"), "users": ("Load", "users"), "scale": ("Load", "× the model's")}[
        curve.unit
    ]
    x = Axis(label, unit, high=1.02 * curve.loads[-1], whole=curve.unit == "users")
    marks = (
        [ReferenceLine(f"knee, {users(knee)}", knee, True)]
        if curve.unit == "users" and (knee := curve.forecast.knee)
        else []
    )
    if curve.unit == "rate" and (capacity := curve.forecast.max_throughput):
        marks.append(ReferenceLine(f"knee, {short_rate(capacity)}", capacity, True))
    if most_load:
        marks.append(ReferenceLine(f"most load, {number(most_load)}", most_load, True, "red", before=True))
    timed = any(point.response_time for point in curve.forecast.points)
    return [_throughput(curve, x, marks), *([_response_time(curve, x, marks)] if timed else [])]


def _throughput(curve: LoadCurve, x: Axis, marks: list[ReferenceLine]) -> Chart:
    points, loads, most = curve.forecast.points, floats(curve.loads), curve.forecast.max_throughput
    line = ChartLine("Model", loads, floats(point.throughput for point in points))
    bands = _band(curve, "throughput") if curve.unit != "rate" else []
    if curve.unit == "rate" and (ends := curve.forecast.max_throughput_interval):
        # An open load is carried in full until capacity, so only the capacity is in doubt.
        low, high = np.minimum(loads, ends[0] or 0), np.minimum(loads, ends[1] or np.inf)
        bands = [ChartBand("90% interval", loads, low, high)]
    markers, tips = _markers(curve, "throughput", rate)
    top = max(float(np.nanmax(values, initial=0)) for values in [line.y, *(each.y for each in markers)])
    limit = [ReferenceLine(f"{name(curve.forecast.bottleneck, 24)} gives out", most, False)] if most else []
    return Chart(
        title="Throughput against load",
        x=x,
        y=Axis("Throughput", "req/s", high=1.2 * max(top, most or 0) or None),
        lines=[line, *(_bounds(curve, "throughput") if curve.unit != "rate" else []), *markers],
        bands=bands,
        rules=[*marks, *limit],
        tips=[*_tips(curve), *tips],
        followed=line,
    )


def _response_time(curve: LoadCurve, x: Axis, marks: list[ReferenceLine]) -> Chart:
    points, loads = curve.forecast.points, floats(curve.loads)
    mean = ChartLine("Model, mean", loads, floats(point.response_time for point in points))
    timed = [each for each in dict.fromkeys(check.objective for check in curve.checks) if each.measure != "utilization"]
    objectives = timed[:_MOST_OBJECTIVES]
    tails = list(_tails(curve, objectives))
    markers, tips = _markers(curve, "response_time", duration)
    shown = _within_view(curve)
    heights = [float(np.nanmax(line.y[shown], initial=0)) for line in [mean, *tails]]
    if objectives:
        # The objective is what the eye looks for, so it must not lie along the axis.
        heights = [min(max(heights), _ABOVE_OBJECTIVE * max(objective.limit for objective in objectives))]
    heights += [float(np.nan_to_num(line.y[curve.start])) for line in [mean, *tails]]
    # A few slow windows must not flatten the rest.
    heights += [float(np.nanquantile(line.y, 0.95 if len(line.y) > 20 else 1)) for line in markers]
    heights += [1.15 * objective.limit for objective in objectives]
    return Chart(
        title="Response time against load",
        x=x,
        y=time_axis("Response time", 1.15 * max(heights)),
        lines=[mean, *tails, *_bounds(curve, "response_time"), *markers],
        bands=_band(curve, "response_time"),
        rules=[
            *(replace(mark, from_top=True) for mark in marks),
            *(ReferenceLine(f"{name(each.name, 28)} objective", each.limit, False, "red") for each in objectives),
        ],
        tips=[*_tips(curve), *tips],
        followed=mean,
    )


def _within_view(curve: LoadCurve) -> list[bool]:
    most = curve.forecast.max_throughput
    return [p.rate is None or most is None or (p.throughput or 0) <= _SHOWN_LOAD * most for p in curve.forecast.points]


def _tails(curve: LoadCurve, objectives: Sequence["Objective"]) -> Iterator[ChartLine]:
    """What the objectives are about, or else the p95."""
    loads = floats(curve.loads)
    judged = [objective for objective in objectives if objective.subject or objective.measure != "mean"]
    for objective, colour in zip(judged, _TAIL_COLOURS, strict=False):
        values = floats(check.value for check in curve.checks if check.objective == objective)
        yield ChartLine(f"Model, {name(objective.name)}", loads, values, colour, "dashed")
    p95 = floats(percentile(point.percentiles, "95") for point in curve.forecast.points)
    if not objectives and np.isfinite(p95).any():
        yield ChartLine("Model, p95", loads, p95, "purple", "dashed")


def _band(curve: LoadCurve, quantity: str) -> list[ChartBand]:
    ends = [interval(point, quantity) or (None, None) for point in curve.forecast.points]
    low, high = floats(low for low, _ in ends), floats(np.inf if high is None else high for _, high in ends)
    return [ChartBand("90% interval", floats(curve.loads), low, high)] if np.isfinite(low).any() else []


def _bounds(curve: LoadCurve, quantity: str) -> list[ChartLine]:
    ends: list[Interval] = [getattr(each.asymptotic_bounds, quantity, (None, None)) for each in curve.forecast.points]
    sides = [side for side in map(floats, zip(*ends, strict=True)) if np.isfinite(side).any()]
    label = "Bounds" if len(sides) > 1 else "Bound"
    return [
        ChartLine(label * (not place), floats(curve.loads), side, "grey", "dotted") for place, side in enumerate(sides)
    ]


def _markers(curve: LoadCurve, quantity: str, write: Callable[[float], str]) -> tuple[list[ChartLine], list[Tooltip]]:
    groups = {
        "Measured": [(reading.load, getattr(reading, quantity)) for reading in curve.measured],
        "This result": [(load, getattr(point, quantity)) for load, point in curve.asked],
    }
    lines, tips = [], []
    for label, pairs in groups.items():
        if known := [(load, value) for load, value in pairs if value is not None]:
            x, y = map(floats, zip(*known, strict=True))
            measured = label == "Measured"
            lines.append(
                ChartLine(label, x, y, "orange" if measured else "ink", None, "ring" if measured else "diamond")
            )
            tips += [
                Tooltip([f"{label}, at {load_text(curve, load)}", write(value)], load, value) for load, value in known
            ]
    return lines, tips


def _tips(curve: LoadCurve) -> list[Tooltip]:
    return [
        Tooltip([load_text(curve, load), *point_values(point)], x=load)
        for load, point in zip(curve.loads, curve.forecast.points, strict=True)
    ]


def point_values(point: Point) -> Iterator[str]:
    if point.throughput is not None:
        yield f"Throughput: {short_rate(point.throughput)}"
    if not point.stable:
        yield "Overloaded: queues grow without end"
    if point.response_time is not None:
        yield f"Mean: {duration(point.response_time)}{within(interval(point, 'response_time'), duration)}"
    if (p95 := percentile(point.percentiles, "95")) is not None:
        yield f"p95: {duration(p95)}"
    if (busiest := point.stations.get(point.bottleneck or "")) and busiest.utilization is not None:
        yield f"{name(point.bottleneck)}: {percent(busiest.utilization)} busy"


def sweep_charts(forecast: Forecast) -> list[Chart]:
    """Nothing, unless the points differ in one number and nothing else."""
    points = evenly(forecast.points, _MOST_POINTS)
    swept = [path for path, first in points[0].settings.items() if any(p.settings[path] != first for p in points)]
    if len(swept) != 1 or len(forecast.loads) > 1:
        return []
    values = [point.settings[swept[0]] for point in points]
    if len(numbers := [value for value in values if isinstance(value, int | float)]) < len(values):
        return []
    order = sorted(range(len(points)), key=numbers.__getitem__)
    points, x = [points[place] for place in order], floats(sorted(numbers))
    axis = Axis(name(swept[0], 44), low=None, whole=not (x % 1).any())
    tips = [
        Tooltip([settings_of(point), *point_values(point)], x=at) for point, at in zip(points, x.tolist(), strict=True)
    ]
    flows, times = [point.throughput for point in points], [point.response_time for point in points]
    quantities = [("Throughput", Axis("Throughput", "req/s", high=1.1 * max(f or 0 for f in flows) or None), flows)]
    if any(times):
        quantities.append(("Mean response time", time_axis("Mean", 1.1 * max(time or 0 for time in times)), times))
    marker: Marker | None = "diamond" if len(points) <= _MOST_MARKED else None
    return [
        Chart(title=title, x=axis, y=y, lines=[ChartLine("", x, floats(values), marker=marker)], tips=tips)
        for title, y, values in quantities
    ]
