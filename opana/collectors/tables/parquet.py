"""Parquet files as tables, with their typed columns turned to text so that they are read like any other."""

import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from opana.base.errors import OpanaError
from opana.base.progress import report_progress
from opana.collectors.io.source import CHUNK_BYTES, Source
from opana.collectors.parsing.strings import null_if
from opana.collectors.tables.batch import RowBatch
from opana.collectors.tables.table import InputTable

_BYTES_IN_A_ROW = 64


class ParquetTable(InputTable):
    """The flat columns of a Parquet file."""

    def __init__(self, source: Source) -> None:
        with opened_parquet(source) as file:
            fields = {field.name: field.type for field in file.schema_arrow if not pa.types.is_nested(field.type)}
        units = {name: kind.unit for name, kind in fields.items() if pa.types.is_duration(kind)}
        super().__init__(source, list(fields), units)

    @cached_property
    def sample(self) -> RowBatch:
        empty = RowBatch({}, np.empty(0, np.int64), str)
        return next(self.batches(self.names, 1000 * _BYTES_IN_A_ROW), empty)

    def batches(self, names: Iterable[str], size: int = CHUNK_BYTES) -> Iterator[RowBatch]:
        wanted = [name for name in dict.fromkeys(names) if name in self.names]
        done = 0
        with opened_parquet(self.source) as file:
            for rows in file.iter_batches(max(size // _BYTES_IN_A_ROW, 1), columns=wanted):
                yield _batch({name: _as_text(rows[name]) for name in wanted}, done + 1, len(rows))
                done += len(rows)
                report_progress(f"Reading {self.source.name}", done, file.metadata.num_rows)


def _batch(columns: dict[str, pa.Array], first: int, rows: int) -> RowBatch:
    def line_text(row: int) -> str:
        return ",".join(column[row - first].as_py() or "" for column in columns.values())

    return RowBatch(columns, first + np.arange(rows), line_text)


def _as_text(column: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(column.type) and column.type.tz:
        column = column.cast(pa.timestamp(column.type.unit, "UTC"))
    elif pa.types.is_duration(column.type):
        column = column.cast(pa.int64())
    try:
        text = column.cast(pa.string())
        text.validate(full=True)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return pa.nulls(len(column), pa.string())
    return null_if(text, "")


@contextmanager
def opened_parquet(source: Source) -> Iterator[pq.ParquetFile]:
    try:
        with source.open() as stream:
            yield pq.ParquetFile(io.BytesIO(stream.read()) if source.compression else stream)
    except (pa.ArrowException, OSError, UnicodeError, KeyError) as error:
        cause = "this Parquet file is damaged or cut short"
        raise OpanaError(cause, "Fetch or export it again.", path=source.name) from error
