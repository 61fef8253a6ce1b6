"""Requests, from histograms of their times: the count gives completions, and the sum their time present.

Which of a server's metrics time HTTP requests.

A Prometheus histogram's few wide buckets, spread over the counters' many narrow ones.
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
from opana.collectors.counting.requests.classes import bound_classes, label_classes
from opana.collectors.counting.series.means import IntervalGrid, IntervalMeans, MetricSeries, Quantity, series_pieces
from opana.collectors.parsing.column_names import seconds_in
from opana.collectors.prometheus.store import LabelledSeries, MetricFamily, MetricQuery, MetricStore, selector
from opana.counters.counters import Counters
from opana.counters.histogram import bucket_of, time_at
from opana.counters.rows import make_rows
from opana.counters.schema import SYSTEM
from opana.counters.sparse import SparseColumn

_METHOD = ("method", "http_request_method", "http_method")
# Kubernetes' service monitors add `endpoint` and `service` to everything, so those come last.
_ROUTE = ("route", "http_route", "handler", "uri", "path", "view", "url", "ingress", "endpoint", "service")
_STATUS = ("code", "status", "status_code", "http_response_status_code", "http_status_code", "response_code")
_SITE = "server"
_FEW_HOLES = 0.25
_TIMES_REQUESTS = re.compile(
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
    name: str  # Without _count, _sum or _bucket.
    unit: float = 1.0
    select: str = ""
    layer: str = ""  # A label whose values each count the same requests again.


@dataclass(frozen=True)
class RequestMetrics:
    histograms: Sequence[RequestHistogram]  # Where a job has several, the first is its own.
    select: str
    rules: Mapping[str, str]  # Of --class.
    class_label: str = ""

    def families(self) -> Iterator[MetricFamily]:
        """One anchor for each histogram, but they are all read at once."""
        for number, histogram in enumerate(self.histograms):
            yield MetricFamily(
                self._query(histogram, "count", *_STATUS), self._read if number == 0 else lambda store: ()
            )

    def _query(self, histogram: RequestHistogram, part: str, *by: str) -> MetricQuery:
        count, own = (selector(f"{histogram.name}_{end}", histogram.select, self.select) for end in ("count", part))
        classes = () if part == "bucket" else (self.class_label,) if self.class_label else (*_METHOD, *_ROUTE)
        layers = (histogram.layer, _SITE) if histogram.layer else ()
        return MetricQuery(own, tuple(dict.fromkeys((*classes, *by, *layers))), clock=count, starts_unseen=True)

    def _read(self, store: MetricStore) -> Iterator[Counters | ResultWarning]:
        owners: dict[str, RequestHistogram] = {}
        parts = defaultdict[str, list[tuple[LabelledSeries, float]]](list)
        for histogram in self.histograms:
            layers: set[tuple[str, ...]] = set()
            for part, by in (("count", _STATUS), ("sum", ()), ("bucket", ("le",))):
                tracks = store.rates(self._query(histogram, part, *by))
                layers = layers or _outermost(tracks, histogram)
                for track in tracks:
                    if _layer(track, histogram) not in layers:
                        continue
                    if owners.setdefault(track.label("job"), histogram) is histogram:
                        parts[part].append((track, histogram.unit))
                if histogram not in owners.values():
                    break
        counts = [track for track, _ in parts["count"]]
        if not counts:
            return
        grid = IntervalGrid(track.curve for track in counts)
        observed = yield from _observed(grid, counts)
        names = self._class_names([track for part in ("count", "sum") for track, _ in parts[part]], len(owners) > 1)
        curves = defaultdict[tuple[Quantity, str], list[IntervalMeans]](list)
        for track in counts:
            curves["X", names[track]].append(track.curve)
            if status := track.label(*_STATUS):
                curves["errors", names[track]].append(track.curve.times(bool(re.match("5..$", status))))
        for track, unit in parts["sum"]:
            curves["Q", names[track]].append(track.curve.times(unit))
        used = {name for (quantity, name), own in curves.items() if quantity == "X" and np.nansum(grid.total(own))}
        yield from series_pieces(
            MetricSeries(quantity, grid.curve(np.where(observed, grid.total(own), np.nan)), request_class=name)
            for (quantity, name), own in curves.items()
            if name in used
        )
        if used and parts["bucket"]:
            histogram_rows = {"histogram": log_buckets(grid, parts["bucket"])}
            rows = make_rows(grid.start, grid.end, resource=SYSTEM, kind="system", values=histogram_rows)
            yield Counters(rows.filter(observed))
        if len(owners) > 1:
            yield ResultWarning(
                "several-services",
                f"The requests of several jobs were added up: {listed(sorted(owners))}.",
                "If one calls another, a user's request counts more than once.",
                "Keep the one nearest the users, with requests = 'job=\"NAME\"' under [select] in a --metrics file.",
            )

    def _class_names(self, tracks: Sequence[LabelledSeries], with_job: bool) -> dict[LabelledSeries, str]:
        written = pa.array([self._class_written(track) for track in tracks], pa.string())
        names = [
            f"{track.label('job')}: {name}" if with_job and name not in self.rules else name
            for track, name in zip(tracks, label_classes(written, self.rules).to_pylist(), strict=True)
        ]
        requests = Counter[str]()
        for track, name in zip(tracks, names, strict=True):
            requests[name] += _requests(track)
        final = bound_classes(requests)
        return {track: final[name] for track, name in zip(tracks, names, strict=True)}

    def _class_written(self, track: LabelledSeries) -> str:
        if self.class_label:
            return track.label(self.class_label)
        return f"{track.label(*_METHOD).upper()} {track.label(*_ROUTE)}".strip()


def _requests(track: LabelledSeries) -> int:
    return round(np.nansum(track.curve.values * (track.curve.end - track.curve.start)))


def _layer(track: LabelledSeries, histogram: RequestHistogram) -> tuple[str, ...]:
    return (track.label("instance"), track.label(_SITE), track.label(histogram.layer)) if histogram.layer else ()


def _outermost(counts: Sequence[LabelledSeries], histogram: RequestHistogram) -> set[tuple[str, ...]]:
    """Of the layers of each site, the one that saw the most requests."""
    seen = Counter[tuple[str, ...]]()
    for track in counts:
        seen[_layer(track, histogram)] += _requests(track)
    return set({layer[:-1]: layer for layer, _ in reversed(seen.most_common())}.values())


def _observed(grid: IntervalGrid, counts: Sequence[LabelledSeries]) -> Generator[ResultWarning, None, Bools]:
    """While one instance's count is unknown, so is the total."""
    instances = defaultdict[tuple[str, str], list[IntervalMeans]](list)
    for track in counts:
        instances[track.label("job"), track.label("instance")].append(track.curve)
    seen, hole = np.zeros((2, len(grid.start)), dtype=bool)
    for own in instances.values():
        known = ~np.isnan(grid.total(own))
        seen |= known
        hole |= ~known & (grid.start >= own[0].start[0]) & (grid.end <= own[0].end[-1])
    seconds = grid.end - grid.start
    if (partly := seconds @ (seen & hole)) <= _FEW_HOLES * (seconds @ seen):
        return seen & ~hole
    yield ResultWarning(
        "instances-missing",
        f"For {percent(partly / (seconds @ seen))} of the time, some instances' requests were not scraped.",
        "If they were serving, throughput is understated.",
        "Choose a period in which every instance was scraped.",
    )
    return seen


_PROXIES = (
    RequestHistogram("nginx_ingress_controller_request_duration_seconds"),
    RequestHistogram("traefik_service_request_duration_seconds"),
    RequestHistogram("traefik_entrypoint_request_duration_seconds"),
    # Each handler that a request passes through reports it.
    RequestHistogram("caddy_http_request_duration_seconds", layer="handler"),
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


def request_histograms(names: Iterable[str]) -> list[RequestHistogram]:
    """The services' own, the plainest name first. Where there are none, a proxy's."""
    timed = timed_metrics(names)
    own = [
        RequestHistogram(name, seconds_in(match["unit"]) or 1.0)
        for name in sorted(timed, key=lambda name: ("_by_view" not in name, "http" not in name, len(name), name))
        if (match := _TIMES_REQUESTS.fullmatch(name)) and not _NOT_SERVED.search(name) and "ingress" not in name
    ]
    return own or [proxy for proxy in _PROXIES if proxy.name in timed][:1]


def timed_metrics(names: Iterable[str]) -> set[str]:
    return {name.removesuffix("_count") for name in names if name.endswith("_count") and len(name) < 200}


def log_buckets(grid: IntervalGrid, tracks: Sequence[tuple[LabelledSeries, float]]) -> SparseColumn:
    """From rates by `le`, each with its unit. As in `histogram_quantile`, times lie evenly within a bucket."""
    targets = defaultdict[tuple[str, str], defaultdict[float, list[IntervalMeans]]](lambda: defaultdict(list))
    for track, unit in tracks:
        if (bound := _bound(track.label("le")) * unit) > 0:
            targets[track.label("job"), track.label("instance")][bound].append(track.curve)
    layouts: dict[tuple[float, ...], np.ndarray] = {}
    for own in targets.values():
        bounds = tuple(sorted(own))
        below = np.nan_to_num([grid.total(own[bound]) for bound in bounds])
        layouts[bounds] = layouts.get(bounds, 0) + np.diff(np.maximum.accumulate(below), axis=0, prepend=0)
    entries = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
    entries += [
        _spread(bounds, rates * (grid.end - grid.start)) for bounds, rates in layouts.items() if len(bounds) > 1
    ]
    row, key, amount = map(np.concatenate, zip(*entries, strict=True))
    return SparseColumn(row, key, amount)


def _bound(text: str) -> float:
    try:
        return math.inf if float(text) > _LONGEST_BOUND else float(text)
    except ValueError:
        return math.nan


def _spread(bounds: tuple[float, ...], counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    finite = [bound for bound in bounds if bound < math.inf]
    first, last = bucket_of(np.array([finite[0] * _SHORTEST, finite[-1]]))
    keys = np.arange(first, last + 1)
    edges = np.concatenate([[0.0], time_at(keys[:-1], 1.0), [math.inf]])
    shares = np.zeros((len(bounds), len(keys)))
    for index, (low, high) in enumerate(zip([0.0, *finite], finite, strict=False)):
        shares[index] = np.diff(edges.clip(low, high)) / (high - low)
    shares[len(finite) :, -1] = 1  # What is slower than every bound is known only to be at least that slow.
    amounts = counts.T @ shares
    row, column = np.nonzero(amounts)
    return row, keys[column], amounts[row, column]
