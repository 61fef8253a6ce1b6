"""Runs of reports, as iostat and vmstat print them, placed in time."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from opana.collectors.counting.parsed import Parsed
from opana.collectors.formats.metrics.sysstat.clocks import ReportStamps, clock_went_back
from opana.collectors.formats.metrics.sysstat.columns import CpuShares, DiskReading
from opana.collectors.formats.metrics.sysstat.recording import HostReadings, Span, SysstatReadings
from opana.collectors.io.line_counts import LineCounter
from opana.collectors.options import ReadOptions
from opana.counters.counters import Timing
from opana.counters.schema import ANY

_STAMP_ROUNDING = 1.5  # Seconds by which whole-second stamps and a stated length can disagree.


@dataclass(slots=True)
class SysstatReport:
    host: str = ANY
    installed: float = math.nan
    moment: float | None = None  # Its end.
    length: float | None = None  # Where the file states it.
    opens_run: bool = False
    since_boot: bool = False
    processors: dict[int | None, CpuShares | None] = field(default_factory=dict)
    runnable: float = math.nan
    disks: dict[str, DiskReading] | None = None

    def add_to(self, host: HostReadings, span: Span) -> None:
        host.installed, host.runnable[span] = self.installed, self.runnable
        for processor, shares in self.processors.items():
            host.add_cpu(span, processor, shares)
        if self.disks is not None:
            host.disk_spans.add(span)
            for name, reading in self.disks.items():
                host.add_disk(span, name, reading)


def stated_span(end: float, length: float, previous_end: float) -> Span:
    """An interval of a stated length, made to meet the one before where the two nearly touch, or overlap."""
    return (previous_end if end - length - _STAMP_ROUNDING <= previous_end < end else end - length), end


def report_pieces(
    reports: Sequence[SysstatReport],
    stamps: ReportStamps,
    tally: LineCounter,
    path: str,
    options: ReadOptions,
    command: str,
) -> Iterator[Parsed]:
    recording = SysstatReadings()
    reports = [report for report in reports if report.processors or report.disks is not None]
    # A script may print the date only before each run.
    spans = _stamped_spans(reports) if 2 * sum(r.moment is not None for r in reports) > len(reports) else []
    timing: Timing = "dated" if stamps.dated else "undated"
    if not any(spans):
        spans, timing = _counted_spans(reports, options.interval or 1.0), "undated" if options.interval else "rates"
    for report, span in zip(reports, spans, strict=True):
        if span:
            report.add_to(recording[report.host], span)
    recording.require_readings(path, tally, any(report.since_boot for report in reports), command)
    yield from recording.pieces(timing)
    if timing == "dated":
        yield from stamps.calendar.warnings()
    if stamps.went_back:
        yield clock_went_back(path)
    yield tally.lines()


def _stamped_spans(reports: Sequence[SysstatReport]) -> list[Span | None]:
    moments = [report.moment for report in reports if report.moment is not None]
    steps = [later - earlier for earlier, later in pairwise(moments) if later > earlier]
    usual = statistics.median_low(steps) if steps else None
    spans: list[Span | None] = []
    previous: float | None = None
    for report in reports:
        # A report whose stamp was lost leaves a gap: the next one is no longer for it.
        before, previous = None if report.opens_run else previous, report.moment
        if report.moment is None or report.since_boot:
            spans.append(None)
        elif length := report.length or (usual if before is None else None):
            spans.append(stated_span(report.moment, length, -math.inf if before is None else before))
        else:
            spans.append((before, report.moment) if before is not None and before < report.moment else None)
    return spans


def _counted_spans(reports: Sequence[SysstatReport], length: float) -> list[Span | None]:
    counts = defaultdict[str, int](int)
    spans: list[Span | None] = []
    for report in reports:
        counts[report.host] += not report.since_boot
        spans.append(None if report.since_boot else ((counts[report.host] - 1) * length, counts[report.host] * length))
    return spans
