"""What a column's name says, whatever its case and spacing.

What the name of a column of loads says of its unit.
"""

import math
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

_REQUESTS = r"(?:req|reqs|requests?|hits?|quer(?:y|ies)|calls?|transactions?)"
_RATES = {"rps": 1.0, "qps": 1.0, "tps": 1.0, "rpm": 60.0, "qpm": 60.0, "tpm": 60.0, "rph": 3600.0}
_NOT_LOAD = re.compile(r"\b(?:duration|latency|elapsed|status|bytes|errors?|failed|failures|time|ms|size|id)\b")
_QUERY = re.compile(r"\b(i?rate|increase)\s*\(\s*([\w:]+)[^\[]*\[([^\]]*)\]")


def words_of(name: str) -> list[str]:
    """`StartTime (ms)` gives start, time and ms."""
    spaced = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W_]+|%", spaced.casefold())


def key_of(name: str) -> str:
    """The same for `start_time`, `StartTime` and `Start Time`."""
    return "".join(words_of(name))


def seconds_in(unit: str) -> float | None:
    return _UNITS.get(unicodedata.normalize("NFKC", unit).casefold().strip(" .()[]"))


def split_unit(name: str) -> tuple[str, float | None]:
    """The name's key without the unit of time that ends it, and the seconds in that unit."""
    words = words_of(name)
    in_brackets = name.rstrip().endswith((")", "]"))
    if len(words) > 1 and words[-1] in _UNITS and (in_brackets or words[-1] not in _NOT_UNITS) and words[-2] != "per":
        return "".join(words[: -2 if len(words) > 2 and words[-2] == "in" else -1]), _UNITS[words[-1]]
    if glued := re.fullmatch("(.*(?:duration|latency|elapsed|time|start|end|wait))(ms|us|ns|millis)", "".join(words)):
        return glued[1], _UNITS[glued[2]]
    return "".join(words), None


def unit_of(name: str) -> float | None:
    """The seconds over which this column counts requests: NaN for its own step, and None if it may be anything."""
    if query := _QUERY.search(name):
        return _unit_of_query(name, *query.groups())
    words = words_of(name.replace("/", " per "))
    text = " ".join(words)
    if _NOT_LOAD.search(text):
        return None
    if rate := next((_RATES[word] for word in words if word in _RATES), None):
        return rate
    match = re.search(rf"(?:\b(?:{_REQUESTS}|rate|throughput)(?: count)? (?:per )?|^per )(\d*) ?(\w+)$", text)
    if match and (seconds := seconds_in(match[2])):
        return seconds * float(match[1] or 1)
    if re.search(rf"(?:\b{_REQUESTS}|\barrival) rate\b|^(?:rate|throughput)$", text):
        return 1.0
    is_count = re.search(rf"\b{_REQUESTS}\b|^count$", text) and not {"per", "active", "concurrent", "flight"} & {*words}
    return math.nan if is_count else None


def _unit_of_query(query: str, function: str, metric: str, window: str) -> float | None:
    """PromQL's rates are for a second, whatever their window. Arithmetic on one could make it anything."""
    counts_requests = re.search(rf"(?:^|_){_REQUESTS}(?:_total|_\w*count)?$", metric)
    if not counts_requests or re.search(r"[*/]", re.sub(r"\{.*?\}", "", query)):
        return None
    if function != "increase":
        return 1.0
    length = re.fullmatch(r"(\d+)([a-z]+)", window)
    return int(length[1]) * seconds if length and (seconds := seconds_in(length[2])) else None
