"""The output of `sadf -d`: sar's tables, with the host, the interval's length and its end on every row."""

import math
import re
from collections.abc import Iterator, Mapping

import pyarrow as pa

from opana.base.errors import OpanaError
from opana.collectors.counting.parsed import Parsed
from opana.collectors.formats.metrics.sysstat.clocks import parse_banner, processor_count
from opana.collectors.formats.metrics.sysstat.columns import column_names, table_kind
from opana.collectors.formats.metrics.sysstat.lines import feed_lines
from opana.collectors.formats.metrics.sysstat.recording import Span, SysstatReadings
from opana.collectors.formats.metrics.sysstat.reports import stated_span
from opana.collectors.io.line_counts import LineCounter
from opana.collectors.io.source import Source
from opana.collectors.options import ReadOptions
from opana.collectors.parsing.timestamps import TimestampFormat
from opana.collectors.tables.delimited import split_row

_SEPARATOR = re.compile(r'hostname"? *([;,\t|])', re.IGNORECASE)
_REPEATS = "[...]"  # With -h, the columns before this mark come again for each processor or disk.
_LONGEST_INTERVAL = 366 * 86400


class _Reader:
    def __init__(self, separator: str, moments: Mapping[str, float]) -> None:
        self.separator, self.moments = separator, moments
        self.recording, self.tally = SysstatReadings(), LineCounter()
        self.names: list[str] = []
        self.kind: str | None = None
        self.repeats = False
        self.spans: dict[str, dict[float, Span]] = {}  # By host and end, so that every table shares them.

    def take(self, line: str) -> None:
        cells = _cells(line, self.separator)
        if not cells or line.lower().startswith("sep=") or (line.startswith("#") and len(cells) == 1):
            return
        if len(cells) > 3 and cells[1].lower() == "interval":
            self.take_header(cells[3:])
        elif len(cells) > 3 and cells[1] == "-1":  # A restart or a comment.
            if cells[3].upper().startswith("LINUX"):
                self.recording[cells[0]].installed = processor_count(line)
        elif banner := parse_banner(line):
            self.recording[banner.host].installed = banner.processors
        elif self.kind:
            self.take_row(self.kind, *cells)
        elif len(cells) < 4:
            raise ValueError("no row of sadf's")

    def take_header(self, cells: list[str]) -> None:
        if any(_REPEATS in cell for cell in cells[:-1]):
            raise OpanaError("with -h, sadf put several tables side by side", "Run it again without -h.")
        self.repeats = _REPEATS in cells[-1]
        self.names = column_names([cell.removesuffix(_REPEATS) for cell in cells])
        self.kind = table_kind(self.names)

    def take_row(self, kind: str, host: str, interval: str = "", stamp: str = "", *cells: str) -> None:
        end, length = self.moments.get(stamp, math.nan), float(interval.replace(",", "."))
        if not (end > 0 and 0 <= length < _LONGEST_INTERVAL and cells):
            raise ValueError("no time")
        if length == 0:
            return
        spans = self.spans.setdefault(host, {})
        if end not in spans:
            spans[end] = stated_span(end, length, next(reversed(spans), -math.inf))
        width = len(self.names) if self.repeats else len(cells)
        for at in range(0, len(cells), width):
            self.recording[host].add_row(spans[end], kind, self.names, cells[at : at + width])
        self.tally.records += 1


def _cells(line: str, separator: str) -> list[str]:
    cells = split_row(line, separator)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def read(source: Source, options: ReadOptions) -> Iterator[Parsed]:
    separator = match[1] if (match := _SEPARATOR.search(source.head_text)) else ";"
    rows = (split_row(line, separator) for _, line in source.lines())
    stamps = pa.array(list(dict.fromkeys(cells[2] for cells in rows if len(cells) > 3)), pa.string())
    try:
        moments = TimestampFormat.of(stamps, options).read(stamps)
    except OpanaError as error:
        raise error.at(source.name) from None
    reader = _Reader(separator, dict(zip(stamps.to_pylist(), moments.seconds.tolist(), strict=True)))
    feed_lines(source, reader.take, reader.tally)
    reader.recording.require_readings(source.name, reader.tally, False, "`sadf -d FILE -- -u -P ALL -d -q`")
    yield from reader.recording.pieces("dated")
    yield from moments.warnings
    yield reader.tally.lines()
