"""Whether jobs share a resource or are served in order."""

import numpy as np

from opana.analysis.fitting.resource_series import ResourceSeries
from opana.analysis.fitting.structure.queueing import slot_rates, when_free, work_done
from opana.base.arrays import ratio
from opana.counters.histogram import time_at

FEWEST_QUEUED = 30
RARELY = 0.05
MOST_INSTANT = 0.25
CONVINCING = 9.0  # Of the difference between two sums of squared standard errors.


def serves_in_order(track: ResourceSeries, servers: int) -> bool:
    """Sharing is what operating systems do, so it stands unless the times say otherwise."""
    if not track.has_overlap or _is_too_coarse(track):
        return False
    queued = track.by_key("found", servers + 1)[:, -1].sum()
    if queued < FEWEST_QUEUED:
        return False
    if _first_are_not_slowed(track, servers, queued):
        return servers > 1 or np.nansum(track.total("overtook")) < RARELY * queued
    return _all_wait_alike(track, servers)


def _is_too_coarse(track: ResourceSeries) -> bool:
    """Jobs that are shorter than a tick of the log's clock are logged in no order."""
    buckets, counts = track.rows.sparse("histogram").total()
    return bool(counts[time_at(buckets) == 0].sum() > MOST_INSTANT * counts.sum())


def second_job_queues(track: ResourceSeries) -> bool:
    """Whether jobs that found just one other waited their turn behind it."""
    return _all_wait_alike(track, 1, only_next=True)


def overlap_of_service(track: ResourceSeries, servers: int) -> float:
    """Seconds by which the jobs' unqueued times exceed what these servers can have done. 0 if they serve in order."""
    arrived = track.by_key("found", 1)[:, 0]
    return float(arrived @ when_free(track, servers).filled - work_done(track, slot_rates(servers)).sum())


def _first_are_not_slowed(track: ResourceSeries, servers: int, queued: float) -> bool:
    """A job that finds a server free then takes just its own work. Were they shared, later ones would slow it."""
    free, work = when_free(track, servers), work_done(track, slot_rates(servers)).sum()
    arrived = track.by_key("found", 1)[:, 0]
    if_shared = work * (1 - ratio(work, np.nansum(track.total("W")), 1.0)) / 2
    variance = np.nansum(arrived * free.variance) / arrived.sum()
    noise = np.sqrt(variance * queued * arrived.sum() / max(arrived.sum() - queued, 1))
    return bool(abs(overlap_of_service(track, servers)) < if_shared / 2 and if_shared > 4 * noise)


def wait_explained(track: ResourceSeries, servers: int) -> float:
    """The mean time beyond that of jobs that found a free server, over what a queue behind them would add."""
    arrived = track.by_key("found", 1)[:, 0]
    beyond = np.nansum(track.by_key("found_elapsed", 1)[:, 0] - arrived * when_free(track, servers).mean)
    return float(ratio(beyond, np.nansum(track.total("W")) - work_done(track, slot_rates(servers)).sum(), 0.0))


def _all_wait_alike(track: ResourceSeries, servers: int, *, only_next: bool = False) -> bool:
    """In a queue, short and long jobs lose the same time. When sharing, long ones lose more."""
    keys = servers + (2 if only_next else 1)
    count, total, squares = (
        np.column_stack([(values := track.by_key(name, keys))[:, :servers].sum(axis=1), values[:, servers]])
        for name in ("found", "found_elapsed", "found_squares")
    )
    seen = (count >= FEWEST_QUEUED).all(axis=1)
    if seen.sum() < 2:
        return False
    mean = total[seen] / count[seen]
    lost = mean[:, 1] - mean[:, 0]
    variance = ((squares[seen] / count[seen] - mean**2) / count[seen]).sum(axis=1) + (0.05 * lost.mean()) ** 2 + 1e-18

    def misfit(shape: np.ndarray) -> float:
        scale = ratio(np.sum(shape * lost / variance), np.sum(shape**2 / variance), 0.0)
        return float(np.sum((lost - scale * shape) ** 2 / variance))

    alike = misfit(np.ones(len(lost)))
    return bool(lost.min() > 0 and alike < 3 * len(lost) + 3 and misfit(np.sqrt(mean[:, 0])) > 2 * alike + CONVINCING)
