"""Charts of load, utilization and response time over the measured period."""

from collections.abc import Callable, Mapping

import numpy as np

from opana.analysis.results import Analysis
from opana.analysis.summary import ranked_resources
from opana.analysis.time_bins import TimeBins
from opana.base.arrays import Floats
from opana.base.times import as_datetime
from opana.base.wording import duration, percent
from opana.reports.views.charts.chart import COLOURS, STROKES, Axis, Chart, ChartLine, Tooltip, time_axis
from opana.reports.views.phrases import name, rate


def time_charts(analysis: Analysis, bins: TimeBins) -> list[Chart]:
    system, resources = analysis.windows.system, analysis.windows.resources
    order = [resource for resource in ranked_resources(analysis) if resource in resources]
    load = _observed({"Requests": bins.means(system, "X")})
    busy = _observed({name(resource): bins.means(resources[resource], "U") for resource in order})
    times = _observed({"Mean response time": bins.means(system, "R")})
    charts = []
    if load:
        charts.append(_chart("Load", Axis("Completed", "req/s", high=_top(load) or None), bins, load, rate))
    if busy:
        charts.append(_chart("Utilization", Axis("Busy", "%", 0.01, high=max(1, _top(busy))), bins, busy, percent))
    elif jobs := _observed({name(resource): bins.means(resources[resource], "Q") for resource in order}):
        axis = Axis("Jobs present", high=_top(jobs) or None)
        charts.append(_chart("Jobs at each resource", axis, bins, jobs, "{:.3g}".format))
    if times:
        charts.append(_chart("Response time", time_axis("Mean", _top(times)), bins, times, duration))
    return charts


def _observed(series: Mapping[str, Floats]) -> dict[str, Floats]:
    """The first few that hold any value."""
    return dict([(label, values) for label, values in series.items() if np.isfinite(values).any()][: len(COLOURS)])


def _top(series: Mapping[str, Floats]) -> float:
    return 1.08 * max(float(np.nanmax(values)) for values in series.values())


def _chart(title: str, y: Axis, bins: TimeBins, series: Mapping[str, Floats], fmt: Callable[[float], str]) -> Chart:
    named = title not in ("Load", "Response time")
    lines = [
        ChartLine(label * named, bins.middles, values, colour, stroke)
        for (label, values), colour, stroke in zip(series.items(), COLOURS, STROKES, strict=False)
    ]
    tooltips = [
        Tooltip(
            [
                f"{as_datetime(middle):%Y-%m-%d %H:%M:%S} UTC" if bins.dated else f"Window {int(middle) + 1:,}",
                *(
                    f"{label}: " * named + (fmt(values[index]) if np.isfinite(values[index]) else "not observed")
                    for label, values in series.items()
                ),
            ],
            x=middle,
        )
        for index, middle in enumerate(bins.middles.tolist())
    ]
    low, high = bins.middles[0] - bins.step / 2, bins.middles[-1] + bins.step / 2
    x = Axis("Time", "UTC", low=low, high=high, dates=True) if bins.dated else Axis("Window", low=low, high=high)
    return Chart(title=title, x=x, y=y, lines=lines, tooltips=tooltips, wide=True)
