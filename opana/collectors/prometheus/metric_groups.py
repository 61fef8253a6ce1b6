"""Choosing which metrics to read, from those a store has and the `--metrics` file, and reading them to Counters."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from opana.base.errors import OpanaError
from opana.base.warnings import ResultWarning
from opana.base.wording import duration, listed, printable
from opana.collectors.counting.series.intervals import add_means
from opana.collectors.counting.series.metric_series import (
    MAX_UTILIZATION,
    MetricSeries,
    SeriesResource,
    series_counters,
)
from opana.collectors.options import ReadOptions
from opana.collectors.prometheus.exporters import CONTAINER_METRICS, NODE_METRICS, container_groups, node_groups
from opana.collectors.prometheus.mapping import COUNTERS, GAUGES, MappedResource, MetricMap
from opana.collectors.prometheus.queries import MetricQuery, host_names, metric_of, selector
from opana.collectors.prometheus.requests import USUAL_HISTOGRAMS, RequestHistogram, RequestMetrics, request_histograms
from opana.collectors.prometheus.stores import MetricGroup, MetricStore
from opana.counters.counters import Counters
from opana.counters.schema import SYSTEM, Kind

_MAX_HISTOGRAMS = 8
_TIME_KEYS = ("busy", "time", "response_time")
_MIN_OVERLAP = 0.9


def find_groups(names: frozenset[str], mapping: MetricMap, options: ReadOptions) -> list[MetricGroup]:
    groups: list[MetricGroup] = []
    select, mapped = mapping.select, {entry.name for entry in mapping.mapped}
    if "nodes" in select:
        groups += node_groups(names, select["nodes"])
    if "containers" in select:
        groups += container_groups(names, select["containers"])
    if "requests" in select and SYSTEM not in mapped:
        histograms = request_histograms(names)[:_MAX_HISTOGRAMS]
        groups.append(RequestMetrics(histograms, select["requests"], options.classes).group())
    for entry in mapping.mapped:
        groups += _mapped_groups(entry, options)
    return groups


def likely_metric_names(mapping: MetricMap, has: Callable[[str], bool]) -> frozenset[str]:
    """The names to try, for a server that does not list its metrics."""
    timed = [name for name in USUAL_HISTOGRAMS if "requests" in mapping.select and has(f"{name}_count")]
    timed += [metric_of(entry.histogram) for entry in mapping.mapped if entry.histogram]
    mapped = (metric_of(expression) for entry in mapping.mapped for expression in entry.expressions.values())
    parts = (f"{name}_{part}" for name in timed for part in ("count", "sum", "bucket"))
    return frozenset([*NODE_METRICS, *CONTAINER_METRICS, *mapped, *parts])


def read_groups(groups: Sequence[MetricGroup], store: MetricStore) -> Counters:
    results = [*(result for group in groups for result in group.read(store)), *store.warnings()]
    warnings = Counters(warnings=tuple(result for result in results if isinstance(result, ResultWarning)))
    counters = Counters.merge([*(result for result in results if isinstance(result, Counters)), warnings])
    is_system = counters.has("resource", SYSTEM)
    requests, resources = counters.where(is_system).coverage(), counters.where(~is_system).coverage()
    if not len(shared := requests.within(resources)):
        return counters
    # A demand sets busy time against requests, so both must be of the same hours.
    if shared.seconds < _MIN_OVERLAP * max(requests.seconds, resources.seconds):
        seen = (
            f"Requests were recorded for {duration(requests.seconds)} and resources for {duration(resources.seconds)}. "
            f"Only the {duration(shared.seconds)} that have both were kept."
        )
        counters = replace(counters, warnings=(*counters.warnings, ResultWarning("partial-overlap", seen)))
    return counters.within(shared)


def _mapped_groups(entry: MappedResource, options: ReadOptions) -> Iterator[MetricGroup]:
    name, _, matchers = entry.histogram.removesuffix("}").partition("{")
    expressions = dict(entry.expressions)
    if name and entry.name == SYSTEM:
        histogram = RequestHistogram(name, entry.unit, matchers)
        group = RequestMetrics([histogram], "", options.classes, entry.class_label).group()
        yield replace(group, read=partial(_read_or_warn, group))
    elif name:
        expressions = {"completions": selector(f"{name}_count", matchers), "time": selector(f"{name}_sum", matchers)}
        expressions |= entry.expressions
    labels = tuple(filter(None, [entry.host_label, entry.class_label]))
    by_class = bool(entry.class_label)
    if queries := {key: MetricQuery(text, labels, starts_unseen=by_class) for key, text in expressions.items()}:
        main_query = queries[min(queries, key=lambda key: key not in COUNTERS)]
        yield MetricGroup([main_query], partial(_read_mapped, entry, queries))


def _read_or_warn(group: MetricGroup, store: MetricStore) -> list[Counters | ResultWarning]:
    return list(group.read(store)) or [_missing_metric_warning([group.main_queries[0].expression])]


def _read_mapped(
    entry: MappedResource, queries: dict[str, MetricQuery], store: MetricStore
) -> Iterator[Counters | ResultWarning]:
    found = {key: (store.counter_rates if key in COUNTERS else store.gauge_means)(queries[key]) for key in queries}
    hosts = host_names({each.label(entry.host_label) for matching in found.values() for each in matching})
    kind: Kind = "system" if entry.name == SYSTEM else "cpu" if entry.name == "cpu" else "other"
    series = [
        MetricSeries(
            (COUNTERS | GAUGES)[key],
            each.means.scaled(entry.unit if key in _TIME_KEYS else 1.0),
            SeriesResource(entry.name, kind, hosts[each.label(entry.host_label)]),
            each.label(entry.class_label),
        )
        for key, matching in found.items()
        for each in matching
    ]
    if any(each.quantity == "U" and (each.means.values > MAX_UTILIZATION).any() for each in series):
        cause = f"the utilization of {printable(entry.name, 60)} goes above 1"
        raise OpanaError(cause, "Give a fraction in the --metrics file: divide a percentage by 100.")
    if entry.servers:
        for resource in {each.resource for each in series}:
            own = add_means([each.means for each in series if each.resource == resource])
            series.append(MetricSeries("servers", own.filled(entry.servers), resource))
    yield from series_counters(series)
    if empty := [queries[key].expression for key, matching in found.items() if not matching]:
        yield _missing_metric_warning(empty)


def _missing_metric_warning(expressions: Sequence[str]) -> ResultWarning:
    seen = f"No series were found for {listed(expressions)}, which the --metrics file names."
    return ResultWarning("mapped-metric-missing", seen, remedy="Check the name, the labels and the period.")
