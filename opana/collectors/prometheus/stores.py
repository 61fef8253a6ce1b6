"""A server as a store. It gives the counters themselves and opana takes differences, so no count is extrapolated.

A store of series as they were stored, which does its own adding and counting.

A range query repeats a sample at each step until the next scrape. A repeat is no sign that nothing happened.
"""

import json
from collections.abc import Callable, Iterable

import numpy as np

from opana.base.arrays import Bools, Floats
from opana.collectors.counting.series.intervals import is_gap, starts_before
from opana.collectors.counting.series.means import IntervalMeans
from opana.collectors.prometheus.client import QuerySteps, RangeQueries
from opana.collectors.prometheus.replies import SeriesSamples
from opana.collectors.prometheus.store import (
    TARGET,
    LabelledSeries,
    MetricQuery,
    MetricStore,
    by_target,
    is_selector,
    selector,
    values_at,
)

_STEPS_TIMED = 24

LOOKBACK = 300.0  # For this long after its last scrape, Prometheus goes on answering with a series.
_LONGEST_SCRAPE = 120.0
_NEARLY_ALL = 0.9


class ServerStore(MetricStore):
    def __init__(self, ranges: RangeQueries, names: Iterable[str], steps: QuerySteps) -> None:
        super().__init__(names)
        self._ranges, self._steps = ranges, steps
        self._clocks: dict[tuple[str, QuerySteps], dict[tuple[str, ...], list[SeriesSamples]]] = {}

    def rates(self, query: MetricQuery) -> list[LabelledSeries]:
        if self._lacks(query):
            return []
        tracks = []
        for target, series in by_target(self._fetch(_summed("sum", query)), query.target).items():
            times = np.unique(np.concatenate([samples.times for samples in series]))
            if self._keeps_pace(query, target, times):
                times = times[times < self._steps.last]  # The last step may lie past the last scrape.
                tracks += self._differences(series, times, times, query.starts_unseen)
            elif clock := self._clock(query, target, self._steps):
                present = np.isin(clock.times, times)
                # For five minutes after the last scrape, Prometheus goes on answering with it.
                stamps, fresh = np.unique(clock.values[present], return_index=True)
                order = np.argsort(fresh)
                times = clock.times[present][fresh[order]]
                tracks += self._differences(series, times, stamps[order], query.starts_unseen)
        return tracks

    def levels(self, query: MetricQuery) -> list[LabelledSeries]:
        if self._lacks(query):
            return []
        # A step that is as short as the scrapes may hold none.
        mean = f"avg_over_time({query.expression}[{round(self._steps.length * 1000)}ms]) or "
        return self._ending_steps(mean * is_selector(query.expression) + query.expression)

    def counts(self, query: MetricQuery) -> list[LabelledSeries]:
        return self._ending_steps(_summed("count", query))

    def _ending_steps(self, expression: str) -> list[LabelledSeries]:
        tracks = []
        for samples in self._fetch(expression):
            end, values = (column[samples.times > self._steps.first] for column in (samples.times, samples.values))
            tracks.append(
                LabelledSeries(samples.labels, IntervalMeans(np.round(end - self._steps.length, 3), end, values))
            )
        return tracks

    def _keeps_pace(self, query: MetricQuery, target: tuple[str, ...], times: Floats) -> bool:
        """Whether each step finds a sample of the same age, so that it need not be asked when each was scraped."""
        steps = self._steps
        # In shorter steps, or before a gap, a value may be a repeat of the last one scraped.
        if steps.length < LOOKBACK or len(times) < steps.count - 2 or steps.count < 4 * _STEPS_TIMED:
            return False
        timed = QuerySteps(steps.first + steps.count // 2 * steps.length, steps.length, _STEPS_TIMED)
        clock = self._clock(query, target, timed)
        return bool(clock and len(clock.times) > 2 and np.ptp(clock.times - clock.values) < 0.01 * steps.length)

    def _clock(self, query: MetricQuery, target: tuple[str, ...], steps: QuerySteps) -> SeriesSamples | None:
        """When the value at each step was scraped. That is slow to ask of many series, and `up` is only one."""
        choices = [f"timestamp({query.clock or query.expression})"]
        if query.target == TARGET and "up" in self.names and all(target):
            up = selector("up", f"job={json.dumps(target[0], ensure_ascii=False)}")
            choices.insert(0, f"timestamp({up}) and {up} == 1")
        for choice in choices:
            expression = f"max by ({','.join(query.target)}) ({choice})"
            if (expression, steps) not in self._clocks:
                self._clocks[expression, steps] = by_target(self._ranges.fetch(expression, steps), query.target)
            if found := self._clocks[expression, steps].get(target):
                return found[0]
        return None

    def _fetch(self, expression: str) -> list[SeriesSamples]:
        return self._ranges.fetch(expression, self._steps)


def _summed(operator: str, query: MetricQuery) -> str:
    return f"{operator} by ({','.join(query.target + query.by)}) ({query.expression})"


class RawStore(MetricStore):
    def __init__(self, names: Iterable[str], find: Callable[[str], list[SeriesSamples]]) -> None:
        super().__init__(names)
        self._find = find

    def rates(self, query: MetricQuery) -> list[LabelledSeries]:
        tracks = []
        for series in by_target(self._series(query), query.target).values():
            times = np.unique(np.concatenate([samples.times for samples in series]))
            # Raw samples of one target share their times. Where they do not, each series keeps its own.
            if 2 * max(len(samples.times) for samples in series) > len(times) + 1:
                totals = np.nansum([values_at(samples, times) for samples in series], axis=0)
                times = without_repeats(times, totals)
                tracks += self._differences(series, times, times, query.starts_unseen)
            else:
                tracks += [t for samples in series for t in self._differences([samples], samples.times, samples.times)]
        return tracks

    def levels(self, query: MetricQuery) -> list[LabelledSeries]:
        return [
            LabelledSeries(samples.labels, curve_of(samples))
            for samples in self._series(query)
            if len(samples.times) > 1
        ]

    def counts(self, query: MetricQuery) -> list[LabelledSeries]:
        curves = [(track.labels, track.curve) for track in self.levels(query)]
        return [LabelledSeries(labels, IntervalMeans(c.start, c.end, np.ones(len(c.end)))) for labels, c in curves]

    def _series(self, query: MetricQuery) -> list[SeriesSamples]:
        return [] if self._lacks(query) else self._find(query.expression)


def curve_of(samples: SeriesSamples) -> IntervalMeans:
    return IntervalMeans(starts_before(samples.times), samples.times, samples.values)


def without_repeats(times: Floats, totals: Floats) -> Floats:
    """Where a counter rises at every scrape, it shows which steps had none."""
    is_new = np.append(False, np.diff(totals) != 0)
    if len(waits := np.diff(times[is_new])) < 3:
        return times
    step, pace = float(np.median(np.diff(times))), float(np.median(waits))
    if np.mean(np.abs(waits - pace) <= 1.01 * step) < _NEARLY_ALL:
        return times
    changes = np.concatenate([times[:1], times[is_new], times[-1:]])
    at = np.cumsum(is_new)
    is_inside = ((at > 0) & (at <= len(waits))) | (pace > 1.5 * step)
    is_between_scrapes = ~is_new & is_inside & (changes[at + 1] - changes[at] <= min(pace + step, _LONGEST_SCRAPE))
    is_repeat: Bools = is_between_scrapes | _after_last_scrape(times, changes[at], pace + step)
    return times[~is_repeat]


def _after_last_scrape(times: Floats, changed: Floats, slack: float) -> Bools:
    """With the step before, which holds only part of its time."""
    ends = np.append(is_gap(np.diff(times)), True)
    frozen = (times - changed)[ends]
    is_stale = (frozen > 0) & (frozen > LOOKBACK - slack) & (frozen <= LOOKBACK)
    return np.isin(changed, changed[ends][is_stale]) & (times <= changed + LOOKBACK)
