"""The CPU and disk readings of one sysstat file, by host and interval, and their conversion to Counters."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from opana.base.warnings import ResultWarning
from opana.collectors.counting.series.cpu import cpu_rows
from opana.collectors.counting.series.disks import DiskSeries, disk_counters
from opana.collectors.formats.metrics.sysstat import columns
from opana.collectors.formats.metrics.sysstat.columns import CpuShares, DiskReading
from opana.counters.counters import Counters, Timing

Interval = tuple[float, float]


@dataclass
class _CpuReadings:
    """One interval's rows. A row that is repeated, as when two reports of one day are joined, counts once."""

    cpu_count: float
    overall: CpuShares | None = None
    listed: int = 0  # A bit for each processor.
    summed: CpuShares = field(default=CpuShares(0.0, 0.0, 0.0))

    def add(self, processor: int, shares: CpuShares) -> None:
        if not self.listed >> processor & 1:
            self.listed |= 1 << processor
            self.summed = CpuShares(*(mine + more for mine, more in zip(self.summed, shares, strict=True)))

    def reading(self, runnable: float) -> tuple[float, ...]:
        """Busy, steal, iowait, servers and the run queue, in the order that `cpu_rows` takes them."""
        count = self.listed.bit_count()
        if self.overall is None:
            # The run queue is the whole host's, so it says nothing about some of its processors.
            return (*(total / count for total in self.summed), count, runnable if count >= self.cpu_count else math.nan)
        # The overall row covers the processors that are online. A few beside it were chosen with -P.
        return (*self.overall, self.cpu_count if not count or count <= self.cpu_count / 2 else count, runnable)


@dataclass
class HostReadings:
    """One host's CPU, run queue and disk readings, by interval."""

    cpu_count: float = math.nan  # Installed, whether online or not.
    processors: dict[Interval, _CpuReadings] = field(default_factory=dict)
    runnable: dict[Interval, float] = field(default_factory=dict)
    disks: dict[str, dict[Interval, DiskReading]] = field(default_factory=lambda: defaultdict(dict))
    disk_intervals: set[Interval] = field(default_factory=set)  # All that had a table of disks, even an empty one.

    def add_cpu(self, interval: Interval, processor: int | None, shares: CpuShares | None) -> None:
        """A processor of None stands for them all."""
        if shares is None:
            return
        processors = self.processors.setdefault(interval, _CpuReadings(self.cpu_count))
        if processor is None:
            processors.overall = shares
        else:
            processors.add(processor, shares)

    def add_disk(self, interval: Interval, name: str, reading: DiskReading) -> None:
        self.disk_intervals.add(interval)
        self.disks[name.removeprefix("/dev/")][interval] = reading

    def add_row(self, interval: Interval, kind: str, names: Sequence[str], cells: Sequence[str]) -> None:
        """A row of a table that `table_kind` named. Raises ValueError for one that cannot be true."""
        row = dict(zip(names, cells, strict=True))
        if kind == "cpu":
            processor = columns.processor_number(row.pop("cpu", "all"))
            self.add_cpu(interval, processor, columns.cpu_shares(columns.parse_cells(row)))
        elif kind == "dev":
            self.add_disk(interval, row.pop("dev"), columns.disk_reading(columns.parse_cells(row)))
        else:
            self.runnable[interval] = columns.parse_cells(row)["runq-sz"]

    def to_counters(self, name: str, timing: Timing) -> Iterator[Counters | ResultWarning]:
        if self.processors:
            rows = [(*key, *cpus.reading(self.runnable.get(key, math.nan))) for key, cpus in self.processors.items()]
            yield Counters(cpu_rows(name, *np.array(rows).T), timing=timing)
        # With -z, a disk has no row while it is idle. Such a file shows no idle disk at all.
        omits_idle = not any(r.rate == 0 and not r.busy > 0 for rows in self.disks.values() for r in rows.values())
        yield from disk_counters([self._disk(disk, omits_idle) for disk in self.disks], name, timing)

    def _disk(self, name: str, omits_idle: bool) -> DiskSeries:
        readings = self.disks[name]
        missing = self.disk_intervals - readings.keys() if omits_idle else set()
        if missing and missing != {max(self.disk_intervals)}:  # The last report may only be cut short.
            idle = DiskReading(*(0.0 * value for value in next(iter(readings.values()))))
            readings = dict.fromkeys(missing, idle) | readings
        rows = [(*interval, *readings[interval]) for interval in sorted(readings)]
        start, end, busy, rate, queue_length, kilobytes = np.array(rows).T
        return DiskSeries(name, start, end, busy, rate, queue_length, float(kilobytes @ (end - start)))
