"""The readings of one file, gathered by host and interval, and turned into counters."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from opana.base.errors import OpanaError
from opana.base.warnings import ResultWarning
from opana.base.wording import printable
from opana.collectors.counting.series.hardware import DiskSeries, cpu_rows, disk_pieces
from opana.collectors.formats.metrics.sysstat.columns import (
    CpuShares,
    DiskReading,
    cpu_shares,
    disk_reading,
    processor_number,
    to_row,
)
from opana.collectors.io.line_counts import LineCounter
from opana.counters.counters import Counters, Timing

Span = tuple[float, float]


@dataclass
class _Processors:
    """One interval's rows. A row that is repeated, as when two reports of one day are joined, counts once."""

    installed: float
    overall: CpuShares | None = None
    listed: int = 0  # A bit for each processor.
    summed: CpuShares = field(default=CpuShares(0.0, 0.0, 0.0))

    def add(self, processor: int, shares: CpuShares) -> None:
        if not self.listed >> processor & 1:
            self.listed |= 1 << processor
            self.summed = CpuShares(*(mine + more for mine, more in zip(self.summed, shares, strict=True)))

    def reading(self, runnable: float) -> tuple[float, ...]:
        """Busy, steal, iowait, servers and the run queue."""
        count = self.listed.bit_count()
        if self.overall is None:
            # The run queue is the whole host's, so it says nothing about some of its processors.
            return (*(total / count for total in self.summed), count, runnable if count >= self.installed else math.nan)
        # The overall row covers the processors that are online. A few beside it were chosen with -P.
        return (*self.overall, self.installed if not count or count <= self.installed / 2 else count, runnable)


@dataclass
class HostReadings:
    installed: float = math.nan  # Processors.
    processors: dict[Span, _Processors] = field(default_factory=dict)
    runnable: dict[Span, float] = field(default_factory=dict)
    disks: dict[str, dict[Span, DiskReading]] = field(default_factory=lambda: defaultdict(dict))
    disk_spans: set[Span] = field(default_factory=set)  # Every interval that had a table of disks, even an empty one.

    def add_cpu(self, span: Span, processor: int | None, shares: CpuShares | None) -> None:
        """A processor of None stands for them all."""
        if shares is None:
            return
        processors = self.processors.setdefault(span, _Processors(self.installed))
        if processor is None:
            processors.overall = shares
        else:
            processors.add(processor, shares)

    def add_disk(self, span: Span, name: str, reading: DiskReading) -> None:
        self.disk_spans.add(span)
        self.disks[name.removeprefix("/dev/")][span] = reading

    def add_row(self, span: Span, kind: str, names: Sequence[str], cells: Sequence[str]) -> None:
        """A row of a table that `table_kind` named. Raises ValueError for one that cannot be true."""
        row = dict(zip(names, cells, strict=True))
        if kind == "cpu":
            self.add_cpu(span, processor_number(row.pop("cpu", "all")), cpu_shares(to_row(row)))
        elif kind == "dev":
            self.add_disk(span, row.pop("dev"), disk_reading(to_row(row)))
        else:
            self.runnable[span] = to_row(row)["runq-sz"]

    def pieces(self, name: str, timing: Timing) -> Iterator[Counters | ResultWarning]:
        if self.processors:
            rows = [(*span, *p.reading(self.runnable.get(span, math.nan))) for span, p in self.processors.items()]
            start, end, busy, steal, iowait, servers, runnable = np.array(rows).T
            table = cpu_rows(
                start, end, busy, host=name, servers=servers, steal=steal, iowait=iowait, runnable=runnable
            )
            yield Counters(table, timing=timing)
        # With -z, a disk has no row while it is idle. Such a file shows no idle disk at all.
        omits_idle = not any(r.rate == 0 and not r.busy > 0 for rows in self.disks.values() for r in rows.values())
        yield from disk_pieces([self._disk(disk, omits_idle) for disk in self.disks], name, timing)

    def _disk(self, name: str, omits_idle: bool) -> DiskSeries:
        readings = self.disks[name]
        missing = self.disk_spans - readings.keys() if omits_idle else set()
        if missing and missing != {max(self.disk_spans)}:  # The last report may only be cut short.
            idle = DiskReading(*(0.0 * value for value in next(iter(readings.values()))))
            readings = dict.fromkeys(missing, idle) | readings
        start, end, busy, rate, present, kilobytes = np.array([(*span, *readings[span]) for span in sorted(readings)]).T
        return DiskSeries(name, start, end, busy, rate, present, float(kilobytes @ (end - start)))


class SysstatReadings(defaultdict[str, HostReadings]):
    def __init__(self) -> None:
        super().__init__(HostReadings)

    def require_readings(self, path: str, tally: LineCounter, saw_since_boot: bool, command: str) -> None:
        if any(host.processors or host.disks for host in self.values()):
            return
        remedy = f"Record several intervals under load, as with {command}."
        if saw_since_boot:
            cause = "it holds only a first report, which averages the whole time since boot and not any one period"
            raise OpanaError(cause, remedy, path=path)
        if tally.first_skipped:
            number, text = tally.first_skipped
            cause = f"no row about processors or disks could be read; the first bad line is '{printable(text, 120)}'"
            raise OpanaError(cause, remedy, path=path, line=number)
        raise OpanaError("it has no rows about processors or disks", remedy, path=path)

    def pieces(self, timing: Timing) -> Iterator[Counters | ResultWarning]:
        for name, host in self.items():
            yield from host.pieces(name, timing)
