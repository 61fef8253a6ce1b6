"""A processor's time by mode, as exporters and dashboards give it, turned into busy time."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from opana.base.arrays import ratio
from opana.collectors.counting.series.means import IntervalGrid, IntervalMeans, MetricSeries, SeriesResource, either

_NEARLY_WHOLE = 0.1
BUSY_MODES = ("user", "nice", "system", "irq", "softirq", "other")


def mode_series(
    modes: Mapping[str, Sequence[IntervalMeans]],
    place: SeriesResource,
    scale: float = 1.0,
    servers: IntervalMeans | None = None,
) -> Iterator[MetricSeries]:
    """Scaled, the modes are processors' worth of time: they total the number of processors, or 1 where averaged."""
    grid = IntervalGrid(curve for curves in modes.values() for curve in curves)
    busy, idle, iowait, steal = (
        scale * grid.total(curve for mode in names for curve in modes.get(mode, ()))
        for names in (BUSY_MODES, ["idle"], ["iowait"], ["steal"])
    )
    resting = idle + np.nan_to_num(iowait) + np.nan_to_num(steal)
    total = either(busy + resting, resting)
    typical = float(np.mean(total[total > 0])) if (total > 0).any() else 0.0
    has_all = {"user", "system", "idle"} <= modes.keys()
    if servers is not None:
        whole = grid.total([servers])
    elif has_all and round(typical) > 1:
        whole = np.full(len(total), float(round(typical)))
    else:
        whole = np.ones(len(total))

    if has_all and not (np.abs(ratio(typical, np.nanmax(whole, initial=0.0)) - 1) > _NEARLY_WHOLE and servers is None):
        # Dividing by their own total cancels the error in when the counters were read.
        capacity = busy + resting
    else:
        capacity, busy = whole, whole - resting if "idle" in modes and not has_all else busy
    share = ratio(busy, capacity)
    share = np.where(np.abs(share - 0.5) <= 0.5 + _NEARLY_WHOLE, share.clip(0, 1), np.nan)
    yield MetricSeries("U", grid.curve(share), place)
    yield MetricSeries("steal", grid.curve(ratio(steal, capacity) + 0 * share), place)
    yield MetricSeries("iowait", grid.curve(ratio(iowait, capacity) + 0 * share), place)
    if servers is not None or (whole > 1).any():
        yield MetricSeries("servers", grid.curve(whole), place)
