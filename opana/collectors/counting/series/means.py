"""Series of means over intervals, which is what every store of metrics gives, turned into counters."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import pyarrow as pa

from opana.base.arrays import Floats
from opana.base.errors import OpanaError
from opana.base.warnings import ResultWarning
from opana.collectors.counting.parsed import Deferred
from opana.collectors.counting.series.hardware import DiskSeries, disk_pieces
from opana.collectors.options import ReadOptions
from opana.collectors.parsing.timestamps import EARLIEST
from opana.counters.counters import Counters, Timing
from opana.counters.rows import make_rows
from opana.counters.schema import ANY, SYSTEM, Kind

MAX_RESOURCES = 10_000
FULL = 1.05  # Rounding and jitter take a share a little past 1.

# A, X and errors are a second. U, steal and iowait are shares of all the servers' time, and throttled of the clock's.
# busy is the mean number of busy servers, and R the mean time of a completion.
Quantity = Literal["A", "X", "errors", "U", "steal", "iowait", "throttled", "busy", "Q", "R", "servers", "users"]

_UNWEIGHTED = ResultWarning(
    "no-throughput",
    "Response times came with no count of requests, so every interval weighs the same in their mean.",
    "Throughput, demands and forecasts need that count.",
    "Export the request rate too, and name its column with --column throughput=NAME.",
)


@dataclass(frozen=True, eq=False)
class IntervalMeans:
    """A mean for each of some intervals, which are in order and do not overlap. NaN is unknown."""

    start: Floats
    end: Floats
    values: Floats

    def at(self, moments: Floats) -> Floats:
        index = np.searchsorted(self.end, moments)
        return np.where(np.append(self.start, np.inf)[index] <= moments, np.append(self.values, np.nan)[index], np.nan)

    def times(self, factor: float) -> "IntervalMeans":
        return IntervalMeans(self.start, self.end, self.values * factor)


@dataclass(frozen=True)
class SeriesResource:
    resource: str = SYSTEM
    kind: Kind = "system"
    host: str = ANY


@dataclass(frozen=True, eq=False)
class MetricSeries:
    """Several of one quantity, place and class are parts of it: they add up, or for U and R are averaged."""

    quantity: Quantity
    curve: IntervalMeans
    place: SeriesResource = SeriesResource()
    request_class: str = ANY


class IntervalGrid:
    """The intervals that some curves cut time into."""

    def __init__(self, curves: Iterable[IntervalMeans]) -> None:
        edges = np.unique(np.concatenate([np.empty(0), *(edge for c in curves for edge in (c.start, c.end))]))
        self.start, self.end = edges[:-1], edges[1:]
        self._middles = (self.start + self.end) / 2

    def total(self, curves: Iterable[IntervalMeans]) -> Floats:
        """NaN only where none of them has a value."""
        total = np.full(len(self.start), np.nan)
        for curve in curves:
            part = curve.at(self._middles)
            total = either(total + part, total, part)
        return total

    def mean(self, curves: Sequence[IntervalMeans]) -> Floats:
        return self.total(curves) / self.total(IntervalMeans(c.start, c.end, c.values * 0 + 1) for c in curves)

    def curve(self, values: Floats) -> IntervalMeans:
        return IntervalMeans(self.start, self.end, values)


def either(*choices: Floats) -> Floats:
    """Elementwise, the first that is known."""
    values = choices[0]
    for choice in choices[1:]:
        values = np.where(np.isnan(values), choice, values)
    return values


def added(curves: Sequence[IntervalMeans]) -> IntervalMeans:
    grid = IntervalGrid(curves)
    return grid.curve(grid.total(curves))


@dataclass(frozen=True, eq=False)
class RequestSeries(Deferred):
    """One file's series about requests. Their rate and their response time are often exported apart."""

    series: Sequence[MetricSeries]

    @classmethod
    def finish(cls, pieces: Sequence[Self], options: ReadOptions) -> Iterator[Counters | ResultWarning]:
        whole = [piece for piece in pieces if {"X", "R"} <= {series.quantity for series in piece.series}]
        for piece in whole:
            yield from series_pieces(piece.series)
        yield from series_pieces([series for piece in pieces if piece not in whole for series in piece.series])


def file_pieces(every: Sequence[MetricSeries]) -> Iterator[Counters | ResultWarning | RequestSeries]:
    yield from series_pieces([series for series in every if series.place.resource != SYSTEM])
    if requests := [series for series in every if series.place.resource == SYSTEM]:
        yield RequestSeries(requests)


def series_pieces(every: Iterable[MetricSeries]) -> Iterator[Counters | ResultWarning]:
    places = defaultdict[SeriesResource, list[MetricSeries]](list)
    for series in every:
        places[series.place].append(series)
    if len(places) > MAX_RESOURCES:
        cause = f"the series name {len(places):,} hosts and resources, and the limit is {MAX_RESOURCES:,}"
        raise OpanaError(cause, "Export fewer, or check which columns were taken for host and resource.")
    disks = defaultdict[str, list[DiskSeries]](list)
    for place, members in places.items():
        grid = IntervalGrid(series.curve for series in members)
        if place.kind == "disk":
            means = _means(grid, members)
            present = either(means["Q"], means["X"] * means["R"])
            busy = either(means["U"], means["busy"])
            disks[place.host].append(DiskSeries(place.resource, grid.start, grid.end, busy, means["X"], present))
            continue
        yield Counters(_rows(place, grid, members), timing=_timing(grid.end))
        if (quantities := {series.quantity for series in members}) & {"R", "X"} == {"R"} and "Q" not in quantities:
            yield _UNWEIGHTED
    for host, own in disks.items():
        yield from disk_pieces(own, host, _timing(own[0].end))


def _timing(moments: Floats) -> Timing:
    return "undated" if (moments < EARLIEST).all() else "dated"


def _means(grid: IntervalGrid, members: Iterable[MetricSeries]) -> defaultdict[Quantity, Floats]:
    curves = defaultdict[Quantity, list[IntervalMeans]](list)
    for series in members:
        curves[series.quantity].append(series.curve)
    means = defaultdict[Quantity, Floats](lambda: grid.total([]))
    for quantity, own in curves.items():
        means[quantity] = grid.mean(own) if quantity in ("R", "U") else grid.total(own)
    return means


def _rows(place: SeriesResource, grid: IntervalGrid, members: Sequence[MetricSeries]) -> pa.Table:
    by_class = defaultdict[str, list[MetricSeries]](list, {ANY: []})
    for series in members:
        by_class[series.request_class].append(series)
    servers = grid.total(series.curve for series in members if series.quantity == "servers")
    servers[servers <= 0] = math.nan
    has_rate = any(series.quantity == "X" for series in members)
    amounts = {name: _amounts(_means(grid, own), servers, has_rate) for name, own in by_class.items()}
    known = {name: ~np.isnan(list(columns.values())).all(axis=0) for name, columns in amounts.items()}
    known[ANY] = np.logical_or.reduce(list(known.values()))
    seconds = grid.end - grid.start
    return pa.concat_tables(
        make_rows(
            grid.start,
            grid.end,
            host=place.host,
            resource=place.resource,
            kind=place.kind,
            request_class=name,
            values={"servers": servers} | {column: means * seconds for column, means in columns.items()},
        ).filter(known[name])
        for name, columns in amounts.items()
    )


def _amounts(means: defaultdict[Quantity, Floats], servers: Floats, has_rate: bool) -> dict[str, Floats]:
    """The counters' columns, for each second."""
    busy = either(means["busy"], means["U"] * servers)
    rate, timed = means["X"], means["R"] * 0 + 1
    present = either(means["Q"], rate * means["R"], np.where((rate == 0) & np.isfinite(timed).any(), 0, np.nan))
    return {
        "A": means["A"],
        "C": rate,
        "B": busy,
        "busy_share": np.where(np.isnan(busy), means["U"], np.nan),
        "W": present,
        "errors": means["errors"],
        "steal": means["steal"] * servers,
        "iowait": means["iowait"] * servers,
        "throttled": means["throttled"],
        "user_time": means["users"],
    } | (
        {"elapsed": either(rate * means["R"], present + 0 * rate), "timed": rate + 0 * present}
        if has_rate
        else {"elapsed": means["R"], "timed": timed}
    )
