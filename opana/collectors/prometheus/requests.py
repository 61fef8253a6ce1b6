"""Reader for histograms of HTTP request durations, and which of a server's metrics those are.

A histogram's count gives completions, its sum the time that requests were in the system, and its buckets percentiles.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from opana.base.arrays import Bools
from opana.base.warnings import ResultWarning
from opana.base.wording import listed, percent
from opana.collectors.counting.requests.classes import label_classes, limit_classes
from opana.collectors.counting.series.intervals import IntervalGrid, IntervalMeans
from opana.collectors.counting.series.metric_series import MetricSeries, Quantity, series_counters
from opana.collectors.parsing.column_names import seconds_in
from opana.collectors.prometheus.queries import LabelledSeries, MetricQuery, selector
from opana.collectors.prometheus.stores import MetricGroup, MetricStore
from opana.counters.counters import Counters
from opana.counters.histogram import bucket_of, bucket_time
from opana.counters.rows import make_rows
from opana.counters.schema import SYSTEM
from opana.counters.sparse import SparseColumn

_METHOD = ("method", "http_request_method", "http_method")
# Kubernetes' service monitors add `endpoint` and `service` to everything, so those come last.
_ROUTE = ("route", "http_route", "handler", "uri", "path", "view", "url", "ingress", "endpoint", "service")
_STATUS = ("code", "status", "status_code", "http_response_status_code", "http_status_code", "response_code")
_SITE = "server"
_MAX_PARTIAL_SHARE = 0.25
_REQUEST_DURATION = re.compile(
    r"(?:\w+_)?(?:http_server_requests|http_(?:\w+_)?(?:duration|latency|time)|requests?_(?:duration|latency))"
    r"_(?P<unit>seconds|milliseconds|microseconds|ms)(?:_by_view_method)?"
)
# Calls that a service makes, parts of a request, and the monitoring's and the cluster's own traffic.
_NOT_SERVED = re.compile(
    r"client|outgoing|outbound|upstream|active|queue|connect|probe|middleware|handshake|proxy|(?:^|_)(?:db|sql|redis)_"
    r"|^(?:prometheus|promhttp|alertmanager|grafana|thanos|loki|cortex|mimir|tempo|vm|otelcol|pushgateway)_"
    r"|^(?:apiserver|kube\w*|etcd|coredns|storage|authentication|authorization|field|traefik|caddy|istio)_"
)

_SHORTEST = 1 / 16  # Of the first bound. Its bucket reaches down to 0, which log buckets cannot.
_LONGEST_BOUND = 1e9


class RequestHistogram(NamedTuple):
    """A histogram metric that times requests."""

    name: str  # Without _count, _sum or _bucket.
    unit: float = 1.0
    select: str = ""
    nested_by: str = ""  # A label whose values each count the same requests again.


_PROXIES = (
    RequestHistogram("nginx_ingress_controller_request_duration_seconds"),
    RequestHistogram("traefik_service_request_duration_seconds"),
    RequestHistogram("traefik_entrypoint_request_duration_seconds"),
    # Each handler that a request passes through reports it.
    RequestHistogram("caddy_http_request_duration_seconds", nested_by="handler"),
    # Both ends of a call report it.
    RequestHistogram("istio_request_duration_milliseconds", 1e-3, 'reporter="destination"'),
    RequestHistogram("envoy_http_downstream_rq_time", 1e-3, 'envoy_http_conn_manager_prefix!="admin"'),
)
USUAL_HISTOGRAMS = (
    "http_request_duration_seconds",
    "http_server_request_duration_seconds",
    "http_server_duration_milliseconds",
    "http_server_requests_seconds",
    *(proxy.name for proxy in _PROXIES),
)


@dataclass(frozen=True)
class RequestMetrics:
    """Reads request histograms into the whole system's counters, by request class."""

    histograms: Sequence[RequestHistogram]  # Where a job has several, the first is its own.
    select: str
    rules: Mapping[str, str]  # Of --class.
    class_label: str = ""

    def group(self) -> MetricGroup:
        return MetricGroup([self._query(histogram, "count", *_STATUS) for histogram in self.histograms], self._read)

    def _query(self, histogram: RequestHistogram, part: str, *by: str) -> MetricQuery:
        count, own = (selector(f"{histogram.name}_{end}", histogram.select, self.select) for end in ("count", part))
        classes = () if part == "bucket" else (self.class_label,) if self.class_label else (*_METHOD, *_ROUTE)
        nesting = (histogram.nested_by, _SITE) if histogram.nested_by else ()
        return MetricQuery(own, tuple(dict.fromkeys((*classes, *by, *nesting))), scraped_with=count, starts_unseen=True)

    def _read(self, store: MetricStore) -> Iterator[Counters | ResultWarning]:
        owners: dict[str, RequestHistogram] = {}
        parts = defaultdict[str, list[tuple[LabelledSeries, float]]](list)
        for histogram in self.histograms:
            outermost: set[tuple[str, ...]] = set()
            for part, by in (("count", _STATUS), ("sum", ()), ("bucket", ("le",))):
                all_series = store.counter_rates(self._query(histogram, part, *by))
                outermost = outermost or _outermost(all_series, histogram)
                for series in all_series:
                    if _nesting_key(series, histogram) not in outermost:
                        continue
                    if owners.setdefault(series.label("job"), histogram) is histogram:
                        parts[part].append((series, histogram.unit))
                if histogram not in owners.values():
                    break
        counts = [series for series, _ in parts["count"]]
        if not counts:
            return
        grid = IntervalGrid(series.means for series in counts)
        observed = yield from _observed_intervals(grid, counts)
        names = self._class_names([series for part in ("count", "sum") for series, _ in parts[part]], len(owners) > 1)
        by_quantity = defaultdict[tuple[Quantity, str], list[IntervalMeans]](list)
        for series in counts:
            by_quantity["X", names[series]].append(series.means)
            if status := series.label(*_STATUS):
                by_quantity["errors", names[series]].append(series.means.scaled(bool(re.match("5..$", status))))
        for series, unit in parts["sum"]:
            by_quantity["Q", names[series]].append(series.means.scaled(unit))
        used = {name for (quantity, name), own in by_quantity.items() if quantity == "X" and np.nansum(grid.total(own))}
        yield from series_counters(
            MetricSeries(quantity, grid.with_values(np.where(observed, grid.total(own), np.nan)), request_class=name)
            for (quantity, name), own in by_quantity.items()
            if name in used
        )
        if used and parts["bucket"]:
            histogram_rows = {"histogram": _log_buckets(grid, parts["bucket"])}
            rows = make_rows(grid.start, grid.end, resource=SYSTEM, kind="system", values=histogram_rows)
            yield Counters(rows.filter(observed))
        if len(owners) > 1:
            yield ResultWarning(
                "several-services",
                f"The requests of several jobs were added up: {listed(sorted(owners))}.",
                "If one calls another, a user's request counts more than once.",
                "Keep the one nearest the users, with requests = 'job=\"NAME\"' under [select] in a --metrics file.",
            )

    def _class_names(self, all_series: Sequence[LabelledSeries], with_job: bool) -> dict[LabelledSeries, str]:
        raw_names = pa.array([self._raw_class_name(series) for series in all_series], pa.string())
        names = [
            f"{series.label('job')}: {name}" if with_job and name not in self.rules else name
            for series, name in zip(all_series, label_classes(raw_names, self.rules).to_pylist(), strict=True)
        ]
        requests = Counter[str]()
        for series, name in zip(all_series, names, strict=True):
            requests[name] += _request_count(series)
        final = limit_classes(requests)
        return {series: final[name] for series, name in zip(all_series, names, strict=True)}

    def _raw_class_name(self, series: LabelledSeries) -> str:
        if self.class_label:
            return series.label(self.class_label)
        return f"{series.label(*_METHOD).upper()} {series.label(*_ROUTE)}".strip()


def request_histograms(names: Iterable[str]) -> list[RequestHistogram]:
    """The services' own, the plainest name first. Where there are none, a proxy's."""
    timed = timed_metrics(names)
    own = [
        RequestHistogram(name, seconds_in(match["unit"]) or 1.0)
        for name in sorted(timed, key=lambda name: ("_by_view" not in name, "http" not in name, len(name), name))
        if (match := _REQUEST_DURATION.fullmatch(name)) and not _NOT_SERVED.search(name) and "ingress" not in name
    ]
    return own or [proxy for proxy in _PROXIES if proxy.name in timed][:1]


def timed_metrics(names: Iterable[str]) -> set[str]:
    """The histograms and summaries among these names, without their _count."""
    return {name.removesuffix("_count") for name in names if name.endswith("_count") and len(name) < 200}


def _request_count(series: LabelledSeries) -> int:
    return round(np.nansum(series.means.values * (series.means.end - series.means.start)))


def _nesting_key(series: LabelledSeries, histogram: RequestHistogram) -> tuple[str, ...]:
    return tuple(map(series.label, ("instance", _SITE, histogram.nested_by))) if histogram.nested_by else ()


def _outermost(counts: Sequence[LabelledSeries], histogram: RequestHistogram) -> set[tuple[str, ...]]:
    """Of each site's nested handlers, the one that saw the most requests."""
    seen = Counter[tuple[str, ...]]()
    for series in counts:
        seen[_nesting_key(series, histogram)] += _request_count(series)
    return set({key[:-1]: key for key, _ in reversed(seen.most_common())}.values())


def _observed_intervals(grid: IntervalGrid, counts: Sequence[LabelledSeries]) -> Generator[ResultWarning, None, Bools]:
    """While one instance's count is unknown, so is the total."""
    instances = defaultdict[tuple[str, str], list[IntervalMeans]](list)
    for series in counts:
        instances[series.label("job"), series.label("instance")].append(series.means)
    seen, hole = np.zeros((2, len(grid.start)), dtype=bool)
    for own in instances.values():
        known = ~np.isnan(grid.total(own))
        seen |= known
        hole |= ~known & (grid.start >= own[0].start[0]) & (grid.end <= own[0].end[-1])
    seconds = grid.end - grid.start
    if (partly := seconds @ (seen & hole)) <= _MAX_PARTIAL_SHARE * (seconds @ seen):
        return seen & ~hole
    yield ResultWarning(
        "instances-missing",
        f"For {percent(partly / (seconds @ seen))} of the time, some instances' requests were not scraped.",
        "If they were serving, throughput is understated.",
        "Choose a period in which every instance was scraped.",
    )
    return seen


def _log_buckets(grid: IntervalGrid, all_series: Sequence[tuple[LabelledSeries, float]]) -> SparseColumn:
    """A histogram's few wide buckets, spread over the many narrow ones of Counters.

    It takes rates by `le`, each with its unit. As in `histogram_quantile`, times lie evenly within a bucket.
    """
    targets = defaultdict[tuple[str, str], defaultdict[float, list[IntervalMeans]]](lambda: defaultdict(list))
    for series, unit in all_series:
        if (bound := _parse_bound(series.label("le")) * unit) > 0:
            targets[series.label("job"), series.label("instance")][bound].append(series.means)
    layouts: dict[tuple[float, ...], np.ndarray] = {}
    for own in targets.values():
        bounds = tuple(sorted(own))
        below = np.nan_to_num([grid.total(own[bound]) for bound in bounds])
        layouts[bounds] = layouts.get(bounds, 0) + np.diff(np.maximum.accumulate(below), axis=0, prepend=0)
    entries = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
    seconds = grid.end - grid.start
    entries += [_spread_counts(bounds, rates * seconds) for bounds, rates in layouts.items() if len(bounds) > 1]
    row, key, amount = map(np.concatenate, zip(*entries, strict=True))
    return SparseColumn(row, key, amount)


def _parse_bound(text: str) -> float:
    try:
        return math.inf if float(text) > _LONGEST_BOUND else float(text)
    except ValueError:
        return math.nan


def _spread_counts(bounds: tuple[float, ...], counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    finite = [bound for bound in bounds if bound < math.inf]
    first, last = bucket_of(np.array([finite[0] * _SHORTEST, finite[-1]]))
    keys = np.arange(first, last + 1)
    edges = np.concatenate([[0.0], bucket_time(keys[:-1], 1.0), [math.inf]])
    shares = np.zeros((len(bounds), len(keys)))
    for index, (low, high) in enumerate(zip([0.0, *finite], finite, strict=False)):
        shares[index] = np.diff(edges.clip(low, high)) / (high - low)
    shares[len(finite) :, -1] = 1  # What is slower than every bound is known only to be at least that slow.
    amounts = counts.T @ shares
    row, column = np.nonzero(amounts)
    return row, keys[column], amounts[row, column]
