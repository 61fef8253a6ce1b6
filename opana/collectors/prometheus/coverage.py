"""Probing a server for when it has samples of a metric, how many series, and how often they are scraped."""

import math
from typing import NamedTuple

import numpy as np

from opana.collectors.prometheus.client import (
    PrometheusClient,
    QuerySteps,
    RangeQueries,
    TransientError,
    UnsupportedQueryError,
    seconds_text,
)
from opana.collectors.prometheus.queries import MetricQuery, is_selector
from opana.collectors.prometheus.replies import MalformedReplyError, parse_samples

_PROBES = 2100  # Over a week, no further apart than the five minutes for which a sample is given.


_SCRAPES_WATCHED = (600, 6 * 3600)  # Seconds; the second is for targets that the first sees once at most.
# It has every function and operator that opana's queries do, and its answer is the moment that it is asked about.
_TRIAL_QUERY = (
    "max by (job) (timestamp(vector(1))) and sum(count(vector(1))) == 1"
    " or avg_over_time(opana_trial[1000ms]) or count_over_time(opana_trial[1s])"
)

_FIRST_PROBES = 100  # Each brings back every series.
_USUAL_SCRAPE = 60.0  # Prometheus' default.
_WATCHED_STEP, _WATCHED_STEPS = 2, 90
# A value may be a whole scrape older than its step, which matters less in a longer one.
_SCRAPES_A_STEP = 4


class MetricCoverage(NamedTuple):
    """The period, the number of series and the scrape interval that a server has of one metric."""

    first: float
    last: float
    series: int
    scrape: float  # Seconds between samples.
    shortest_step: float  # Unless one is asked for.


def supports_promql(client: PrometheusClient, moment: int) -> bool:
    try:
        return _instant_value(client, _TRIAL_QUERY, moment) == moment
    except (UnsupportedQueryError, TransientError, MalformedReplyError):
        return False


def probe_with_promql(ranges: RangeQueries, query: MetricQuery, since: float, until: float) -> MetricCoverage | None:
    if not (extent := _extent(ranges, query, since, until)):
        return None
    scrape = _scrape_interval(ranges.client, query, *extent)
    labels = ",".join(query.target + query.by)
    series = int(_instant_value(ranges.client, f"count(count by ({labels}) ({query.expression}))", extent[1]))
    return MetricCoverage(*extent, series, scrape, scrape)


def _extent(ranges: RangeQueries, query: MetricQuery, since: float, until: float) -> tuple[float, float] | None:
    """About when the samples begin and end. Where they fill little of the period, a finer probe follows."""
    probes = QuerySteps.ending_at(until, since, _PROBES)
    selector, length = query.scrape_selector, probes.length
    if not (found := ranges.fetch(f"count({selector})", probes)):
        return None
    first = float(found[0].times[0])
    last = _instant_value(ranges.client, f"max(timestamp({selector}))", found[0].times[-1])
    if not since <= last <= until:
        return None
    around = max(min(first - length, last), since), min(last + length, until)
    closer = length > 1 and 0 < around[1] - around[0] < (until - since) / 4 and _extent(ranges, query, *around)
    return closer or (around[0], last)


def _scrape_interval(client: PrometheusClient, query: MetricQuery, first: float, last: float) -> float:
    if not is_selector(selector := query.scrape_selector):
        return 0.0
    for longest in _SCRAPES_WATCHED:
        seconds = max(math.ceil(min(last - first, longest)), 1)
        if (scrapes := _instant_value(client, f"max(count_over_time({selector}[{seconds}s]))", last)) > 1:
            return seconds / (scrapes + 1)  # Erring short: too fine a step costs only time.
    return 0.0


def _instant_value(client: PrometheusClient, query: str, moment: float) -> float:
    found = parse_samples(client.get("query", {"query": query, "time": seconds_text(moment)}), client.name)
    return float(np.nansum(found[0].values)) if found else 0.0


def probe_with_selectors(ranges: RangeQueries, query: MetricQuery, since: float, until: float) -> MetricCoverage | None:
    """For a server that has only part of the API: nothing is asked of it but ranges of stored series."""
    for count in (_FIRST_PROBES, _PROBES):
        probes = QuerySteps.ending_at(math.floor(until), since, count)
        if found := ranges.fetch(query.scrape_selector, probes):
            break
    else:
        return None
    first, last = min(float(s.times[0]) for s in found), max(float(s.times[-1]) for s in found)
    around = max(first - probes.length, since), min(last + probes.length, until)
    if probes.length > 1 and 0 < around[1] - around[0] < (until - since) / 4:
        return probe_with_selectors(ranges, query, *around)
    scrape = _scrape_interval_from_changes(ranges, query.scrape_selector, (first + last) // 2)
    series = len(ranges.fetch(query.expression, QuerySteps(last, probes.length, 1)))
    return MetricCoverage(*around, max(series, len(found)), scrape, _SCRAPES_A_STEP * scrape)


def _scrape_interval_from_changes(ranges: RangeQueries, selector: str, moment: float) -> float:
    first = moment - _WATCHED_STEP * (_WATCHED_STEPS // 2)
    watched = ranges.fetch(selector, QuerySteps(first, _WATCHED_STEP, _WATCHED_STEPS))
    changes = (samples.times[1:][np.diff(samples.values) != 0] for samples in watched)
    return min([_USUAL_SCRAPE, *(float(np.diff(times).min()) for times in changes if len(times) > 1)])
