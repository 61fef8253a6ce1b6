"""Where the wanted values lie in JSON text, found without making a Python object for any of them."""

import mmap
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from opana.base.arrays import Ints
from opana.collectors.formats.traces.json_scan import ARRAY, NULL, OBJECT, scan
from opana.collectors.formats.traces.json_values import number_texts, read_hex, read_naturals
from opana.counters.summing import one_of_each

# The types that a value may have, an object's wanted fields, or a list of what an array holds.
Shape = int | Mapping[str, "Shape"] | list["Shape"]

_LEAST_ROW_BYTES = 32  # Text with more rows than this allows is turned down.
_LONGEST_USUAL_TEXT = 16 << 20


@dataclass(frozen=True, eq=False)
class Column:
    """One value's place in each element of the nearest array around it. A missing or null one is from 0 to 0."""

    data: bytes
    places: np.ndarray

    def __len__(self) -> int:
        return len(self.places)

    @property
    def lengths(self) -> Ints:
        lengths: Ints = self.places[:, 1] - self.places[:, 0]
        return lengths

    def take(self, rows: Ints) -> "Column":
        return Column(self.data, self.places.take(rows, axis=0))

    def text(self, row: int) -> bytes:
        return self.data[slice(*self.places[row].tolist())] or b"null"

    def numbered(self) -> Ints:
        """The same number, from 0 up, for rows that are written the same."""
        numbers = np.zeros(len(self), dtype=np.int64)
        number_texts(self._bytes, self.places, np.zeros(2 << len(self).bit_length(), np.int32), numbers)
        return numbers

    def distinct(self) -> tuple[list[Any], Ints]:
        """The different values, and each row's index among them."""
        index = self.numbered()
        return msgspec.json.decode(b"[%b]" % b",".join(map(self.text, one_of_each(index).tolist()))), index

    def as_hex(self) -> np.ndarray | None:
        """Each string's high and low 64 bits. None unless all are hex."""
        words = np.zeros((len(self), 2), dtype=np.int64)
        return words.view(np.uint64) if read_hex(self._bytes, self.places, words) else None

    def as_naturals(self) -> Ints | None:
        """With 0 for a missing value. None unless all are plain digits."""
        numbers = np.zeros(len(self), dtype=np.int64)
        return numbers if read_naturals(self._bytes, self.places, numbers) else None

    def rows_around(self, inner: "Column") -> Ints:
        """The row that each of another column's values lies inside."""
        return np.searchsorted(self.places[:, 0], inner.places[:, 0]) - 1

    @property
    def _bytes(self) -> np.ndarray:
        return np.frombuffer(self.data, np.uint8)


class Outline:
    """A shape as the scanner's tables. A path names a value, as `.spans[].name` does."""

    def __init__(self, shape: Shape) -> None:
        self._spare = threading.local()
        self._paths = [""]
        self._keys = [b""]
        self._shapes = [shape]
        tables, children = [0], []
        for node, own in enumerate(self._shapes):  # It grows meanwhile, so that a node's children are neighbours.
            children.append(len(self._shapes))
            inner = {"": own[0]} if isinstance(own, list) else own if isinstance(own, Mapping) else {}
            for key, child in inner.items():
                tables.append(tables[node] if key else len(tables))
                self._paths.append(self._paths[node] + (f".{key}" if key else "[]"))
                self._keys.append(key.encode())
                self._shapes.append(child)
        self._tables, self._children = np.array(tables), np.array([*children, len(tables)])
        self._types = np.array([_types(own, is_row=tables[node] == node) for node, own in enumerate(self._shapes)])

    def find(self, data: bytes) -> dict[str, Column] | None:
        """None unless the text is whole lines of valid JSON with this shape, and nothing in it is unusual."""
        places = self._room(len(data) // _LEAST_ROW_BYTES + 1)
        rows = np.zeros(len(self._paths), dtype=np.int64)
        keys = np.frombuffer(b"".join(self._keys), np.uint8)
        key_edges = np.cumsum([0, *map(len, self._keys)])
        outline = (self._types, self._tables, self._children, keys, key_edges)
        is_taken = data.endswith(b"\n") and scan(np.frombuffer(data, np.uint8), *outline, places, rows)
        found = {}
        for path, own, count in zip(self._paths, places, rows[self._tables].tolist(), strict=True):
            found[path] = Column(data, own[:count].copy())
            own[:count] = 0
        if len(data) <= _LONGEST_USUAL_TEXT:
            self._spare.places = places
        return found if is_taken else None

    def _room(self, rows: int) -> np.ndarray:
        """Zeros, of which few are used. Mapped memory costs only when first touched, so each thread uses it again."""
        places: np.ndarray | None = vars(self._spare).pop("places", None)
        if places is None or places.shape[1] < rows:
            room = mmap.mmap(-1, 8 * len(self._paths) * (rows + rows // 4), access=mmap.ACCESS_COPY)
            places = np.frombuffer(room, np.int32).reshape(len(self._paths), -1, 2)
        return places


def _types(shape: Shape, *, is_row: bool) -> int:
    if isinstance(shape, int):
        return shape
    return (ARRAY if isinstance(shape, list) else OBJECT) | (0 if is_row else NULL)
