"""Detecting the queueing discipline: whether jobs share a resource or are served in order."""

import numpy as np

from opana.analysis.fitting.resource_series import ResourceSeries
from opana.analysis.fitting.structure.queueing import slot_rates, times_when_free, work_done
from opana.base.arrays import ratio
from opana.counters.histogram import bucket_time

MIN_QUEUED = 30
MAX_OVERTAKING = 0.05
MAX_INSTANT = 0.25
MIN_CHI2_GAIN = 9.0  # Of the difference between two sums of squared standard errors.


def serves_in_order(resource: ResourceSeries, servers: int) -> bool:
    """Sharing is what operating systems do, so it stands unless the times say otherwise."""
    if not resource.has_overlap or _is_too_coarse(resource):
        return False
    if (queued := resource.arrivals_finding(servers)) < MIN_QUEUED:
        return False
    if _first_are_not_slowed(resource, servers, queued):
        return servers > 1 or bool(np.nansum(resource.total("overtook")) < MAX_OVERTAKING * queued)
    return all_wait_alike(resource, servers)


def all_wait_alike(resource: ResourceSeries, servers: int, *, only_next: bool = False) -> bool:
    """Whether short and long jobs lose the same time, as in a queue. When sharing, long ones lose more.

    With `only_next`, only of the jobs that found every server taken and nobody waiting.
    """
    keys = servers + (2 if only_next else 1)
    count, total, squares = (
        np.column_stack([values[:, :servers].sum(axis=1), values[:, servers]])
        for values in resource.times_by_found(keys)
    )
    seen = (count >= MIN_QUEUED).all(axis=1)
    if seen.sum() < 2:
        return False
    mean = total[seen] / count[seen]
    lost = mean[:, 1] - mean[:, 0]
    variance = ((squares[seen] / count[seen] - mean**2) / count[seen]).sum(axis=1) + (0.05 * lost.mean()) ** 2 + 1e-18

    def misfit(shape: np.ndarray) -> float:
        scale = ratio(np.sum(shape * lost / variance), np.sum(shape**2 / variance), 0.0)
        return float(np.sum((lost - scale * shape) ** 2 / variance))

    alike = misfit(np.ones(len(lost)))
    fits_alike = lost.min() > 0 and alike < 3 * len(lost) + 3
    return bool(fits_alike and misfit(np.sqrt(mean[:, 0])) > 2 * alike + MIN_CHI2_GAIN)


def overlap_of_service(resource: ResourceSeries, servers: int) -> float:
    """Seconds by which the jobs' unqueued times exceed what these servers can have done. 0 if they serve in order."""
    unqueued = resource.by_key("found", 1)[:, 0] @ times_when_free(resource, servers).imputed_mean
    return float(unqueued - work_done(resource, slot_rates(servers)).sum())


def wait_explained(resource: ResourceSeries, servers: int) -> float:
    """The mean time beyond that of jobs that found a free server, over what a queue behind them would add."""
    unqueued = resource.by_key("found", 1)[:, 0] * times_when_free(resource, servers).mean
    beyond = np.nansum(resource.by_key("found_elapsed", 1)[:, 0] - unqueued)
    return float(ratio(beyond, np.nansum(resource.total("W")) - work_done(resource, slot_rates(servers)).sum(), 0.0))


def _is_too_coarse(resource: ResourceSeries) -> bool:
    """Jobs that are shorter than a tick of the log's clock are logged in no order."""
    buckets, counts = resource.rows.sparse("histogram").total()
    return bool(counts[bucket_time(buckets) == 0].sum() > MAX_INSTANT * counts.sum())


def _first_are_not_slowed(resource: ResourceSeries, servers: int, queued: float) -> bool:
    """A job that finds a server free then takes just its own work. Were they shared, later ones would slow it."""
    free, work = times_when_free(resource, servers), work_done(resource, slot_rates(servers)).sum()
    arrived = resource.by_key("found", 1)[:, 0]
    if_shared = work * (1 - ratio(work, np.nansum(resource.total("W")), 1.0)) / 2
    variance = np.nansum(arrived * free.variance) / arrived.sum()
    noise = np.sqrt(variance * queued * arrived.sum() / max(arrived.sum() - queued, 1))
    return bool(abs(overlap_of_service(resource, servers)) < if_shared / 2 and if_shared > 4 * noise)
