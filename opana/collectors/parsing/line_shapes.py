"""Matching patterns on the shapes of texts, in which every digit is 0. A log has many lines, but few shapes."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from opana.base.arrays import Ints

_ZERO = ord("0")


def strings(offsets: np.ndarray, data: pa.Buffer | bytes) -> pa.Array:
    """The texts between these offsets, without a copy."""
    buffer = pa.py_buffer(data) if isinstance(data, bytes) else data
    return pa.StringArray.from_buffers(len(offsets) - 1, pa.py_buffer(np.ascontiguousarray(offsets, np.int32)), buffer)


def offsets_of(text: pa.Array) -> np.ndarray:
    return np.frombuffer(text.buffers()[1], np.int32)[text.offset : text.offset + len(text) + 1]


def slices(data: pa.Buffer | bytes, first: Ints, stop: Ints) -> pa.Array:
    """Byte ranges that are in order and do not overlap."""
    offsets = np.zeros(2 * len(first) + 1, np.int32)
    offsets[1::2], offsets[2::2] = first, stop
    return pc.take(strings(offsets, data), np.arange(1, 2 * len(first), 2, dtype=np.int32), boundscheck=False)


def by_shape(text: pa.Array, *, lone_digits: bool = True) -> tuple[pa.Array, np.ndarray]:
    """The distinct shapes, and which each text has. Without `lone_digits`, one such as that of `v2` stays as it is."""
    offsets = offsets_of(text)
    data = np.frombuffer(text.buffers()[2], np.uint8)[: offsets[-1]]
    values = data - _ZERO
    zeroed = values < 10
    if not lone_digits:
        pairs = np.zeros(len(data) + 1, bool)
        np.logical_and(zeroed[1:], zeroed[:-1], out=pairs[1:-1])
        np.logical_or(pairs[1:], pairs[:-1], out=zeroed)
    values *= zeroed.view(np.uint8)
    encoded = strings(offsets, pa.py_buffer(np.subtract(data, values, out=values))).dictionary_encode()
    return encoded.dictionary, encoded.indices.to_numpy()


class LineShapes:
    def __init__(self, text: pa.Array) -> None:
        self._text = text
        self._shapes, rows = by_shape(text)
        self._rows = rows.astype(np.intp)

    def extract(self, pattern: str) -> pa.Array:
        """The one group of a pattern that treats all digits alike. It is null where there is none, or it is empty."""
        (span,) = pc.extract_regex_span(self._shapes, pattern).flatten()
        if span.null_count == len(span):
            return pa.nulls(len(self._rows), pa.string())
        spans = (pc.list_element(span, part).fill_null(0).to_numpy() for part in (0, 1))
        first, length = (each.take(self._rows, mode="clip") for each in spans)
        first += offsets_of(self._text)[:-1]
        found = slices(self._text.buffers()[2], first, first + length)
        return found if length.all() else pc.if_else(length > 0, found, pa.scalar(None, pa.string()))
