"""The moments at which a server is asked for values: only where it has data, and no finer than is useful.

Asking a server, in PromQL, when it has data and how much.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from opana.base.errors import OpanaError
from opana.base.times import as_datetime
from opana.base.wording import duration
from opana.collectors.prometheus.client import (
    PrometheusClient,
    QuerySteps,
    RangeQueries,
    TransientError,
    UnsupportedQueryError,
    seconds_text,
)
from opana.collectors.prometheus.replies import MalformedReplyError, samples_in
from opana.collectors.prometheus.store import MetricQuery, is_selector
from opana.counters.windows import MAX_WINDOWS, Windows

MAX_SERIES = 20_000
MAX_VALUES = 20_000_000  # Series times steps.
USUAL_VALUES = 1_000_000
USUAL_STEPS = (100, 2100)  # A week in steps of five minutes fits.
MOST_VALUES_A_QUERY = 250_000
PROBES = 2100  # Over a week, no further apart than the five minutes for which a sample is given.

_FEWEST_STEPS = 20
_NARROW = "Pick hosts or services with [select] in a --metrics file."

_SCRAPES_WATCHED = (600, 6 * 3600)  # Seconds; the second is for targets that the first sees once at most.
# It has every function and operator that opana's queries do, and its answer is the moment that it is asked about.
_TRIAL = (
    "max by (job) (timestamp(vector(1))) and sum(count(vector(1))) == 1"
    " or avg_over_time(opana_trial[1000ms]) or count_over_time(opana_trial[1s])"
)


class MetricCoverage(NamedTuple):
    """What a server has of one metric."""

    first: float
    last: float
    series: int
    scrape: float  # Seconds between samples.
    shortest_step: float  # Unless one is asked for.


def plan_steps(
    ranges: RangeQueries, surveys: Sequence[MetricCoverage], since: float, until: float, interval: float | None
) -> QuerySteps:
    client = ranges.client
    if not surveys:
        raise no_data(client.name, since, until)
    first, last = min(each.first for each in surveys), max(each.last for each in surveys)
    series, scrape = max(sum(each.series for each in surveys), 1), max(each.scrape for each in surveys)
    if series > MAX_SERIES:
        raise OpanaError(f"{series:,} series match, and the limit is {MAX_SERIES:,}", _NARROW, path=client.name)

    most = min(max(USUAL_VALUES // series, USUAL_STEPS[0]), USUAL_STEPS[1])
    if interval and interval >= 0.9 * scrape:
        length = round(interval, 3)
    else:
        shortest = max(scrape, min(max(each.shortest_step for each in surveys), (last - first) / _FEWEST_STEPS))
        length = Windows.covering(first, last).round_length(MAX_WINDOWS if interval else most, at_least=0.9 * shortest)
    begin = max(math.ceil(since / length), math.floor(first / length))
    end = min(math.floor(until / length), math.ceil(last / length))
    if end - begin > min(MAX_VALUES / series, MAX_WINDOWS):
        cause = f"{series:,} series in steps of {duration(length)} are over the limit of {MAX_VALUES:,} values"
        raise OpanaError(cause, f"Use a longer --interval or a shorter period. {_NARROW}", path=client.name)
    ranges.keep_within(MOST_VALUES_A_QUERY // series)
    return QuerySteps(begin * length, length, max(end - begin + 1, 1))


def no_data(server: str, since: float, until: float) -> OpanaError:
    period = " to ".join(f"{as_datetime(moment):%Y-%m-%d %H:%M:%S}" for moment in (since, until))
    cause = f"from {period} UTC it has no two samples of node_exporter, cAdvisor, an HTTP histogram or a mapped metric"
    return OpanaError(cause, "Widen the period with --since, or name other metrics in a --metrics file.", path=server)


def speaks_promql(client: PrometheusClient, moment: int) -> bool:
    try:
        return _instant(client, _TRIAL, moment) == moment
    except (UnsupportedQueryError, TransientError, MalformedReplyError):
        return False


def survey(ranges: RangeQueries, anchor: MetricQuery, since: float, until: float) -> MetricCoverage | None:
    if not (extent := _extent(ranges, anchor, since, until)):
        return None
    scrape = _scrape_interval(ranges.client, anchor, *extent)
    return MetricCoverage(*extent, _width(ranges.client, anchor, extent[1]), scrape, scrape)


def _extent(ranges: RangeQueries, anchor: MetricQuery, since: float, until: float) -> tuple[float, float] | None:
    """About when the samples begin and end. Where they fill little of the period, a closer look follows."""
    probes = QuerySteps.ending_at(until, since, PROBES)
    clock, length = anchor.clock or anchor.expression, probes.length
    if not (found := ranges.fetch(f"count({clock})", probes)):
        return None
    first, last = float(found[0].times[0]), _instant(ranges.client, f"max(timestamp({clock}))", found[0].times[-1])
    if not since <= last <= until:
        return None
    around = max(min(first - length, last), since), min(last + length, until)
    closer = length > 1 and 0 < around[1] - around[0] < (until - since) / 4 and _extent(ranges, anchor, *around)
    return closer or (around[0], last)


def _scrape_interval(client: PrometheusClient, anchor: MetricQuery, first: float, last: float) -> float:
    if not is_selector(clock := anchor.clock or anchor.expression):
        return 0.0
    for longest in _SCRAPES_WATCHED:
        seconds = max(math.ceil(min(last - first, longest)), 1)
        if (scrapes := _instant(client, f"max(count_over_time({clock}[{seconds}s]))", last)) > 1:
            return seconds / (scrapes + 1)  # Erring short: too fine a step costs only time.
    return 0.0


def _width(client: PrometheusClient, anchor: MetricQuery, moment: float) -> int:
    labels = ",".join(anchor.target + anchor.by)
    return int(_instant(client, f"count(count by ({labels}) ({anchor.expression}))", moment))


def _instant(client: PrometheusClient, query: str, moment: float) -> float:
    found = samples_in(client.get("query", {"query": query, "time": seconds_text(moment)}), client.name)
    return float(np.nansum(found[0].values)) if found else 0.0
