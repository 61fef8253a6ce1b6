"""Parser for the output of `sadf -d`: sar's tables, with the host, the interval's length and its end on each row."""

import math
import re
from collections.abc import Iterator, Mapping

import pyarrow as pa

from opana.base.errors import OpanaError
from opana.collectors.counting.parsed import ParsedItem
from opana.collectors.formats.metrics.sysstat.base_parsers import SysstatParser, stated_interval
from opana.collectors.formats.metrics.sysstat.columns import column_names, table_kind
from opana.collectors.formats.metrics.sysstat.readings import Interval
from opana.collectors.formats.metrics.sysstat.timestamps import parse_banner, processor_count
from opana.collectors.io.source import Source
from opana.collectors.options import ReadOptions
from opana.collectors.parsing.timestamps import TimestampFormat
from opana.collectors.tables.delimited import split_row

_SEPARATOR = re.compile(r'hostname"? *([;,\t|])', re.IGNORECASE)
_REPEATS = "[...]"  # With -h, the columns before this mark come again for each processor or disk.
_LONGEST_INTERVAL = 366 * 86400


class _SadfParser(SysstatParser):
    command = "`sadf -d FILE -- -u -P ALL -d -q`"

    def __init__(self, separator: str, moments: Mapping[str, float]) -> None:
        super().__init__()
        self.separator, self.moments = separator, moments
        self.names: list[str] = []
        self.kind: str | None = None
        self.repeats = False
        self.intervals: dict[str, dict[float, Interval]] = {}  # By host and end, so that every table shares them.

    def parse_line(self, line: str) -> None:
        cells = _cells(line, self.separator)
        if not cells or line.lower().startswith("sep=") or (line.startswith("#") and len(cells) == 1):
            return
        if len(cells) > 3 and cells[1].lower() == "interval":
            self.parse_header(cells[3:])
        elif len(cells) > 3 and cells[1] == "-1":  # A restart or a comment.
            if cells[3].upper().startswith("LINUX"):
                self.hosts[cells[0]].cpu_count = processor_count(line)
        elif banner := parse_banner(line):
            self.hosts[banner.host].cpu_count = banner.cpu_count
        elif self.kind:
            self.parse_row(self.kind, *cells)
        elif len(cells) < 4:
            raise ValueError("no row of sadf's")

    def parse_header(self, cells: list[str]) -> None:
        if any(_REPEATS in cell for cell in cells[:-1]):
            raise OpanaError("with -h, sadf put several tables side by side", "Run it again without -h.")
        self.repeats = _REPEATS in cells[-1]
        self.names = column_names([cell.removesuffix(_REPEATS) for cell in cells])
        self.kind = table_kind(self.names)

    def parse_row(self, kind: str, host: str, length_cell: str = "", stamp: str = "", *cells: str) -> None:
        end, length = self.moments.get(stamp, math.nan), float(length_cell.replace(",", "."))
        if not (end > 0 and 0 <= length < _LONGEST_INTERVAL and cells):
            raise ValueError("no time")
        if length == 0:
            return
        intervals = self.intervals.setdefault(host, {})
        if end not in intervals:
            intervals[end] = stated_interval(end, length, next(reversed(intervals), -math.inf))
        width = len(self.names) if self.repeats else len(cells)
        for at in range(0, len(cells), width):
            self.hosts[host].add_row(intervals[end], kind, self.names, cells[at : at + width])
        self.line_counter.records += 1


def read(source: Source, options: ReadOptions) -> Iterator[ParsedItem]:
    separator = match[1] if (match := _SEPARATOR.search(source.head_text)) else ";"
    rows = (split_row(line, separator) for _, line in source.lines())
    stamps = pa.array(list(dict.fromkeys(cells[2] for cells in rows if len(cells) > 3)), pa.string())
    moments = TimestampFormat.of(stamps, options).read(stamps)
    parser = _SadfParser(separator, dict(zip(stamps.to_pylist(), moments.seconds.tolist(), strict=True)))
    parser.parse_lines(source, parser.parse_line)
    yield from parser.results(source.name, "dated", moments.warnings)


def _cells(line: str, separator: str) -> list[str]:
    cells = split_row(line, separator)
    while cells and not cells[-1]:
        cells.pop()
    return cells
