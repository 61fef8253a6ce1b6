"""Text access logs in whatever layout nginx or Apache was given. nginx stamps a request's end, and Apache its start.

Cutting access-log lines at their quotes, which is several times faster than a pattern for the whole line.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import partial

import numpy as np
import pyarrow as pa

from opana.base.arrays import Bools, Ints
from opana.base.errors import OpanaError
from opana.base.warnings import ResultWarning
from opana.collectors.counting.parsed import Parsed
from opana.collectors.formats.format import Format
from opana.collectors.formats.logs.access_layout import ADVISED, MARKS, FieldFinder, FieldPosition
from opana.collectors.formats.logs.line_readers import CLF_STAMP, LogFields, batch_of_lines, head_chunk, likeness_of
from opana.collectors.formats.logs.upstreams import upstream_calls
from opana.collectors.formats.request_rows import RequestRows, no_durations, read_request_rows
from opana.collectors.io.source import Chunk, Source
from opana.collectors.options import ReadOptions
from opana.collectors.parsing.line_shapes import LineShapes, offsets_of, slices, strings
from opana.collectors.parsing.server_messages import NOTICES
from opana.collectors.parsing.strings import flags, lines_of
from opana.collectors.parsing.timestamps import TimestampFormat, stated_zone
from opana.collectors.tables.batch import RowBatch

NO_DURATIONS = no_durations(
    "End nginx's log_format with rt=$request_time urt=\"$upstream_response_time\" msec=$msec, or Apache's LogFormat "
    "with %D. If the time is there already, describe the line with --log-format.",
)
_BARE_INTEGER = ResultWarning(
    "assumed-unit",
    "The integer that ends each line, or else the one that varies as times do, is taken as Apache's %D: microseconds.",
    "If it is something else, every response time is wrong.",
    "Then give the server's own format with --log-format.",
)

_LONGEST_TIME = ResultWarning(
    "assumed-column",
    "The lines hold several times with no names. The longest is taken as nginx's $request_time.",
    remedy="To be sure, give the server's own format with --log-format.",
)

_METHODS = "GET|POST|PUT|DELETE|HEAD|OPTIONS|PATCH|CONNECT|TRACE|PROPFIND"
_QUOTED_REQUEST = re.compile(rf'"(?:(?:{_METHODS}) [^"]*|[A-Z]+ [^"]* HTTP/[\d.]+)"')
_BARE_REQUEST = {
    "method": FieldPosition("after", rf'(?:^|[{MARKS}=:"])(?P<value>{_METHODS})["{MARKS}]'),
    "target": FieldPosition("after", rf'(?:^|[{MARKS}=:"])(?P<value>/(?:[^/"{MARKS}][^"{MARKS}]*)?)(?:["{MARKS}]|$)'),
}
_LINES_LOOKED_AT = 600
_SURVEYED_LINES = 200
_LATER_LINES = 10

_QUOTE, _NEWLINE = ord('"'), ord("\n")
_STARTS_A_VALUE = np.isin(np.arange(256), list(b"0123456789-[ru"))  # The letters are for "rt=…" and "upstream=…".
_CACHED_BYTES = 256 << 10


@dataclass(frozen=True, eq=False)
class AccessLogLayout:
    position: int | None  # Of the request among the quoted fields. None if it has no quotes.
    places: Mapping[str, FieldPosition]
    needed: tuple[str, ...]  # A line without these is broken.
    stamp_is_end: bool
    stamps: list[str]  # The first few, as written.

    def split(self, chunk: Chunk) -> RowBatch:
        parts, columns, whole = _parts(chunk.data, self.position)
        shapes = {name: LineShapes(parts[name]()) for name in {place.part for place in self.places.values()}}
        columns |= {role: shapes[place.part].extract(place.pattern) for role, place in self.places.items()}
        for role in self.needed:
            whole &= flags(columns[role].is_valid())
        return batch_of_lines(chunk, columns, whole)

    def interpret(self, fields: LogFields) -> RequestRows:
        place = self.places["duration"]
        duration = fields.seconds("duration", round(1 / place.unit))
        entries = fields.http(
            duration,
            stamp_is_end=self.stamp_is_end,
            calls=upstream_calls(fields["upstream"]),
            valid=np.ones(len(duration), bool),
        )
        if fields["msec"].null_count < len(duration):
            msec = fields.seconds("msec")
            coarse = np.isnan(msec)
            stamp, resolution = np.where(coarse, entries.stamp, msec), np.where(coarse, entries.resolution, 1e-3)
            entries = replace(entries, stamp=stamp, resolution=resolution)
        assumption = _LONGEST_TIME if self.stamp_is_end else _BARE_INTEGER
        return entries.warning(NO_DURATIONS, np.isnan(duration).any()).warning(assumption, place.assumed)


def _parts(data: bytes, position: int | None) -> tuple[dict[str, Callable[[], pa.Array]], dict[str, pa.Array], Bools]:
    if position is None:
        lines = lines_of(data)
        return {"after": lambda: lines}, {}, np.ones(len(lines), bool)
    cut = cut_at_request(data, position)
    return {"before": cut.before, "after": lambda: cut.after}, {"request": cut.request}, cut.whole


def _survey(source: Source) -> tuple[int | None, FieldFinder] | None:
    return _survey_of(source.head_lines[:_LINES_LOOKED_AT])


def _survey_of(lines: list[str]) -> tuple[int | None, FieldFinder] | None:
    lines = [line for line in lines if len(line) < 10_000 and not re.search(NOTICES, line)]
    quoted = [(line.count('"', 0, m.start()) // 2, line) for line in lines if (m := _QUOTED_REQUEST.search(line))]
    if quoted:
        position = Counter(at for at, _ in quoted).most_common(1)[0][0]
        lines = [line for at, line in quoted if at == position]
    else:
        position, lines = None, [line for line in lines if re.search(_BARE_REQUEST["method"].pattern, line)]
    parts, _, whole = _parts("".join(f"{line}\n" for line in lines[:_SURVEYED_LINES]).encode(), position)
    if not whole.any():
        return None
    return position, FieldFinder({name: text().filter(whole).to_pylist() for name, text in parts.items()})


def _layout(source: Source, *, is_apache: bool) -> AccessLogLayout | None:
    if not (surveyed := source.remembered(_survey)):
        return None
    position, survey = surveyed
    stamp, msec = survey.stamp(), survey.msec()
    if not (stamp or msec):
        return None
    duration = survey.time_with_unit() or survey.microseconds() if is_apache else survey.request_time()
    found = {"msec": msec} if msec else {"stamp": stamp}
    found |= {"duration": duration, **({} if position is not None else _BARE_REQUEST)}
    needed = {role: place for role, place in found.items() if place and role not in _BARE_REQUEST}
    if not duration and not is_apache and (later := _survey_of(source.head_lines[-_LATER_LINES:])):
        # The time may have been added to the format since the log began.
        found["duration"] = duration = later[1].request_time() if later[0] == position else None
    found |= {"status": (status := survey.status()), "upstream": None if is_apache else survey.upstream_time(duration)}
    places = {**ADVISED, **{role: place for role, place in found.items() if place}}
    stamps = stamp.values(survey.texts) if stamp else []
    return AccessLogLayout(position, places, (*needed, *(["status"] if status else [])), not is_apache, stamps)


_nginx_layout, _apache_layout = partial(_layout, is_apache=False), partial(_layout, is_apache=True)


def _likeness(source: Source, options: ReadOptions, *, is_apache: bool) -> float:
    if source.head_text.lstrip().startswith(("{", "[{")):
        return 0.0
    nginx, apache = source.remembered(_nginx_layout), source.remembered(_apache_layout)
    if not nginx or not apache:
        return 0.0
    if is_apache != ("duration" in apache.needed and "duration" not in nginx.needed):
        return 0.0
    # With any other stamp, the lines could as well be the rows of a table.
    is_usual = bool(nginx.stamps and re.fullmatch(CLF_STAMP, nginx.stamps[0]))
    if is_apache and apache.places["duration"].assumed and apache.position is None and not is_usual:
        return 0.4  # Nothing says that the lines are Apache's, or their integer its microseconds.
    return likeness_of(
        (apache if is_apache else nginx).split(head_chunk(source, _LINES_LOOKED_AT)), 0.9 if is_usual else 0.52
    )


def _read(source: Source, options: ReadOptions, *, is_apache: bool) -> Iterator[Parsed]:
    if not (layout := source.remembered(_apache_layout if is_apache else _nginx_layout)):
        cause = "no stamp and request can be found in the first lines"
        raise OpanaError(cause, "Describe the line with --log-format, in the server's own syntax.", path=source.name)
    clock, head = TimestampFormat.of(layout.stamps, options), layout.split(head_chunk(source))
    chunks = source.chunks(options.chunk_size)
    return read_request_rows(
        chunks, lambda chunk: layout.interpret(LogFields(layout.split(chunk), head, clock, options))
    )


def _zone(source: Source) -> tzinfo | None:
    layout = source.remembered(_nginx_layout)
    return stated_zone(layout.stamps[:1]) if layout else None


NGINX_TEXT = Format("nginx", partial(_likeness, is_apache=False), partial(_read, is_apache=False), _zone, True)
APACHE_TEXT = Format("apache", partial(_likeness, is_apache=True), partial(_read, is_apache=True), _zone, True)


@dataclass(frozen=True, eq=False)
class QuotedFields:
    before: Callable[[], pa.Array]  # Not every layout needs it.
    request: pa.Array
    after: pa.Array  # With quoted prose, such as the user agent, left empty.
    whole: Bools  # Whether the line has a request, and all its quotes are closed.


def cut_at_request(data: bytes, position: int) -> QuotedFields:
    """Each line around its request, which is its quoted field at this position, from 0."""
    if b"\\" in data:
        data = data.replace(b"\\\\", b"__").replace(b'\\"', b"__")
    text = np.frombuffer(data, np.uint8)
    marks = _marks(text)
    last = np.flatnonzero(text.take(marks) == _NEWLINE)
    first = np.append(0, last + 1)[:-1]
    quotes = last - first
    opening, closing = np.minimum(first + 2 * position, last), np.minimum(first + 2 * position + 1, last)

    # Pieces run from mark to mark. Both quotes of a field go with the pieces outside it.
    place = np.arange(len(marks), dtype=np.int32) - np.repeat(closing.astype(np.int32), quotes + 1)
    inside = place & 1
    starts = marks + (inside | (place == 0))
    starts[last] = marks[last]
    keep = (place >= 0) & ((inside == 0) | _STARTS_A_VALUE.take(text.take(starts)))
    keep[last] = False
    kept = strings(np.append(starts, len(data)), data).filter(keep)
    ends = offsets_of(kept)[np.append(0, np.cumsum(keep, dtype=np.int32)[last])]

    opens, closes = marks[opening], marks[closing]
    return QuotedFields(
        before=lambda: slices(data, np.append(0, marks[last] + 1)[:-1], opens),
        request=slices(data, np.minimum(opens + 1, closes), closes),
        after=strings(ends, kept.buffers()[2]),
        whole=(quotes >= 2 * position + 2) & ((quotes & 1) == 0),
    )


def _marks(text: np.ndarray) -> Ints:
    """Where the quotes and newlines are. It is twice as quick in blocks that stay in the processor's cache."""
    found = [np.empty(0, np.int64)]
    for at in range(0, len(text), _CACHED_BYTES):
        block = text[at : at + _CACHED_BYTES]
        is_mark = block == _QUOTE
        is_mark |= block == _NEWLINE
        found.append(np.flatnonzero(is_mark) + at)
    return np.concatenate(found)
