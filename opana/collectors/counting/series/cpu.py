"""CPU utilization: its Counters rows, and how it follows from time by mode (user, system, idle and so on)."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from opana.base.arrays import Floats, ratio
from opana.collectors.counting.series.intervals import IntervalGrid, IntervalMeans, first_known
from opana.collectors.counting.series.metric_series import MetricSeries, SeriesResource
from opana.counters.rows import make_rows
from opana.counters.schema import CPU

BUSY_MODES = ("user", "nice", "system", "irq", "softirq", "other")
CPU_MODES = (*BUSY_MODES, "idle", "iowait", "steal")

_SHARE_TOLERANCE = 0.1


def cpu_rows(
    host: str,
    start: Floats,
    end: Floats,
    busy: Floats,
    steal: ArrayLike,
    iowait: ArrayLike,
    servers: ArrayLike,
    runnable: ArrayLike,
) -> pa.Table:
    """Rows from shares of all the processors' time, and the number of tasks running or runnable. NaN is unknown."""
    seconds = end - start
    capacity = np.multiply(servers, seconds)
    values = {
        "servers": servers,
        "B": busy * capacity,
        "busy_share": np.where(np.isnan(capacity), busy * seconds, np.nan),
        "steal": np.multiply(steal, capacity),
        "iowait": np.multiply(iowait, capacity),
        "W": np.multiply(runnable, seconds),
    }
    return make_rows(start, end, resource=CPU, kind="cpu", host=host, values=values).filter(~np.isnan(busy))


def cpu_series_from_modes(
    modes: Mapping[str, Sequence[IntervalMeans]],
    resource: SeriesResource,
    scale: float = 1.0,
    servers: IntervalMeans | None = None,
) -> Iterator[MetricSeries]:
    """Utilization, steal and iowait. Scaled, the modes total the number of processors, or 1 where averaged."""
    grid = IntervalGrid(means for parts in modes.values() for means in parts)
    busy, idle, iowait, steal = (
        scale * grid.total(means for mode in names for means in modes.get(mode, ()))
        for names in (BUSY_MODES, ["idle"], ["iowait"], ["steal"])
    )
    not_busy = idle + np.nan_to_num(iowait) + np.nan_to_num(steal)
    total = first_known(busy + not_busy, not_busy)
    typical = float(np.mean(total[total > 0])) if (total > 0).any() else 0.0
    has_all = {"user", "system", "idle"} <= modes.keys()
    if servers is not None:
        cpu_count = grid.total([servers])
    elif has_all and round(typical) > 1:
        cpu_count = np.full(len(total), float(round(typical)))
    else:
        cpu_count = np.ones(len(total))

    mismatch = np.abs(ratio(typical, np.nanmax(cpu_count, initial=0.0)) - 1)
    if has_all and not (mismatch > _SHARE_TOLERANCE and servers is None):
        # Dividing by their own total cancels the error in when the counters were read.
        capacity = busy + not_busy
    else:
        capacity, busy = cpu_count, cpu_count - not_busy if "idle" in modes and not has_all else busy
    share = ratio(busy, capacity)
    share = np.where(np.abs(share - 0.5) <= 0.5 + _SHARE_TOLERANCE, share.clip(0, 1), np.nan)
    yield MetricSeries("U", grid.with_values(share), resource)
    yield MetricSeries("steal", grid.with_values(ratio(steal, capacity) + 0 * share), resource)
    yield MetricSeries("iowait", grid.with_values(ratio(iowait, capacity) + 0 * share), resource)
    if servers is not None or (cpu_count > 1).any():
        yield MetricSeries("servers", grid.with_values(cpu_count), resource)
