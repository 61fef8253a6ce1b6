"""The two shapes that most logs have: lines that match a pattern, and JSON objects with known keys."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from opana.base.arrays import Bools, Floats
from opana.base.errors import OpanaError
from opana.base.warnings import ResultWarning
from opana.collectors.counting.parsed import Parsed
from opana.collectors.counting.requests.classes import request_line_classes, route_classes
from opana.collectors.formats.format import Format
from opana.collectors.formats.request_rows import BackendCalls, RequestRows, read_request_rows, server_failed
from opana.collectors.io.source import Chunk, Source
from opana.collectors.io.truncation import is_line_cut
from opana.collectors.options import ReadOptions
from opana.collectors.parsing.column_names import key_of
from opana.collectors.parsing.server_messages import NOTICES
from opana.collectors.parsing.strings import extract, flags, floats, lines_of, matches
from opana.collectors.parsing.timestamps import TimestampFormat, stated_zone
from opana.collectors.tables.batch import RowBatch
from opana.collectors.tables.json_records import JsonTable
from opana.collectors.tables.opening import open_table

CLF_STAMP = r"\d\d/\w{3}/\d{4}:\d\d:\d\d:\d\d(?:\.\d+)?(?: [-+]\d{4})?"
ISO_STAMP = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:[.,]\d+)?(?:Z|[-+]\d\d:?\d\d)?"
QUOTED = r'(?:[^"\\]|\\.)*'

CONNECTIONS = ResultWarning(
    "tcp-connections",
    "Some lines record TCP connections, and they are not counted.",
    "A connection has no route or status, and its times are not a response time.",
)

_SAMPLE_LINES = 300


@dataclass(frozen=True, eq=False)
class LogFields:
    """A batch whose columns go by their roles: `stamp`, `status`, and `request` or else `method` and `target`."""

    batch: RowBatch
    head: RowBatch  # The input's first rows. What they settle holds for every chunk alike.
    clock: TimestampFormat
    options: ReadOptions

    def __getitem__(self, role: str) -> pa.Array:
        return self.batch[role]

    def seconds(self, role: str, ticks_a_second: float = 1.0) -> Floats:
        return floats(self.batch[role]) / ticks_a_second

    def where(self, keep: Bools) -> "LogFields":
        return replace(self, batch=self.batch.where(keep))

    def http(
        self,
        duration: Floats | None,
        *,
        stamp_is_end: bool,
        calls: BackendCalls | None = None,
        valid: Bools | None = None,
    ) -> RequestRows:
        moments = self.clock.read(self["stamp"])
        rules = self.options.classes
        return RequestRows(
            batch=self.batch,
            stamp=moments.seconds,
            stamp_is_end=stamp_is_end,
            resolution=self.clock.resolution,
            duration=duration,
            request_class=request_line_classes(self["request"], rules)
            if "request" in self.batch
            else route_classes(self["method"], self["target"], rules),
            failed=server_failed(self["status"]) if "status" in self.batch else None,
            calls=calls,
            valid=valid,
            may_be_cut=self.batch.may_lack_digits("duration"),
            warnings=moments.warnings,
        )


def head_chunk(source: Source, lines: int | None = _SAMPLE_LINES) -> Chunk:
    """The first lines, from which a format is told and its stamps' spelling is learnt."""
    return Chunk("".join(f"{line}\n" for line in source.head_lines[:lines]).encode(), 1)


def batch_of_lines(chunk: Chunk, columns: dict[str, pa.Array], parsed: Bools, others: str | None = None) -> RowBatch:
    """The parsed lines as rows. The rest are broken, unless they are blank or match `others`."""
    if chunk.unterminated and is_line_cut(chunk.lines()[-1], chunk.earlier):
        parsed = np.zeros_like(parsed)
    rest = np.flatnonzero(~parsed)
    if len(rest):
        harmless = rf"^\s*$|^```|{NOTICES}" + (f"|{others}" if others else "")
        rest = rest[~matches(lines_of(chunk.data).take(rest), harmless)]
    lines = cache(chunk.lines)
    numbers = chunk.first_line + np.arange(len(parsed))
    batch = RowBatch(columns, numbers, lambda line: lines()[line - chunk.first_line], numbers[rest], chunk.unterminated)
    return batch.where(parsed)


def likeness_of(sample: RowBatch, best: float) -> float:
    """`best` where most lines parse. Where only a few do, the format is just the nearest."""
    share = len(sample) / max(len(sample) + len(sample.broken), 1)
    return best if share >= 0.25 else 0.3 + share / 2 if share else 0.0


@dataclass(frozen=True)
class TextLog:
    pattern: str  # RE2, with a group for each role. A line ends in its newline.
    interpret: Callable[[LogFields], RequestRows]
    others: str | None = None  # Well-formed lines of other kinds.

    def format(self, name: str, best: float = 0.95) -> Format:
        return Format(name, lambda source, _: likeness_of(self.sample(source), best), self.read, self.zone, True)

    def split(self, chunk: Chunk) -> RowBatch:
        columns = extract(lines_of(chunk.data), self.pattern)
        return batch_of_lines(chunk, columns, flags(columns["stamp"].is_valid()), self.others)

    def sample(self, source: Source) -> RowBatch:
        return source.remembered(self._sample)

    def zone(self, source: Source) -> tzinfo | None:
        return stated_zone(self.sample(source)["stamp"][:1].to_pylist())

    def read(self, source: Source, options: ReadOptions) -> Iterator[Parsed]:
        head = self.sample(source)
        clock = TimestampFormat.of(head["stamp"], options)
        chunks = source.chunks(options.chunk_size)
        return read_request_rows(
            chunks, lambda chunk: self.interpret(LogFields(self.split(chunk), head, clock, options))
        )

    def _sample(self, source: Source) -> RowBatch:
        first = self.split(head_chunk(source))
        opens_with_notices = len(first) + len(first.broken) < _SAMPLE_LINES / 2
        return self.split(head_chunk(source, None)) if opens_with_notices else first


@dataclass(frozen=True, eq=False)
class JsonLog:
    keys: Mapping[str, Sequence[str]]  # For each role, the keys that may hold it. The first that a line has wins.
    signs: Sequence[str]  # Roles that together give the format away.
    interpret: Callable[[LogFields], RequestRows]
    any_spelling: bool = False  # Where users name the keys, `responseCode` will do for `response_code`.

    def format(self, name: str) -> Format:
        return Format(name, self.likeness, self.read, self.zone, splittable=True)

    def likeness(self, source: Source, options: ReadOptions) -> float:
        table = open_table(source)
        if not isinstance(table, JsonTable):
            return 0.0
        keys = self._spelled_as_in(table)
        found = sum(any(key in table.names for key in keys[role]) for role in self.signs)
        return 0.95 if found == len(self.signs) else 0.4 * found / len(self.signs)

    def zone(self, source: Source) -> tzinfo | None:
        table = json_table(source)
        return stated_zone(_by_role(table.sample, self._spelled_as_in(table))["stamp"].drop_null()[:1].to_pylist())

    def read(self, source: Source, options: ReadOptions) -> Iterator[Parsed]:
        table = json_table(source)
        keys = self._spelled_as_in(table)
        head = _by_role(table.sample, keys)
        clock = TimestampFormat.of(head["stamp"], options)
        batches = table.batches([key for spellings in keys.values() for key in spellings], options.chunk_size)
        return read_request_rows(
            batches, lambda batch: self.interpret(LogFields(_by_role(batch, keys), head, clock, options))
        )

    def _spelled_as_in(self, table: JsonTable) -> dict[str, list[str]]:
        written = {key_of(name): name for name in table.names if self.any_spelling}
        return {
            role: [key if key in table.names else written.get(key_of(key), key) for key in keys]
            for role, keys in self.keys.items()
        }


def _by_role(batch: RowBatch, keys: Mapping[str, Sequence[str]]) -> RowBatch:
    return replace(batch, columns={role: pc.coalesce(*(batch[key] for key in own)) for role, own in keys.items()})


def json_table(source: Source) -> JsonTable:
    if not isinstance(table := open_table(source), JsonTable):
        raise OpanaError("this is not JSON with an object on each line", "Check --format.", path=source.name)
    return table


def either(name: str, *layouts: Format) -> Format:
    """One name for the layouts that a program can write, such as text and JSON."""

    def nearest(source: Source, options: ReadOptions) -> Format:
        return max(layouts, key=lambda layout: layout.likeness(source, options))

    return Format(
        name,
        lambda source, options: max(layout.likeness(source, options) for layout in layouts),
        lambda source, options: nearest(source, options).read(source, options),
        lambda source: nearest(source, ReadOptions()).stated_zone(source),
        all(layout.splittable for layout in layouts),
    )
