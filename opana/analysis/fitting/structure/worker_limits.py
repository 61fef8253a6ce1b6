"""A pool's slots, from the number of jobs present at which queueing begins.

A limit on workers, from the order in which jobs leave. A job that finds every slot taken cannot start until another
leaves, so it is never the next to leave. Without a limit, some are, however many they find. This holds whatever the
jobs do inside their slots, sharing a processor included.
"""

from dataclasses import dataclass

import numpy as np

from opana.analysis.fitting.resource_series import ResourceSeries
from opana.analysis.fitting.structure.discipline import second_job_queues, serves_in_order, wait_explained
from opana.base.arrays import Floats, ratio

MOST_SLOTS = 2000
FEWEST_QUEUED = 10
CONVINCING = 5.0  # Standard errors.

MOST_SLOTS_FROM_ORDER = 64  # Among more jobs, hardly any leaves first with or without a limit.
FEWEST_QUEUED_FOR_ORDER, MANY_QUEUED = 5, 100
STRAYS = 0.2  # Of the passes expected. Rounded stamps and a proxy's own delays put a few jobs out of order.
# Logs of the odds against chance. A stall of the machine lengthens times too, so only the order can make it certain.
SUSPECT, CERTAIN, MOST_FROM_TIMES = 4.0, 14.0, 8.0
# Waiting explains this much of the time lost beyond the limit. Jobs in full slots also slow one another.
LEAST_EXPLAINED, MOST_EXPLAINED = 0.6, 2.0


def find_slots(track: ResourceSeries) -> int | None:
    return (_from_waits(track) or _from_times(track) or slots_from_order(track)) if track.has_overlap else None


def lost_by_found(track: ResourceSeries, below: int) -> tuple[Floats, Floats, float]:
    """For each number found below this: arrivals, and their time beyond their class's mean. Then a time's variance."""
    below = min(below, int(track.rows.sparse("found").key.max()) + 1)
    count, total, squares = (
        track.by_key(name, below + 1)[:, :-1] for name in ("found", "found_elapsed", "found_squares")
    )
    mean = ratio(total.sum(axis=1), count.sum(axis=1), 0.0)
    variance = (squares.sum() - mean @ total.sum(axis=1)) / max(count.sum(), 1)
    return count.sum(axis=0), (total - mean[:, None] * count).sum(axis=0), max(float(variance), 1e-18)


def _from_waits(track: ResourceSeries) -> int | None:
    """The number found that best parts those who waited from those who did not."""
    arrived, queued = (track.by_key(name, MOST_SLOTS).sum(axis=0) for name in ("found", "found_queued"))
    if queued.sum() < FEWEST_QUEUED:
        return None
    gain = np.cumsum((2 * queued - arrived)[::-1])[::-1]
    slots = int(np.argmax(gain))
    return slots if slots and gain[slots] > queued.sum() / 4 else None


def _from_times(track: ResourceSeries) -> int | None:
    """Times stay level while a slot is free, then grow by one step for each job ahead."""
    arrived, lost, variance = lost_by_found(track, MOST_SLOTS)
    if (keys := len(arrived)) < 2:
        return None
    ahead = np.maximum(np.arange(keys) - np.arange(1, keys)[:, None] + 1, 0)
    centred = ahead - (ahead @ arrived / arrived.sum())[:, None]
    evidence = ratio(centred @ lost, np.sqrt(centred**2 @ arrived * variance), 0.0)
    if evidence.max() < CONVINCING:
        return None
    best = int(np.argmax(evidence)) + 1
    near = [n for n in range(max(best - 2, 1), best + 3) if arrived[n:].sum() >= FEWEST_QUEUED <= arrived[:n].sum()]
    mismatch = {n: abs(wait_explained(track, n) - 1) for n in near}
    slots = min(mismatch, key=mismatch.__getitem__, default=None)
    if slots is None or mismatch[slots] > 0.25:
        return None
    is_pool = serves_in_order(track, 1) if slots == 1 else _is_level_below(track, slots)
    return slots if is_pool else None


def growth_evidence(arrived: Floats, lost: Floats, variance: float) -> tuple[float, float]:
    """The seconds that each job found adds, and that in standard errors."""
    found = np.arange(len(arrived)) - ratio(np.arange(len(arrived)) @ arrived, arrived.sum(), 0.0)
    information = found**2 @ arrived
    return float(ratio(found @ lost, information, 0.0)), float(
        ratio(found @ lost, np.sqrt(information * variance), 0.0)
    )


def _is_level_below(track: ResourceSeries, slots: int) -> bool:
    """Where servers are shared, the job that takes the last free one is already slowed by those that follow."""
    arrived, lost, variance = lost_by_found(track, slots)
    last = float(ratio(lost[-1], arrived[-1], 0.0) - ratio(lost[:-1].sum(), arrived[:-1].sum(), 0.0))
    error = np.sqrt(variance / max(arrived[-1], 1) + variance / max(arrived[:-1].sum(), 1))
    step = track.elapsed.sum() / track.timed.sum() / slots
    return growth_evidence(arrived, lost, variance)[1] < 3 and bool(last < max(0.25 * step, 1.5 * error))


@dataclass(frozen=True)
class WorkerBound:
    slots: int
    queued: int  # Jobs that found them all taken.
    evidence: float

    @property
    def is_certain(self) -> bool:
        return self.evidence >= CERTAIN


def slots_from_order(track: ResourceSeries) -> int | None:
    ceiling = ceiling_on_passing(track)
    return ceiling.slots if ceiling and ceiling.is_certain else None


def ceiling_on_passing(track: ResourceSeries) -> WorkerBound | None:
    """The likeliest limit of two slots or more, if there is reason to suspect one."""
    # A single queue followed by a delay also lets ever fewer jobs pass.
    if not (track.has_overlap and track.has("found_first")) or second_job_queues(track):
        return None
    arrived, first = (track.by_key(name, MOST_SLOTS_FROM_ORDER).sum(axis=0) for name in ("found", "found_first"))
    queued, passed = (np.cumsum(each[::-1])[::-1] for each in (arrived, first))
    found = []
    for slots in range(2, int(np.sum(queued[:-1] >= FEWEST_QUEUED_FOR_ORDER))):
        expected = _passes_expected(arrived, first, slots)
        if passed[slots] <= STRAYS * expected and LEAST_EXPLAINED < wait_explained(track, slots) < MOST_EXPLAINED:
            # Poisson's likelihood of so few passes.
            of_order = expected - passed[slots] * (1 + np.log(max(expected / max(passed[slots], 1), 1)))
            evidence = float(of_order + min(max(_kink(track, slots), 0) ** 2 / 2, MOST_FROM_TIMES))
            found.append(WorkerBound(slots, int(queued[slots]), evidence))
    # A limit that many jobs met would be certain.
    found = [each for each in found if each.is_certain or (each.evidence >= SUSPECT and each.queued < MANY_QUEUED)]
    return max(found, key=lambda each: each.evidence, default=None)


def _passes_expected(arrived: Floats, first: Floats, slots: int) -> float:
    """Were there no limit. Each further job found cuts the chance of leaving first by no more than the last did."""
    below = np.arange(max(min(slots - 3, slots // 2), 0), slots)
    if not first[below[: max(len(below) - 2, 1)]].all():
        return 0.0
    share = ratio(first[below] + 0.5, arrived[below] + 0.5)
    slope, level = np.polyfit(below - slots, np.log(share), 1, w=np.sqrt(first[below] + 0.5))
    expected = arrived[slots:] @ np.exp(level + min(slope, 0) * np.arange(len(arrived) - slots))
    # A trend drawn through few passes is itself in doubt.
    seen = first[below[-3:]].sum() / 2
    return float(seen * np.log1p(expected / max(seen, 0.5)))


def _kink(track: ResourceSeries, slots: int) -> float:
    """Standard errors by which jobs beyond the limit took longer than the trend below it would have them."""
    count, total, squares = (track.by_key(name, 2 * slots + 2) for name in ("found", "found_elapsed", "found_squares"))
    jobs = count.sum(axis=1, keepdims=True)
    mean = ratio(total.sum(axis=1, keepdims=True), jobs, 0.0)
    # Short, even classes show a wait best.
    variance = ratio(squares.sum(axis=1, keepdims=True), jobs, 0.0) - mean**2
    precision = ratio(1.0, np.maximum(variance, (0.05 * mean) ** 2), 0.0) * (jobs >= 30)
    weight, lost = (precision * count).sum(axis=0), (precision * (total - mean * count)).sum(axis=0)
    levels = np.arange(len(weight))
    design = np.column_stack([np.ones(len(levels)), levels, np.maximum(levels - slots + 1, 0)])
    covariance = np.linalg.pinv(design.T * weight @ design)
    return float(ratio((covariance @ design.T @ lost)[2], np.sqrt(covariance[2, 2]), 0.0))
