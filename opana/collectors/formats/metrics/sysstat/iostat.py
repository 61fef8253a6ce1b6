"""The text of iostat: each report is an optional stamp, a table of the processors and a table of the disks."""

import math
import re
from collections.abc import Iterator
from datetime import tzinfo

from opana.base.warnings import ResultWarning
from opana.collectors.counting.parsed import Parsed
from opana.collectors.formats.metrics.sysstat.clocks import (
    DATE,
    Banner,
    DateReader,
    ReportStamps,
    parse_banner,
    zone_named,
)
from opana.collectors.formats.metrics.sysstat.columns import (
    Row,
    column_names,
    cpu_shares,
    disk_reading,
    is_cpu_header,
    is_disk_header,
    to_row,
)
from opana.collectors.formats.metrics.sysstat.lines import feed_lines, matches
from opana.collectors.formats.metrics.sysstat.reports import SysstatReport, report_pieces
from opana.collectors.io.line_counts import LineCounter
from opana.collectors.io.source import Source
from opana.collectors.options import ReadOptions
from opana.counters.schema import ANY

_DATES = re.compile(rf"^ ?(?:Linux .{{1,500}}?\)[ \t]*)?({DATE})(?![\d.,])", re.MULTILINE | re.IGNORECASE)


class _Reader:
    def __init__(self, stamps: ReportStamps) -> None:
        self.stamps, self.tally = stamps, LineCounter()
        self.reports: list[SysstatReport] = []
        self.banner, self.opens_run = Banner(ANY, None, math.nan), True
        self.names: list[str] = []
        # With -h, a report's disks are spread over several narrow tables.
        self.headers: list[list[str]] = []
        self.disk_rows: dict[str, Row] = {}
        self.wrapped_name: list[str] = []  # Older versions give a long name a line of its own.
        self.listed: set[str] = set()  # The disks under the last header.
        self.prefix: float | None = None  # The last stamp that a script put in front of a line.

    def take(self, line: str) -> None:
        if stamped := self.stamps.split(line):
            moment, line = stamped
            if len(line.split()) < 3:
                if self.prefix is None:
                    self.open_report(moment)
                return
            self.prefix = moment
        cells = line.split()
        if "evice" in line.lower() or "idle" in line.lower():
            self.take_header(column_names(cells))
        elif banner := parse_banner(line):
            self.banner, self.opens_run, self.names = banner, True, []
            self.stamps.begin_run(banner.date)
        else:
            self.take_row(cells)

    def open_report(self, moment: float | None) -> None:
        banner, is_first = self.banner, self.opens_run
        self.reports.append(
            SysstatReport(banner.host, banner.processors, moment, opens_run=is_first, since_boot=is_first)
        )
        self.opens_run, self.headers, self.disk_rows, self.listed = False, [], {}, set()

    def take_header(self, names: list[str]) -> None:
        is_cpu = is_cpu_header(names)
        if not is_cpu and not ("device" in names and is_disk_header(names)):
            raise ValueError("no header of iostat's")
        last = None if self.opens_run else self.reports[-1]
        if last is None or names in self.headers or (is_cpu and self.headers):
            self.open_report(self.prefix)
        self.names = [name for name in names if name != "avg-cpu"]
        self.headers.append(names)
        self.listed = set()
        if not is_cpu:
            self.reports[-1].disks = self.reports[-1].disks or {}

    def take_row(self, cells: list[str]) -> None:
        if "device" in self.names and len(cells) == 1:
            self.wrapped_name = cells
            return
        if len(cells) == len(self.names) - 1:
            cells = self.wrapped_name + cells
        self.wrapped_name = []
        row = dict(zip(self.names, cells, strict=True))
        if row.get("device") in self.listed:  # grep has taken the headers out.
            self.open_report(self.prefix)
        report = self.reports[-1]
        if "device" in row:
            self.listed.add(name := row.pop("device"))
            report.disks = report.disks or {}
            self.disk_rows[name] = {**self.disk_rows.get(name, {}), **to_row(row)}
            report.disks[name] = disk_reading(self.disk_rows[name])
        else:
            report.processors[None] = cpu_shares(to_row(row))
        self.tally.records += 1


def read(source: Source, options: ReadOptions) -> Iterator[Parsed]:
    reader = _Reader(ReportStamps(DateReader((match[1] for match in matches(source, _DATES)), options), options.zone))
    feed_lines(source, reader.take, reader.tally)
    if len(reader.reports) == 1 and reader.banner.host == ANY:
        reader.reports[0].since_boot = False
        yield ResultWarning(
            "lone-report",
            f"{source.name} holds one iostat report with no banner, so it was taken as cut from a longer run.",
            "If it was the run's first, it averages the whole time since boot.",
            "Record several intervals under load, as with `iostat -xt 5 120`.",
        )
    yield from report_pieces(reader.reports, reader.stamps, reader.tally, source.name, options, "`iostat -xt 5 120`")


def stated_zone(source: Source) -> tzinfo | None:
    match = re.search(r"T\d\d:\d\d:\d\d([-+]\d\d:?\d\d)", source.head_text)
    return zone_named(match[1]) if match else None
