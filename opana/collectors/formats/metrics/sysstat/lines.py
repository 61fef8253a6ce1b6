"""Feeding a text report to its reader, line by line.

Dates with English month names, as `date` and the locales of India and the Philippines print them.
"""

import re
from collections.abc import Callable, Iterator

from opana.base.errors import OpanaError
from opana.collectors.io.line_counts import LineCounter
from opana.collectors.io.source import Source

_LOOKED_AT = 8192
_DECIMALS = re.compile(r"[.,]\d{0,9}(?=%?\s*$)")

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]{{0,6}},?"
_WEEKDAY = r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? {1,2}"
_DAY, _YEAR = r"(?P<day>\d\d?),?", r"(?P<year>\d{4})\b"
_TIME = r"(?P<time> \d\d:\d\d:\d\d(?: [ap]m)?(?: [a-z]{3,5})?)?"
_SPELLINGS = [
    re.compile(rf"{_WEEKDAY}{day}{_TIME} {_YEAR}", re.IGNORECASE | re.ASCII)
    for day in (f"{_MONTH} {{1,2}}{_DAY}", f"{_DAY} {_MONTH}")
]


def feed_lines(source: Source, take: Callable[[str], None], tally: LineCounter) -> None:
    """`take` raises ValueError for a line that it cannot read."""
    previous, spell = "", _speller(source)
    for chunk in source.chunks():
        for number, line in enumerate(chunk.lines(), chunk.first_line):
            try:
                if chunk.unterminated and line[-1:] in "0123456789.," and _decimals(line) < _decimals(previous):
                    raise ValueError("the last number is cut short")
                if line.strip():
                    take(spell(line))
                    previous = line
            except ValueError:
                tally.skip(number, line)
            except OpanaError as error:
                raise error.at(source.name, number) from None


def matches(source: Source, pattern: re.Pattern[str]) -> Iterator[re.Match[str]]:
    """A quick first pass, for what must be known before the first line is read."""
    spell = _speller(source)
    for chunk in source.chunks():
        yield from pattern.finditer(spell(chunk.data.decode()))


def _speller(source: Source) -> Callable[[str], str]:
    return with_iso_dates if has_named_months(source.head_text[:_LOOKED_AT]) else str


def _decimals(line: str) -> int:
    match = _DECIMALS.search(line[-40:])
    return len(match[0]) if match else 0


def has_named_months(text: str) -> bool:
    return any(spelling.search(text) for spelling in _SPELLINGS)


def with_iso_dates(text: str) -> str:
    for spelling in _SPELLINGS:
        text = spelling.sub(_iso, text)
    return text


def _iso(date: re.Match[str]) -> str:
    return f"{date['year']}-{_MONTHS.index(date['month'].lower()) + 1:02}-{int(date['day']):02}{date['time'] or ''}"
