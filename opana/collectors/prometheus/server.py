"""Counters from a running Prometheus.

For a server that has only part of Prometheus' API: nothing is asked of it but ranges of stored series.
"""

import math
import time
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from functools import cache, partial

import numpy as np

from opana.base.errors import OpanaError
from opana.base.warnings import ResultWarning, distinct
from opana.base.wording import listed
from opana.collectors.options import ReadOptions
from opana.collectors.prometheus.client import (
    PrometheusClient,
    QuerySteps,
    RangeQueries,
    UnsupportedQueryError,
    seconds_text,
)
from opana.collectors.prometheus.families import find_families, likely_names, read_families
from opana.collectors.prometheus.mapping import load_map
from opana.collectors.prometheus.requests import timed_metrics
from opana.collectors.prometheus.steps import PROBES, MetricCoverage, no_data, plan_steps, speaks_promql, survey
from opana.collectors.prometheus.store import MetricQuery
from opana.collectors.prometheus.stores import RawStore, ServerStore
from opana.counters.counters import Counters, Origin
from opana.counters.schema import SYSTEM

USUAL_PERIOD = 86400.0

_FIRST_PROBES = 100  # Each brings back every series.
_USUAL_SCRAPE = 60.0  # Prometheus' default.
_WATCHED_STEP, _WATCHED_STEPS = 2, 90
# A value may be a whole scrape older than its step, which matters less in a longer one.
_SCRAPES_A_STEP = 4


def read_server(url: str, options: ReadOptions) -> Counters:
    mapping = load_map(options.metrics)
    until = round(min(time.time(), options.until or time.time()), 3)
    since = max(until - USUAL_PERIOD if options.since is None else options.since, 0.0)
    with closing(PrometheusClient(url, mapping.timeout)) as client:
        if since >= until:
            raise OpanaError("--since is not before --until and now", "Give an earlier --since.", path=client.name)
        ranges = RangeQueries(client)
        listed_names = _listed_names(client, since, until)
        is_whole = speaks_promql(client, int(until))
        look = cache(partial(survey if is_whole else plain_survey, ranges, since=since, until=until))
        names = listed_names or likely_names(mapping, lambda metric: bool(look(MetricQuery(metric))))
        families = find_families(names, mapping, options)
        surveys = [found for family in families if (found := look(family.anchor))]
        steps = plan_steps(ranges, surveys, since, until, options.interval)
        counters = read_families(families, (ServerStore if is_whole else plain_store)(ranges, names, steps))
    if not len(counters):
        raise no_data(client.name, since, until)
    warnings = (*counters.warnings, *distinct(client.warnings), *([] if is_whole else [plain_caveat(client.name)]))
    if "requests" in mapping.select and not counters.has("resource", SYSTEM).any():
        warnings += (_no_requests(client.name, names),)
    return replace(counters, origins=(Origin(client.name, "prometheus", ranges.values_read),), warnings=warnings)


def _listed_names(client: PrometheusClient, since: float, until: float) -> frozenset[str]:
    try:
        listing = client.get("label/__name__/values", {"start": seconds_text(since), "end": seconds_text(until)})
    except UnsupportedQueryError:
        return frozenset()
    return frozenset(map(str, listing if isinstance(listing, list) else ()))


def _no_requests(server: str, names: frozenset[str]) -> ResultWarning:
    near = sorted(name for name in timed_metrics(names) if "request" in name and f"{name}_sum" in names)
    return ResultWarning(
        "no-request-metrics",
        f"{server} has no usual histogram of a service's HTTP requests with any in it.",
        f"Others that time requests: {listed(near)}." if near else "",
        "Give a request log too, or name one with histogram = 'NAME' under [system] in a --metrics file.",
    )


def plain_store(ranges: RangeQueries, names: Iterable[str], steps: QuerySteps) -> RawStore:
    return RawStore(names, cache(lambda expression: ranges.fetch(expression, steps)))


def plain_survey(ranges: RangeQueries, anchor: MetricQuery, since: float, until: float) -> MetricCoverage | None:
    clock = anchor.clock or anchor.expression
    for count in (_FIRST_PROBES, PROBES):
        probes = QuerySteps.ending_at(math.floor(until), since, count)
        if found := ranges.fetch(clock, probes):
            break
    else:
        return None
    first, last = min(float(s.times[0]) for s in found), max(float(s.times[-1]) for s in found)
    around = max(first - probes.length, since), min(last + probes.length, until)
    if probes.length > 1 and 0 < around[1] - around[0] < (until - since) / 4:
        return plain_survey(ranges, anchor, *around)
    scrape = _scrape_interval(ranges, clock, (first + last) // 2)
    series = len(ranges.fetch(anchor.expression, QuerySteps(last, probes.length, 1)))
    return MetricCoverage(*around, max(series, len(found)), scrape, _SCRAPES_A_STEP * scrape)


def plain_caveat(server: str) -> ResultWarning:
    return ResultWarning(
        "plain-queries",
        f"{server} does not answer all of PromQL, so opana fetched whole series and added them up itself.",
        "When each was scraped is unknown, so single windows are less exact than the whole period.",
    )


def _scrape_interval(ranges: RangeQueries, clock: str, moment: float) -> float:
    """From how often the counters change."""
    watched = ranges.fetch(
        clock, QuerySteps(moment - _WATCHED_STEP * (_WATCHED_STEPS // 2), _WATCHED_STEP, _WATCHED_STEPS)
    )
    changes = (samples.times[1:][np.diff(samples.values) != 0] for samples in watched)
    return min([_USUAL_SCRAPE, *(float(np.diff(times).min()) for times in changes if len(times) > 1)])
