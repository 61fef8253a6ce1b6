"""A station from a resource whose busy time no class owns: processors, a process, a disk.

Whether the data can tell the requests' work from other work at all.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from opana.analysis.fitting.bootstrap import interval
from opana.analysis.fitting.demand import idle
from opana.analysis.fitting.demand.alignment import AlignedWindows, align, offset_warnings
from opana.analysis.fitting.demand.estimators import BY_PRESENCE, DemandEstimates, estimate_demands
from opana.analysis.fitting.demand.outliers import outlier_warnings, outlying_windows
from opana.analysis.fitting.drift import drift_margin, drift_warnings
from opana.analysis.fitting.estimate import PROCESSOR_MARGIN, StationEstimate
from opana.analysis.fitting.fleets import fleet_warnings
from opana.analysis.fitting.resource_series import ResourceSeries, in_blocks, resampled
from opana.analysis.fitting.structure import queueing
from opana.analysis.fitting.structure.discipline import serves_in_order
from opana.analysis.fitting.structure.queueing import UnqueuedTimes
from opana.analysis.fitting.structure.worker_limits import find_slots, slots_from_order
from opana.base.arrays import Floats, ratio
from opana.base.warnings import ResultWarning

PROCESSORS = ("cpu", "process")
MOST_BACKGROUND = 0.99
MOST_DOUBT = 0.12
FEWEST_FOR_NOISE = 20

BY_TOTAL = "busy time over requests"
STEADY = 0.15  # A load whose coefficient of variation is less shows little of what is background.
NOTABLE = 0.2  # Of the busy time.


@dataclass(frozen=True, eq=False)
class HardwareFit:
    track: ResourceSeries
    requests: ResourceSeries  # Those that it serves.
    taken: float = 0.0  # Servers that work outside it keeps busy.

    @property
    def capacity(self) -> float:
        return self.track.servers or 1.0

    @property
    def servers(self) -> int:
        return math.ceil(self.capacity - 1e-6)

    @property
    def busy(self) -> Floats:
        return self.track.total("B" if self.track.has("B") else "busy_share")

    @property
    def utilization(self) -> float:
        told = ~np.isnan(self.busy)
        return (
            float(ratio(self.busy[told].sum(), self.track.seconds[told].sum() * self.capacity, 0.0))
            + self.taken / self.capacity
        )


def fit_hardware(
    hardware: HardwareFit, share: Floats, random: np.random.Generator, *, main: bool
) -> StationEstimate | None:
    """None where requests do no work there. `share` [C] of each class comes here. Only the `main` one shapes times."""
    track, requests, servers = hardware.track, hardware.requests, hardware.servers
    workers = _workers(requests, servers) if main else None
    at_once = min(workers or servers, servers)
    occupied = queueing.work_done(requests, queueing.slot_rates(at_once)) * (main and requests.has_overlap)
    whole, offset = align(requests, track, hardware.busy, occupied)
    if whole.counts.sum() <= 0 or whole.busy.sum() <= 0:
        return None
    in_order = workers < servers if workers else main and serves_in_order(requests, servers)
    own = queueing.when_free(requests, workers) if workers else _own_times(hardware, whole, in_order=in_order)
    sizes = np.ones(len(share)) if own is None else np.maximum(own.filled, 0.01 * own.filled.max())
    outlying, excess = outlying_windows(whole, sizes)
    sample = whole.where(~outlying)
    if sample.counts.sum() <= 0 or sample.busy.sum() <= 0:
        return None

    can_idle = main and own is not None and track.kind in PROCESSORS and track.servers is not None
    waking = idle.time_waking(requests, sample, hardware.capacity) * can_idle
    warm = replace(sample, busy=sample.busy - waking)
    guide = None if own is None else (sizes, np.maximum(own.replicates(random), 0.01 * sizes.max()))
    demands = estimate_demands(warm, hardware.capacity, guide, random)
    if (settled := settle_background(demands, warm, track.name, is_closed=requests.has("user_time"))) is None:
        return None
    demands, doubts = settled

    mix = ratio(sample.counts.sum(axis=0), sample.counts.sum())
    cold = float(waking.sum() / sample.counts.sum())
    measured = demands.demand + cold
    outside = idle.work_outside(measured, demands.replicates, sizes) * can_idle
    # Work outside the request may be more of the same waking and dozing, or may last. Half is the middle.
    fading = np.minimum(min(outside / 2, cold), demands.demand / 4)
    idle_cost = cold + float(fading @ mix)
    spent = sample.busy - demands.background * sample.seconds
    drift = drift_margin(spent + sample.lost, sample.counts @ measured)
    # A quota of half a core is one server that is half taken.
    taken = 1 - (hardware.capacity - hardware.taken - float(np.median(sample.lost / sample.seconds))) / servers
    return StationEstimate(
        name=track.name,
        kind="fcfs" if in_order else "ps",
        estimator=demands.estimator,
        held_out_errors=demands.held_out_errors,
        demand=(demands.demand - fading) * share,
        replicates=np.maximum(demands.replicates - fading, 0) * share,
        servers=None if track.servers is None else servers,
        visits=None if np.allclose(share, 1) else share,
        scv=_variability(requests, own, measured, sample, in_order=in_order) if main and own else None,
        background=min(taken + demands.background / servers, MOST_BACKGROUND),
        background_replicates=np.minimum(taken + demands.background_replicates / servers, MOST_BACKGROUND),
        utilization=hardware.utilization,
        idle_cost=idle_cost,
        drift=drift,
        extrapolation=math.hypot(PROCESSOR_MARGIN, min((cold + outside) / 2 / float(measured @ mix), MOST_DOUBT)),
        warnings=(
            *offset_warnings(track.name, offset),
            *outlier_warnings(track.name, hardware.capacity, whole, outlying, excess),
            *doubts,
            *fleet_warnings(track, servers),
            *drift_warnings(track.name, drift),
            *idle.idle_warnings(track.name, idle_cost, float(measured @ mix)),
        ),
    )


def _workers(requests: ResourceSeries, servers: int) -> int | None:
    """A limit in front of the resource. Its queue, which is in order, says nothing of how the resource serves."""
    slots = find_slots(requests)
    return slots if slots and (slots < servers or (slots > servers and slots == slots_from_order(requests))) else None


def _own_times(hardware: HardwareFit, sample: AlignedWindows, *, in_order: bool) -> UnqueuedTimes | None:
    requests, servers = hardware.requests, hardware.servers
    if not requests.elapsed.any():
        return None
    if in_order:
        return queueing.when_free(requests, servers)
    if 0 < sample.occupied.sum() < 1.1 * sample.busy.sum():
        return queueing.when_shared(requests, queueing.slot_rates(servers))
    # Requests also wait elsewhere, so the number present says little. The resource's own load says more.
    usage = np.column_stack([hardware.busy, hardware.track.seconds])[told := ~np.isnan(hardware.busy)]
    busy, seconds = resampled(usage, hardware.track.windows[told], requests.windows).T
    part = queueing.stretches(requests)
    load = ratio(
        np.bincount(part, busy + hardware.taken * seconds),
        np.bincount(part, seconds) * hardware.capacity,
        hardware.utilization,
    )
    return queueing.when_slowed(requests, queueing.stretch(load, servers)[part])


def _variability(
    requests: ResourceSeries, own: UnqueuedTimes, demand: Floats, sample: AlignedWindows, *, in_order: bool
) -> Floats:
    """The spread of a request's own time is the resource's, as far as the scatter of its busy time allows."""
    concentration = np.maximum(ratio(own.mean, demand, 1.0), 1) ** 2
    shared = queueing.before_sharing(queueing.scv_of_times(requests) * concentration, own.mean, requests)
    most = 1.0
    if len(sample) >= FEWEST_FOR_NOISE:
        # Differences between neighbours leave out background and drift.
        scatter = np.mean(np.diff(sample.busy - sample.counts @ demand) ** 2) / 2
        most = min(most, float(scatter / np.mean(sample.counts @ demand**2)))
    # Only a class that spends most of its time here shows its own variability.
    limit = np.where(concentration < 2, np.maximum(own.scv, most), most)
    scv: Floats = np.minimum(own.scv * concentration if in_order else shared, limit)
    return scv


def settle_background(
    demands: DemandEstimates, sample: AlignedWindows, name: str, *, is_closed: bool
) -> tuple[DemandEstimates, list[ResultWarning]] | None:
    """None where the load varied and the busy time did not follow it."""
    requests = sample.counts.sum(axis=0)
    low, high = interval(demands.replicates @ requests)
    follows_load = low > 0.1 * high
    rates = in_blocks(sample.counts.sum(axis=1), 10) / in_blocks(sample.seconds, 10)
    if rates.std() > STEADY * rates.mean():
        return (demands, []) if follows_load else None
    # Users who wait for their answers send less when requests cost more, which passes for background.
    if follows_load and (not is_closed or demands.estimator == BY_PRESENCE):
        return demands, []
    shape = demands.replicates.mean(axis=0) if not follows_load else demands.demand
    charged = _all_on_requests(demands, shape + 1e-15, sample)
    return charged, [_unknown(name)] * bool(low < (1 - NOTABLE) * sample.busy.sum())


def _all_on_requests(demands: DemandEstimates, shape: Floats, sample: AlignedWindows) -> DemandEstimates:
    """The cautious reading. The replicates still reach down to what the regression allowed."""
    requests, busy = sample.counts.sum(axis=0), sample.busy.sum()
    demand = shape * busy / (shape @ requests)
    drawn = demands.replicates + 1e-3 * demand
    share = np.where(np.arange(len(drawn)) % 2, (drawn @ requests / busy).clip(0.1, 1), 1.0)
    replicates = drawn * (share * busy / (drawn @ requests))[:, None]
    background = (1 - share) * busy / sample.seconds.sum()
    return DemandEstimates(BY_TOTAL, demand, replicates, 0.0, background, {})


def _unknown(name: str) -> ResultWarning:
    return ResultWarning(
        "background-unknown",
        f"The load hardly varied, so the requests' share of the busy time of {name} cannot be told from other work.",
        "All of it is charged to the requests. If some is other work, the capacity is higher than shown.",
        "Measure at two or more loads, and check that the clocks of the inputs agree.",
    )
