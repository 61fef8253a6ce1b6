"""Parsers of one date or one UTC offset, in any of its usual spellings."""

import re
from datetime import date

_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? *")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d\d)\.?", re.ASCII)
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.年] ?(\d{1,2})[-/.月] ?(\d{1,2})[.日]?|(\d\d)(\d\d))", re.ASCII)
_OFFSET = re.compile(r"(?:UTC|GMT)?([-+])([01]?\d)(?::?([0-5]\d))?(?: \(?[A-Z][A-Za-z ]*\)?|\[.*\])?", re.ASCII)

# Abbreviations with one common meaning. CST, IST, BST and the like have several, so they name no zone here.
_HOURS_AHEAD = {
    name: hours
    for hours, names in {
        0: "Z UTC UT GMT WET", 1: "CET WEST MET WAT", 2: "CEST EET MEST SAST CAT", 3: "EEST MSK EAT IDT", 5: "PKT",
        7: "WIB ICT", 8: "HKT SGT AWST", 9: "JST KST", 9.5: "ACST", 10: "AEST", 10.5: "ACDT", 11: "AEDT", 12: "NZST",
        13: "NZDT", -3: "BRT ADT ART", -4: "EDT", -5: "EST CDT", -6: "MDT", -7: "MST PDT", -8: "PST AKDT", -9: "AKST",
        -10: "HST",
    }.items()
    for name in names.split()
}  # fmt: skip


def parse_offset(text: str) -> float | None:
    """The seconds ahead of UTC that `+01:00`, `Z` or `CET` states."""
    if match := _OFFSET.fullmatch(text):
        return (-1 if match[1] == "-" else 1) * (int(match[2]) * 3600 + int(match[3] or 0) * 60)
    hours = _HOURS_AHEAD.get(text.upper())
    return None if hours is None else hours * 3600


def parse_date(text: str, day_first: bool | None) -> date | None:
    """None if this is no date, or if it could be either of two and `day_first` does not say."""
    text = _WEEKDAY.sub("", text.strip(" ,").lower())
    if match := _YEAR_FIRST.fullmatch(text):
        return _valid_date(match[1], match[2] or match[4], match[3] or match[5])
    if match := _YEAR_LAST.fullmatch(text):
        readings = {True: _valid_date(match[4], match[3], match[1]), False: _valid_date(match[4], match[1], match[3])}
        if day_first is not None:
            return readings[day_first]
        # Those who write dates with points put the day first.
        return readings[True] if match[2] == "." or readings[True] == readings[False] else None
    return _with_month_name(text)


def _with_month_name(text: str) -> date | None:
    words = re.findall(r"[^\W\d_]{3,}", text)
    numbers = re.findall(r"[0-9]+", text)
    if len(words) != 1 or len(numbers) != 2 or len(text) > 30:
        return None
    months = {
        number
        for names in _MONTH_NAMES
        for number, name in enumerate(names.split(), 1)
        if name.startswith(words[0].replace("mrz", "mär"))
    }
    year, day = numbers if len(numbers[0]) == 4 else reversed(numbers)
    return _valid_date(year, str(months.pop()), day) if len(months) == 1 else None


def _valid_date(year: str, month: str, day: str) -> date | None:
    full_year = int(year) + (0 if len(year) != 2 else 2000 if int(year) < 70 else 1900)
    try:
        return date(full_year, int(month), int(day)) if 1970 <= full_year < 2200 else None
    except (ValueError, OverflowError):
        return None
