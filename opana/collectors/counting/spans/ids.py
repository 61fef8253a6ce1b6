"""Trace and span ids as 64-bit numbers, however they were spelled, and an index to find them by."""

import base64
import hashlib
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from opana.base.arrays import Ints

Ids = NDArray[np.uint64]

BLANK = 0  # No id was written.
ZERO = 1  # An id of all zeros. As a parent it means "none", unless a span really has it.
NONE = -1  # In place of a row's index, where there is no such row.

_LARGEST = np.uint64(2**64 - 1)
_WIDTH = 16  # Bytes in the longest id.
_HEX = re.compile(r"(?:0x)?([0-9a-f]{1,32})(?:\.0)?", re.IGNORECASE)  # A data frame writes 12 as 12.0 beside blanks.
_BASE64 = re.compile(r"[\w+/-]{11}=|[\w+/-]{22}==", re.ASCII)
_NO_ID_WORDS = frozenset({"", "-", "-1", "root", "null", "none", "nil", "nan", "n/a"})
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # Knuth's multiplier, which spreads even consecutive ids.


class IdIndex:
    """A hash table from id to row, with one id to a slot. Only the few that collide need pyarrow's slower one."""

    def __init__(self, ids: Ids) -> None:
        self._ids = ids
        self._bits = len(ids).bit_length() + 2
        self._table = np.zeros(1 << self._bits, dtype=np.int32)
        slots, rows = self._slots(ids), np.arange(len(ids), dtype=np.int32)
        self._table[slots[::-1]] = rows[::-1]
        self._collided = np.flatnonzero(self._table.take(slots) != rows)

    @property
    def has_repeats(self) -> bool:
        return bool((self.find(self._ids[self._collided]) != self._collided).any())

    def find(self, wanted: Ids) -> Ints:
        """The first index of each wanted id, or NONE."""
        if not len(self._ids):
            return np.full(len(wanted), NONE)
        found = self._table.take(self._slots(wanted)).astype(np.int64)
        missed = np.flatnonzero(self._ids.take(found) != wanted)
        among_collided = pc.index_in(wanted[missed], pa.array(self._ids[self._collided])).fill_null(NONE)
        found[missed] = np.append(self._collided, NONE)[np.asarray(among_collided)]
        return found

    def _slots(self, ids: Ids) -> Ints:
        slots = ids * _GOLDEN
        slots >>= np.uint64(64 - self._bits)
        return slots.view(np.int64)


def ids_from_text(texts: Sequence[str | None]) -> Ids:
    """From hex of either case and any length up to 32 digits, or base64. Other text is an id as it stands."""
    written = list(filter(None, texts))
    ids = np.zeros(len(texts), dtype=np.uint64)
    rows = slice(None) if len(written) == len(texts) else np.fromiter(map(bool, texts), bool, len(texts))
    ids[rows] = _ids_from_nonblank(written)
    return ids


def ids_from_bytes(values: Sequence[bytes]) -> Ids:
    ids = _fold(b"".join([value[-_WIDTH:].rjust(_WIDTH, b"\0") for value in values]), _WIDTH)
    return np.where(np.fromiter(map(bool, values), bool, len(values)), ids, np.uint64(BLANK))


def scramble(ids: Ids) -> Ids:
    """A one-to-one mixing that keeps 0, so that adding a second number to it collides only by chance."""
    for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        mixed = ids >> np.uint64(30)
        mixed ^= ids
        ids = np.multiply(mixed, np.uint64(factor), out=mixed)
    return ids


def _ids_from_nonblank(texts: list[str]) -> Ids:
    """All at once where they are all of one standard length, else each distinct one by itself."""
    if (lengths := set(map(len, texts))) in ({16}, {32}):
        with suppress(ValueError):
            packed, width = bytes.fromhex("".join(texts)), lengths.pop() // 2
            if len(packed) == width * len(texts):
                return _fold(packed, width)
    decoded = {text: _decode(text.strip()) for text in set(texts)}
    return ids_from_bytes([decoded[text] for text in texts])


def _decode(text: str) -> bytes:
    if match := _HEX.fullmatch(text):
        return bytes.fromhex(match[1].zfill(2 * _WIDTH))
    if _BASE64.fullmatch(text):
        return base64.urlsafe_b64decode(text)
    if text.lower() in _NO_ID_WORDS:
        return b""
    return hashlib.blake2b(text.encode(errors="replace"), digest_size=_WIDTH).digest()


def _fold(packed: bytes, width: int) -> Ids:
    """64-bit ids from big-endian ones of 8 or 16 bytes each."""
    words = np.frombuffer(packed, dtype=">u8").astype(np.uint64)
    ids: Ids = words if width == 8 else scramble(words[::2]) + words[1::2]
    # Every id moves up by one to make room for BLANK. The largest would wrap onto it, so it goes elsewhere.
    return np.where(ids == _LARGEST, scramble(np.array([_LARGEST])), ids + np.uint64(ZERO))
