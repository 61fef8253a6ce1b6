"""Feeding a text report to its parser line by line, with English dates rewritten as ISO ones."""

import re
from collections.abc import Callable, Iterator

from opana.base.errors import OpanaError
from opana.collectors.io.line_counts import LineCounter
from opana.collectors.io.source import Source

_HEAD_CHARS = 8192
_DECIMALS = re.compile(r"[.,]\d{0,9}(?=%?\s*$)")

# As `date` and the locales of India and the Philippines print them.
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]{{0,6}},?"
_WEEKDAY = r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? {1,2}"
_DAY, _YEAR = r"(?P<day>\d\d?),?", r"(?P<year>\d{4})\b"
_TIME = r"(?P<time> \d\d:\d\d:\d\d(?: [ap]m)?(?: [a-z]{3,5})?)?"
_ENGLISH_DATES = [
    re.compile(rf"{_WEEKDAY}{day}{_TIME} {_YEAR}", re.IGNORECASE | re.ASCII)
    for day in (f"{_MONTH} {{1,2}}{_DAY}", f"{_DAY} {_MONTH}")
]


def parse_lines(source: Source, parse_line: Callable[[str], None], line_counter: LineCounter) -> None:
    """`parse_line` raises ValueError for a line that it cannot read, which then counts as skipped."""
    previous, normalize = "", _date_normalizer(source)
    for chunk in source.chunks():
        for number, line in enumerate(chunk.lines(), chunk.first_line):
            try:
                if chunk.unterminated and line[-1:] in "0123456789.," and _decimals(line) < _decimals(previous):
                    raise ValueError("the last number is cut short")
                if line.strip():
                    parse_line(normalize(line))
                    previous = line
            except ValueError:
                line_counter.skip(number, line)
            except OpanaError as error:
                raise error.at(source.name, number) from None


def find_dates(source: Source, pattern: re.Pattern[str]) -> Iterator[str]:
    """The pattern's `date` groups, from a quick first pass: the order of day and month is needed for the first line."""
    normalize = _date_normalizer(source)
    for chunk in source.chunks():
        yield from (match["date"] for match in pattern.finditer(normalize(chunk.data.decode())) if match["date"])


def _date_normalizer(source: Source) -> Callable[[str], str]:
    return _with_iso_dates if any(pattern.search(source.head_text[:_HEAD_CHARS]) for pattern in _ENGLISH_DATES) else str


def _with_iso_dates(text: str) -> str:
    for pattern in _ENGLISH_DATES:
        text = pattern.sub(_iso, text)
    return text


def _iso(date: re.Match[str]) -> str:
    return f"{date['year']}-{_MONTHS.index(date['month'].lower()) + 1:02}-{int(date['day']):02}{date['time'] or ''}"


def _decimals(line: str) -> int:
    match = _DECIMALS.search(line[-40:])
    return len(match[0]) if match else 0
