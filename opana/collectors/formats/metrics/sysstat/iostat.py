"""Parser for iostat's text output: each report is an optional stamp, a table of the CPUs and a table of the disks."""

import math
import re
from collections.abc import Iterator
from datetime import tzinfo

from opana.base.warnings import ResultWarning
from opana.collectors.counting.parsed import ParsedItem
from opana.collectors.formats.metrics.sysstat import columns
from opana.collectors.formats.metrics.sysstat.base_parsers import ReportParser, SysstatReport
from opana.collectors.formats.metrics.sysstat.timestamps import (
    DATE,
    SysstatBanner,
    find_dates,
    parse_banner,
    zone_named,
)
from opana.collectors.io.source import Source
from opana.collectors.options import ReadOptions
from opana.counters.schema import ANY

_DATES = re.compile(rf"^ ?(?:Linux .{{1,500}}?\)[ \t]*)?(?P<date>{DATE})(?![\d.,])", re.MULTILINE | re.IGNORECASE)


class _IostatParser(ReportParser):
    command = "`iostat -xt 5 120`"

    def __init__(self, source: Source, options: ReadOptions) -> None:
        super().__init__(find_dates(source, _DATES), options)
        self.banner, self.opens_run = SysstatBanner(ANY, None, math.nan), True
        self.names: list[str] = []
        # With -h, a report's disks are spread over several narrow tables.
        self.headers: list[list[str]] = []
        self.disk_rows: dict[str, columns.Row] = {}
        self.wrapped_name: list[str] = []  # Older versions give a long name a line of its own.
        self.listed: set[str] = set()  # The disks under the last header.
        self.prefix: float | None = None  # The last stamp that a script put in front of a line.

    def parse_line(self, line: str) -> None:
        if stamped := self.stamps.split(line):
            moment, line = stamped
            if len(line.split()) < 3:
                if self.prefix is None:
                    self.open_report(moment)
                return
            self.prefix = moment
        cells = line.split()
        if "evice" in line.lower() or "idle" in line.lower():
            self.parse_header(columns.column_names(cells))
        elif banner := parse_banner(line):
            self.banner, self.opens_run, self.names = banner, True, []
            self.stamps.begin_run(banner.date)
        else:
            self.parse_row(cells)

    def open_report(self, moment: float | None) -> None:
        host, _, cpu_count = self.banner
        self.reports.append(SysstatReport(host, cpu_count, moment, opens_run=self.opens_run, since_boot=self.opens_run))
        self.opens_run, self.headers, self.disk_rows, self.listed = False, [], {}, set()

    def parse_header(self, names: list[str]) -> None:
        is_cpu = columns.is_cpu_header(names)
        if not is_cpu and not ("device" in names and columns.is_disk_header(names)):
            raise ValueError("no header of iostat's")
        if self.opens_run or names in self.headers or (is_cpu and self.headers):
            self.open_report(self.prefix)
        self.names = [name for name in names if name != "avg-cpu"]
        self.headers.append(names)
        self.listed = set()
        if not is_cpu:
            self.reports[-1].disks = self.reports[-1].disks or {}

    def parse_row(self, cells: list[str]) -> None:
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
            self.disk_rows[name] = {**self.disk_rows.get(name, {}), **columns.parse_cells(row)}
            report.disks[name] = columns.disk_reading(self.disk_rows[name])
        else:
            report.processors[None] = columns.cpu_shares(columns.parse_cells(row))
        self.line_counter.records += 1


def read(source: Source, options: ReadOptions) -> Iterator[ParsedItem]:
    parser = _IostatParser(source, options)
    parser.parse_lines(source, parser.parse_line)
    if len(parser.reports) == 1 and parser.banner.host == ANY:
        parser.reports[0].since_boot = False
        yield ResultWarning(
            "lone-report",
            f"{source.name} holds one iostat report with no banner, so it was taken as cut from a longer run.",
            "If it was the run's first, it averages the whole time since boot.",
            "Record several intervals under load, as with `iostat -xt 5 120`.",
        )
    yield from parser.report_results(source.name, options)


def stated_zone(source: Source) -> tzinfo | None:
    match = re.search(r"T\d\d:\d\d:\d\d([-+]\d\d:?\d\d)", source.head_text)
    return zone_named(match[1]) if match else None
