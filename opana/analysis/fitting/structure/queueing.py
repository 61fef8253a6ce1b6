"""What a queue adds to a request's time, and the times with that taken out again."""

from dataclasses import dataclass, replace

import numpy as np

from opana.analysis.fitting.bootstrap import method_errors, resampled_means
from opana.analysis.fitting.resource_series import ResourceSeries
from opana.base.arrays import Floats, Ints, ratio
from opana.counters.histogram import time_at

FULLEST = 0.95  # Beyond this load, the formulas of an open queue say nothing about a finite measurement.
FEWEST_FOR_SPREAD = 10
JOBS_IN_STRETCH = 1000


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
    def filled(self) -> Floats:
        """[C] A class that was never timed is taken to be like the rest."""
        return np.nan_to_num(self.mean, nan=float(ratio(self.sums.sum(), self.counts.sum(), 0.0)))

    @property
    def scv(self) -> Floats:
        return ratio(self.variance, self.mean**2)

    def replicates(self, random: np.random.Generator) -> Floats:
        drawn = resampled_means(self.sums, self.counts, random)
        drawn *= method_errors(drawn.shape, random)
        return np.where(np.isnan(self.mean), self.filled * np.exp(random.standard_normal(drawn.shape)), drawn)


def stretch(load: Floats | float, servers: int) -> Floats:
    """Response time over service time at shared servers, by Erlang's formula."""
    busy = np.clip(load, 0, FULLEST)
    blocked = np.ones_like(busy)
    for count in range(1, min(servers, 2000) + 1):
        blocked = busy * servers * blocked / (count + busy * servers * blocked)
    times: Floats = 1 + blocked / (1 - busy * (1 - blocked)) / (servers * (1 - busy))
    return times


def load_behind(present: Floats, servers: int) -> Floats:
    """The load at which shared servers hold this many jobs on average."""
    loads = np.linspace(0, FULLEST, 200)
    return np.interp(present, loads * servers * stretch(loads, servers), loads)


def work_done(track: ResourceSeries, rates: Floats) -> Floats:
    """[N] Seconds of work, where n jobs present do `rates[n − 1]` a second and the last rate holds from there on."""
    window, _, spent = track.entries("concurrency_time")
    speed = np.append(0.0, rates)[np.minimum(spent.key, len(rates))]
    return np.bincount(window, spent.amount * speed, len(track)).astype(float)


def slot_rates(servers: int) -> Floats:
    return np.arange(1.0, servers + 1)


def stretches(track: ResourceSeries) -> Ints:
    """[N] Each window's stretch. In a shorter one, a long job would set the slowdown that it is then judged by."""
    done = track["C"].sum(axis=1)
    count = max(int(done.sum() // JOBS_IN_STRETCH), 1)
    numbers = np.minimum((np.cumsum(done) - done) * count // max(done.sum(), 1), count - 1)
    return np.unique(numbers, return_inverse=True)[1]


def when_slowed(track: ResourceSeries, slowdown: Floats | float) -> UnqueuedTimes:
    """Where all jobs present in a window [N] were slowed alike."""
    sums = track.elapsed / np.reshape(slowdown, (-1, 1))
    mean = ratio(sums.sum(axis=0), track.timed.sum(axis=0))
    scv = before_sharing(scv_of_times(track), mean, track)
    return UnqueuedTimes(sums, track.timed, scv * mean**2)


def when_shared(track: ResourceSeries, rates: Floats) -> UnqueuedTimes:
    """Where the jobs present shared work done at these rates."""
    part, work = stretches(track), work_done(track, rates)
    slowdown = ratio(np.bincount(part, track.elapsed.sum(axis=1)), np.bincount(part, work), 1.0)
    own = when_slowed(track, np.where(slowdown > 0, slowdown, 1.0)[part])
    # Each window is brought to the work really done in it. No sum changes, but chance queues leave the residuals.
    shares = np.add.reduceat(own.sums, np.flatnonzero(np.diff(part, prepend=-1)))
    shares = ratio(shares, shares.sum(axis=1, keepdims=True), 0.0)[part]
    return replace(own, sums=own.sums + shares * (work - own.sums.sum(axis=1))[:, None])


def before_sharing(scv: Floats, own_time: Floats, track: ResourceSeries) -> Floats:
    """[C] Sharing adds spread of its own, most to short jobs. This is exact for one class of exponential ones."""
    work = np.nan_to_num(own_time * track.timed.sum(axis=0))
    load = float(np.clip(1 - ratio(work.sum(), track.elapsed.sum(), 1.0), 0, 1))
    size = ratio(own_time * work.sum(), np.nansum(own_time * work), 1.0)
    own: Floats = np.maximum((1 + scv) / (1 + load / (1 + (1 - load) * size)) - 1, 0)
    return own


def when_free(track: ResourceSeries, servers: int) -> UnqueuedTimes:
    """Where jobs are served in order, from those that found a server free."""
    counts, sums, squares = (track.below(name, servers) for name in ("found", "found_elapsed", "found_squares"))
    return UnqueuedTimes(sums, counts, _variance(counts, sums, squares))


def less_waits(track: ResourceSeries) -> UnqueuedTimes:
    """Where each job's wait was logged."""
    sums = track.elapsed - track["waited"]
    return UnqueuedTimes(sums, track.timed, _variance(track.timed, sums, track["service_squares"]))


def scv_of_times(track: ResourceSeries) -> Floats:
    if track.has("elapsed_squares"):
        return ratio(_variance(track.timed, track.elapsed, track["elapsed_squares"]), track.mean_time**2)
    _, column, buckets = track.entries("histogram")
    times, size = time_at(buckets.key), len(track.classes) + 1
    count, total, squares = (np.bincount(column, buckets.amount * times**n, size)[:-1].astype(float) for n in range(3))
    return ratio(_variance(count[None], total[None], squares[None]), ratio(total, count) ** 2)


def _variance(counts: Floats, sums: Floats, squares: Floats) -> Floats:
    count = counts.sum(axis=0)
    variance = ratio(squares.sum(axis=0), count) - ratio(sums.sum(axis=0), count) ** 2
    return np.where(count >= FEWEST_FOR_SPREAD, np.maximum(variance, 0), np.nan)
