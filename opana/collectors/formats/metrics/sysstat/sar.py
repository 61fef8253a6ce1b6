"""The text of sar and mpstat: tables whose header is stamped with an interval's start, and whose rows with its end."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC

from opana.collectors.counting.parsed import Parsed
from opana.collectors.formats.metrics.sysstat.clocks import (
    BANNER,
    Banner,
    DateReader,
    WallClock,
    clock_went_back,
    parse_banner,
    processor_count,
    split_time,
)
from opana.collectors.formats.metrics.sysstat.columns import column_names, linux_names, table_kind
from opana.collectors.formats.metrics.sysstat.lines import feed_lines, matches
from opana.collectors.formats.metrics.sysstat.recording import Span, SysstatReadings
from opana.collectors.io.line_counts import LineCounter
from opana.collectors.io.source import Source
from opana.collectors.options import ReadOptions
from opana.counters.schema import ANY

_NUMBER = re.compile(r"-?(?:\d+(?:[.,]\d+)?[%kMGTB]?|nan|inf)")
_SUMMARY = re.compile(
    r"\s*(?:[^\W\d][^\s:：]*(?: [^\s\d:]+)?\s?[:：]|average\b)", re.IGNORECASE
)  # Average:, in any language.
_TOPOLOGY = ("core", "sock", "node")  # mpstat -T leaves these blank in the row for all processors.


@dataclass
class _Table:
    """The table being read."""

    kind: str
    names: list[str]
    clock: WallClock
    span: Span
    time_of_day: int
    is_empty: bool = True
    is_cut: bool = False  # Whether rows may be missing since the last, as after a line of dots.

    def span_ending(self, time_of_day: int) -> Span:
        if time_of_day != self.time_of_day:
            start, end, length = self.span[1], self.clock.at_time_of_day(time_of_day), self.span[1] - self.span[0]
            if self.is_cut and end - start > 1.5 * length > 0:
                start = end - length
            self.span, self.time_of_day, self.is_cut = (start, end), time_of_day, False
        return self.span


class _Reader:
    def __init__(self, calendar: DateReader, options: ReadOptions) -> None:
        self.calendar, self.options = calendar, options
        self.recording, self.tally = SysstatReadings(), LineCounter()
        self.host = self.recording[ANY]
        self.dated = self.went_back = self.saw_since_boot = False
        self.table: _Table | None = None
        self.disk_names: list[str] = []  # On Unix, rows of disks may follow another table's, with no stamp.
        self.is_unix = False
        self.begin_segment(WallClock(UTC))

    def begin_segment(self, origin: WallClock) -> None:
        # A stored report goes through the segment once for each table, so each kind of table keeps its own clock.
        self.origin, self.table = origin, None
        self.clocks: dict[tuple[str, ...], WallClock] = {}

    def take(self, line: str) -> None:
        """Raises ValueError for a line that it cannot read."""
        if stamped := split_time(line):
            self.take_stamped(stamped[0], stamped[1].split())
        elif banner := parse_banner(line):
            self.take_banner(banner)
        elif "lcpu=" in line:
            self.host.installed = processor_count(f"{line} ")
        elif _SUMMARY.match(line):
            self.table = None if self.is_unix else self.table
        elif self.is_unix:
            self.take_unstamped(line.split())
        else:
            if self.table:
                self.table.is_cut = True
            raise ValueError(line)

    def take_unstamped(self, cells: list[str]) -> None:
        names = linux_names(column_names(cells))
        if table_kind(names) == "dev":
            self.disk_names = names
        elif self.table and len(cells) == len(self.disk_names) and not _NUMBER.fullmatch(cells[0]):
            self.take_row(replace(self.table, kind="dev", names=self.disk_names), self.table.span, cells)
        elif self.table and "cpu" in self.table.names and len(cells) == len(self.table.names):
            self.take_row(self.table, self.table.span, cells)

    def take_banner(self, banner: Banner) -> None:
        self.host = self.recording[banner.host]
        self.host.installed = banner.processors
        self.dated |= banner.date is not None
        self.begin_segment(
            WallClock(self.options.zone, self.calendar.midnight(banner.date)) if banner.date else WallClock(UTC)
        )

    def take_stamped(self, time_of_day: int, cells: list[str]) -> None:
        if not cells:
            raise ValueError("a time alone")
        if cells[0].upper() == "LINUX":
            self.restart(time_of_day, processor_count(" ".join(cells)))
        elif cells[-1] == "restarts" and self.table:
            self.table.span_ending(time_of_day)
        elif cells[0].upper() == "COM":
            return
        elif not any(map(_NUMBER.fullmatch, cells)) and (len(cells) > 1 or "/" in cells[0]):
            self.open_table(time_of_day, linux_names(column_names(cells)))
        elif self.table:
            self.take_row(self.table, self.table.span_ending(time_of_day), cells)

    def restart(self, time_of_day: int, processors: float) -> None:
        clock = replace(max([self.origin, *self.clocks.values()], key=lambda clock: clock.wall))
        clock.at_time_of_day(time_of_day)
        self.begin_segment(clock)
        if processors > 0:
            self.host.installed = processors

    def open_table(self, time_of_day: int, names: list[str]) -> None:
        before, self.table = self.table, None
        self.is_unix = self.is_unix or "wio" in names or "avserv" in names
        if kind := table_kind(names):
            clock = self.clocks.setdefault(tuple(names), replace(self.origin))
            moment = clock.at_time_of_day(time_of_day)
            self.table = _Table(kind, names, clock, (moment, moment), time_of_day)
            if kind == "dev":
                self.disk_names = names
                if before and before.names == names and before.is_empty and moment > before.span[1]:
                    self.host.disk_spans.add((before.span[1], moment))  # With -z, every disk was idle.

    def take_row(self, table: _Table, span: Span, cells: list[str]) -> None:
        table.is_empty = False
        self.went_back |= table.clock.went_back
        if span[0] == span[1]:
            self.saw_since_boot = True
            return
        names = (
            [name for name in table.names if name not in _TOPOLOGY] if len(cells) < len(table.names) else table.names
        )
        self.host.add_row(span, table.kind, names, cells)
        self.tally.records += 1


def read(source: Source, options: ReadOptions) -> Iterator[Parsed]:
    calendar = DateReader((banner["date"] for banner in matches(source, BANNER) if banner["date"]), options)
    reader = _Reader(calendar, options)
    feed_lines(source, reader.take, reader.tally)
    reader.recording.require_readings(
        source.name, reader.tally, reader.saw_since_boot, "`LC_ALL=C sar -u -d -q 5 120`, or mpstat"
    )
    yield from reader.recording.pieces("dated" if reader.dated else "undated")
    yield from calendar.warnings()
    if reader.went_back:
        yield clock_went_back(source.name)
    yield reader.tally.lines()
