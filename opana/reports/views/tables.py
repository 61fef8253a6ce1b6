"""Builders of tables and their columns: one unit and like digits in a column, and none that is wholly unknown."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

from opana.base.wording import MISSING, number, printable, time_unit
from opana.reports.views.document import Column, Table

_MOST_ROWS = 200
_MOST_SWEEP_ROWS = 60
_LONGEST_NAME = 120
_MOST_DECIMALS = 3

Item = TypeVar("Item")
Values = Iterable[float | None]
Ranges = Iterable[tuple[float | None, float | None] | None]


def table(title: str, *columns: Column, note: str = "", ranked: bool = True, left_out: int = 0) -> Table:
    known = tuple(column for column in columns if any(cell not in (MISSING, "") for cell in column.cells))
    return Table(title, known, note, left_out, ranked).shortened(_MOST_ROWS)


def drop_empty(*tables: Table | None) -> list[Table]:
    """Those that hold more than a list of names."""
    return [each for each in tables if each and len(each.columns) > 1]


def evenly_spaced(items: Sequence[Item], most: int = _MOST_SWEEP_ROWS) -> list[Item]:
    """All the items, or evenly spaced ones with the first and the last."""
    if len(items) <= most:
        return list(items)
    return [*items[: -1 : math.ceil((len(items) - 1) / (most - 1))], items[-1]]


def names(header: str, values: Iterable[str | None]) -> Column:
    return Column(header, "", tuple(MISSING if v is None else printable(v, _LONGEST_NAME) for v in values), "name")


def prose(header: str, values: Iterable[str | None]) -> Column:
    return Column(header, "", tuple(MISSING if v is None else printable(v, 4 * _LONGEST_NAME) for v in values), "prose")


def formatted(header: str, values: Iterable[str | None], unit: str = "", blank: bool = False) -> Column:
    """Figures that are already written out. With `blank`, None means nothing to say, and not unknown."""
    return Column(header, unit, tuple(value or ("" if blank else MISSING) for value in values))


def counts(header: str, values: Values, unit: str = "") -> Column:
    """Counts, and loads as they were asked for: every digit is kept, and none is added."""
    return formatted(
        header, (None if v is None else f"{v:,.10g}" if v % 1 == 0 else number(v, 4) for v in values), unit
    )


def numbers(header: str, values: Values, unit: str = "", unit_size: float = 1.0) -> Column:
    scaled = [None if value is None else value / unit_size for value in values]
    return formatted(header, map(_column_formatter(scaled), scaled), unit)


def shares(header: str, values: Values, symbol: str = "") -> Column:
    return formatted(header, map(_percentage, values), _unit_label(symbol, "%"))


def bars(header: str, values: Values, symbol: str = "") -> Column:
    fractions = tuple(values)
    return replace(shares(header, fractions, symbol), bars=fractions)


def times(header: str, values: Values, symbol: str = "", like: Values | None = None) -> Column:
    """Durations, in the unit that suits them, or that suits the values in `like`."""
    seconds = list(values)
    unit, length = _common_time_unit(seconds if like is None else like)
    return numbers(header, seconds, _unit_label(symbol, unit), length)


def times_with_intervals(header: str, values: Sequence[float | None], ranges: Ranges) -> tuple[Column, Column]:
    return times(header, values), intervals(ranges, *_common_time_unit(values), like=values)


def intervals(values: Ranges, unit: str, unit_size: float = 1.0, *, like: Values) -> Column:
    """With the digits of the values that they are about."""
    pairs = [pair and [None if end is None else end / unit_size for end in pair] for pair in values]
    fmt = _column_formatter([value and value / unit_size for value in like])
    cells = (
        None if not pair or pair[0] is None else f"{fmt(pair[0])} to {fmt(pair[1]) if pair[1] is not None else 'any'}"
        for pair in pairs
    )
    return formatted("90% interval", cells, unit)


def _common_time_unit(values: Values) -> tuple[str, float]:
    sizes = sorted(abs(value) for value in values if value and math.isfinite(value))
    return time_unit(sizes[len(sizes) // 2] if sizes else 0)


def _unit_label(symbol: str, unit: str) -> str:
    return f"{symbol}, {unit}" if symbol else unit


def _percentage(fraction: float | None) -> str | None:
    if fraction is None or math.isnan(fraction):
        return None
    # Neither a trace of work nor a sliver of room may be rounded away.
    return "<0.1" if 0 < fraction < 0.0005 else ">99.9" if 0.9995 <= fraction < 1 else f"{100 * fraction:,.1f}"


def _column_formatter(values: Sequence[float | None]) -> Callable[[float | None], str]:
    """One number of decimals for a column: three digits for its largest value, and two for its smallest."""
    powers = [math.floor(math.log10(abs(value))) for value in values if value and math.isfinite(value)] or [2]
    decimals = min(_MOST_DECIMALS, max(0, 2 - max(powers), 1 - min(powers)))

    def fmt(value: float | None) -> str:
        if value is None or not math.isfinite(value):
            return MISSING
        return f"{value:,.{decimals}f}" if value == 0 or 10**-decimals <= abs(value) < 1e15 else number(value, 2)

    return fmt
