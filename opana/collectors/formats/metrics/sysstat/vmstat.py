"""Parser for vmstat's output: a line for each report, stamped at its end by -t, or in front by a script."""

import math
import re
import statistics
from collections.abc import Iterator
from datetime import tzinfo
from itertools import pairwise

from opana.collectors.counting.parsed import ParsedItem
from opana.collectors.formats.metrics.sysstat.base_parsers import ReportParser, SysstatReport
from opana.collectors.formats.metrics.sysstat.columns import Row, column_names, cpu_shares, is_cpu_header, parse_cells
from opana.collectors.formats.metrics.sysstat.timestamps import DATE, find_dates, zone_after_time, zone_named
from opana.collectors.io.source import Source
from opana.collectors.options import ReadOptions

_DATES = re.compile(rf"(?<!\d)(?P<date>{DATE})[ T_]\d\d?:")
_STAMP_LAST = re.compile(
    rf"\s{DATE} (\d\d?:\d\d:\d\d(?: [AP]M)?(?: [A-Z]{{3,5}})?)(?: [-+]\d{{2,4}})?\s*$", re.MULTILINE
)
_ZONE_LAST = re.compile(r" (?:id|wa|st|gu) +([A-Z]{3,5}|[-+]\d{2,4}) *$", re.MULTILINE)


class _VmstatParser(ReportParser):
    command = "`vmstat -t 5 120`"

    def __init__(self, source: Source, options: ReadOptions) -> None:
        super().__init__(find_dates(source, _DATES), options)
        self.names: list[str] = []
        self.after_header = False
        self.first: Row | None = None

    def parse_line(self, line: str) -> None:
        if "---" in line or line.split()[:1] in (["procs"], ["kthr"]):
            return
        last = _STAMP_LAST.search(line[-48:])
        stamped = self.stamps.split(last[0] if last else line)
        if stamped:
            line = line[: -len(last[0])] if last else stamped[1]
        if not line.lstrip()[:1].isdigit():
            self.parse_header(line)
            return
        row = parse_cells(dict(zip(self.names, line.split(), strict=True)))
        self.first = self.first or row
        opens_run = self.after_header and (not self.reports or stamped is not None or self.repeats_first(row))
        report = SysstatReport(moment=stamped[0] if stamped else None, opens_run=opens_run, since_boot=opens_run)
        report.processors[None], report.runnable = cpu_shares(row), row.get("r", math.nan)
        self.reports.append(report)
        self.after_header = False
        self.line_counter.records += 1

    def parse_header(self, line: str) -> None:
        if zone := _ZONE_LAST.search(line[-80:]):
            line = line.rstrip().removesuffix(zone[1])
            self.stamps.zone = zone_named(zone[1]) or self.stamps.zone
        names = column_names(line.split())
        if not is_cpu_header(names):
            raise ValueError("no header of vmstat's")
        self.names, self.after_header = names, True

    def repeats_first(self, row: Row) -> bool:
        """Averages since boot hardly move, so they give away a second run that was appended to the first."""
        first = self.first or {}
        return all(abs(row.get(n, math.nan) - first.get(n, math.nan)) <= 1 for n in ("bi", "bo", "in", "cs", "id"))

    def join_pages(self) -> None:
        """A header opens each run, but also each page of one. A new page keeps the run's usual step."""
        pairs = [(b, b.moment - a.moment) for a, b in pairwise(self.reports) if a.moment and b.moment]
        if steps := [step for report, step in pairs if not report.opens_run]:
            usual_step = statistics.median(steps)
            for report, step in pairs:
                if abs(step - usual_step) <= 1 + 0.1 * usual_step:
                    report.opens_run = report.since_boot = False


def read(source: Source, options: ReadOptions) -> Iterator[ParsedItem]:
    parser = _VmstatParser(source, options)
    parser.parse_lines(source, parser.parse_line)
    parser.join_pages()
    yield from parser.report_results(source.name, options)


def stated_zone(source: Source) -> tzinfo | None:
    if (stamp := _STAMP_LAST.search(source.head_text[:2000])) and (zone := zone_after_time(stamp[1])):
        return zone  # Red Hat 6 names it in every row.
    match = _ZONE_LAST.search(source.head_text[:2000])
    return zone_named(match[1]) if match else None
