"""What a column's name says, whatever its case and spacing: its words, and its unit of time."""

import re
import unicodedata

from opana.base.units import SECONDS_IN

# In a name, these more often mean something else: the least, a count by the day, a second one.
_NOT_UNITS = {"m", "min", "h", "d", "day", "w", "week", "mo", "month", "y", "year", "hour", "minute", "second"}
_UNITS = {unicodedata.normalize("NFKC", unit): seconds for unit, seconds in SECONDS_IN.items()} | {
    "nano": 1e-9,
    "micro": 1e-6,
    "milli": 1e-3,
    "microsec": 1e-6,
    "millisec": 1e-3,
    "msecs": 1e-3,
    "usecs": 1e-6,
}


def name_words(name: str) -> list[str]:
    """`StartTime (ms)` gives start, time and ms."""
    spaced = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W_]+|%", spaced.casefold())


def name_key(name: str) -> str:
    """The same for `start_time`, `StartTime` and `Start Time`."""
    return "".join(name_words(name))


def seconds_in(unit: str) -> float | None:
    """The seconds in a unit such as `ms`, or None if it is no unit of time."""
    return _UNITS.get(unicodedata.normalize("NFKC", unit).casefold().strip(" .()[]"))


def split_unit(name: str) -> tuple[str, float | None]:
    """The name's key without the unit of time that ends it, and the seconds in that unit."""
    words = name_words(name)
    in_brackets = name.rstrip().endswith((")", "]"))
    if len(words) > 1 and words[-1] in _UNITS and (in_brackets or words[-1] not in _NOT_UNITS) and words[-2] != "per":
        return "".join(words[: -2 if len(words) > 2 and words[-2] == "in" else -1]), _UNITS[words[-1]]
    if glued := re.fullmatch("(.*(?:duration|latency|elapsed|time|start|end|wait))(ms|us|ns|millis)", "".join(words)):
        return glued[1], _UNITS[glued[2]]
    return "".join(words), None
