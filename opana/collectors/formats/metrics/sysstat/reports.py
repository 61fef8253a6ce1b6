"""Output that comes as one report after another, as that of iostat and vmstat does, and each report's interval."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from opana.collectors.counting.parsed import Parsed
from opana.collectors.formats.metrics.sysstat.columns import CpuShares, DiskReading
from opana.collectors.formats.metrics.sysstat.readings import HostReadings, Interval, SysstatParser
from opana.collectors.formats.metrics.sysstat.timestamps import DateReader, ReportStamps, clock_went_back_warning
from opana.collectors.options import ReadOptions
from opana.counters.counters import Timing
from opana.counters.schema import ANY

_STAMP_ROUNDING = 1.5  # Seconds by which whole-second stamps and a stated length can disagree.


@dataclass(slots=True)
class SysstatReport:
    """What a tool printed for one interval."""

    host: str = ANY
    cpu_count: float = math.nan
    moment: float | None = None  # Its end.
    length: float | None = None  # Where the file states it.
    opens_run: bool = False
    since_boot: bool = False
    processors: dict[int | None, CpuShares | None] = field(default_factory=dict)
    runnable: float = math.nan
    disks: dict[str, DiskReading] | None = None

    def add_to(self, host: HostReadings, interval: Interval) -> None:
        host.cpu_count, host.runnable[interval] = self.cpu_count, self.runnable
        for processor, shares in self.processors.items():
            host.add_cpu(interval, processor, shares)
        if self.disks is not None:
            host.disk_intervals.add(interval)
            for name, reading in self.disks.items():
                host.add_disk(interval, name, reading)


class ReportParser(SysstatParser):
    """Base of the parsers that collect `reports`, whose intervals are known only once all have been read."""

    def __init__(self, dates: Iterable[str], options: ReadOptions) -> None:
        super().__init__()
        self.stamps = ReportStamps(DateReader(dates, options), options.zone)
        self.reports: list[SysstatReport] = []

    def results(self, path: str, options: ReadOptions) -> Iterator[Parsed]:
        reports = [report for report in self.reports if report.processors or report.disks is not None]
        # A script may print the date only before each run.
        is_stamped = 2 * sum(report.moment is not None for report in reports) > len(reports)
        intervals = _intervals_from_stamps(reports) if is_stamped else []
        timing: Timing = "dated" if self.stamps.dated else "undated"
        if not any(intervals):
            intervals = _intervals_by_position(reports, options.interval or 1.0)
            timing = "undated" if options.interval else "rates"
        for report, interval in zip(reports, intervals, strict=True):
            self.saw_since_boot |= report.since_boot
            if interval:
                report.add_to(self.hosts[report.host], interval)
        yield from self.to_counters(timing)
        if timing == "dated":
            yield from self.stamps.dates.warnings()
        if self.stamps.went_back:
            yield clock_went_back_warning(path)
        yield self.line_counter.lines()


def stated_interval(end: float, length: float, previous_end: float) -> Interval:
    """An interval of a stated length, made to meet the one before where the two nearly touch, or overlap."""
    return (previous_end if end - length - _STAMP_ROUNDING <= previous_end < end else end - length), end


def _intervals_from_stamps(reports: Sequence[SysstatReport]) -> list[Interval | None]:
    moments = [report.moment for report in reports if report.moment is not None]
    steps = [later - earlier for earlier, later in pairwise(moments) if later > earlier]
    usual = statistics.median_low(steps) if steps else None
    intervals: list[Interval | None] = []
    previous: float | None = None
    for report in reports:
        # A report whose stamp was lost leaves a gap: the next one is no longer for it.
        before, previous = None if report.opens_run else previous, report.moment
        if report.moment is None or report.since_boot:
            intervals.append(None)
        elif length := report.length or (usual if before is None else None):
            intervals.append(stated_interval(report.moment, length, -math.inf if before is None else before))
        else:
            intervals.append((before, report.moment) if before is not None and before < report.moment else None)
    return intervals


def _intervals_by_position(reports: Sequence[SysstatReport], length: float) -> list[Interval | None]:
    """Where there are no stamps, each host's reports follow each other from time 0."""
    counts = defaultdict[str, int](int)
    intervals: list[Interval | None] = []
    for report in reports:
        counts[report.host] += not report.since_boot
        count = counts[report.host]
        intervals.append(None if report.since_boot else ((count - 1) * length, count * length))
    return intervals
