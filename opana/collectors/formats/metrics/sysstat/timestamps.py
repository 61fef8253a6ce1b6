"""Parsing of the banner, dates and times of day that sysstat prints, in any locale."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from itertools import pairwise
from typing import NamedTuple

from opana.base.errors import OpanaError
from opana.base.warnings import ResultWarning
from opana.collectors.io.source import Source
from opana.collectors.options import ReadOptions
from opana.collectors.parsing.dates import parse_offset

_DAY = 86400
_BUDDHIST_ERA = 543  # Thai years are this far ahead.
_EPOCH = datetime(1970, 1, 1)
_LONGEST_STEP_BACK = 3600  # The end of summer time. A longer step back is midnight.
_HEAD_CHARS = 8192

DATE = r"\d{1,4}(?:[-/]|[.年년] ?)\d{1,2}(?:[-/]|[.月월] ?)\d{1,4}[.日일]?"
BANNER = re.compile(
    rf"(?:Linux \S{{1,200}} \((?P<host>\S{{0,255}})\)|(?:SunOS|HP-UX|AIX) (?P<node>\S{{1,255}})(?: \S{{1,99}}){{3}})"
    rf"[ \t]*(?P<date>{DATE})?",
    re.IGNORECASE,
)
_DATE_FIRST = re.compile(rf"\s*({DATE})[ T_]")
_EPOCH_FIRST = re.compile(r"\s*\d{10}(?:\.\d{1,9})?(?!\S)")
_OFFSET = re.compile(r"[-+]\d\d:?\d\d\b|Z\b")
_PROCESSOR_COUNT = re.compile(r"(?:\(|lcpu=)(\d{1,5})(?: CPU\)| )", re.IGNORECASE)
_TIME = re.compile(
    r"\s*(午前|午後|上午|下午|오전|오후)? ?([01]?\d|2[0-3])[:.時时시] ?([0-5]\d)[:.分분] ?([0-5]\d|60)[秒초]?"
    r"(?: ?([apπμ])\.? ?[mμ]\b\.?)?(?: {1,2}(?P<zone>UTC|GMT|MSK|WIB|(?-i:[A-Z]{2,4}T))\b)?",
    re.IGNORECASE,
)

# Dates with English month names, as `date` and the locales of India and the Philippines print them.
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]{{0,6}},?"
_WEEKDAY = r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? {1,2}"
_DAY_OF_MONTH, _YEAR = r"(?P<day>\d\d?),?", r"(?P<year>\d{4})\b"
_CLOCK = r"(?P<time> \d\d:\d\d:\d\d(?: [ap]m)?(?: [a-z]{3,5})?)?"
_ENGLISH_DATES = [
    re.compile(rf"{_WEEKDAY}{day}{_CLOCK} {_YEAR}", re.IGNORECASE | re.ASCII)
    for day in (f"{_MONTH} {{1,2}}{_DAY_OF_MONTH}", f"{_DAY_OF_MONTH} {_MONTH}")
]


class SysstatBanner(NamedTuple):
    """The line that opens a run, such as `Linux 6.1.0 (db7) 2025-06-30 _x86_64_ (4 CPU)`."""

    host: str
    date: str | None
    cpu_count: float


def parse_banner(line: str) -> SysstatBanner | None:
    match = BANNER.match(line.lstrip())
    return SysstatBanner(match["host"] or match["node"] or "", match["date"], processor_count(line)) if match else None


def processor_count(line: str) -> float:
    match = _PROCESSOR_COUNT.search(line)
    return int(match[1]) or math.nan if match else math.nan


def split_time(line: str) -> tuple[int, str] | None:
    """The seconds since midnight that open a line, and the rest of it."""
    if not (match := _TIME.match(line)):
        return None
    hour, half = int(match[2]), match[1] or match[5]
    if half:
        hour = hour % 12 + 12 * (half in ("p", "P", "μ", "午後", "下午", "오후"))
    return hour * 3600 + int(match[3]) * 60 + int(match[4]), line[match.end() :]


def find_dates(source: Source, pattern: re.Pattern[str]) -> Iterator[str]:
    """The pattern's `date` groups, from a quick first pass: the order of day and month is needed for the first line."""
    normalize = date_normalizer(source)
    for chunk in source.chunks():
        yield from (match["date"] for match in pattern.finditer(normalize(chunk.data.decode())) if match["date"])


def date_normalizer(source: Source) -> Callable[[str], str]:
    """A function that rewrites English dates as ISO ones, if the file's head has any."""
    return _with_iso_dates if any(pattern.search(source.head_text[:_HEAD_CHARS]) for pattern in _ENGLISH_DATES) else str


def _with_iso_dates(text: str) -> str:
    for pattern in _ENGLISH_DATES:
        text = pattern.sub(_iso, text)
    return text


def _iso(match: re.Match[str]) -> str:
    return f"{match['year']}-{_MONTHS.index(match['month'].lower()) + 1:02}-{int(match['day']):02}{match['time'] or ''}"


class DateReader:
    """Reads a file's dates in the one order of day and month that suits them all."""

    def __init__(self, dates: Iterable[str], options: ReadOptions) -> None:
        texts = list(dict.fromkeys(dates))
        month_first, day_first = ({text: _parse_date(text, order) for text in texts} for order in (False, True))
        misfits = _count_misfits(month_first.values()), _count_misfits(day_first.values())
        # No locale writes the month first with dots.
        chosen = misfits[1] < misfits[0] or (misfits[0] == misfits[1] and any("." in text for text in texts))
        self._days = day_first if (chosen if options.day_first is None else options.day_first) else month_first
        is_ambiguous = options.day_first is None and not chosen and misfits[0] == misfits[1]
        self._ambiguous = [text for text in texts if is_ambiguous and month_first[text] != day_first[text]]

    def midnight(self, text: str) -> int:
        """On the wall clock, in seconds since 1970."""
        if (day := self._days.get(text)) is None:
            raise OpanaError(f"{text!r} is not a date", "Check --date-order, or record with S_TIME_FORMAT=ISO.")
        return (day - _EPOCH.date()).days * _DAY

    def start_clock(self, day: str | None, zone: tzinfo) -> "WallClock":
        return WallClock(zone, self.midnight(day)) if day else WallClock(UTC)

    def warnings(self) -> Iterator[ResultWarning]:
        for text in self._ambiguous[:1]:
            seen = f"The date {text} was read month first, as {self._days[text]}, which is sysstat's default."
            yield ResultWarning("ambiguous-date", seen, remedy="If the day comes first, add --date-order dmy.")


def _parse_date(text: str, day_first: bool) -> date | None:
    parts = re.findall(r"\d+", text)
    first, second, third = map(int, parts)
    if len(parts[0]) == 4 or "年" in text:
        year, month, day = first, second, third
    else:
        year, month, day = (third, second, first) if day_first else (third, first, second)
    year -= _BUDDHIST_ERA * (year > 2500)
    year += 0 if year >= 100 else 2000 if year < 70 else 1900
    try:
        return date(year, month, day) if 1970 <= year < 2200 else None
    except ValueError:
        return None


def _count_misfits(days: Iterable[date | None]) -> tuple[int, int]:
    """How many are no dates, and how many do not follow the one before."""
    all_days = list(days)
    real = sorted(day for day in all_days if day)
    return len(all_days) - len(real), sum((later - earlier).days > 1 for earlier, later in pairwise(real))


@dataclass
class WallClock:
    """Turns successive readings of a wall clock into moments that never go back."""

    zone: tzinfo
    wall: int = 0  # Its last reading, in seconds since 1970.
    moment: float = -math.inf
    went_back: bool = False
    cycle: int = _DAY  # Seconds after which its times of day repeat.

    def at_time_of_day(self, seconds: int) -> float:
        # India's locale long printed twelve-hour times with no AM or PM.
        if (self.wall % _DAY // 3600, seconds // 3600) == (12, 1):
            self.cycle = _DAY // 2
        step = seconds % self.cycle - self.wall % self.cycle
        return self.at(self.wall + step + self.cycle * (step < -_LONGEST_STEP_BACK))

    def at(self, wall: int) -> float:
        local = (_EPOCH + timedelta(seconds=wall)).replace(tzinfo=self.zone)
        moment = local.timestamp()
        if moment < self.moment:
            moment = local.replace(fold=1).timestamp()
        self.went_back |= moment < self.moment
        self.wall, self.moment = wall, max(moment, self.moment)
        return self.moment


def zone_named(text: str) -> tzinfo | None:
    offset = parse_offset(text.strip())
    return None if offset is None else timezone(timedelta(seconds=offset))


def zone_after_time(text: str) -> tzinfo | None:
    match = _TIME.match(text)
    return zone_named(match["zone"]) if match and match["zone"] else None


class ReportStamps:
    """Reads the stamps of successive reports: a time of day, after a date or after a banner that gave one."""

    def __init__(self, dates: DateReader, zone: tzinfo) -> None:
        self.dates, self.zone = dates, zone
        self.dated = self.went_back = False
        self._clock = WallClock(UTC)

    def begin_run(self, day: str | None) -> None:
        self.dated |= day is not None
        self._clock = self.dates.start_clock(day, self.zone)

    def split(self, text: str) -> tuple[float, str] | None:
        """The moment that opens the text, and the rest of it."""
        if epoch := _EPOCH_FIRST.match(text):
            self.dated = True
            return float(epoch[0]), text[epoch.end() :]
        day = _DATE_FIRST.match(text)
        text = text[day.end() :] if day else text.removeprefix("Time:")
        if not (time := split_time(text)):
            return None
        seconds, rest = time
        offset = _OFFSET.match(rest)
        if day:
            self.dated = True
            self._clock.zone = (zone_named(offset[0]) if offset else zone_after_time(text)) or self.zone
            moment = self._clock.at(self.dates.midnight(day[1]) + seconds)
        else:
            moment = self._clock.at_time_of_day(seconds)
        self.went_back |= self._clock.went_back
        return moment, rest[offset.end() if offset else 0 :]
