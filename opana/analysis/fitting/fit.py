"""From counters to a model.

From a finished draft to the result that people read.
"""

from dataclasses import replace

import numpy as np

from opana.analysis.checks.run import check_assumptions
from opana.analysis.fitting.bootstrap import interval
from opana.analysis.fitting.candidate import CandidateModel, model_of
from opana.analysis.fitting.estimate import UNEXPLAINED, StationEstimate
from opana.analysis.fitting.fit_warnings import with_fit_warnings
from opana.analysis.fitting.fleets import on_one_host, with_fleets
from opana.analysis.fitting.load_test import by_scalability, with_population
from opana.analysis.fitting.resource_series import ResourceSeries, in_blocks, request_classes, resource_series
from opana.analysis.fitting.results import ClassDemand, Fit, FittedClass, FittedStation
from opana.analysis.fitting.stations import with_stations
from opana.analysis.fitting.typed import with_typed
from opana.analysis.fitting.unexplained import with_unexplained
from opana.analysis.tiers import like_hosts
from opana.analysis.windowed import WindowedCounters
from opana.base.arrays import Floats, known, ratio
from opana.base.errors import OpanaError
from opana.base.times import as_datetime
from opana.base.wording import listed, number, percent
from opana.counters.counters import Counters
from opana.counters.schema import SYSTEM, WHOLE_SERVER
from opana.model.model import Population
from opana.predictors.core.results import Interval
from opana.predictors.core.uncertainty import bracket
from opana.predictors.solvers.capacity import ceilings
from opana.predictors.solvers.load import network_for

SEED = 1
# A load counts as observed once it has lasted for this many seconds and this many requests.
SUSTAINED_SECONDS, SUSTAINED_REQUESTS = 10.0, 200


def fit(counters: Counters, seed: int = SEED, *, users: float | None = None, think: float | None = None) -> Fit:
    """`users` and `think` describe the load that was measured, where the counters do not."""
    try:
        return summarize(_draft(counters, np.random.default_rng(seed), users, think), counters)
    except OpanaError as error:
        raise error.at(listed(origin.path for origin in counters.origins)) from None


def _draft(counters: Counters, random: np.random.Generator, users: float | None, think: float | None) -> CandidateModel:
    if classes := request_classes(counters):
        return _from_requests(counters, classes, random, users, think)
    if not counters.stated:
        raise _no_requests(counters)
    draft = with_population(with_typed(None, counters, users, think), None, users, think)
    if not draft.rates.any() and draft.population is None:
        draft = replace(draft, population=Population(1, think or 0.0))
    return with_unexplained(draft, None, random)


def _from_requests(
    counters: Counters, classes: tuple[str, ...], random: np.random.Generator, users: float | None, think: float | None
) -> CandidateModel:
    requests = ResourceSeries.of(WHOLE_SERVER, counters.where(counters.has("resource", SYSTEM)), classes)
    whole = WindowedCounters.of(counters)
    tiers = like_hosts(whole)
    tracks = with_fleets(
        [each for each in resource_series(counters, whole, classes) if each.name not in counters.stated], tiers
    )
    checks = check_assumptions(counters)
    has_lengths = counters.timing != "rates"
    draft = CandidateModel(
        classes=classes,
        rates=requests.rates,
        response_times=requests.mean_time,
        requests=requests["C"].sum(axis=0) if has_lengths else None,
        arrival_scv=next((each.size or 1.0 for each in checks if each.code == "bursty-arrivals"), 1.0),
        peak_throughput=_peak(requests, has_lengths=has_lengths),
        warnings=counters.warnings,
    )
    if counters.stated:
        draft = with_typed(draft, counters, users, think)
    draft = with_stations(draft, requests, tracks, random)
    draft = replace(draft, stations=tuple(on_one_host(draft.stations, tiers)))
    is_limited = any(each.kind != "delay" for each in draft.stations)
    if not is_limited and (scaled := by_scalability(draft, requests, random, is_table=not has_lengths)):
        return with_fit_warnings(scaled, checks)
    draft = with_unexplained(with_population(draft, requests, users, think), requests, random)
    if not draft.stations:
        raise _no_times(requests, has_metrics=bool(tracks))
    return with_fit_warnings(draft, checks)


def _peak(requests: ResourceSeries, *, has_lengths: bool) -> float:
    done = requests["C"].sum(axis=1)
    most = min(requests.seconds.sum() / SUSTAINED_SECONDS, done.sum() / SUSTAINED_REQUESTS)
    stretches = int(np.clip(most, 1, len(done))) if has_lengths else len(done)
    return float(ratio(in_blocks(done, stretches), in_blocks(requests.seconds, stretches), 0.0).max())


def _no_requests(counters: Counters) -> OpanaError:
    remedy = (
        "Add a request log, traces or a load test's results for the same period, "
        "or measure both at once with `opana measure --log FILE`."
    )
    resources = WindowedCounters.of(counters).resources.items()
    busy = {name: known(each.utilization[0]) or 0.0 for name, each in resources if each.kind != "parallel_disk"}
    cause = "these inputs count no completed requests, so there is no demand for each request to fit"
    if any(busy.values()):
        name = max(busy, key=busy.__getitem__)
        cause += f". They show only that {name} was {percent(busy[name])} busy, and would be full at about "
        cause += f"{number(1 / busy[name], 2)} times that load"
    return OpanaError(cause, remedy)


def _no_times(requests: ResourceSeries, *, has_metrics: bool) -> OpanaError:
    if requests.has("user_time"):
        cause = "throughput has not begun to level off at these numbers of users, or there are too few of them to tell"
        return OpanaError(cause, "Measure at three or more loads, up to one that gains little over the last.")
    busy = "no resource's busy time rises and falls with them" if has_metrics else "there is no busy time"
    return OpanaError(
        f"these requests have no durations and {busy}, so nothing shows what a request costs",
        "Log each request's time (nginx: $request_time and $msec; Apache: %D), "
        "or add busy time for the same period from sar or `opana measure`.",
    )


def summarize(draft: CandidateModel, counters: Counters) -> Fit:
    model = model_of(draft)
    sources = listed(origin.path for origin in counters.origins) or "measurements"
    heading = f"Fitted by opana from {sources}.\nEdit any value, or change it for one forecast with --set."
    model = replace(model, comments={**model.comments, "": heading})
    network = network_for(model)
    full_at = {each.name: each.throughput for each in ceilings(network, draft.mix)}
    bottleneck = next(iter(full_at), None)
    span = None
    if bottleneck and (ends := bracket(model, network, saturated=True)):
        span = (ceilings(ends[1], draft.mix)[0].throughput, ceilings(ends[0], draft.mix)[0].throughput)

    estimates = sorted((*draft.stations, *filter(None, [draft.pool])), key=lambda each: full_at.get(each.name, np.inf))
    delay = next((each.demand for each in estimates if each.name == UNEXPLAINED), np.zeros(len(draft.classes)))
    throughput, period = float(draft.rates.sum()), counters.coverage()
    is_dated = len(counters) and counters.timing == "dated"
    return Fit(
        start=as_datetime(period.start[0]) if is_dated else None,
        end=as_datetime(period.end[-1]) if is_dated else None,
        inputs=counters.origins,
        bottleneck=bottleneck,
        max_throughput=full_at[bottleneck] if bottleneck else None,
        max_throughput_interval=span,
        throughput=throughput,
        response_time=draft.response_time,
        headroom=full_at[bottleneck] / throughput if bottleneck and throughput else None,
        unexplained_time=None if draft.response_time is None else float(delay @ draft.mix),
        classes={name: _class(draft, number, delay) for number, name in enumerate(draft.classes)},
        stations={each.name: _station(each, draft, full_at.get(each.name)) for each in estimates},
        users=draft.population.users if draft.population else None,
        think=draft.population.think if draft.population else None,
        scalability=draft.scalability,
        warnings=draft.warnings,
        model=model,
    )


def _class(draft: CandidateModel, number: int, delay: Floats) -> FittedClass:
    response = known(draft.response_times[number])
    return FittedClass(
        requests=None if draft.requests is None else float(draft.requests[number]),
        share=float(draft.mix[number]),
        throughput=float(draft.rates[number]),
        response_time=response,
        unexplained_time=None if response is None else float(delay[number]),
    )


def _station(estimate: StationEstimate, draft: CandidateModel, full_at: float | None) -> FittedStation:
    drawn = estimate.replicates
    classes = {
        name: ClassDemand(
            demand=float(estimate.demand[c]),
            interval=None if drawn is None else _around(estimate.demand[c], drawn[:, c]),
            scv=None if estimate.scv is None else known(estimate.scv[c]),
            visits=None if estimate.visits is None else float(estimate.visits[c]),
        )
        for c, name in enumerate(draft.classes)
    }
    demand = float(estimate.demand @ draft.mix)
    return FittedStation(
        kind=estimate.kind,
        servers=estimate.servers,
        demand=demand,
        interval=None if drawn is None else _around(demand, drawn @ draft.mix),
        classes=classes,
        estimator=estimate.estimator,
        held_out_errors=estimate.held_out_errors,
        utilization=estimate.utilization,
        background=estimate.background,
        idle_cost=estimate.idle_cost,
        max_throughput=full_at,
        speedup=estimate.speedup,
    )


def _around(value: float, replicates: Floats) -> Interval:
    low, high = interval(replicates)
    return float(min(low, value)), float(max(high, value))
