"""Parser for the JSON in which Prometheus answers a query."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from opana.base.arrays import Floats
from opana.base.errors import OpanaError
from opana.base.times import LATEST_TIME
from opana.base.warnings import ResultWarning
from opana.collectors.counting.series.intervals import IntervalMeans, interval_starts

Labels = Mapping[str, str]

NAME = "__name__"
_LARGEST = 1e30


class MalformedReplyError(OpanaError):
    """The reply is JSON, but holds no series."""


@dataclass(frozen=True, eq=False)
class SeriesSamples:
    """One series as Prometheus gives it: its labels, and a value at each time."""

    labels: Labels
    times: Floats
    values: Floats  # NaN in place of what is infinite or negative, too.

    def as_means(self) -> IntervalMeans:
        """Each value as the mean of the interval that it ends."""
        return IntervalMeans(interval_starts(self.times), self.times, self.values)


SamplesByLabels = dict[tuple[str, ...], list[SeriesSamples]]


def parse_samples(result: Any, source: str) -> list[SeriesSamples]:
    """From a reply's `data`, or from the `result` list inside that."""
    try:
        return [_parse_series(series) for series in (result["result"] if isinstance(result, dict) else result)]
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError):
        remedy = "Each series needs its metric, and its values as pairs of a time and a number."
        raise MalformedReplyError("this is not laid out as Prometheus' replies are", remedy, path=source) from None


def _parse_series(series: Mapping[str, Any]) -> SeriesSamples:
    pairs = [series["value"]] if "value" in series else [] if "histograms" in series else series["values"]
    times, values = np.array(pairs, dtype=float).reshape(len(pairs), 2).T
    if not ((times >= 0) & (times < LATEST_TIME)).all():
        raise ValueError("no time")
    labels = {str(name): str(value).encode(errors="replace").decode() for name, value in series["metric"].items()}
    return SeriesSamples(labels, times, np.where((values >= 0) & (values < _LARGEST), values, np.nan))


def merge_samples(all_samples: Iterable[SeriesSamples]) -> list[SeriesSamples]:
    """Each series once, from its parts in several replies, with its known values in order of time."""
    parts: dict[frozenset[tuple[str, str]], list[SeriesSamples]] = {}
    for samples in all_samples:
        parts.setdefault(frozenset(samples.labels.items()), []).append(samples)
    merged = []
    for own in parts.values():
        times, values = np.concatenate([s.times for s in own]), np.concatenate([s.values for s in own])
        known = ~np.isnan(values)
        times, first = np.unique(times[known], return_index=True)
        merged.append(SeriesSamples(own[0].labels, times, values[known][first]))
    return [samples for samples in merged if len(samples.times)]


def group_by_labels(series: Iterable[SeriesSamples], names: Sequence[str]) -> SamplesByLabels:
    groups: SamplesByLabels = {}
    for samples in series:
        groups.setdefault(tuple(samples.labels.get(name, "") for name in names), []).append(samples)
    return groups


def reply_warnings(reply: Mapping[str, Any], source: str, redact: Callable[[str], str]) -> Iterator[ResultWarning]:
    texts = reply.get("warnings")
    for text in texts[:5] if isinstance(texts, list) else []:
        seen = f"{source} warned: {redact(str(text)).rstrip('.')}."
        yield ResultWarning("prometheus-warning", seen, "Its data may be incomplete.")
