"""Reader for the counters that opana itself saved, as Parquet or CSV."""

import re
from collections.abc import Iterator
from typing import get_args

import numpy as np
import pyarrow as pa

from opana.base.arrays import Bools, Ints
from opana.base.errors import OpanaError
from opana.collectors.counting.parsed import ParsedItem
from opana.collectors.formats.format import Format
from opana.collectors.io.line_counts import LineCounts
from opana.collectors.io.source import Source
from opana.collectors.options import ReadOptions
from opana.collectors.parsing.strings import is_present
from opana.counters.counters import Counters
from opana.counters.rows import filled_columns, nan_to_null
from opana.counters.schema import MAP_COLUMNS, NAME_COLUMNS, SUM_COLUMNS, SYSTEM, WINDOW_COLUMNS, Kind
from opana.counters.sparse import SparseColumn

_PARQUET = b"PAR1"
_CSV_SIGNATURE = re.compile(r"\bopana[_ ]format\b", re.IGNORECASE)
_AGAIN = "Save the counters again from their inputs."


def _match_score(source: Source, options: ReadOptions) -> float:
    if not source.head.startswith(_PARQUET):
        return 1.0 if any(_CSV_SIGNATURE.search(line[:4000]) for line in source.head_lines[:20]) else 0.0
    from opana.collectors.tables.parquet import opened_parquet
    from opana.counters.files import METADATA_KEY

    try:
        with opened_parquet(source) as file:
            schema = file.schema_arrow
    except OpanaError:
        return 1.0  # So that the damage is named.
    return 1.0 if METADATA_KEY in (schema.metadata or {}) else 0.0


def _read(source: Source, options: ReadOptions) -> Iterator[ParsedItem]:
    counters, lines = _from_parquet(source) if source.head.startswith(_PARQUET) else _from_csv(source)
    if len(faulty := np.flatnonzero(_impossible_rows(counters))):
        cause = "this row of saved counters has no window, the wrong kind, or a value that is negative or endless"
        raise OpanaError(cause, _AGAIN, line=int(lines[faulty[0]]))
    yield counters
    yield LineCounts(len(counters) + len(counters.stated))


def _from_parquet(source: Source) -> tuple[Counters, Ints]:
    from opana.collectors.tables.parquet import opened_parquet
    from opana.counters.files import METADATA_KEY, restore_counters

    with opened_parquet(source) as file:
        table = file.read()
        table.validate(full=True)
    if (about := (table.schema.metadata or {}).get(METADATA_KEY)) is None:
        raise OpanaError("this Parquet file holds no saved counters", "Leave out --format.")
    return restore_counters(table, about), np.arange(table.num_rows) + 1


def _from_csv(source: Source) -> tuple[Counters, Ints]:
    from opana.collectors.tables.opening import open_table
    from opana.counters.files import ABOUT_COLUMN, FORMAT_COLUMN, check_format, restore_counters, unescape_cell

    table = open_table(source)
    if table is None or not (version := table.find(FORMAT_COLUMN)):
        raise OpanaError("this is no table of saved counters", "Write one with `opana analyze -o FILE.csv`.")
    rows, numbers = table.read_all(), table.number_format()
    check_format(np.nanmax(numbers.read(rows[version])[:1], initial=0))
    if len(rows.broken):
        raise OpanaError("this row of saved counters is cut short", _AGAIN, line=int(rows.broken.min()))
    about = "".join(unescape_cell(cell) for cell in rows[table.find(ABOUT_COLUMN)].drop_null().to_pylist())
    rows = rows.where(is_present(rows[table.find("resource")]))
    columns = {
        name: pa.array([unescape_cell(c or "") for c in rows[table.find(name)].to_pylist()]) for name in NAME_COLUMNS
    }
    for name in (*WINDOW_COLUMNS, *SUM_COLUMNS):
        cells = rows[table.find(name)]
        values = numbers.read(cells)
        if len(unread := np.flatnonzero(np.isnan(values) & is_present(cells))):
            raise OpanaError(f"{name} is no number here", _AGAIN, line=int(rows.numbers[unread[0]]))
        columns[name] = nan_to_null(values)
    columns |= {name: _parse_maps(rows[table.find(name)], rows.numbers) for name in MAP_COLUMNS}
    counters = restore_counters(pa.table(columns), about)
    kinds, names = counters.names("kind")
    return counters.with_names("kind", (name.lower() for name in names), kinds), rows.numbers


def _parse_maps(cells: pa.Array, lines: Ints) -> pa.Array:
    entries: list[tuple[int, int, float]] = []
    for row, cell in enumerate(cells.to_pylist()):
        try:
            pairs = (pair.split(":") for pair in (cell or "").strip("{}").split())
            entries += [(row, int(np.int32(key)), float(amount.replace(",", "."))) for key, amount in pairs]
        except (ValueError, OverflowError):
            raise OpanaError("this cell is not of the form {KEY:AMOUNT …}", _AGAIN, line=int(lines[row])) from None
    row_of, key, amount = np.array(entries).reshape(-1, 3).T
    return SparseColumn(row_of.astype(np.int64), key.astype(np.int64), amount).to_arrow(len(cells))


def _impossible_rows(counters: Counters) -> Bools:
    start, end = counters["start"], counters["end"]
    faulty = ~((end > start) & (np.abs(start) < 1e10) & (end < 1e10) & counters.has("kind", *get_args(Kind)))
    faulty |= np.isnan(counters["T"]) | (counters.has("kind", SYSTEM) != counters.has("resource", SYSTEM))
    for name in filled_columns(counters.table, ("T", "servers", "A", "C", "B", "W")):
        faulty |= (counters[name] < -1e-6) | np.isinf(counters[name])
    return faulty


FORMATS = [Format("counters", _match_score, _read)]
