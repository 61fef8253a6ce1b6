"""Service times from response times: what queueing adds to a job's time, and ways to take it out."""

from dataclasses import dataclass, replace

import numpy as np

from opana.analysis.fitting.bootstrap import method_errors, resampled_means
from opana.analysis.fitting.resource_series import ResourceSeries
from opana.base.arrays import Floats, Ints, ratio
from opana.counters.histogram import bucket_time

MAX_LOAD = 0.95  # Beyond this load, the formulas of an open queue say nothing about a finite measurement.
MIN_JOBS_FOR_SPREAD = 10
JOBS_IN_BLOCK = 1000


@dataclass(frozen=True, eq=False)
class UnqueuedTimes:
    """What a job of each class takes when it does not queue."""

    sums: Floats  # [N, C]
    counts: Floats  # [N, C]
    variance: Floats  # [C] NaN where unknown.

    @property
    def mean(self) -> Floats:
        """[C] NaN where unknown."""
        return ratio(self.sums.sum(axis=0), self.counts.sum(axis=0))

    @property
    def imputed_mean(self) -> Floats:
        """[C] A class that was never timed is taken to be like the rest."""
        return np.nan_to_num(self.mean, nan=float(ratio(self.sums.sum(), self.counts.sum(), 0.0)))

    @property
    def scv(self) -> Floats:
        return ratio(self.variance, self.mean**2)

    def replicates(self, random: np.random.Generator) -> Floats:
        drawn = resampled_means(self.sums, self.counts, random)
        drawn *= method_errors(drawn.shape, random)
        return np.where(np.isnan(self.mean), self.imputed_mean * np.exp(random.standard_normal(drawn.shape)), drawn)


def erlang_slowdown(load: Floats | float, servers: int) -> Floats:
    """Response time over service time at shared servers, by Erlang's formula."""
    busy = np.clip(load, 0, MAX_LOAD)
    blocked = np.ones_like(busy)
    for count in range(1, min(servers, 2000) + 1):
        blocked = busy * servers * blocked / (count + busy * servers * blocked)
    times: Floats = 1 + blocked / (1 - busy * (1 - blocked)) / (servers * (1 - busy))
    return times


def load_for_jobs_present(present: Floats, servers: int) -> Floats:
    """The load at which shared servers hold this many jobs on average."""
    loads = np.linspace(0, MAX_LOAD, 200)
    return np.interp(present, loads * servers * erlang_slowdown(loads, servers), loads)


def work_done(resource: ResourceSeries, rates: Floats) -> Floats:
    """[N] Seconds of work, where n jobs present do `rates[n − 1]` a second and the last rate holds from there on."""
    window, _, spent = resource.entries("concurrency_time")
    speed = np.append(0.0, rates)[np.minimum(spent.key, len(rates))]
    return np.bincount(window, spent.amount * speed, len(resource)).astype(float)


def slot_rates(servers: int) -> Floats:
    """The rate of work with 1, 2, … jobs present, at servers that do not slow one another."""
    return np.arange(1.0, servers + 1)


def block_of_window(resource: ResourceSeries) -> Ints:
    """[N] Each window's block. In a shorter one, a long job would set the slowdown that it is then judged by."""
    done = resource["C"].sum(axis=1)
    count = max(int(done.sum() // JOBS_IN_BLOCK), 1)
    numbers = np.minimum((np.cumsum(done) - done) * count // max(done.sum(), 1), count - 1)
    return np.unique(numbers, return_inverse=True)[1]


def times_less_slowdown(resource: ResourceSeries, slowdown: Floats | float) -> UnqueuedTimes:
    """Where all jobs present in a window [N] were slowed alike."""
    sums = resource.elapsed / np.reshape(slowdown, (-1, 1))
    mean = ratio(sums.sum(axis=0), resource.timed.sum(axis=0))
    scv = scv_before_sharing(scv_of_times(resource), mean, resource)
    return UnqueuedTimes(sums, resource.timed, scv * mean**2)


def times_less_sharing(resource: ResourceSeries, rates: Floats) -> UnqueuedTimes:
    """Where the jobs present shared work done at these rates."""
    block, work = block_of_window(resource), work_done(resource, rates)
    slowdown = ratio(np.bincount(block, resource.elapsed.sum(axis=1)), np.bincount(block, work), 1.0)
    own = times_less_slowdown(resource, np.where(slowdown > 0, slowdown, 1.0)[block])
    # Each window is brought to the work really done in it. No sum changes, but chance queues leave the residuals.
    shares = np.add.reduceat(own.sums, np.flatnonzero(np.diff(block, prepend=-1)))
    shares = ratio(shares, shares.sum(axis=1, keepdims=True), 0.0)[block]
    return replace(own, sums=own.sums + shares * (work - own.sums.sum(axis=1))[:, None])


def scv_before_sharing(scv: Floats, own_time: Floats, resource: ResourceSeries) -> Floats:
    """[C] Sharing adds spread of its own, most to short jobs. This is exact for one class of exponential ones."""
    work = np.nan_to_num(own_time * resource.timed.sum(axis=0))
    load = float(np.clip(1 - ratio(work.sum(), resource.elapsed.sum(), 1.0), 0, 1))
    size = ratio(own_time * work.sum(), np.nansum(own_time * work), 1.0)
    return np.maximum((1 + scv) / (1 + load / (1 + (1 - load) * size)) - 1, 0)


def times_when_free(resource: ResourceSeries, servers: int) -> UnqueuedTimes:
    """Where jobs are served in order, from those that found a server free."""
    counts, sums, squares = (resource.below(name, servers) for name in ("found", "found_elapsed", "found_squares"))
    return UnqueuedTimes(sums, counts, _variance(counts, sums, squares))


def times_less_waits(resource: ResourceSeries) -> UnqueuedTimes:
    """Where each job's wait was logged."""
    sums = resource.elapsed - resource["waited"]
    return UnqueuedTimes(sums, resource.timed, _variance(resource.timed, sums, resource["service_squares"]))


def scv_of_times(resource: ResourceSeries) -> Floats:
    if resource.has("elapsed_squares"):
        return ratio(_variance(resource.timed, resource.elapsed, resource["elapsed_squares"]), resource.mean_time**2)
    _, column, buckets = resource.entries("histogram")
    times, size = bucket_time(buckets.key), len(resource.classes) + 1
    count, total, squares = (np.bincount(column, buckets.amount * times**n, size)[:-1].astype(float) for n in range(3))
    return ratio(_variance(count[None], total[None], squares[None]), ratio(total, count) ** 2)


def _variance(counts: Floats, sums: Floats, squares: Floats) -> Floats:
    count = counts.sum(axis=0)
    variance = ratio(squares.sum(axis=0), count) - ratio(sums.sum(axis=0), count) ** 2
    return np.where(count >= MIN_JOBS_FOR_SPREAD, np.maximum(variance, 0), np.nan)
