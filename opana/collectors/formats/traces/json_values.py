"""Compiled passes over scanned JSON values. Each row of `places` is where one begins and ends, or is 0 and 0."""

import numpy as np

from opana.base.arrays import Ints
from opana.collectors.formats.traces.plain_kernels import plain_kernel

_QUOTE, _ZERO = b'"0'
_NO_DIGIT = 255
_DIGITS = np.full(256, _NO_DIGIT, np.uint8)
_DIGITS[list(b"0123456789abcdefABCDEF")] = [*range(16), *range(10, 16)]
_LARGEST = np.uint64(2**63 - 1)
_FNV_PRIME = 16_777_619
_AHEAD = 128  # Rows.


@plain_kernel
def _fetch(text: np.ndarray, places: np.ndarray, first: int) -> int:
    """Brings the next rows into the cache at once, where each would wait its turn. Never 0, but it must be used."""
    seen = 0
    for row in range(first, min(first + _AHEAD, len(places))):
        seen |= text[np.uint64(places[row, 0])] | text[np.uint64(places[row, 1])]
    return seen


@plain_kernel
def read_hex(text: np.ndarray, places: np.ndarray, words: np.ndarray) -> bool:
    """Strings of up to 32 digits, each into its high and its low word. False if one is anything else."""
    for row in range(len(places)):
        if row % _AHEAD == 0 and not _fetch(text, places, row):
            return False
        begin, end = places[row, 0] + 1, places[row, 1] - 1
        if end - begin > 32:
            return False
        seen = 0
        for half in range(2):
            word, last = 0, end - 16 * (1 - half)
            for at in range(max(begin, last - 16), last):
                digit = _DIGITS[text[np.uint64(at)]]
                word, seen = word << 4 | digit, seen | digit
            words[row, half] = word
        if seen == _NO_DIGIT:
            return False
    return True


@plain_kernel
def read_naturals(text: np.ndarray, places: np.ndarray, numbers: Ints) -> bool:
    """Numbers, quoted or not. False if one is more than plain digits, has a leading zero or is too large."""
    for row in range(len(places)):
        if row % _AHEAD == 0 and not _fetch(text, places, row):
            return False
        if not places[row, 1]:
            continue
        quoted = text[places[row, 0]] == _QUOTE
        begin, end = places[row, 0] + quoted, places[row, 1] - quoted
        if not 0 < end - begin <= 19 or (text[begin] == _ZERO and end - begin > 1):
            return False
        number = np.uint64(0)
        for at in range(begin, end):
            digit = _DIGITS[text[np.uint64(at)]]
            if digit > 9:
                return False
            number = number * np.uint64(10) + digit
        if number > _LARGEST:
            return False
        numbers[row] = number
    return True


@plain_kernel
def number_texts(text: np.ndarray, places: np.ndarray, slots: np.ndarray, numbers: Ints) -> None:
    """Numbers the distinct texts as they first come. `slots` is an empty hash table whose size is a power of two."""
    count = 0
    for row in range(len(places)):
        if row % _AHEAD == 0:
            numbers[-1] = _fetch(text, places, row)  # Overwritten in its turn.
        begin, length, slot = places[row, 0], places[row, 1] - places[row, 0], 0
        for at in range(begin, begin + length):
            slot = (slot ^ text[np.uint64(at)]) * _FNV_PRIME
        slot ^= slot >> 24
        while True:
            slot = (slot + 1) & (len(slots) - 1)
            other = slots[slot] - 1
            if other < 0:
                slots[slot], numbers[row], count = row + 1, count, count + 1
                break
            first = places[other, 0]
            if places[other, 1] - first == length:
                differs = 0
                for offset in range(length):
                    differs |= text[np.uint64(first + offset)] ^ text[np.uint64(begin + offset)]
                if not differs:
                    numbers[row] = numbers[other]
                    break
