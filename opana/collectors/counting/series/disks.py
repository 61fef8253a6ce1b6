"""Counters for a host's disks, with each operation counted once and no busy time that cannot be true."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from opana.base.arrays import Bools, Floats, ratio
from opana.base.warnings import ResultWarning
from opana.base.wording import percent, printable
from opana.collectors.parsing import device_names
from opana.counters.counters import Counters, Timing
from opana.counters.rows import make_rows

_LONGEST_TICK = 0.01  # From Linux 5.0, an operation's start and its end may each be charged a whole timer tick.
_FULL_WITH_JITTER = 1.1  # Counters and clocks are not read at the same instant, so a full disk can show over 100%.
_FASTEST_SPINDLE = 0.001  # Seconds of busy time for each operation.


@dataclass(frozen=True, eq=False)
class DiskSeries:
    """One disk's utilization, throughput and queue length, as means over each interval. NaN is unknown."""

    name: str
    start: Floats
    end: Floats
    busy: Floats  # Share of the time.
    rate: Floats  # Operations a second.
    queue_length: Floats  # Operations waiting or in service.
    volume: float = 0.0  # Data moved, in any unit that the host's disks share.

    def mean(self, values: Floats, among: Bools | bool = True) -> float:
        seconds = np.where(among & ~np.isnan(values), self.end - self.start, 0.0)
        return float(ratio(np.nansum(values * seconds), seconds.sum()))


def disk_counters(
    disks: Sequence[DiskSeries], host: str, timing: Timing = "dated"
) -> Iterator[Counters | ResultWarning]:
    for disk in _drop_double_counted(disks):
        busy, warnings = _check_busy_time(disk, printable(f"{disk.name} on {host}" if host else disk.name, 80))
        seconds = disk.end - disk.start
        rows = make_rows(
            disk.start,
            disk.end,
            host=host,
            resource=disk.name,
            kind="parallel_disk" if _serves_in_parallel(disk) else "disk",
            values={"servers": 1, "B": busy * seconds, "C": disk.rate * seconds, "W": disk.queue_length * seconds},
        )
        yield Counters(rows.filter(~np.isnan([disk.busy, disk.rate, disk.queue_length]).all(axis=0)), timing=timing)
        yield from warnings


def _drop_double_counted(disks: Sequence[DiskSeries]) -> list[DiskSeries]:
    """Without partitions, pseudo-devices, and volumes that pass their work on to other disks."""
    names = {disk.name for disk in disks}
    whole = [disk for disk in disks if not device_names.is_partition_of_any(disk.name, names)]
    real = [disk for disk in whole if not device_names.is_no_disk(disk.name)] or whole
    beneath = [disk.volume for disk in real if not device_names.may_be_stacked(disk.name)]
    # A device that moves more data than all the plain disks together does not sit on them.
    most = 1.1 * sum(beneath)
    return [disk for disk in real if not (beneath and device_names.may_be_stacked(disk.name) and disk.volume <= most)]


def _check_busy_time(disk: DiskSeries, name: str) -> tuple[Floats, list[ResultWarning]]:
    """A disk is busy only while an operation is present, so the mean number present bounds its utilization."""
    share, queue_length = disk.mean(disk.busy), disk.mean(disk.queue_length)
    overfull = disk.busy > _FULL_WITH_JITTER
    unexplained = share > 0.05 + 2 * disk.mean(disk.queue_length + 2 * _LONGEST_TICK * disk.rate)
    busy = np.where(overfull | unexplained, np.nan, np.minimum(disk.busy, 1.0))
    remedy = "Judge this disk by its queue and response time."
    if overfull.any():
        seen = f"The busy counter of {name} reads up to {percent(disk.busy[overfull].max())}, which is impossible."
        matters = "Its busy time in those intervals is left unknown."
        return busy, [ResultWarning("impossible-busy-time", seen, matters, remedy)]
    seen = f"{name} reads {percent(share)} busy, but its operations account for at most {percent(queue_length)}."
    if unexplained:
        matters = "The counter is wrong, so its utilization and service time are left unknown."
        return busy, [ResultWarning("impossible-busy-time", seen, matters, remedy)]
    if share > 0.05 + 2 * queue_length:
        matters = "The kernel rounds short operations up to timer ticks, so its utilization is overstated."
        return busy, [ResultWarning("disk-busy-overstated", seen, matters, "Judge this disk by its response time.")]
    return busy, []


def _serves_in_parallel(disk: DiskSeries) -> bool:
    """By its name, by a speed that no single spindle has, or by working much faster when more is queued."""
    if device_names.is_parallel(disk.name) or 0.01 < disk.mean(disk.busy) < _FASTEST_SPINDLE * disk.mean(disk.rate):
        return True
    working, depth = disk.busy > 0.2, ratio(disk.queue_length, disk.busy)
    shallow, deep = working & (depth < 2), working & (depth > 4)
    speeds = [float(ratio(disk.mean(disk.rate, among), disk.mean(disk.busy, among))) for among in (shallow, deep)]
    return speeds[1] > 3 * speeds[0]
