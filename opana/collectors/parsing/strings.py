"""Columns of text, taken apart without a Python loop over their rows."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from opana.base.arrays import Bools, Floats

_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?$"


def lines_of(data: bytes) -> pa.Array:
    """A chunk's lines, each with its newline, without a copy."""
    ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
    offsets = np.concatenate([[0], ends + 1]).astype(np.int32)
    return pa.StringArray.from_buffers(len(ends), pa.py_buffer(offsets), pa.py_buffer(data))


def extract(text: pa.Array, pattern: str) -> dict[str, pa.Array]:
    """An RE2 pattern's named groups. They are null where it does not match, and empty where they take no part."""
    found = pc.extract_regex(text, pattern)
    return dict(zip((field.name for field in found.type), found.flatten(), strict=True))


def flags(truths: pa.Array) -> Bools:
    """With False for null."""
    values: Bools = truths.fill_null(False).to_numpy(zero_copy_only=False)
    return values


def matches(text: pa.Array, pattern: str) -> Bools:
    return flags(pc.match_substring_regex(text, pattern))


def holds(text: pa.Array, mark: str) -> bool:
    """False if no cell has this character. It is much quicker than asking of each."""
    return bool((data := text.buffers()[2]) and mark.encode() in data.to_pybytes())


def is_among(text: pa.Array, *values: str) -> Bools:
    return flags(pc.is_in(text, pa.array(values, pa.string())))


def only(text: pa.Array, keep: Bools) -> pa.Array:
    """With null for the rest."""
    return text if keep.all() else pc.if_else(pa.array(keep), text, pa.scalar(None, text.type))


def without(text: pa.Array, *blanks: str) -> pa.Array:
    """With null in place of these values."""
    return only(text, ~is_among(text, *blanks))


def floats(text: pa.Array) -> Floats:
    """Plain numbers, with NaN for anything else."""
    try:
        numbers = text.cast(pa.float64())
    except pa.ArrowInvalid:
        numbers = only(text, matches(text, _NUMBER)).cast(pa.float64())
    values = numbers.to_numpy(zero_copy_only=False)
    return np.where(np.isfinite(values), values, np.nan)


def floats_by_value(text: pa.Array, read: Callable[[pa.Array], np.ndarray]) -> Floats:
    """`read` of each cell, worked out once for each distinct one. `read` may give several columns."""
    encoded = text.dictionary_encode()
    values = np.asarray(read(encoded.dictionary), dtype=float)
    padded = np.concatenate([values, np.full((1, *values.shape[1:]), np.nan)])
    spread: Floats = padded.take(encoded.indices.fill_null(len(values)).to_numpy(), axis=0)
    return spread


def names_by_value(text: pa.Array, rename: Callable[[pa.Array], pa.Array]) -> pa.Array:
    """A dictionary array of each cell's new name, worked out once for each distinct cell. Null is taken as empty."""
    encoded = text.fill_null("").dictionary_encode()
    return rename(encoded.dictionary).dictionary_encode().take(encoded.indices)
