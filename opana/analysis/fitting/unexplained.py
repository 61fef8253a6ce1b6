"""The response time that no measured resource explains, as a delay station."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from opana.analysis.fitting.bootstrap import REPLICATES, resampled_means
from opana.analysis.fitting.candidate import CandidateModel, model_of
from opana.analysis.fitting.estimate import UNEXPLAINED, StationEstimate
from opana.analysis.fitting.resource_series import ResourceSeries, in_blocks
from opana.analysis.fitting.structure.queueing import FEWEST_FOR_SPREAD, when_slowed
from opana.base.arrays import Floats, ratio
from opana.base.warnings import ResultWarning
from opana.base.wording import duration, percent
from opana.predictors.core.network import Solution
from opana.predictors.solvers.load import network_for, with_rate, with_users
from opana.predictors.solvers.solve import solve

LEVELS = 4
STRETCHES = 60
REQUESTS_IN_STRETCH = 200
FULLEST = 0.9
NEGLIGIBLE = 0.02  # Of the response time.
MOST_USERS = 200  # More arrive much as an open stream does.
MARGIN = 0.3  # Nothing was measured there, so nothing shows how it takes load.
NOTABLE_OVERLAP = 0.1


@dataclass(frozen=True, eq=False)
class _Level:
    """The stretches that had about the same load."""

    rates: Floats  # [C]
    response_times: Floats  # [C]
    weights: Floats  # [C]


def with_unexplained(
    draft: CandidateModel, requests: ResourceSeries | None, random: np.random.Generator
) -> CandidateModel:
    if not draft.response_time or not draft.rates.any():
        return draft
    gap = _gap(draft, requests) if draft.stations else np.nan_to_num(draft.response_times, nan=draft.response_time)
    total = float(gap @ draft.mix)
    if total < NEGLIGIBLE * draft.response_time:
        return replace(draft, warnings=(*draft.warnings, *_overlap_warnings(draft)))
    delay = _not_negative(gap, draft.mix)
    station = StationEstimate(
        name=UNEXPLAINED, kind="delay", estimator="the response time that is left over", demand=delay
    )
    if requests is not None:
        errors = resampled_means(requests.elapsed, requests.timed, random) - np.nan_to_num(requests.mean_time)
        replicates = np.maximum(delay + errors * (delay > 0), 0) if requests.elapsed.any() else None
        station = replace(station, replicates=replicates, scv=_spread(draft, requests, delay), extrapolation=MARGIN)
    return replace(draft, stations=(*draft.stations, station))


def nested_in(pool: StationEstimate, draft: CandidateModel) -> CandidateModel:
    """A job holds its slot while it uses the measured resources, and for a remainder that is a delay."""
    first = _with_remainder(pool, draft, np.sum([each.demand for each in draft.stations], axis=0))
    solution = _solved(first, draft.rates * min(1, FULLEST / _load(first, draft.rates)))
    inside = solution.residence[: len(draft.stations)].sum(axis=0)
    return _with_remainder(pool, draft, inside) if np.isfinite(inside).all() else first


def _with_remainder(pool: StationEstimate, draft: CandidateModel, inside: Floats) -> CandidateModel:
    rest = _not_negative(pool.demand - inside, draft.mix)
    spread = np.nan_to_num(1.0 if pool.scv is None else pool.scv, nan=1.0) * pool.demand**2 - _variance(draft)
    drawn = np.tile(pool.demand, (REPLICATES, 1)) if pool.replicates is None else pool.replicates
    remainder = replace(
        pool,
        name=f"{pool.name}-other",
        kind="delay",
        estimator=f"the time in {pool.name} that is left over",
        demand=rest,
        replicates=np.maximum(rest + drawn - pool.demand, 0),
        scv=_scv(spread, rest, pool.scv),
        servers=None,
        visits=None,
        utilization=None,
        warnings=(),
    )
    stations = (*draft.stations, *[remainder] * bool(rest.any()))
    return replace(draft, stations=stations, pool=pool, inside=tuple(each.name for each in stations))


def _not_negative(times: Floats, mix: Floats) -> Floats:
    """Some classes come out below nothing by chance. The others give that back, so the mean stays right."""
    kept = np.maximum(times, 0)
    return kept * ratio(max(float(times @ mix), 0.0), kept @ mix, 0.0)


def _gap(draft: CandidateModel, requests: ResourceSeries | None) -> Floats:
    """[C] Measured less modelled time. Light loads count for most, since queueing is least there and surest."""
    if draft.population and draft.population.users <= MOST_USERS and _is_steady(requests):
        return np.nan_to_num(draft.response_times - _closed_residence(draft))
    whole = _Level(draft.rates, draft.response_times, np.isfinite(draft.response_times) * 1.0)
    gaps, weights = np.zeros(len(draft.classes)), np.zeros(len(draft.classes))
    for level in [whole] if requests is None else _levels(draft, requests):
        if 0 < level.rates.sum() and (load := _load(draft, level.rates)) < FULLEST:
            weight = level.weights * (1 - load) ** 4
            gaps += weight * np.nan_to_num(level.response_times - _solved(draft, level.rates).response_time, neginf=0)
            weights += weight
    return ratio(gaps, weights, 0.0)


def _is_steady(requests: ResourceSeries | None) -> bool:
    if requests is None or not requests.has("user_time"):
        return True
    users = ratio(requests.total("user_time"), requests.seconds)
    low, high = np.nanquantile(users, [0.2, 0.8])
    return bool(high <= 1.5 * low)


def _levels(draft: CandidateModel, requests: ResourceSeries) -> Iterator[_Level]:
    count = int(np.clip(requests["C"].sum() / REQUESTS_IN_STRETCH, 1, STRETCHES))
    seconds, done, elapsed, timed = (
        in_blocks(values, count) for values in (requests.seconds, requests["C"], requests.elapsed, requests.timed)
    )
    order = np.argsort([_load(draft, rates) for rates in ratio(done, seconds[:, None], 0.0)])
    for part in np.array_split(order, min(LEVELS, len(order))):
        weights = timed[part].sum(axis=0)
        yield _Level(
            ratio(done[part].sum(axis=0), seconds[part].sum(), 0.0), ratio(elapsed[part].sum(axis=0), weights), weights
        )


def _load(draft: CandidateModel, rates: Floats) -> float:
    """Of the busiest station. An open queue sooner or later runs to the end of a speedup curve."""
    loads = [
        each.demand @ rates / (each.top_rate * (each.speedup[-1] / max(each.speedup) if each.speedup else 1))
        for each in (*draft.stations, *filter(None, [draft.pool]))
    ]
    return max(float(max(loads)), 1e-9)


def _solved(draft: CandidateModel, rates: Floats) -> Solution:
    """Under open arrivals. Every class arrives a little, so that each has a time."""
    mix = rates / rates.sum() + 1e-9
    network = network_for(model_of(replace(draft, population=None)))
    return solve(with_rate(network, float(rates.sum()), mix / mix.sum()))


def _closed_residence(draft: CandidateModel) -> Floats:
    """[C] With as much time away from the stations as gives the measured throughput."""
    assert draft.population is not None
    network, users = network_for(model_of(draft)), draft.population.users
    # At saturation any delay gives the same throughput, so the search starts from none.
    times: Floats = np.nan_to_num(draft.response_times)
    for _ in range(8):
        away = max(users / draft.rates.sum() - float(times @ draft.mix), draft.population.think)
        times = solve(with_users(network, users, away, draft.mix)).response_time
    return times


def _spread(draft: CandidateModel, requests: ResourceSeries, delay: Floats) -> Floats:
    """[C] The variance that the stations do not account for, queueing included, is the delay's."""
    whole = when_slowed(requests, 1.0)
    queued = [each for each in draft.stations if each.kind != "delay"]
    served = sum((each.demand for each in queued), np.zeros(len(delay)))
    waited = np.maximum(np.nan_to_num(whole.mean) - delay - sum(each.demand for each in draft.stations), 0)
    spread = whole.variance - _variance(draft) - waited * (waited + 2 * served)
    return np.where(requests.timed.sum(axis=0) < FEWEST_FOR_SPREAD, np.nan, _scv(spread, delay, whole.scv))


def _variance(draft: CandidateModel) -> Floats:
    each_one = [
        each.demand**2 * np.nan_to_num(1.0 if each.scv is None else each.scv, nan=1.0) for each in draft.stations
    ]
    return sum(each_one, np.zeros(len(draft.classes)))


def _scv(variance: Floats, mean: Floats, of_whole: Floats | None) -> Floats:
    # A sliver of a mean under a little leftover variance would be an absurdly long tail.
    most = 2 * np.fmax(1.0 if of_whole is None else of_whole, 1.0)
    return np.where(mean > 0, ratio(variance, mean**2, 0.0).clip(0, most), np.nan)


def _overlap_warnings(draft: CandidateModel) -> Iterator[ResultWarning]:
    total = float(sum(each.demand @ draft.mix for each in draft.stations))
    if draft.response_time and (excess := total / draft.response_time - 1) > NOTABLE_OVERLAP:
        yield ResultWarning(
            "work-overlaps",
            f"A request's demands add up to {duration(total)}, which is {percent(excess)} more than it took.",
            "Some of its work runs in parallel or after the response. The model does it all in turn, so its response "
            "times are too long; capacity is not affected.",
            size=excess,
        )
