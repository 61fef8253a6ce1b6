"""The quick way through a large file of OTLP JSON. It gives what otlp_json.py would, or leaves the chunk to it."""

from collections.abc import Callable, Mapping
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pyarrow as pa

from opana.base.arrays import Ints
from opana.collectors.counting.spans.attributes import (
    SERVICE,
    AttributeQuery,
    Attributes,
    Finding,
    rates_in_trace_states,
)
from opana.collectors.counting.spans.batch import SpanBatch
from opana.collectors.counting.spans.columns import UNKNOWN_TIME, Spans, kinds_of, names_of, repeated_names
from opana.collectors.counting.spans.ids import BLANK, Ids, ids_from_text, ids_from_words
from opana.collectors.formats.traces.json_outline import Column, Outline, Shape
from opana.collectors.formats.traces.json_scan import FRACTION, INTEGER, NULL, STRING
from opana.collectors.formats.traces.otlp_messages import FAILED, decode_attributes
from opana.counters.summing import group_numbers, one_of_each

_TEXT, _CODE, _NEVER = STRING | NULL, STRING | INTEGER | NULL, 0
_VALUE: Shape = {"stringValue": _TEXT, "intValue": _CODE, "doubleValue": _CODE | FRACTION}
_ATTRIBUTES: Shape = [{"key": STRING, "value": _VALUE}]
_SPAN: Shape = {
    **dict.fromkeys(["traceId", "spanId", "parentSpanId", "name"], _TEXT),
    **dict.fromkeys(["startTimeUnixNano", "endTimeUnixNano"], STRING | INTEGER),
    "kind": _CODE,
    "attributes": _ATTRIBUTES,
    "status": {"code": _CODE},
    "traceState": _TEXT,
}
_GROUP: dict[str, Shape] = {
    "resource": {"attributes": _ATTRIBUTES},
    "scopeSpans": [{"spans": [_SPAN]}],
    "instrumentationLibrarySpans": _NEVER,
}
_OUTLINE = Outline({"resourceSpans": [_GROUP], **dict.fromkeys([*_GROUP, "batches", "trace", "result"], _NEVER)})
_QUOTES = len('""')
_GROUPS = ".resourceSpans[]"
_SPANS = f"{_GROUPS}.scopeSpans[].spans[]"


def scanned_batch(data: bytes) -> SpanBatch | None:
    if (found := _OUTLINE.find(data)) is None:
        return None
    span = {path.removeprefix(f"{_SPANS}."): column for path, column in found.items()}
    start, end = span["startTimeUnixNano"].as_naturals(), span["endTimeUnixNano"].as_naturals()
    if start is None or end is None:
        return None
    groups = found[_GROUPS]
    services, index = _ScannedAttributes(found, _GROUPS, ".resource.attributes").each(SERVICE, np.arange(len(groups)))
    spans = Spans(
        trace=_ids(span["traceId"]),
        span=_ids(span["spanId"]),
        parent=_ids(span["parentSpanId"]),
        start=np.where(start > 0, start, UNKNOWN_TIME),
        end=np.where(end > 0, end, UNKNOWN_TIME),
        kind=_by_value(span["kind"], kinds_of),
        failed=_by_value(span["status.code"], lambda codes: np.array([code in FAILED for code in codes])),
        detached=np.zeros(len(start), dtype=bool),
        service=names_of(services).take(index[groups.rows_around(found[_SPANS])]),
        operation=_by_value(span["name"], names_of),
        peer=repeated_names([""], [len(start)]),
    )
    rates = rates_in_trace_states(span["traceState"].distinct()[0])
    return SpanBatch.described(spans, _ScannedAttributes(found, _SPANS, ".attributes"), rates)


class _ScannedAttributes:
    """Of the rows that agree in all that a look depends on, only one has its attributes taken apart."""

    def __init__(self, found: Mapping[str, Column], owners: str, field: str) -> None:
        self._owners, self._lists = found[owners], found[owners + field]
        pairs = f"{owners}{field}[]"
        self._key, self._value, self._string = (
            found[pairs + part] for part in (".key", ".value", ".value.stringValue")
        )

    def each(self, look: AttributeQuery[Finding], rows: Ints) -> tuple[list[Finding], Ints]:
        if not len(rows):
            return [], rows
        marks = [mark for keys in look.depends_on for mark in self._marks(keys, rows)]
        index = reduce(group_numbers, marks, np.zeros(len(rows), dtype=np.int64))
        return [look.find(self._attributes(row)) for row in rows[one_of_each(index)].tolist()], index

    def _attributes(self, row: int) -> Attributes:
        return decode_attributes(self._lists.text(row))

    @cached_property
    def _keys(self) -> tuple[list[object], Ints]:
        return self._key.distinct()

    def _marks(self, keys: tuple[str, ...], rows: Ints) -> list[Ints]:
        """For each key that occurs, a number for each row's value. It is 0 after an earlier key that has some text."""
        names, index = self._keys
        undecided = np.zeros(len(self._owners), dtype=bool)
        undecided[rows] = True
        marks = []
        for key in filter(names.__contains__, keys):
            pairs = np.flatnonzero(np.array([name == key for name in names])[index] & (self._value.lengths > 0))
            owners = self._owners.rows_around(self._value.take(pairs))
            counts = undecided[owners] & (np.diff(owners, append=-1) != 0)  # Of a key given twice, the last.
            pairs, owners = pairs[counts], owners[counts]
            mark = np.zeros(len(undecided), dtype=np.int64)
            mark[owners] = self._value.take(pairs).numbered() + 1
            marks.append(mark[rows])
            undecided[owners] = self._string.take(pairs).lengths <= _QUOTES
        return marks


def _by_value(column: Column, convert: Callable[[list[Any]], np.ndarray | pa.Array]) -> np.ndarray | pa.Array:
    values, index = column.distinct()
    return convert(values).take(index)


def _ids(column: Column) -> Ids:
    if (words := column.as_hex()) is None:
        return _by_value(column, ids_from_text)
    return np.where(column.lengths > _QUOTES, ids_from_words(words), np.uint64(BLANK))
