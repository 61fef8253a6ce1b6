"""An analysis's windows averaged into a few equal bins of time, for a peak, a sparkline or a chart."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from opana.base.arrays import Floats, expand_ranges, ratio

if TYPE_CHECKING:
    from opana.analysis.results import Timeline


@dataclass(frozen=True, eq=False)
class TimeBins:
    """Equal parts of the period, each holding the windows whose middles lie in it."""

    middles: Floats  # Seconds since the epoch, or window numbers where the windows have no dates.
    step: float
    span: float  # The time that a bin's value is a mean over: no less than a window.
    dated: bool
    first: Floats  # With `last`, the bins that each window fills: a long window fills several.
    last: Floats
    seconds: Floats

    def means(self, laws: Mapping[str, Floats], symbol: str) -> Floats:
        """A mean in each bin, over its time or for R over its requests. NaN where nothing was observed."""
        values = laws.get(symbol, np.full(len(self.seconds), np.nan))
        weight = np.nan_to_num(laws.get("C", self.seconds) if symbol == "R" else self.seconds) * np.isfinite(values)
        return ratio(self._sum(np.where(weight > 0, values, 0) * weight), self._sum(weight))

    def _sum(self, values: Floats) -> Floats:
        widths = (self.last - self.first + 1).astype(int)
        _, bins = expand_ranges(self.first.astype(int), widths)
        return np.bincount(bins, np.repeat(values / widths, widths), len(self.middles)).astype(float)


def time_bins(timeline: "Timeline", max_bins: int) -> TimeBins | None:
    """None where there are too few windows to show a change over time."""
    if (windows := len(timeline.start)) < 3:
        return None
    dated = timeline.start[0] is not None
    start = np.array([moment.timestamp() if moment else n for n, moment in enumerate(timeline.start)], dtype=float)
    end = np.array([moment.timestamp() if moment else n + 1 for n, moment in enumerate(timeline.end)], dtype=float)
    origin, length, usual = start.min(), end.max() - start.min(), np.median(end - start)
    if usual <= 0:
        return None
    count = min(max_bins, max(windows, round(length / usual)))
    step = length / count
    middle = np.minimum(((start + end) / 2 - origin) // step, count - 1)
    first = np.minimum(middle, np.ceil((start - origin) / step - 0.5))
    last = np.maximum(middle, np.ceil((end - origin) / step - 0.5) - 1)
    return TimeBins(origin + (np.arange(count) + 0.5) * step, step, max(step, usual), dated, first, last, end - start)
