"""Reader for tables of series, as Grafana exports them: a column of stamps, and a column or rows for each series."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from opana.base.arrays import Bools, Floats
from opana.base.errors import OpanaError
from opana.base.wording import printable
from opana.collectors.counting.parsed import ParsedItem
from opana.collectors.counting.series.intervals import IntervalMeans, interval_ends, interval_starts
from opana.collectors.formats.metrics.named_series import PERCENT, NamedSeries, named_series_counters
from opana.collectors.formats.metrics.series_layout import SeriesTableLayout, find_layout
from opana.collectors.formats.metrics.series_names import host_in
from opana.collectors.io.source import Source
from opana.collectors.options import ReadOptions
from opana.collectors.parsing.column_names import seconds_in
from opana.collectors.parsing.numbers import NumberFormat
from opana.collectors.parsing.strings import extract, matches
from opana.collectors.tables.opening import open_table
from opana.collectors.tables.table import InputTable

MAX_SERIES = 20_000

_MISSING = r"(?i)^(null|nan|n/?a|none|undefined|no data|-|[-+]?(inf|infinity|∞))\s*%?$"
_RATE_UNIT = re.compile(r"([KM]?) ?(?:[a-z]*/(s|sec|m|min|h)|(?:req|r|o|io|t|q|w)p([sm]))")
_MULTIPLES = {"": 1.0, "K": 1e3, "k": 1e3, "M": 1e6, "Mil": 1e6}


def read(source: Source, options: ReadOptions) -> Iterator[ParsedItem]:
    table = open_table(source)
    if not table or not (layout := find_layout(table, options)):
        remedy = "Give a column of times and one of numbers. Name the first with --column time=NAME."
        raise OpanaError("this is no table of series", remedy, path=source.name)
    rows = table.read_all([layout.time, *layout.keys.values(), *layout.values])
    moments = table.timestamp_format(layout.time, "time", options).read(rows[layout.time])
    good = np.isfinite(moments.seconds)
    keys = zip(*(rows[name].fill_null("").to_pylist() for name in layout.keys.values()), strict=True)
    groups = defaultdict[tuple[str, ...], list[int]](list)
    for row, key in enumerate(keys if layout.keys else [()] * len(rows)):
        if good[row]:
            groups[key].append(row)
    if len(groups) * len(layout.values) > MAX_SERIES:
        cause = f"this table has {len(groups) * len(layout.values):,} series, and the limit is {MAX_SERIES:,}"
        raise OpanaError(cause, "Export fewer.", path=source.name)

    all_series, title = [], layout.title_meaning
    for key, members in groups.items():
        labels, picked = dict(zip(layout.keys, key, strict=True)), np.array(members)
        for column in layout.values:
            values, unit, readable = _read_cells(table, column, rows[column].take(picked))
            good[picked] &= readable
            name = labels.get("series") or layout.file_name or column
            if means := _interval_means(name, moments.seconds[picked], values, layout, options):
                host, resource, request_class = (labels.get(role, "") for role in ("host", "resource", "class"))
                meaning = title and title._replace(host_or_class=host_in(column) or column)
                all_series.append(NamedSeries(name, means, unit, host, resource, request_class, meaning))
    if not all_series:
        remedy = "Export a longer period, or give the interval's length with --interval."
        raise OpanaError("no series has two rows with a time, so there is no interval", remedy, path=source.name)
    yield from named_series_counters(all_series, source.name, options)
    yield from moments.warnings
    yield rows.line_counts(good)


def _read_cells(table: InputTable, column: str, cells: pa.Array) -> tuple[Floats, str, Bools]:
    """The values in the one unit that is returned, since a formatted export picks a unit for each cell."""
    cells = pa.array(cells, pa.string())
    suffixes = Counter(extract(cells, r"\d[\s\x{a0}\x{202f}]*(?P<unit>[^\d\s]\D*)$")["unit"].drop_null().to_pylist())
    common = next((suffix for suffix, _ in suffixes.most_common(1)), "")
    if seconds_in(common) and common not in _MULTIPLES:
        unit, numbers = "s", NumberFormat.of_seconds(math.nan, table.decimal)
    elif common == PERCENT:
        unit, numbers = PERCENT, NumberFormat(table.decimal, math.nan, {PERCENT: 1.0}.get)
    elif _RATE_UNIT.fullmatch(common):
        unit, numbers = "/s", NumberFormat(table.decimal, math.nan, _per_second)
        cells = pa.array([cell and cell.replace("K ", "K").replace("M ", "M") for cell in cells.to_pylist()])
    else:
        unit, numbers = table.units.get(column, "").strip("()[]"), NumberFormat(table.decimal, 1.0, _MULTIPLES.get)
    values = np.where(matches(cells, r"^0+$"), 0.0, numbers.read(cells))
    is_read = np.isfinite(values)
    # A column in a unit of no use here, such as bytes, is no fault of its rows.
    readable = is_read | matches(cells.fill_null("-"), _MISSING) | (not is_read.any())
    return np.where(values >= 0, values, np.nan), unit, readable


def _per_second(unit: str) -> float | None:
    match = _RATE_UNIT.fullmatch(unit)
    return _MULTIPLES[match[1]] / (seconds_in(match[2] or match[3]) or 1.0) if match else None


def _interval_means(
    name: str, stamps: Floats, values: Floats, layout: SeriesTableLayout, options: ReadOptions
) -> IntervalMeans | None:
    moments, first, group = np.unique(stamps, return_index=True, return_inverse=True)
    if np.count_nonzero(np.abs(values - values[first][group]) > 0) > len(stamps) / 4:
        cause = f"'{printable(name, 60)}' has several values at the same time"
        raise OpanaError(cause, "Name the column that tells them apart, with --column host=NAME.")
    if len(moments) > 1:
        start, end = (moments, interval_ends(moments)) if layout.marks_start else (interval_starts(moments), moments)
        return IntervalMeans(start, end, values[first])
    if not options.interval:
        return None
    start = moments - (0 if layout.marks_start else options.interval)
    return IntervalMeans(start, start + options.interval, values[first])
