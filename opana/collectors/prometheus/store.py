"""What the readers of each exporter ask for, whether a server or saved replies answer."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from opana.base.arrays import Bools, Floats
from opana.base.warnings import ResultWarning
from opana.base.wording import counted, listed
from opana.collectors.counting.series.intervals import usual_steps
from opana.collectors.counting.series.means import IntervalMeans
from opana.collectors.prometheus.replies import Labels, SeriesSamples
from opana.counters.counters import Counters

TARGET = ("job", "instance")
_LONGEST_STEPS = 2.1  # Of the usual step. One missed scrape is no gap: the counter went on counting.


@dataclass(frozen=True)
class MetricQuery:
    expression: str
    by: tuple[str, ...] = ()  # The labels that matter, beside the target's. A store may sum over the others.
    target: tuple[str, ...] = TARGET  # The labels of whatever is read at one moment, and resets as one.
    clock: str = ""  # A selector whose samples are taken with these, if not the expression itself.
    starts_unseen: bool = False  # Whether a series is absent until it first counts something.


@dataclass(frozen=True, eq=False)
class LabelledSeries:
    labels: Labels
    curve: IntervalMeans

    def label(self, *names: str) -> str:
        """The first of these that it has."""
        return next((self.labels[name] for name in names if self.labels.get(name)), "")


@dataclass(frozen=True)
class MetricFamily:
    """Metrics that are read together."""

    anchor: MetricQuery  # The one that shows when there is data, and how many series there are.
    read: Callable[["MetricStore"], Iterable[Counters | ResultWarning]]


class MetricStore(ABC):
    def __init__(self, names: Iterable[str]) -> None:
        self.names = frozenset(names)
        self._resets: dict[str, set[float]] = {}

    @abstractmethod
    def rates(self, query: MetricQuery) -> list[LabelledSeries]:
        """Of a counter, a second. NaN marks a gap or a reset."""

    @abstractmethod
    def levels(self, query: MetricQuery) -> list[LabelledSeries]:
        """Of a gauge, series by series."""

    @abstractmethod
    def counts(self, query: MetricQuery) -> list[LabelledSeries]:
        """Tracks that add up to the number of series."""

    def warnings(self) -> Iterator[ResultWarning]:
        if resets := sum(map(len, self._resets.values())):
            seen = f"Counters fell back {counted(resets, 'time')}, as at a restart, on {listed(self._resets)}."
            yield ResultWarning("counter-reset", seen, "Those intervals count as unobserved.", size=resets)

    def _lacks(self, query: MetricQuery) -> bool:
        return is_selector(query.expression) and metric_of(query.expression) not in self.names

    def _differences(
        self, series: Sequence[SeriesSamples], times: Floats, stamps: Floats, starts_unseen: bool = False
    ) -> list[LabelledSeries]:
        """For one target's series. At each of `times` it was seen, as it had been when scraped at that stamp."""
        if len(times) < 2:
            return []
        totals = np.array([values_at(samples, times) for samples in series])
        gains, lost = np.diff(totals), np.isnan(totals[:, 1:])
        # A series may expire, but when most of the count goes at once, the process started again.
        reset = (gains < 0).any(axis=0) | (2 * np.nansum(totals[:, :-1] * lost, 0) > np.nansum(totals[:, :-1], 0))
        if starts_unseen:
            gains = np.array([_with_first_counts(own, gain) for own, gain in zip(totals, gains, strict=True)])
        if (fell := reset & ~lost.all(axis=0)).any():
            self._resets.setdefault(series[0].labels.get("instance", "a target"), set()).update(times[1:][fell])
        rates = np.where(reset | _is_gap(times), np.nan, gains / np.diff(stamps))
        curves = (IntervalMeans(times[:-1], times[1:], own) for own in rates)
        return [LabelledSeries(samples.labels, curve) for samples, curve in zip(series, curves, strict=True)]


def by_target(series: Iterable[SeriesSamples], target: Sequence[str]) -> dict[tuple[str, ...], list[SeriesSamples]]:
    groups: dict[tuple[str, ...], list[SeriesSamples]] = {}
    for samples in series:
        groups.setdefault(tuple(samples.labels.get(name, "") for name in target), []).append(samples)
    return groups


def selector(metric: str, *matchers: str) -> str:
    inside = ",".join(filter(None, matchers))
    return f"{metric}{{{inside}}}" if inside else metric


def metric_of(expression: str) -> str:
    return expression.partition("{")[0]


def is_selector(expression: str) -> bool:
    """Whether it picks stored series, and computes nothing."""
    return bool(re.fullmatch(r'[a-zA-Z_:][\w:]*(\{(?:[^{}"]|"(?:[^"\\]|\\.)*")*\})?', expression))


def one_job_each(tracks: Sequence[LabelledSeries]) -> list[LabelledSeries]:
    """Without the repeats of an instance that two jobs scrape."""
    jobs = {track.label("instance"): track.label("job") for track in sorted(tracks, key=lambda t: t.label("job"))}
    return [track for track in tracks if jobs[track.label("instance")] == track.label("job")]


def host_names(instances: Iterable[str]) -> dict[str, str]:
    """Without the exporter's port, unless that is all that tells two apart."""
    hosts = {name: name.rpartition(":")[0] if name.rpartition(":")[2].isdigit() else name for name in instances}
    uses = Counter(hosts.values())
    return {name: host if host and uses[host] == 1 else name for name, host in hosts.items()}


def values_at(samples: SeriesSamples, times: Floats) -> Floats:
    index = np.searchsorted(samples.times, times).clip(max=len(samples.times) - 1)
    return np.where(samples.times[index] == times, samples.values[index], np.nan)


def _is_gap(times: Floats) -> Bools:
    steps = np.diff(times)
    return steps > _LONGEST_STEPS * usual_steps(steps)


def _with_first_counts(totals: Floats, gains: Floats) -> Floats:
    """An absent series counted nothing, and one that appears began at 0, unless it plainly began long before."""
    is_steady = np.nansum(gains > 0) > np.count_nonzero(gains >= 0) / 2
    most = 10 * np.nanmax(gains) + 10 if is_steady else np.inf
    first = np.nan_to_num(totals[1:])
    return np.where(np.isnan(gains), np.where(first <= most, first, np.nan), gains)
