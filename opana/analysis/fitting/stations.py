"""Which of the measured resources become stations, so that no time is counted twice."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from opana.analysis.fitting.candidate import CandidateModel
from opana.analysis.fitting.demand.estimators import BY_PRESENCE
from opana.analysis.fitting.demand.hardware import PROCESSORS, HardwareFit, fit_hardware
from opana.analysis.fitting.estimate import StationEstimate
from opana.analysis.fitting.resource_series import ResourceSeries, on_each_host
from opana.analysis.fitting.structure.discipline import overlap_of_service
from opana.analysis.fitting.structure.one_thread import with_one_thread
from opana.analysis.fitting.structure.pools import as_measured, fit_pool
from opana.analysis.fitting.structure.worker_limits import ceiling_on_passing, slots_from_order
from opana.analysis.fitting.unexplained import nested_in
from opana.base.arrays import Floats, ratio
from opana.base.errors import OpanaError
from opana.base.progress import report_progress
from opana.base.warnings import ResultWarning
from opana.base.wording import number, percent
from opana.counters.schema import REQUEST_KINDS

MOST_STATIONS = 1000
NEGLIGIBLE_LOAD = 0.02  # Of the busiest resource's.
# Of a pool's time. Hardware that takes less may as well follow the pool, and any that takes more is not inside it.
NEGLIGIBLE_SHARE, MOST_SHARE = 0.05, 1.5
SAME_QUEUE = 0.75  # Of a resource's capacity.


def with_stations(
    draft: CandidateModel, requests: ResourceSeries, tracks: list[ResourceSeries], random: np.random.Generator
) -> CandidateModel:
    by_host = on_each_host(requests)
    busy = [each for each in tracks if each.kind not in REQUEST_KINDS and (each.has("B") or each.has("busy_share"))]
    devices = list(_without_overlap([HardwareFit(each, by_host.get(each.host, requests)) for each in busy]))
    hardware = (*draft.stations, *_fitted(devices, requests, random, is_bursty=draft.arrival_scv > 1))
    draft = replace(draft, warnings=(*draft.warnings, *_left_out(devices, hardware)))
    backends = [each for each in tracks if each.kind in REQUEST_KINDS and each.elapsed.any()]
    places = backends or [each for each in by_host.values() or [requests] if each.elapsed.any()]
    _check_count(len(places))
    fitted = [(each, fit_pool(each, requests, random, curves=not hardware)) for each in places]
    pools = [pool for _, pool in fitted if pool.demand.any()]
    sized = [
        pool
        for track, pool in fitted
        if pool in pools
        and pool.kind != "delay"
        and not any(_is_queue_for(each, pool, track, draft.mix) for each in hardware)
    ]
    if not hardware:
        return replace(draft, stations=tuple(pools if backends or sized else ()))
    # The time of a pool of unknown size holds that of the hardware. What is left of it is unexplained.
    capacity = min(each.capacity(draft.mix) for each in hardware)
    suspected = [
        warning
        for track, pool in fitted
        if pool.kind == "delay"
        for warning in _suspected_limit(track, float(pool.demand @ draft.mix), capacity)
    ]
    draft = replace(draft, stations=hardware, warnings=(*draft.warnings, *suspected))
    used = sum(each.demand @ draft.mix for each in hardware)
    if (
        len(sized) == 1
        and NEGLIGIBLE_SHARE < used / (sized[0].demand @ draft.mix) < MOST_SHARE
        and sized[0].visits is None
    ):
        return nested_in(sized[0], draft)
    cpus = [each.track for each in devices if each.track.kind in PROCESSORS]
    if not sized and len(cpus) == 1 and cpus[0].hosts == 1:
        return with_one_thread(draft, cpus[0].name, requests)
    return replace(draft, stations=(*hardware, *sized))


def _fitted(
    devices: list[HardwareFit], requests: ResourceSeries, random: np.random.Generator, *, is_bursty: bool
) -> Iterator[StationEstimate]:
    # An SSD that is always busy may be far from full, so its busy time is no demand.
    devices = [each for each in devices if each.track.kind != "parallel_disk"]
    busiest = max((each.utilization for each in devices), default=0.0)
    devices = [each for each in devices if each.utilization > NEGLIGIBLE_LOAD * busiest]
    _check_count(len(devices))
    shaped: set[ResourceSeries] = set()
    for place, each in enumerate(sorted(devices, key=lambda each: each.taken - each.utilization * each.capacity)):
        report_progress("Fitting", place, len(devices))
        share = ratio(each.requests["C"].sum(axis=0), requests["C"].sum(axis=0), 0.0)
        if estimate := fit_hardware(each, share, random, main=each.requests not in shaped):
            shaped.add(each.requests)
            # The short jobs of a burst leave first, which would pass for faster service in a crowd.
            holds_all = estimate.estimator == BY_PRESENCE and not is_bursty
            yield as_measured(estimate, each.requests, requests, random) if holds_all else estimate


def _left_out(devices: list[HardwareFit], stations: tuple[StationEstimate, ...]) -> Iterator[ResultWarning]:
    """The busiest resource, if it has no place in the model."""
    busiest = max(devices, key=lambda each: each.utilization, default=None)
    if busiest is None or not busiest.utilization or busiest.track.name in {each.name for each in stations}:
        return
    if busiest.track.kind == "parallel_disk":
        why, remedy = "it serves many requests at once, so busy does not mean full", "Watch its time for each visit."
    else:
        why, remedy = "its busy time does not rise and fall with the requests", "Check that the inputs' clocks agree."
    yield ResultWarning(
        "resource-left-out",
        f"{busiest.track.name} was the busiest resource, at {percent(busiest.utilization)}, but {why}.",
        "The model leaves it out, so it cannot be named the bottleneck.",
        remedy,
        size=busiest.utilization,
    )


def _without_overlap(devices: list[HardwareFit]) -> Iterator[HardwareFit]:
    """A process's time is part of its host's processors', so one of the two stands for both."""
    cpus = {each.track.host: each for each in devices if each.track.kind == "cpu"}
    processes: dict[str, list[HardwareFit]] = {}
    for each in devices:
        if each.track.kind == "process":
            processes.setdefault(each.track.host, []).append(each)
        elif each.track.kind != "cpu":
            yield each
    for host in sorted(cpus.keys() | processes.keys()):
        cpu, own = cpus.get(host), processes.get(host, [])
        if cpu is None:
            yield from own
        elif len(own) == 1 and cpu.track.servers:
            yield _within_host(own[0], cpu)
        else:
            yield from (cpu, *(each for each in own if each.utilization > cpu.utilization))


def _within_host(process: HardwareFit, cpu: HardwareFit) -> HardwareFit:
    """Demands are the process's. Where the host would be full before its quota, the station is the processors."""
    others = cpu.utilization * cpu.capacity - process.utilization * process.capacity
    spare = max(cpu.capacity - process.capacity, 0)
    if spare and others <= spare:
        return process
    return replace(process, track=replace(process.track, name=cpu.track.name), taken=max(others - spare, 0))


def _is_queue_for(device: StationEstimate, pool: StationEstimate, track: ResourceSeries, mix: Floats) -> bool:
    """Whether what looks like a pool is only the queue for this device."""
    is_inferred, slots = track.servers is None and not track.has("found_queued"), pool.servers or 1
    is_no_larger = slots <= (device.servers or 1)
    if not is_inferred:
        return is_no_larger and pool.capacity(mix) > device.capacity(mix)
    if not is_no_larger and slots_from_order(track) == slots:
        return False
    if pool.capacity(mix) > SAME_QUEUE * device.capacity(mix):
        return True
    if slots != (device.servers or 1):
        return False
    # Time away from the device either holds a slot, or overlaps with the service of the next in line.
    queued = track.by_key("found", slots + 1)[:, -1].sum()
    return bool(overlap_of_service(track, slots) > queued * ((pool.demand - device.demand) @ mix) / 2)


def _suspected_limit(track: ResourceSeries, held: float, capacity: float) -> Iterator[ResultWarning]:
    """A pool that filled too rarely to be modelled, and that would give out first. `held` is a request's time in it."""
    ceiling = ceiling_on_passing(track)
    if ceiling and ceiling.slots < SAME_QUEUE * capacity * held:
        yield ResultWarning(
            "limit-suspected",
            f"The {ceiling.queued:,} requests that found {ceiling.slots} or more others at {track.name} seem to have "
            "queued, but they are too few to be sure.",
            f"The capacity given is only an upper bound: with {ceiling.slots} workers it would be about "
            f"{number(ceiling.slots / held, 2)} requests a second.",
            f"Give the number of workers with --servers {track.name}=N, or measure at a heavier load.",
            size=ceiling.slots / held,
        )


def _check_count(resources: int) -> None:
    if resources > MOST_STATIONS:
        cause = f"the inputs hold {resources:,} busy resources, and a fit takes {MOST_STATIONS:,} at most"
        raise OpanaError(cause, "Give the metrics of fewer hosts, such as the busiest of each tier.")
