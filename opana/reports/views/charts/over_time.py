"""Load, utilization and response time, window by window."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from opana.base.arrays import Floats
from opana.base.times import as_datetime
from opana.base.wording import duration, percent
from opana.reports.views.analysis import ranked
from opana.reports.views.charts.chart import COLOURS, STROKES, Axis, Chart, ChartLine, Tooltip, time_axis
from opana.reports.views.downsampling import TimeBins
from opana.reports.views.phrases import name, rate

if TYPE_CHECKING:
    from opana.analysis.results import Analysis

MOST_SLOTS = 240


def time_charts(analysis: "Analysis", slots: TimeBins) -> list[Chart]:
    system, resources = analysis.windows.system, analysis.windows.resources
    order = [resource for resource in ranked(analysis) if resource in resources]
    load = _seen({"Requests": slots.of(system, "X")})
    busy = _seen({name(resource): slots.of(resources[resource], "U") for resource in order})
    times = _seen({"Mean response time": slots.of(system, "R")})
    charts = []
    if load:
        charts.append(_chart("Load", Axis("Completed", "req/s", high=_top(load) or None), slots, load, rate))
    if busy:
        charts.append(_chart("Utilization", Axis("Busy", "%", 0.01, high=max(1, _top(busy))), slots, busy, percent))
    elif jobs := _seen({name(resource): slots.of(resources[resource], "Q") for resource in order}):
        axis = Axis("Jobs present", high=_top(jobs) or None)
        charts.append(_chart("Jobs at each resource", axis, slots, jobs, "{:.3g}".format))
    if times:
        charts.append(_chart("Response time", time_axis("Mean", _top(times)), slots, times, duration))
    return charts


def _seen(series: Mapping[str, Floats]) -> dict[str, Floats]:
    """The first few that hold any value."""
    return dict([(label, values) for label, values in series.items() if np.isfinite(values).any()][: len(COLOURS)])


def _top(series: Mapping[str, Floats]) -> float:
    return 1.08 * max(float(np.nanmax(values)) for values in series.values())


def _chart(title: str, y: Axis, slots: TimeBins, series: Mapping[str, Floats], write: Callable[[float], str]) -> Chart:
    named = title not in ("Load", "Response time")
    lines = [
        ChartLine(label * named, slots.middles, values, colour, stroke)
        for (label, values), colour, stroke in zip(series.items(), COLOURS, STROKES, strict=False)
    ]
    tips = [
        Tooltip(
            [
                f"{as_datetime(middle):%Y-%m-%d %H:%M:%S} UTC" if slots.dated else f"Window {int(middle) + 1:,}",
                *(
                    f"{label}: " * named + (write(values[slot]) if np.isfinite(values[slot]) else "not observed")
                    for label, values in series.items()
                ),
            ],
            x=middle,
        )
        for slot, middle in enumerate(slots.middles.tolist())
    ]
    low, high = slots.middles[0] - slots.step / 2, slots.middles[-1] + slots.step / 2
    x = Axis("Time", "UTC", low=low, high=high, dates=True) if slots.dated else Axis("Window", low=low, high=high)
    return Chart(title=title, x=x, y=y, lines=lines, tips=tips, wide=True)
