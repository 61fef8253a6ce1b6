"""Working out, from an access log's first lines, where its server was told to put each value.

Telling a time from the other unnamed integers in an access log: sizes, ports, counters and process ids.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from statistics import median

import pyarrow as pa
import pyarrow.compute as pc

from opana.collectors.formats.logs.line_readers import CLF_STAMP, ISO_STAMP
from opana.collectors.formats.logs.upstreams import SECONDS, list_of
from opana.collectors.parsing.column_names import seconds_in, split_unit
from opana.collectors.parsing.strings import extract, flags

Texts = Mapping[str, Sequence[str]]  # The sample's lines, in parts: "before" the request and "after" it.

MSEC = r"\d{10}\.\d{3}"

MARKS = r"\s|,;\x01"  # Between fields.

_GAP = f"[{MARKS}]"
_WORD = rf'(?:\[[^\]]*\]|, | : |[^{MARKS}"\[])+'
_QUOTATION = rf'(?:{_WORD})?"[^"]*"'  # The next field may follow it with no gap.
_FIELD = f"(?:{_QUOTATION}|{_WORD})"
_KEYED = re.compile(r'(?:([A-Za-z][\w.-]*)[=:])?["\[(*]*(.*?)(?:(?<=\.\d{3})s)?["\])*]*')
_DURATION_KEYS = "rt|request[_-]?time|req[_-]?time|duration|elapsed|latency|took"
_TIME_KEYS = f"(?i){_DURATION_KEYS}|d|us|time|resp(?:onse)?[_-]?time|time[_-]?taken|taken|"
_UPSTREAM_KEYS = "ur?t|upstream[_-]?(?:resp(?:onse)?[_-]?)?time|ups?[_-]?(?:resp[_-]?)?time|upstream[_-]rt|apptime"
_NUMBER = r"\d+(?:\.\d+)?"
_USUAL_PORTS = {"80", "443", "8080", "8443"}
_MOST = 0.8

_WITNESSES = 8
_HEADER_BYTES = 1000
_CLIENT_PORTS = range(1024, 65536)


@dataclass(frozen=True)
class FieldPosition:
    part: str
    pattern: str  # Its group is named `value`. It treats all digits alike, and is for RE2, which never backtracks.
    unit: float = 1.0
    assumed: bool = False  # Nothing but convention says what the value is.

    def values(self, texts: Texts) -> list[str]:
        values: list[str] = (
            extract(pa.array(texts[self.part], pa.string()), self.pattern)["value"].drop_null().to_pylist()
        )
        return values

    def starts(self, texts: Texts) -> pa.Array:
        (span,) = pc.extract_regex_span(pa.array(texts[self.part], pa.string()), self.pattern).flatten()
        return pc.list_element(span, 0)


@dataclass(frozen=True)
class _Column:
    """The fields at one position, counted from the start of a part, or from its end if negative."""

    part: str
    position: int
    key: str
    values: Sequence[str]

    def holds(self, value: str, lines: int) -> bool:
        fits = re.compile(value).fullmatch
        return sum(count for each, count in self._counts.items() if fits(each)) >= _MOST * lines

    @cached_property
    def _counts(self) -> Counter[str]:
        return Counter(self.values)

    def place(self, value: str, unit: float = 1.0, *, assumed: bool = False) -> FieldPosition:
        field = rf'(?:[A-Za-z][\w.-]*[=:])?["\[(*]*{value}s?["\])*]*'
        if self.position < 0:
            pattern = rf'(?:^|{_GAP}|"){field}(?:{_GAP}+{_WORD}|{_GAP}*{_QUOTATION}){{{-self.position - 1}}}{_GAP}*$'
        else:
            pattern = rf'^{_GAP}*(?:{_QUOTATION}{_GAP}*|{_WORD}{_GAP}+){{{self.position}}}{field}(?:{_GAP}|"|$)'
        return FieldPosition(self.part, pattern, unit, assumed)

    @property
    def total(self) -> float:
        return sum(float(time) for value in self.values for time in re.findall(SECONDS, value))


def keyed(keys: str, value: str, part: str = "after") -> FieldPosition:
    return FieldPosition(part, rf'(?i)(?:^|[{MARKS}"])(?:{keys})[=:] ?"?(?P<value>{value})(?:[^\d.]|$)')


# What opana advises adding. It is looked for even where the first lines lack it, since the advice may have been taken.
ADVISED = {
    "duration": keyed(_DURATION_KEYS, SECONDS),
    "upstream": keyed(_UPSTREAM_KEYS, list_of(SECONDS)),
    "msec": keyed("msec", MSEC),
}


class FieldFinder:
    """Each method gives the place of one value, or None if the lines have none."""

    def __init__(self, texts: Texts) -> None:
        self.texts = texts
        self._lines = max(len(texts["after"]), 1)
        self._columns = [column for part in reversed(list(texts)) for column in _columns(part, texts[part])]

    def stamp(self) -> FieldPosition | None:
        return self._first(
            FieldPosition(part, f"(?P<value>{form})") for form in (CLF_STAMP, ISO_STAMP) for part in self.texts
        )

    def msec(self) -> FieldPosition | None:
        return self._first(FieldPosition(part, rf"(?:^|[^\w.])(?P<value>{MSEC})(?:[^\d.]|$)") for part in self.texts)

    def status(self) -> FieldPosition | None:
        columns = [column for column in self._columns if column.holds(r"[1-5]\d\d|000|009", self._lines)]
        named = (keyed("status|code", r"\d{3}", part) for part in self.texts)
        return self._first([*named, *(column.place(r"(?P<value>\d{3})") for column in columns)])

    def request_time(self) -> FieldPosition | None:
        """Of nginx's times it is the longest, and the only one that is never a dash or a list."""
        spellings = [(_DURATION_KEYS, SECONDS), ("rt|request[_-]?time", r"\d{1,7}\.\d+")]
        if named := self._first(keyed(keys, value, part) for keys, value in spellings for part in self.texts):
            return named
        columns = [c for c in self._columns if c.holds(SECONDS, self._lines) and not c.key.lower().startswith("u")]
        columns.sort(key=lambda c: (-sum(bool(re.fullmatch(SECONDS, value)) for value in c.values), -c.total))
        rivals = [c for c in columns if c.position >= 0 and all(re.fullmatch(SECONDS, value) for value in c.values)]
        if columns:
            return columns[0].place(f"(?P<value>{SECONDS})", assumed=len(rivals) > 1)
        pairs = (c for c in self._columns if c.holds(f"{SECONDS}[/-]{list_of(SECONDS)}", self._lines))
        return next((c.place(f"(?P<value>{SECONDS})[/-]{list_of(SECONDS)}", assumed=True) for c in pairs), None)

    def upstream_time(self, request_time: FieldPosition | None) -> FieldPosition | None:
        """The longest of the other times, since those to connect and to get the header are parts of it."""
        if named := self._first(keyed(_UPSTREAM_KEYS, list_of(SECONDS), part) for part in self.texts):
            return named
        if request_time is None:
            return None
        columns = [c for c in self._columns if c.total and not c.key and c.holds(list_of(SECONDS), self._lines)]
        places = (column.place(f"(?P<value>{list_of(SECONDS)})") for column in sorted(columns, key=lambda c: -c.total))
        return next((place for place in places if not self._coincide(place, request_time)), None)

    def time_with_unit(self) -> FieldPosition | None:
        """As in `1234us`, `12 ms` or `duration_ms=12`."""
        by_position = {(column.part, column.position): column for column in self._columns}
        for column in self._columns:
            name, unit = split_unit(column.key)
            if unit and re.fullmatch(_TIME_KEYS, name) and column.holds(_NUMBER, self._lines):
                return column.place(f"(?P<value>{_NUMBER})", unit)
            following = by_position.get((column.part, column.position + 1)) if column.position != -1 else None
            for word in ("us", "µs", "ms", "usec", "msec", "microseconds", "milliseconds"):
                if column.holds(_NUMBER + word, self._lines):
                    return column.place(f"(?P<value>{_NUMBER}){word}", seconds_in(word) or 1.0)
                if following and following.holds(word, self._lines) and column.holds(_NUMBER, self._lines):
                    return column.place(f"(?P<value>{_NUMBER})", seconds_in(word) or 1.0)
        return None

    def microseconds(self) -> FieldPosition | None:
        """Apache's %D, alone or as in %T/%D. It ends the line, or else is the one integer that varies as times do."""
        integers = [c for c in self._columns if c.position >= 0 and c.holds(r"(\d+/)?\d+", self._lines)]
        after = {column.position: column for column in self._columns if column.part == "after"}
        # The status and the size come first, and are not it.
        free = [c for c in integers if (c.part == "before" or c.position > 1) and re.fullmatch(_TIME_KEYS, c.key)]
        width = Counter(len(re.findall(_FIELD, text)) for text in self.texts["after"]).most_common(1)[0][0]
        last = next((c for c in free if c is after.get(width - 1) and not set(c.values) <= _USUAL_PORTS), None)
        if (
            last
            and width > 3
            and after[width - 2].holds(r"\d{2,}", self._lines)
            and is_bytes_sent(last.values, after[1].values)
        ):
            last = None
        sizes = after[1].values if 1 in after else []
        varying = [c for c in free if vary_as_times(c.values) and not is_bytes_sent(c.values, sizes)]
        if last and not any(c is last for c in varying):
            # %T may follow %D, and gives its whole seconds.
            last = next((c for c in free if c is not last and are_seconds_of(last.values, c.values)), last)
        found = last or (varying[0] if len(varying) == 1 and "before" in self.texts else None)
        return found.place(r"(?:\d+/)?(?P<value>\d+)", 1e-6, assumed=True) if found else None

    def _first(self, places: Iterable[FieldPosition]) -> FieldPosition | None:
        return next((place for place in places if len(place.values(self.texts)) >= _MOST * self._lines), None)

    def _coincide(self, one: FieldPosition, other: FieldPosition) -> bool:
        return one.part == other.part and bool(flags(pc.equal(one.starts(self.texts), other.starts(self.texts))).any())


def _columns(part: str, texts: Sequence[str]) -> list[_Column]:
    """Those counted from the start come first. Counting from the end gets past a field with spaces and no quotes."""
    found = defaultdict[int, list[tuple[str, ...]]](list)
    key_and_value = cache(lambda field: (match := _KEYED.fullmatch(field[:200])) and match.groups(""))
    for text in texts:
        fields = list(filter(None, map(key_and_value, re.findall(_FIELD, text))))
        for position, field in enumerate(fields[:60]):
            found[position].append(field)
            found[-1 - position].append(fields[-1 - position])
    return [
        _Column(part, position, Counter(key for key, _ in fields).most_common(1)[0][0], [value for _, value in fields])
        for position, fields in sorted(found.items(), key=lambda item: (item[0] < 0, abs(item[0])))
    ]


def vary_as_times(values: Sequence[str]) -> bool:
    """Times in microseconds seldom repeat, spread widely, and go up and down."""
    times = _integers(values)
    if len(times) < _WITNESSES or len(set(times)) < 0.8 * len(times) or max(times) < max(3 * min(times), 3000):
        return False
    if min(times) in _CLIENT_PORTS and max(times) in _CLIENT_PORTS and median(times) > _CLIENT_PORTS.stop / 4:
        return False
    falls = sum(later < earlier for earlier, later in pairwise(times))
    return falls > len(times) / 4 and median(times) < 1e8


def is_bytes_sent(values: Sequence[str], sizes: Sequence[str]) -> bool:
    """Apache's %O and nginx's $bytes_sent are the body's size with a header's worth added."""
    pairs = zip(values, sizes, strict=False)
    headers = [int(sent) - int(body) for sent, body in pairs if sent.isdecimal() and body.isdecimal()]
    if not headers or min(headers) < 0:
        return False
    return max(headers) - median(headers) < _HEADER_BYTES and median(headers) < _HEADER_BYTES


def are_seconds_of(values: Sequence[str], microseconds: Sequence[str]) -> bool:
    return _integers(values) == [time // 10**6 for time in _integers(microseconds)] and len(set(microseconds)) > 1


def _integers(values: Sequence[str]) -> list[int]:
    return [int(last) for value in values if (last := value.rpartition("/")[2]).isdecimal()]
