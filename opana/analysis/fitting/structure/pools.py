"""Fitting a station from the times of its jobs: a proxy's backend, a traced service, a whole server.

Load dependence comes from the operational service function: time spent over completions, with n jobs present. Source:
Denning and Buzen, The operational analysis of queueing network models (1978). The measured function is noisy where n is
rare, so it is smoothed by the simplest of a few forms that predicts the blocks of windows it was not fitted on.
"""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from opana.analysis.fitting.bootstrap import MAX_WINDOWS, REPLICATES, resampled_means
from opana.analysis.fitting.candidate import POOL_MARGIN, PROCESSOR_MARGIN, StationEstimate, rounded
from opana.analysis.fitting.drift import DRIFT_CODE, drift_margin, drift_warnings
from opana.analysis.fitting.resource_series import ResourceSeries, in_blocks, resampled
from opana.analysis.fitting.structure import queueing, worker_limits
from opana.analysis.fitting.structure.discipline import serves_in_order
from opana.analysis.fitting.structure.queueing import UnqueuedTimes
from opana.analysis.fitting.structure.scalability import scalability_curve
from opana.base.arrays import Bools, Floats, Ints, ratio
from opana.base.warnings import ResultWarning
from opana.base.wording import counted, number
from opana.model.model import Discipline

MIN_DEPARTURE = 0.2  # Of a measured top rate from the number of servers. Less may be the cost of waking.
BLOCKS = 20
FOLDS = 5
MIN_COMPLETIONS = 30  # Completions at or above a number of jobs.
MAX_LEVELS = 48
PLATEAU_GAIN = 1.3  # Doubling the jobs gains less than this.
MAX_EXTRAPOLATION = 3.0  # A ceiling is projected no further than this many times the fastest rate seen.
FORMS = ("no contention", "even up to a knee", "contention", "contention and coherency")


@dataclass(frozen=True, eq=False)
class ServiceFunction:
    """How a station's rate of work changes with the number of jobs present, as a fitted curve."""

    form: str
    speedup: Floats
    ceiling_replicates: Floats  # [R] The top rate of completions, as multiples of the estimate.
    unseen: float  # How far the top rate lies beyond the fastest that was seen, as a share of that.
    held_out_errors: dict[str, float]


def fit_pool(
    resource: ResourceSeries, requests: ResourceSeries, random: np.random.Generator, *, curves: bool
) -> StationEstimate:
    """A station from its jobs' times. It is a delay where neither its slots nor any contention can be seen."""
    stated = None if resource.servers is None else math.ceil(resource.servers)
    slots = stated or worker_limits.find_slots(resource)
    curve = _fit_service_function(resource, slots, random) if curves else None
    kind, estimator, own = _service_times(resource, slots, curve)

    visits, drawn_visits = _visits(resource, requests, random)
    demand = own.imputed_mean * visits
    drift = _drift(own)
    estimate = StationEstimate(
        name=resource.name,
        kind=kind,
        estimator=estimator,
        demand=demand,
        replicates=own.replicates(random) * drawn_visits,
        servers=slots,
        visits=None if np.allclose(visits, 1, atol=0.01) else visits,
        scv=own.scv,
        drift=drift,
        extrapolation=POOL_MARGIN,
        warnings=(
            *drift_warnings(resource.name, drift),
            *([_slots_found_warning(resource.name, slots)] if slots and not stated else []),
        ),
    )
    if curve is not None:
        estimate = _with_curve(estimate, curve)
    work = float(demand @ requests.rates)
    return estimate if kind == "delay" else replace(estimate, utilization=min(work / estimate.top_rate, 1.0))


def with_service_function(
    device: StationEstimate, served: ResourceSeries, requests: ResourceSeries, random: np.random.Generator
) -> StationEstimate:
    """A device that holds all of its requests' time, with their service function where that is not its servers'."""
    curve = _fit_service_function(served, None, random) if device.kind == "ps" else None
    if curve is None or curve.unseen or abs(curve.speedup.max() / (device.servers or 1) - 1) < MIN_DEPARTURE:
        return device
    own = queueing.times_less_sharing(served, curve.speedup)
    work = ratio(served.rates, requests.rates, 0.0) * (1 - device.background)
    return replace(
        device,
        estimator=curve.form,
        held_out_errors=curve.held_out_errors,
        demand=own.imputed_mean * work,
        replicates=own.replicates(random) * work / curve.ceiling_replicates[:, None],
        background_replicates=None,
        speedup=_rounded_speedup(curve),
        idle_cost=0.0,
        drift=(drift := _drift(own)),
        warnings=(*(each for each in device.warnings if each.code != DRIFT_CODE), *drift_warnings(device.name, drift)),
    )


def _drift(own: UnqueuedTimes) -> float:
    sums, counts = in_blocks(own.sums, MAX_WINDOWS), in_blocks(own.counts, MAX_WINDOWS)
    return drift_margin(sums.sum(axis=1), counts @ own.imputed_mean)


def _rounded_speedup(curve: ServiceFunction) -> tuple[float, ...]:
    return tuple(rounded(rate) for rate in curve.speedup)


def _service_times(
    resource: ResourceSeries, slots: int | None, curve: ServiceFunction | None
) -> tuple[Discipline, str, UnqueuedTimes]:
    if curve is not None:
        return "ps", curve.form, queueing.times_less_sharing(resource, curve.speedup)
    if slots is None:
        return "delay", "mean time", queueing.times_less_slowdown(resource, 1.0)
    behind = resource.arrivals_finding(slots) if resource.has_overlap else 0.0
    # A proxy that lets in more jobs than there are slots logs only part of the wait.
    if resource.has("waited") and np.nansum(resource.total("queued")) >= behind / 2:
        return "fcfs", "time less the logged wait", queueing.times_less_waits(resource)
    if not resource.has_overlap:
        present = resource.elapsed.sum() / resource.seconds.sum()
        slowdown = queueing.erlang_slowdown(queueing.load_for_jobs_present(present, slots), slots)
        return "ps", "mean time less expected queueing", queueing.times_less_slowdown(resource, slowdown)
    shared = queueing.times_less_sharing(resource, queueing.slot_rates(slots))
    if slots == 1 and not serves_in_order(resource, 1):
        return "ps", "time shared among the jobs present", shared
    free = queueing.times_when_free(resource, slots)
    if free.counts.sum() < 0.1 * resource.timed.sum():
        return "fcfs", "busy slots over completions", shared
    return "fcfs", "time of jobs that found a free slot", free


def _visits(resource: ResourceSeries, requests: ResourceSeries, random: np.random.Generator) -> tuple[Floats, Floats]:
    """[C] For each request, with replicates. Visits that no class owns are shared among all."""
    asked = requests["C"]
    completed = np.column_stack([resource["C"], np.nan_to_num(resource.total("C"))])
    done = resampled(completed, resource.windows, requests.windows)
    own = done[:, :-1] + asked * ratio((done[:, -1] - done[:, :-1].sum(axis=1)).sum(), asked.sum(), 0.0)
    visits = ratio(own.sum(axis=0), asked.sum(axis=0), 0.0)
    return visits, np.where(np.isclose(visits, visits.round()), visits, resampled_means(own, asked, random))


def _with_curve(estimate: StationEstimate, curve: ServiceFunction) -> StationEstimate:
    assert estimate.replicates is not None
    warning = ResultWarning(
        "capacity-from-log",
        f"The capacity of {estimate.name} comes from how requests slowed one another, not from measured busy time.",
        "It does not say which resource is the cause, and holds for the measured mix."
        + (f" It is {number(1 + curve.unseen, 2)} times the fastest rate seen." if curve.unseen > 0.1 else ""),
        "Add busy time from sar or `opana measure`, or the size of a pool with --servers RESOURCE=N.",
    )
    return replace(
        estimate,
        speedup=_rounded_speedup(curve),
        replicates=estimate.replicates / curve.ceiling_replicates[:, None],
        held_out_errors=curve.held_out_errors,
        extrapolation=math.hypot(2 * PROCESSOR_MARGIN, curve.unseen),
        warnings=(*estimate.warnings, warning),
    )


def _slots_found_warning(name: str, slots: int) -> ResultWarning:
    return ResultWarning(
        "slots-found",
        f"Requests began to queue at {name} when they found {counted(slots, 'other')} there.",
        f"The model therefore gives it {counted(slots, 'slot')}.",
        "If that is wrong, give the number with --servers.",
        size=float(slots),
    )


def _fit_service_function(
    resource: ResourceSeries, slots: int | None, random: np.random.Generator
) -> ServiceFunction | None:
    """None where jobs do not slow one another or, with no slots known, where no ceiling is in sight."""
    if not resource.has_overlap or not _slowed_by_others(resource, slots):
        return None
    jobs, time, done = _measure_service_function(resource, slots)
    if len(jobs) < 2:
        return None
    top = int(jobs[-1])
    shapes, form = _shapes(top)
    rates = scalability_curve(np.minimum(jobs, shapes[:, 2:]), shapes[:, :1], shapes[:, 1:2])
    # [shape, block] Completions are a Poisson stream at each level, so these two sums give any likelihood.
    reward, exposure = np.log(rates) @ done.T, rates @ time.T
    completions = done.sum(axis=1)

    def best(weights: Floats, allowed: Bools) -> Ints:
        fit = reward[allowed] @ weights.T - np.log(exposure[allowed] @ weights.T + 1e-300) * (weights @ completions)
        picks: Ints = np.flatnonzero(allowed)[np.argmax(fit, axis=0)]
        return picks

    seen = (np.arange(len(done)) * FOLDS // len(done) != np.arange(FOLDS)[:, None]).astype(float)
    misfits = []
    for last_form in range(len(FORMS)):
        picks = best(seen, form <= last_form)
        pace = ratio(seen @ completions, np.sum(exposure[picks] * seen, axis=1), 0.0)
        misfits.append(np.abs((1 - seen) @ done - pace[:, None] * rates[picks] * ((1 - seen) @ time)).sum(axis=1))
    errors = np.array(misfits) / done.sum()
    # The simplest form within one standard error of the best.
    loss = errors - errors[np.argmin(errors.sum(axis=1))]
    chosen = int(np.argmax(loss.mean(axis=1) <= loss.std(axis=1, ddof=1) / np.sqrt(FOLDS)))
    if not chosen:
        return None

    weights = np.vstack([np.ones(len(done)), random.exponential(size=(REPLICATES, len(done)))])
    pick = int(best(weights[:1], form <= chosen)[0])
    picks = np.append(pick, best(weights[1:], form <= max(chosen, 2)))
    ceilings = rates[picks].max(axis=1) * (weights @ completions) / np.sum(exposure[picks] * weights, axis=1)
    contention, coherency, knee = shapes[pick]
    speedup = _extended_speedup(contention, coherency, knee, top, slots)
    if (unseen := speedup.max() / rates[pick].max()) > MAX_EXTRAPOLATION and slots is None:
        return None
    held_out = {name: float(error) for name, error in zip(FORMS, errors.sum(axis=1), strict=True)}
    return ServiceFunction(FORMS[chosen], speedup, ceilings[1:] / ceilings[0], max(float(unseen) - 1, 0.0), held_out)


def _slowed_by_others(resource: ResourceSeries, slots: int | None) -> bool:
    """A burst of arrivals or a change of mix bends the service function too, but slows nobody."""
    arrived, lost, variance = worker_limits.delay_by_jobs_found(resource, slots or worker_limits.MAX_SLOTS)
    step, evidence = worker_limits.growth_evidence(arrived, lost, variance)
    most_found = np.flatnonzero(np.cumsum(arrived[::-1])[::-1] >= MIN_COMPLETIONS).max(initial=0)
    is_notable = step * most_found > 0.1 * resource.elapsed.sum() / resource.timed.sum()
    return bool(evidence > worker_limits.MIN_Z_SCORE and is_notable)


def _measure_service_function(resource: ResourceSeries, slots: int | None) -> tuple[Floats, Floats, Floats]:
    """The levels of jobs present, and the seconds and completions [block, level] at each."""
    keys, counts = resource.rows.sparse("concurrency_completions").total()
    top = int(keys[np.cumsum(counts[::-1])[::-1] >= MIN_COMPLETIONS].max(initial=1))
    steps = 4 * MAX_LEVELS if top <= MAX_LEVELS else MAX_LEVELS
    jobs = np.unique(np.geomspace(1, min(top, slots or top), steps).round())
    blocks = min(BLOCKS, len(resource))
    block = np.arange(len(resource)) * blocks // len(resource)

    def table(counter: str) -> Floats:
        window, _, entries = resource.entries(counter)
        level = np.searchsorted((jobs[:-1] + jobs[1:]) / 2, entries.key)
        amount = entries.amount * ((entries.key > 0) & (entries.key <= top))
        cell = block[window] * len(jobs) + level
        return np.bincount(cell, amount, blocks * len(jobs)).reshape(blocks, -1).astype(float)

    # A block with a heavier mix has more jobs present and fewer completions, which is not contention.
    done = resource["C"]
    work = np.bincount(block, done @ np.nan_to_num(resource.mean_time))
    sizes = ratio(work, np.bincount(block, done.sum(axis=1)), 0.0)
    return jobs, table("concurrency_time") * ratio(sizes.mean(), sizes, 1.0)[:, None], table("concurrency_completions")


def _shapes(top: int) -> tuple[Floats, Ints]:
    """Rows of contention, coherency and the knee at which the rate stops changing, and the form of each."""
    knees = np.unique(np.geomspace(1, top, 24).round())
    contentions = np.append(0, np.geomspace(0.05 / top, 1, 40))
    coherencies = np.geomspace(0.1, 30, 12) / top**2
    shapes = np.array([*product(contentions, [0.0], knees), *product(contentions, coherencies, [top])])
    contention, coherency, knee = shapes.T
    return shapes, np.select([coherency > 0, contention > 0, knee < top], [3, 2, 1], 0)


def _extended_speedup(contention: float, coherency: float, knee: float, top: int, slots: int | None) -> Floats:
    """A curve still rising at the last level seen goes on by the same law, to its peak or the last slot."""
    speedup = scalability_curve(np.arange(1.0, knee + 1), contention, coherency)
    levelled = speedup[-1] < PLATEAU_GAIN * speedup[min(max(top // 2, 1), len(speedup)) - 1]
    if knee < top or (levelled and slots is None):
        return speedup
    most = min(slots or 8 * top, worker_limits.MAX_SLOTS)
    longer = scalability_curve(np.arange(1.0, most + 1), contention, coherency)
    return longer[: max(int(np.argmax(longer)) + 1, top if slots is None else min(top, slots))]
