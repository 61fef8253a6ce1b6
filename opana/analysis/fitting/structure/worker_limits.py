"""Detecting a limit on how many jobs are served at once: a pool's slots, or a single thread."""

from dataclasses import dataclass, replace

import numpy as np

from opana.analysis.fitting.candidate import CandidateModel, StationEstimate
from opana.analysis.fitting.resource_series import ResourceSeries
from opana.analysis.fitting.structure.discipline import all_wait_alike, serves_in_order, wait_explained
from opana.base.arrays import Floats, ratio
from opana.base.warnings import ResultWarning

MAX_SLOTS = 2000
MIN_QUEUED = 10
MIN_Z_SCORE = 5.0

MAX_SLOTS_FROM_ORDER = 64  # Among more jobs, hardly any leaves first with or without a limit.
MIN_QUEUED_FOR_ORDER, MANY_QUEUED = 5, 100
MAX_STRAYS = 0.2  # Of the passes expected. Rounded stamps and a proxy's own delays put a few jobs out of order.
# Logs of the odds against chance. A stall of the machine lengthens times too, so only the order can make it certain.
SUSPECT_EVIDENCE, CERTAIN_EVIDENCE, MAX_TIME_EVIDENCE = 4.0, 14.0, 8.0
# Waiting explains this much of the time lost beyond the limit. Jobs in full slots also slow one another.
MIN_EXPLAINED, MAX_EXPLAINED = 0.6, 2.0

MIN_JOBS_FOR_THREAD = 30
MIN_MATCH, MAX_MATCH = 0.6, 1.6  # Of the wait that one thread would cause.
MAX_THREAD_LOAD = 0.8  # Of one core. Beyond it, later arrivals slow a request on shared cores as much.


@dataclass(frozen=True)
class WorkerLimit:
    """A number of slots that the order of departures points to."""

    slots: int
    queued: int  # Jobs that found them all taken.
    evidence: float

    @property
    def is_certain(self) -> bool:
        return self.evidence >= CERTAIN_EVIDENCE


def find_slots(resource: ResourceSeries) -> int | None:
    """The number of jobs present at which queueing begins: by logged waits, by times, or by the order of leaving."""
    if not resource.has_overlap:
        return None
    return _from_waits(resource) or _from_times(resource) or slots_from_order(resource)


def slots_from_order(resource: ResourceSeries) -> int | None:
    limit = limit_from_order(resource)
    return limit.slots if limit and limit.is_certain else None


def limit_from_order(resource: ResourceSeries) -> WorkerLimit | None:
    """The likeliest limit of two slots or more, by the order in which jobs leave, if there is reason to suspect one.

    A job that finds every slot taken cannot start until another leaves, so it is never the next to leave. Without a
    limit, some are, however many they find. This holds whatever the jobs do inside their slots, sharing a processor
    included.
    """
    # A single queue followed by a delay also lets ever fewer jobs pass.
    if not (resource.has_overlap and resource.has("found_first")) or all_wait_alike(resource, 1, only_next=True):
        return None
    arrived, first = (resource.by_key(name, MAX_SLOTS_FROM_ORDER).sum(axis=0) for name in ("found", "found_first"))
    queued, passed = (np.cumsum(each[::-1])[::-1] for each in (arrived, first))
    found = []
    for slots in range(2, int(np.sum(queued[:-1] >= MIN_QUEUED_FOR_ORDER))):
        expected = _passes_expected(arrived, first, slots)
        if passed[slots] <= MAX_STRAYS * expected and MIN_EXPLAINED < wait_explained(resource, slots) < MAX_EXPLAINED:
            # Poisson's likelihood of so few passes.
            of_order = expected - passed[slots] * (1 + np.log(max(expected / max(passed[slots], 1), 1)))
            evidence = float(of_order + min(max(_knee_evidence(resource, slots), 0) ** 2 / 2, MAX_TIME_EVIDENCE))
            found.append(WorkerLimit(slots, int(queued[slots]), evidence))
    # A limit that many jobs met would be certain.
    likely = [one for one in found if one.is_certain or (one.evidence >= SUSPECT_EVIDENCE and one.queued < MANY_QUEUED)]
    return max(likely, key=lambda each: each.evidence, default=None)


def with_one_thread(candidate: CandidateModel, name: str, requests: ResourceSeries) -> CandidateModel:
    """With a limit of one around these processors, if requests queued while cores were idle, as in an event loop."""
    cpu = next((each for each in candidate.stations if each.name == name), None)
    if cpu is None or candidate.arrival_scv > 1 or cpu.top_rate <= 1 or not (thread := _find_thread(cpu, requests)):
        return candidate
    # Other work has the other cores, and does not slow the thread.
    alone = replace(cpu, background=0.0, background_replicates=None)
    stations = tuple(alone if each is cpu else each for each in candidate.stations)
    return replace(candidate, stations=stations, pool=thread, inside=(name,))


def delay_by_jobs_found(resource: ResourceSeries, below: int) -> tuple[Floats, Floats, float]:
    """For each number found below this: arrivals, and their time beyond their class's mean. Then a time's variance."""
    below = min(below, int(resource.rows.sparse("found").key.max()) + 1)
    count, total, squares = (values[:, :-1] for values in resource.times_by_found(below + 1))
    mean = ratio(total.sum(axis=1), count.sum(axis=1), 0.0)
    variance = (squares.sum() - mean @ total.sum(axis=1)) / max(count.sum(), 1)
    return count.sum(axis=0), (total - mean[:, None] * count).sum(axis=0), max(float(variance), 1e-18)


def growth_evidence(arrived: Floats, lost: Floats, variance: float) -> tuple[float, float]:
    """The seconds that each job found adds, and that in standard errors."""
    found = np.arange(len(arrived)) - ratio(np.arange(len(arrived)) @ arrived, arrived.sum(), 0.0)
    moment, information = found @ lost, found**2 @ arrived
    return float(ratio(moment, information, 0.0)), float(ratio(moment, np.sqrt(information * variance), 0.0))


def _from_waits(resource: ResourceSeries) -> int | None:
    """The number found that best parts those who waited from those who did not."""
    arrived, queued = (resource.by_key(name, MAX_SLOTS).sum(axis=0) for name in ("found", "found_queued"))
    if queued.sum() < MIN_QUEUED:
        return None
    gain = np.cumsum((2 * queued - arrived)[::-1])[::-1]
    slots = int(np.argmax(gain))
    return slots if slots and gain[slots] > queued.sum() / 4 else None


def _from_times(resource: ResourceSeries) -> int | None:
    """Times stay level while a slot is free, then grow by one step for each job ahead."""
    arrived, lost, variance = delay_by_jobs_found(resource, MAX_SLOTS)
    if (keys := len(arrived)) < 2:
        return None
    ahead = np.maximum(np.arange(keys) - np.arange(1, keys)[:, None] + 1, 0)
    centred = ahead - (ahead @ arrived / arrived.sum())[:, None]
    evidence = ratio(centred @ lost, np.sqrt(centred**2 @ arrived * variance), 0.0)
    if evidence.max() < MIN_Z_SCORE:
        return None
    best = int(np.argmax(evidence)) + 1
    near = [n for n in range(max(best - 2, 1), best + 3) if arrived[n:].sum() >= MIN_QUEUED <= arrived[:n].sum()]
    mismatch = {n: abs(wait_explained(resource, n) - 1) for n in near}
    slots = min(mismatch, key=mismatch.__getitem__, default=None)
    if slots is None or mismatch[slots] > 0.25:
        return None
    is_pool = serves_in_order(resource, 1) if slots == 1 else _is_level_below(resource, slots)
    return slots if is_pool else None


def _is_level_below(resource: ResourceSeries, slots: int) -> bool:
    """Where servers are shared, the job that takes the last free one is already slowed by those that follow."""
    arrived, lost, variance = delay_by_jobs_found(resource, slots)
    last = float(ratio(lost[-1], arrived[-1], 0.0) - ratio(lost[:-1].sum(), arrived[:-1].sum(), 0.0))
    error = np.sqrt(variance / max(arrived[-1], 1) + variance / max(arrived[:-1].sum(), 1))
    step = resource.elapsed.sum() / resource.timed.sum() / slots
    return growth_evidence(arrived, lost, variance)[1] < 3 and bool(last < max(0.25 * step, 1.5 * error))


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


def _knee_evidence(resource: ResourceSeries, slots: int) -> float:
    """Standard errors by which jobs beyond the limit took longer than the trend below it would have them."""
    count, total, squares = resource.times_by_found(2 * slots + 2)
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


def _find_thread(cpu: StationEstimate, requests: ResourceSeries) -> StationEstimate | None:
    """A pool of one slot, where a request that found just one other waited for the rest of its work."""
    if not requests.has_overlap or (busy := float(cpu.demand @ requests.rates)) > MAX_THREAD_LOAD:
        return None
    count, total, squares = (values[:, :2] for values in requests.times_by_found(3))
    if not (seen := (count >= MIN_JOBS_FOR_THREAD).all(axis=1)).any():
        return None
    mean = total[seen] / count[seen]
    precision = 1 / (((squares[seen] / count[seen] - mean**2) / count[seen]).sum(axis=1) + 1e-12)
    lost = float(np.average(mean[:, 1] - mean[:, 0], weights=precision))
    # The work still to do that an arrival meets, for each request present.
    remaining = requests.rates @ (cpu.demand**2 * (1 + cpu.assumed_scv)) / 2
    match = ratio(lost * (requests.rates @ ratio(total[:, 0], count[:, 0], 0.0)), remaining, 0.0)
    if lost * np.sqrt(precision.sum()) < MIN_Z_SCORE or not MIN_MATCH < match < MAX_MATCH:
        return None
    warning = ResultWarning(
        "one-thread",
        f"Requests queued for one another while cores of {cpu.name} were idle, as they do in a single thread.",
        f"The model lets them use one of its {cpu.servers} cores at a time.",
        "Run a process for each core, or look for a lock.",
    )
    return replace(
        cpu,
        name="thread",
        kind="fcfs",
        servers=1,
        background=0.0,
        background_replicates=None,
        utilization=busy,
        warnings=(warning,),
    )
