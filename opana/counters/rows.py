"""Building counter rows from arrays, and getting arrays back."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from opana.base.arrays import Bools, Floats, Ints
from opana.counters.schema import ANY, MAP_COLUMNS, SCHEMA, SUM_COLUMNS, Kind
from opana.counters.sparse import SparseColumn

Names: TypeAlias = str | Sequence[str] | pa.Array
ColumnValues = ArrayLike | SparseColumn | None


def make_rows(
    start: ArrayLike,
    end: ArrayLike,
    *,
    resource: Names,
    kind: Kind | Sequence[Kind] | pa.Array,
    host: Names = ANY,
    request_class: Names = ANY,
    values: Mapping[str, ColumnValues],
) -> pa.Table:
    """Rows from columns, where a lone value stands for every row. NaN, None and what is left out become null.

    T defaults to end − start.
    """
    starts, ends = np.atleast_1d(np.asarray(start, dtype=float), np.asarray(end, dtype=float))
    size = len(starts)
    columns = {}
    for name, text in {"host": host, "resource": resource, "class": request_class, "kind": kind}.items():
        columns[name] = pa.repeat(text, size) if isinstance(text, str) else pa.array(text, pa.string())
    for name, column in {"start": starts, "end": ends, "T": ends - starts, **values}.items():
        if name not in SCHEMA.names:
            raise KeyError(name)
        if isinstance(column, SparseColumn):
            columns[name] = column.to_arrow(size)
        elif column is not None:
            columns[name] = nan_to_null(np.broadcast_to(np.asarray(column, dtype=float), size))
    return with_all_columns(pa.table(columns), size)


def nan_to_null(values: Floats) -> pa.Array:
    """An Arrow array with null for NaN."""
    return pa.array(np.ascontiguousarray(values), pa.float64(), mask=np.isnan(values))


def float_column(table: pa.Table, column: str) -> Floats:
    """With NaN for null."""
    if table[column].null_count == table.num_rows:
        return np.full(table.num_rows, np.nan)
    values: Floats = table[column].to_numpy()
    return values


def select_rows(table: pa.Table, which: Bools | Ints) -> pa.Table:
    """By a mask or by indices. Most columns are all null, and those cost nothing here."""
    if which.dtype == bool and which.all():
        return table
    held = table.select(filled_columns(table, SCHEMA.names))
    held = held.filter(which) if which.dtype == bool else held.take(which)
    return with_all_columns(held, int(which.sum()) if which.dtype == bool else len(which))


def with_all_columns(table: pa.Table, rows: int) -> pa.Table:
    """In the schema's order, with nulls for the columns that it lacks."""
    nulls = {kind: pa.nulls(rows, kind) for kind in set(SCHEMA.types)}
    present = set(table.column_names)
    return pa.table([table[f.name] if f.name in present else nulls[f.type] for f in SCHEMA], schema=SCHEMA)


def with_numbers(table: pa.Table, values: Mapping[str, Floats]) -> pa.Table:
    """The table with these numeric columns replaced."""
    for name, column in values.items():
        table = table.set_column(SCHEMA.get_field_index(name), name, nan_to_null(column))
    return table


def name_codes(column: pa.ChunkedArray) -> tuple[Ints, list[str]]:
    """Each row's index into the sorted distinct names, and those names."""
    names = pc.unique(column).sort()
    return pc.index_in(column, names).to_numpy().astype(np.int64), names.to_pylist()


def scale_rows(table: pa.Table, factors: Floats) -> pa.Table:
    table = with_numbers(
        table, {name: float_column(table, name) * factors for name in filled_columns(table, SUM_COLUMNS)}
    )
    for name in filled_columns(table, MAP_COLUMNS):
        entries = SparseColumn.from_arrow(table[name])
        scaled = SparseColumn(entries.row, entries.key, entries.amount * factors[entries.row])
        table = table.set_column(SCHEMA.get_field_index(name), name, scaled.to_arrow(table.num_rows))
    return table


def filled_columns(table: pa.Table, columns: Iterable[str]) -> list[str]:
    """Those of the columns that hold any value."""
    return [name for name in columns if table[name].null_count < table.num_rows]
