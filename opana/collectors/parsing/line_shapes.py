"""Fast pattern matching on the shapes of lines. A shape is a line with 0 for every digit, and a log has few."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from opana.collectors.parsing.strings import byte_slices, from_offsets, offsets_of

_ZERO = ord("0")


def group_by_shape(text: pa.Array, *, lone_digits: bool = True) -> tuple[pa.Array, np.ndarray]:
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
    encoded = from_offsets(offsets, pa.py_buffer(np.subtract(data, values, out=values))).dictionary_encode()
    return encoded.dictionary, encoded.indices.to_numpy()


class LineShapes:
    """A column of lines, on which a pattern is run once for each distinct shape."""

    def __init__(self, text: pa.Array) -> None:
        self._text = text
        self._shapes, rows = group_by_shape(text)
        self._rows = rows.astype(np.intp)

    def extract(self, pattern: str) -> pa.Array:
        """The one group of a pattern that treats all digits alike. It is null where there is none, or it is empty."""
        (span,) = pc.extract_regex_span(self._shapes, pattern).flatten()
        if span.null_count == len(span):
            return pa.nulls(len(self._rows), pa.string())
        spans = (pc.list_element(span, part).fill_null(0).to_numpy() for part in (0, 1))
        first, length = (each.take(self._rows, mode="clip") for each in spans)
        first += offsets_of(self._text)[:-1]
        found = byte_slices(self._text.buffers()[2], first, first + length)
        return found if length.all() else pc.if_else(length > 0, found, pa.scalar(None, pa.string()))
