"""Reader for a live Prometheus server, and the steps in which it is queried."""

import math
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import cache, partial

from opana.base.errors import OpanaError
from opana.base.times import as_datetime
from opana.base.warnings import ResultWarning, distinct
from opana.base.wording import duration, listed
from opana.collectors.options import ReadOptions
from opana.collectors.prometheus.client import (
    PrometheusClient,
    QuerySteps,
    RangeQueries,
    UnsupportedQueryError,
    seconds_text,
)
from opana.collectors.prometheus.coverage import (
    MetricCoverage,
    probe_with_promql,
    probe_with_selectors,
    supports_promql,
)
from opana.collectors.prometheus.mapping import load_metric_map
from opana.collectors.prometheus.metric_groups import find_groups, likely_metric_names, read_groups
from opana.collectors.prometheus.queries import MetricQuery
from opana.collectors.prometheus.requests import timed_metrics
from opana.collectors.prometheus.stores import PromqlStore, RawStore
from opana.counters.counters import Counters, Origin
from opana.counters.schema import SYSTEM
from opana.counters.windows import MAX_WINDOWS, Windows

_DEFAULT_PERIOD = 86400.0
MAX_SERIES = 20_000
MAX_VALUES = 20_000_000  # Series times steps.
_USUAL_VALUES = 1_000_000
_USUAL_STEPS = (100, 2100)  # A week in steps of five minutes fits.
_MAX_VALUES_PER_QUERY = 250_000
_FEWEST_STEPS = 20
_SELECT_REMEDY = "Pick hosts or services with [select] in a --metrics file."


def read_server(url: str, options: ReadOptions) -> Counters:
    mapping = load_metric_map(options.metrics)
    until = round(min(time.time(), options.until or time.time()), 3)
    since = max(until - _DEFAULT_PERIOD if options.since is None else options.since, 0.0)
    with closing(PrometheusClient(url, mapping.timeout)) as client:
        if since >= until:
            raise OpanaError("--since is not before --until and now", "Give an earlier --since.", path=client.name)
        ranges = RangeQueries(client)
        listed_names = _listed_names(client, since, until)
        has_promql = supports_promql(client, int(until))
        prober = probe_with_promql if has_promql else probe_with_selectors
        probe = cache(partial(prober, ranges, since=since, until=until))
        names = listed_names or likely_metric_names(mapping, lambda metric: bool(probe(MetricQuery(metric))))
        groups = find_groups(names, mapping, options)
        coverages = [found for group in groups for query in group.main_queries if (found := probe(query))]
        steps = _plan_steps(ranges, coverages, since, until, options.interval)
        fetch = cache(lambda expression: ranges.fetch(expression, steps))
        counters = read_groups(groups, PromqlStore(ranges, names, steps) if has_promql else RawStore(names, fetch))
    if not len(counters):
        raise _no_data_error(client.name, since, until)
    warnings = (*counters.warnings, *distinct(client.warnings))
    if not has_promql:
        seen = f"{client.name} does not answer all of PromQL, so opana fetched whole series and added them up itself."
        matters = "When each was scraped is unknown, so single windows are less exact than the whole period."
        warnings += (ResultWarning("plain-queries", seen, matters),)
    if "requests" in mapping.select and not counters.has("resource", SYSTEM).any():
        warnings += (_no_requests_warning(client.name, names),)
    return replace(counters, origins=(Origin(client.name, "prometheus", ranges.values_read),), warnings=warnings)


def _listed_names(client: PrometheusClient, since: float, until: float) -> frozenset[str]:
    try:
        listing = client.get("label/__name__/values", {"start": seconds_text(since), "end": seconds_text(until)})
    except UnsupportedQueryError:
        return frozenset()
    return frozenset(map(str, listing if isinstance(listing, list) else ()))


def _plan_steps(
    ranges: RangeQueries, coverages: Sequence[MetricCoverage], since: float, until: float, interval: float | None
) -> QuerySteps:
    """The moments at which the server is asked for values: only where it has data, and no finer than is useful."""
    client = ranges.client
    if not coverages:
        raise _no_data_error(client.name, since, until)
    first, last = min(each.first for each in coverages), max(each.last for each in coverages)
    series, scrape = max(sum(each.series for each in coverages), 1), max(each.scrape for each in coverages)
    if series > MAX_SERIES:
        raise OpanaError(f"{series:,} series match, and the limit is {MAX_SERIES:,}", _SELECT_REMEDY, path=client.name)

    most = min(max(_USUAL_VALUES // series, _USUAL_STEPS[0]), _USUAL_STEPS[1])
    if interval and interval >= 0.9 * scrape:
        length = round(interval, 3)
    else:
        shortest = max(scrape, min(max(each.shortest_step for each in coverages), (last - first) / _FEWEST_STEPS))
        length = Windows.covering(first, last).round_length(MAX_WINDOWS if interval else most, at_least=0.9 * shortest)
    begin = max(math.ceil(since / length), math.floor(first / length))
    end = min(math.floor(until / length), math.ceil(last / length))
    if end - begin > min(MAX_VALUES / series, MAX_WINDOWS):
        cause = f"{series:,} series in steps of {duration(length)} are over the limit of {MAX_VALUES:,} values"
        raise OpanaError(cause, f"Use a longer --interval or a shorter period. {_SELECT_REMEDY}", path=client.name)
    ranges.limit_steps(_MAX_VALUES_PER_QUERY // series)
    return QuerySteps(begin * length, length, max(end - begin + 1, 1))


def _no_data_error(server: str, since: float, until: float) -> OpanaError:
    period = " to ".join(f"{as_datetime(moment):%Y-%m-%d %H:%M:%S}" for moment in (since, until))
    cause = f"from {period} UTC it has no two samples of node_exporter, cAdvisor, an HTTP histogram or a mapped metric"
    return OpanaError(cause, "Widen the period with --since, or name other metrics in a --metrics file.", path=server)


def _no_requests_warning(server: str, names: frozenset[str]) -> ResultWarning:
    near = sorted(name for name in timed_metrics(names) if "request" in name and f"{name}_sum" in names)
    return ResultWarning(
        "no-request-metrics",
        f"{server} has no usual histogram of a service's HTTP requests with any in it.",
        f"Others that time requests: {listed(near)}." if near else "",
        "Give a request log too, or name one with histogram = 'NAME' under [system] in a --metrics file.",
    )
