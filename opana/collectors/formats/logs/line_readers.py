"""Building blocks for request logs: TextLog for lines that match a pattern, and JsonLog for JSON lines.

Each splits lines into fields that are named for their roles, and hands them to your `to_requests` function as
LogFields. `make_log_format` turns one or more of them into a Format. ingress.py is a short example.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from opana.base.arrays import Bools, Floats
from opana.base.errors import OpanaError
from opana.collectors.counting.parsed import ParsedItem
from opana.collectors.counting.requests.classes import request_line_classes, route_classes
from opana.collectors.formats.format import Format
from opana.collectors.formats.request_rows import BackendCalls, RequestRows, read_request_rows, server_failed
from opana.collectors.io.source import Chunk, Source
from opana.collectors.io.truncation import is_line_cut
from opana.collectors.options import ReadOptions
from opana.collectors.parsing.column_names import name_key
from opana.collectors.parsing.server_messages import SERVER_MESSAGES
from opana.collectors.parsing.strings import extract, is_present, lines_of, matches, to_floats
from opana.collectors.parsing.timestamps import TimestampFormat, stated_zone
from opana.collectors.tables.batch import RowBatch
from opana.collectors.tables.json_records import JsonTable
from opana.collectors.tables.opening import open_table

CLF_STAMP = r"\d\d/\w{3}/\d{4}:\d\d:\d\d:\d\d(?:\.\d+)?(?: [-+]\d{4})?"  # 17/Jun/2025:12:00:00 +0000
ISO_STAMP = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:[.,]\d+)?(?:Z|[-+]\d\d:?\d\d)?"
QUOTED = r'(?:[^"\\]|\\.)*'  # What stands between two double quotes.

_SAMPLE_LINES = 300


@dataclass(frozen=True, eq=False)
class LogFields:
    """The fields of many lines. `fields[role]` is a column of text, which is all null if the log has no such role."""

    batch: RowBatch
    head: RowBatch  # The input's first rows. Decide from these whatever must hold for every chunk alike.
    stamp_format: TimestampFormat
    options: ReadOptions

    def __getitem__(self, role: str) -> pa.Array:
        return self.batch[role]

    def seconds(self, role: str, ticks_a_second: float = 1.0) -> Floats:
        """A column of times, with NaN where there is none. For milliseconds, give 1000."""
        return to_floats(self.batch[role]) / ticks_a_second

    def where(self, keep: Bools) -> "LogFields":
        return replace(self, batch=self.batch.where(keep))

    def http_requests(
        self,
        duration: Floats | None,
        *,
        stamp_is_end: bool,
        calls: BackendCalls | None = None,
        keep_untimed: bool = False,
    ) -> RequestRows:
        """A request for each line, from the roles `stamp`, `status`, and `request` or else `method` and `target`."""
        timestamps = self.stamp_format.read(self["stamp"])
        if "request" in self.batch:
            classes = request_line_classes(self["request"], self.options.classes)
        else:
            classes = route_classes(self["method"], self["target"], self.options.classes)
        return RequestRows(
            batch=self.batch,
            stamp=timestamps.seconds,
            stamp_is_end=stamp_is_end,
            resolution=self.stamp_format.resolution,
            duration=duration,
            request_class=classes,
            failed=server_failed(self["status"]) if "status" in self.batch else None,
            calls=calls,
            keep_untimed=keep_untimed,
            may_be_cut=self.batch.may_lack_digits("duration"),
            warnings=timestamps.warnings,
        )


@dataclass(frozen=True)
class TextLog:
    """A layout in which each request is a line that matches a pattern."""

    pattern: str  # RE2, with a named group for each role, and always one for `stamp`. A line ends in its newline.
    to_requests: Callable[[LogFields], RequestRows]
    ignored: str | None = None  # A pattern for well-formed lines of other kinds, which do not count as skipped.
    score: float = 0.95  # The match score of a file in this layout.

    def match_score(self, source: Source, options: ReadOptions) -> float:
        return score_sample(self.sample(source), self.score)

    def stated_zone(self, source: Source) -> tzinfo | None:
        return stated_zone(self.sample(source)["stamp"][:1].to_pylist())

    def read(self, source: Source, options: ReadOptions) -> Iterator[ParsedItem]:
        head = self.sample(source)
        stamp_format = TimestampFormat.of(head["stamp"], options)

        def parse(chunk: Chunk) -> RequestRows:
            batch = match_lines(chunk, self.pattern, self.ignored)
            return self.to_requests(LogFields(batch, head, stamp_format, options))

        return read_request_rows(source.chunks(options.chunk_size), parse)

    def sample(self, source: Source) -> RowBatch:
        return source.cached(self._sample)

    def _sample(self, source: Source) -> RowBatch:
        first = match_lines(head_chunk(source), self.pattern, self.ignored)
        opens_with_notices = len(first) + len(first.broken) < _SAMPLE_LINES / 2
        return match_lines(head_chunk(source, None), self.pattern, self.ignored) if opens_with_notices else first


@dataclass(frozen=True, eq=False)
class JsonLog:
    """A layout in which each request is a JSON object with known keys."""

    keys: Mapping[str, Sequence[str]]  # For each role, the keys that may hold it. The first that a line has wins.
    identifying_roles: Sequence[str]  # Roles that together give the format away.
    to_requests: Callable[[LogFields], RequestRows]
    any_spelling: bool = False  # Where users name the keys, `responseCode` will do for `response_code`.

    def match_score(self, source: Source, options: ReadOptions) -> float:
        table = open_table(source)
        if not isinstance(table, JsonTable):
            return 0.0
        keys = self._spelled_as_in(table)
        found = sum(any(key in table.names for key in keys[role]) for role in self.identifying_roles)
        return 0.95 if found == len(self.identifying_roles) else 0.4 * found / len(self.identifying_roles)

    def stated_zone(self, source: Source) -> tzinfo | None:
        table = require_json_table(source)
        return stated_zone(_by_role(table.sample, self._spelled_as_in(table))["stamp"].drop_null()[:1].to_pylist())

    def read(self, source: Source, options: ReadOptions) -> Iterator[ParsedItem]:
        table = require_json_table(source)
        keys = self._spelled_as_in(table)
        head = _by_role(table.sample, keys)
        stamp_format = TimestampFormat.of(head["stamp"], options)
        batches = table.batches([key for spellings in keys.values() for key in spellings], options.chunk_size)
        return read_request_rows(
            batches, lambda batch: self.to_requests(LogFields(_by_role(batch, keys), head, stamp_format, options))
        )

    def _spelled_as_in(self, table: JsonTable) -> dict[str, list[str]]:
        written = {name_key(name): name for name in table.names if self.any_spelling}
        return {
            role: [key if key in table.names else written.get(name_key(key), key) for key in keys]
            for role, keys in self.keys.items()
        }


def make_log_format(name: str, *layouts: TextLog | JsonLog | Format) -> Format:
    """The Format of a program's log. Of several layouts, such as text and JSON, the best match reads each file."""

    def best(source: Source, options: ReadOptions) -> TextLog | JsonLog | Format:
        return max(layouts, key=lambda layout: layout.match_score(source, options))

    return Format(
        name,
        match_score=lambda source, options: max(layout.match_score(source, options) for layout in layouts),
        read=lambda source, options: best(source, options).read(source, options),
        stated_zone=lambda source: best(source, ReadOptions()).stated_zone(source),
        splittable=True,
    )


def match_lines(chunk: Chunk, pattern: str, ignored: str | None = None) -> RowBatch:
    """A row for each line that matches, with a column for each of the pattern's named groups."""
    columns = extract(lines_of(chunk.data), pattern)
    return batch_of_lines(chunk, columns, is_present(next(iter(columns.values()))), ignored)


def batch_of_lines(chunk: Chunk, columns: dict[str, pa.Array], parsed: Bools, ignored: str | None = None) -> RowBatch:
    """The parsed lines as rows. The rest are broken, unless they are blank, notices, or match `ignored`."""
    if chunk.unterminated and is_line_cut(chunk.lines()[-1], chunk.earlier):
        parsed = np.zeros_like(parsed)
    rest = np.flatnonzero(~parsed)
    if len(rest):
        harmless = rf"^\s*$|^```|{SERVER_MESSAGES}" + (f"|{ignored}" if ignored else "")
        rest = rest[~matches(lines_of(chunk.data).take(rest), harmless)]
    lines = cache(chunk.lines)
    numbers = chunk.first_line + np.arange(len(parsed))
    batch = RowBatch(columns, numbers, lambda line: lines()[line - chunk.first_line], numbers[rest], chunk.unterminated)
    return batch.where(parsed)


def head_chunk(source: Source, lines: int | None = _SAMPLE_LINES) -> Chunk:
    """The first lines, from which a format is told and its stamps' spelling is learnt."""
    return Chunk("".join(f"{line}\n" for line in source.head_lines[:lines]).encode(), 1)


def score_sample(sample: RowBatch, best: float) -> float:
    """The match score of a sample: `best` where enough lines parse. A few make the format only the nearest."""
    share = len(sample) / max(len(sample) + len(sample.broken), 1)
    return best if share >= 0.25 else 0.3 + share / 2 if share else 0.0


def require_json_table(source: Source) -> JsonTable:
    if not isinstance(table := open_table(source), JsonTable):
        raise OpanaError("this is not JSON with an object on each line", "Check --format.", path=source.name)
    return table


def _by_role(batch: RowBatch, keys: Mapping[str, Sequence[str]]) -> RowBatch:
    return replace(batch, columns={role: pc.coalesce(*(batch[key] for key in own)) for role, own in keys.items()})
