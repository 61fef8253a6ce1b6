"""Reader for counters typed by hand: a row for each resource, and a column for each of the laws' symbols."""

import math
import unicodedata
from collections.abc import Iterator

from opana.base.errors import OpanaError
from opana.base.warnings import ResultWarning
from opana.base.wording import printable
from opana.collectors.counting.parsed import ParsedItem
from opana.collectors.formats.metrics.typed_columns import SYMBOLS, TIME_SYMBOLS, symbol_columns
from opana.collectors.io.line_counts import LineCounts
from opana.collectors.io.source import Source
from opana.collectors.options import ReadOptions
from opana.collectors.parsing.column_names import name_words, seconds_in
from opana.collectors.parsing.numbers import NumberFormat
from opana.collectors.parsing.strings import matches
from opana.collectors.tables.opening import open_table
from opana.collectors.tables.table import InputTable
from opana.counters.counters import Counters
from opana.counters.schema import SYSTEM

MAX_TYPED_ROWS = 10_000

_BLANKS = {"", "-", "–", "—", "?", "na", "n/a", "nan", "null", "none"}
_REMEDY = f"Head the columns resource and any of {', '.join(SYMBOLS)}."


def read(source: Source, options: ReadOptions) -> Iterator[ParsedItem]:
    table = open_table(source, ragged=True)
    label = table and table.column("resource", options, "station", "device")
    if not table or not label or not (columns := symbol_columns(table, options)):
        raise OpanaError("this is no table of counters", _REMEDY, path=source.name)
    host = table.column("host", options)
    rows = table.read_all()
    rows = rows.where(~matches(rows[label], r"^:?-{2,}:?$"))  # The rule below a Markdown table's header.
    if len(rows.broken):
        remedy = "Give it one cell for each column, and quote a number that has a decimal comma."
        raise OpanaError("this row has more cells than the header", remedy, path=source.name, line=int(rows.broken[0]))
    if not 0 < len(rows) <= MAX_TYPED_ROWS:
        cause = f"this table has {len(rows):,} rows, and counters typed by hand take from 1 to {MAX_TYPED_ROWS:,}"
        raise OpanaError(cause, "Give one row for each resource.", path=source.name)

    formats = {symbol: _number_format(table, symbol, column, options) for symbol, column in columns.items()}
    stated: dict[str, dict[str, float]] = {}
    for at, line in enumerate(rows.numbers.tolist()):
        try:
            name = _resource_name(rows[label][at].as_py(), rows[host][at].as_py(), stated)
            cells = {symbol: rows[column][at].as_py() or "" for symbol, column in columns.items()}
            filled = [symbol for symbol, cell in cells.items() if cell.lower() not in _BLANKS]
            stated[name] = {symbol: _parse_cell(symbol, cells[symbol], formats[symbol]) for symbol in filled}
        except OpanaError as error:
            raise error.at(source.name, line) from None
    yield Counters(stated=stated)
    if unused := [name for name in table.names if name not in (label, host, *columns.values())]:
        seen = f"These columns of {source.name} were not used: {printable(', '.join(unused), 200)}."
        yield ResultWarning("unused-columns", seen, remedy=_REMEDY)
    yield LineCounts(len(rows))


def _number_format(table: InputTable, symbol: str, column: str, options: ReadOptions) -> NumberFormat:
    unit = table.units.get(column, "").strip("()[]") or "".join(name_words(column)[1:][-1:])
    if symbol in TIME_SYMBOLS:
        given = table.unit(column, symbol.lower(), options)
        return NumberFormat.of_seconds(given or seconds_in(unit) or 1.0, table.decimal)
    if symbol == "X":
        return NumberFormat(table.decimal, _per_second(unit) or 1.0, _per_second)
    is_percent = "%" in column or options.units.get("u", unit) in ("%", "percent", "pct")
    return NumberFormat(table.decimal, 0.01 if symbol == "U" and is_percent else 1.0)


def _per_second(unit: str) -> float | None:
    seconds = seconds_in(unit.rpartition("/")[2])
    return seconds and 1 / seconds


def _resource_name(resource: str | None, host: str | None, taken: dict[str, dict[str, float]]) -> str:
    if not resource:
        raise OpanaError("this row names no resource", "Name it, or call it system for the whole system.")
    name = SYSTEM if resource.lower() == SYSTEM else f"{host}/{resource}" if host else resource
    name = unicodedata.normalize("NFC", name)
    if name in taken:
        raise OpanaError(f"'{printable(name, 60)}' has a second row", "Give one row for each resource.")
    return name


def _parse_cell(symbol: str, cell: str, number_format: NumberFormat) -> float:
    value = number_format.read_one(cell)
    if math.isnan(value) or value < 0:
        remedy = "Give a number of 0 or more, or leave the cell empty. A time may have a unit, as in 5ms."
        raise OpanaError(f"{symbol} cannot be '{printable(cell, 60)}'", remedy)
    if symbol in ("servers", "T") and value == 0:
        raise OpanaError(f"{symbol} cannot be 0", "Give a number above 0, or leave the cell empty.")
    if symbol == "U" and value > 1:
        remedy = "Give each server's utilization as a fraction such as 0.8, or as a percentage such as 80%."
        raise OpanaError(f"U cannot be {cell}, which is more than fully busy", remedy)
    return value
