"""From the metrics that a store has, and the mapping file, to counters."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from opana.base.errors import OpanaError
from opana.base.warnings import ResultWarning
from opana.base.wording import duration, listed, printable
from opana.collectors.counting.series.means import (
    FULL,
    IntervalMeans,
    MetricSeries,
    SeriesResource,
    added,
    series_pieces,
)
from opana.collectors.options import ReadOptions
from opana.collectors.prometheus.exporters import CONTAINER_METRICS, NODE_METRICS, container_families, node_families
from opana.collectors.prometheus.mapping import COUNTERS, GAUGES, MappedResource, MetricMap
from opana.collectors.prometheus.requests import USUAL_HISTOGRAMS, RequestHistogram, RequestMetrics, request_histograms
from opana.collectors.prometheus.store import MetricFamily, MetricQuery, MetricStore, host_names, metric_of, selector
from opana.counters.counters import Counters
from opana.counters.schema import SYSTEM, Kind

MOST_HISTOGRAMS = 8
_TIMES = ("busy", "time", "response_time")
_MOSTLY = 0.9


def find_families(names: frozenset[str], mapping: MetricMap, options: ReadOptions) -> list[MetricFamily]:
    families: list[MetricFamily] = []
    select, mapped = mapping.select, {entry.name for entry in mapping.mapped}
    if "nodes" in select:
        families += node_families(names, select["nodes"])
    if "containers" in select:
        families += container_families(names, select["containers"])
    if "requests" in select and SYSTEM not in mapped:
        families += RequestMetrics(
            request_histograms(names)[:MOST_HISTOGRAMS], select["requests"], options.classes
        ).families()
    for entry in mapping.mapped:
        families += _mapped_families(entry, options)
    return families


def likely_names(mapping: MetricMap, has: Callable[[str], bool]) -> frozenset[str]:
    """For a server that does not list its metrics."""
    timed = [name for name in USUAL_HISTOGRAMS if "requests" in mapping.select and has(f"{name}_count")]
    timed += [metric_of(entry.histogram) for entry in mapping.mapped if entry.histogram]
    mapped = (metric_of(expression) for entry in mapping.mapped for expression in entry.expressions.values())
    parts = (f"{name}_{part}" for name in timed for part in ("count", "sum", "bucket"))
    return frozenset([*NODE_METRICS, *CONTAINER_METRICS, *mapped, *parts])


def read_families(families: Sequence[MetricFamily], store: MetricStore) -> Counters:
    pieces = [*(piece for family in families for piece in family.read(store)), *store.warnings()]
    warnings = tuple(piece for piece in pieces if isinstance(piece, ResultWarning))
    counters = Counters.merge(
        [*(piece for piece in pieces if isinstance(piece, Counters)), Counters(warnings=warnings)]
    )
    is_system = counters.has("resource", SYSTEM)
    requests, resources = counters.where(is_system).coverage(), counters.where(~is_system).coverage()
    if not len(shared := requests.within(resources)):
        return counters
    # A demand sets busy time against requests, so both must be of the same hours.
    if shared.seconds < _MOSTLY * max(requests.seconds, resources.seconds):
        seen = (
            f"Requests were recorded for {duration(requests.seconds)} and resources for {duration(resources.seconds)}. "
            f"Only the {duration(shared.seconds)} that have both were kept."
        )
        counters = replace(counters, warnings=(*counters.warnings, ResultWarning("partial-overlap", seen)))
    return counters.within(shared)


def _mapped_families(entry: MappedResource, options: ReadOptions) -> Iterator[MetricFamily]:
    name, _, matchers = entry.histogram.removesuffix("}").partition("{")
    expressions = dict(entry.expressions)
    if name and entry.name == SYSTEM:
        histogram = RequestHistogram(name, entry.unit, matchers)
        for family in RequestMetrics([histogram], "", options.classes, entry.class_label).families():
            yield replace(family, read=partial(_or_missing, family))
    elif name:
        expressions = {"completions": selector(f"{name}_count", matchers), "time": selector(f"{name}_sum", matchers)}
        expressions |= entry.expressions
    labels = tuple(filter(None, [entry.host_label, entry.class_label]))
    queries = {
        key: MetricQuery(text, labels, starts_unseen=bool(entry.class_label)) for key, text in expressions.items()
    }
    if queries:
        anchor = queries[min(queries, key=lambda key: key not in COUNTERS)]
        yield MetricFamily(anchor, partial(_read_mapped, entry, queries))


def _or_missing(family: MetricFamily, store: MetricStore) -> list[Counters | ResultWarning]:
    return list(family.read(store)) or [_missing([family.anchor.expression])]


def _read_mapped(
    entry: MappedResource, queries: dict[str, MetricQuery], store: MetricStore
) -> Iterator[Counters | ResultWarning]:
    found = {key: store.rates(query) if key in COUNTERS else store.levels(query) for key, query in queries.items()}
    hosts = host_names({track.label(entry.host_label) for tracks in found.values() for track in tracks})
    kind: Kind = "system" if entry.name == SYSTEM else "cpu" if entry.name == "cpu" else "other"
    series = [
        MetricSeries(
            (COUNTERS | GAUGES)[key],
            track.curve.times(entry.unit if key in _TIMES else 1.0),
            SeriesResource(entry.name, kind, hosts[track.label(entry.host_label)]),
            track.label(entry.class_label),
        )
        for key, tracks in found.items()
        for track in tracks
    ]
    if any(each.quantity == "U" and (each.curve.values > FULL).any() for each in series):
        cause = f"the utilization of {printable(entry.name, 60)} goes above 1"
        raise OpanaError(cause, "Give a fraction in the --metrics file: divide a percentage by 100.")
    if entry.servers:
        for place in {each.place for each in series}:
            own = added([each.curve for each in series if each.place == place])
            series.append(
                MetricSeries("servers", IntervalMeans(own.start, own.end, np.full(len(own.end), entry.servers)), place)
            )
    yield from series_pieces(series)
    if empty := [queries[key].expression for key, tracks in found.items() if not tracks]:
        yield _missing(empty)


def _missing(expressions: Sequence[str]) -> ResultWarning:
    seen = f"No series were found for {listed(expressions)}, which the --metrics file names."
    return ResultWarning("mapped-metric-missing", seen, remedy="Check the name, the labels and the period.")
