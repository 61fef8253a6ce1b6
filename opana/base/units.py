"""Parsers for numbers, durations, shares and sweeps as people type them. They return base units."""

import math
import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from numbers import Real

from opana.base.errors import OpanaError

MAX_SWEEP = 100_000

SECONDS_IN = {
    unit: seconds
    for seconds, units in [
        (1e-9, "ns nsec nanos nanosecond nanoseconds"),
        (1e-6, "us µs μs usec micros microsecond microseconds"),
        (1e-3, "ms msec millis millisecond milliseconds"),
        (1.0, "s sec secs second seconds"),
        (60.0, "m min mins minute minutes"),
        (3600.0, "h hr hour hours"),
        (86400.0, "d day days"),
        (7 * 86400.0, "w week weeks"),
        (365.25 / 12 * 86400, "mo month months"),
        (365.25 * 86400, "y year years"),
    ]
    for unit in units.split()
}

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,3})?)\s*([^\d\s]*)\s*", re.IGNORECASE)
_THOUSANDS = re.compile(r"\d,0\d")


def parse_number(value: object, what: str) -> float:
    """A finite number of 0 or more. `what` names the flag or field in errors."""
    return _parse_quantity(value, what, {}, "Give a number, with a point for decimals.")


def parse_count(value: object, what: str) -> int:
    """A whole number of 0 or more."""
    number = parse_number(value, what)
    if not number.is_integer():
        raise OpanaError(f"{what} must be a whole number, but is {value}", f"Try {math.ceil(number)}.")
    return int(number)


def parse_duration(value: object, what: str) -> float:
    """Seconds, from a number of seconds or from text such as `50ms`."""
    return _parse_quantity(value, what, SECONDS_IN, "Give seconds, or a number with a unit: 50ms, 2m, 1h, 90d.")


def parse_share(value: object, what: str) -> float:
    """A fraction of 1, from `0.7` or `70%`."""
    return _parse_quantity(value, what, {"%": 0.01}, "Give a fraction such as 0.7, or a percentage such as 70%.")


def parse_population(users: object, think: object) -> tuple[float | None, float | None]:
    """The users behind a measurement and their think time, either of which may be unknown."""
    population = None if users is None else parse_number(users, "--users")
    return population, None if think is None else parse_duration(think, "--think")


def parse_sweep(value: object, what: str, parse: Callable[[object, str], float] = parse_number) -> list[float]:
    """The values of one number, a sequence, a list `100,200` or a range `10:500:10` with both ends included."""
    if isinstance(value, str) and _THOUSANDS.search(value):
        raise OpanaError(f"{what} {value[:60]} has a comma inside a number", "Write 1000 or 0.05: commas part a list.")
    parts = value.split(",") if isinstance(value, str) else value if isinstance(value, Iterable) else [value]
    values: list[float] = []
    for part in parts:
        values += _parse_range(part, what, parse) if isinstance(part, str) and ":" in part else [parse(part, what)]
        _check_sweep_size(len(values), what)
    if not values:
        raise OpanaError(f"{what} has no values", "Give a number, a list such as 100,200 or a range such as 10:500:10.")
    return values


def _parse_quantity(value: object, what: str, units: dict[str, float], remedy: str) -> float:
    amount = math.nan
    if isinstance(value, Real) and not isinstance(value, bool):
        amount = float(value) if -1e300 < float(Decimal(str(value))) < 1e300 else math.nan
    elif isinstance(value, str) and (match := _QUANTITY.fullmatch(value)):
        factor = units.get(match[2].lower(), math.nan) if match[2] else 1.0
        # Decimal arithmetic, so that "60.7ms" is exactly 0.0607.
        amount = float(Decimal(match[1]) * Decimal(str(factor)))
    if not math.isfinite(amount):
        raise OpanaError(f"{what} cannot be {str(value)[:60]!r}", remedy)
    if amount < 0:
        raise OpanaError(f"{what} cannot be negative, but is {value}", "Give a value of 0 or more.")
    return amount


def _parse_range(text: str, what: str, parse: Callable[[object, str], float]) -> list[float]:
    first, last, step, *extra = [*(parse(part, what) for part in text.split(":")), 1]
    if len(extra) > 1 or step <= 0 or last < first:
        raise OpanaError(f"{what} {text} is not a rising range", "Write FIRST:LAST:STEP, such as 10:500:10.")
    if not extra and (first % 1 or last % 1):
        raise OpanaError(f"{what} {text} has no step", "Write FIRST:LAST:STEP, such as 10ms:50ms:10ms.")
    _check_sweep_size((last - first) / step, what)
    return [parse(float(f"{first + n * step:.15g}"), what) for n in range(int((last - first) / step + 1e-9) + 1)]


def _check_sweep_size(size: float, what: str) -> None:
    if size > MAX_SWEEP:
        raise OpanaError(f"{what} has more than {MAX_SWEEP:,} values", "Use a longer step.")
