"""A compiled pass over JSON text that checks its syntax and notes where wanted values begin and end."""

import numpy as np

from opana.base.arrays import Ints
from opana.collectors.formats.traces.plain_kernels import plain_kernel

STRING, INTEGER, FRACTION, HUGE, OBJECT, ARRAY, NULL, BOOLEAN = (1 << bit for bit in range(8))

_DEEPEST = 64
_MOST_DIGITS = 19  # With more, or with an exponent past 99, a number is HUGE: a decoder may find it out of range.
_UNWANTED = -1  # In place of a node.
_REFUSED = 0  # In place of a position.
_QUOTE, _BACKSLASH, _COMMA, _COLON, _MINUS, _PLUS, _POINT, _ZERO, _NINE = b'"\\,:-+.09'
_OPEN_OBJECT, _OPEN_ARRAY, _U, _D, _E, _SEVEN = b"{[ude7"
_TO_CLOSER, _TO_LOWER = 2, 32  # Distances in ASCII.


def _among(members: bytes) -> np.ndarray:
    return np.isin(np.arange(256), list(members))


_BLANK, _ESCAPE, _HEX = _among(b" \t\r\n"), _among(b'"\\/bfnrt'), _among(b"0123456789abcdefABCDEF")
_PLAIN = ~_among(bytes(range(32)) + b'"\\')
_WORDS = np.frombuffer(b"null\0\0true\0\0false\0", np.uint8).reshape(3, 6)


@plain_kernel
def scan(  # noqa: C901 - one loop, since calls that pass these arrays would cost more than the work.
    text: np.ndarray,
    types: Ints,
    tables: Ints,
    children: Ints,
    keys: np.ndarray,
    key_edges: Ints,
    places: np.ndarray,
    rows: Ints,
) -> bool:
    """Fills `places[node, row]`, and counts each table's rows. The newline that ends the text stops every inner loop.

    Whatever it is not sure of, it refuses: a wanted key that comes twice, an escape in a key, deep nesting.
    Indices are unsigned so that they are not checked for being negative.
    """
    nodes, closers = np.empty(_DEEPEST, np.int64), np.empty(_DEEPEST, np.int64)
    at = depth = 0
    last = len(text) - 1
    is_after_value = is_first = False
    while True:
        while at < last and _BLANK[text[np.uint64(at)]]:
            at += 1
        if at == last:
            return depth == 0
        byte, node = text[np.uint64(at)], 0
        if depth:
            outer, closer = nodes[depth], closers[depth]
            if byte == closer and (is_after_value or is_first):
                at, depth, is_after_value = at + 1, depth - 1, True
                if outer != _UNWANTED:
                    places[outer, rows[tables[outer]] - 1, 1] = at
                continue
            if is_after_value:
                if byte != _COMMA:
                    return False
                at += 1
                while at < last and _BLANK[text[np.uint64(at)]]:
                    at += 1
            node = _UNWANTED
            if closer == _OPEN_OBJECT + _TO_CLOSER:
                if text[np.uint64(at)] != _QUOTE:
                    return False
                begin = at = at + 1
                while _PLAIN[text[np.uint64(at)]]:
                    at += 1
                if text[np.uint64(at)] != _QUOTE or text[np.uint64(at + 1)] != _COLON:
                    return False
                if outer != _UNWANTED:
                    for child in range(children[outer], children[outer + 1]):
                        key = key_edges[np.uint64(child)]
                        if key_edges[np.uint64(child + 1)] - key == at - begin:
                            differs = 0
                            for offset in range(at - begin):
                                differs |= keys[np.uint64(key + offset)] ^ text[np.uint64(begin + offset)]
                            if not differs:
                                node = child
                                break
                at += 2
                while at < last and _BLANK[text[np.uint64(at)]]:
                    at += 1
            elif outer != _UNWANTED:
                node = children[outer]
            byte = text[np.uint64(at)]

        begin, is_after_value, is_first = at, True, False
        if byte == _QUOTE:
            found, at = STRING, at + 1
            while _PLAIN[text[np.uint64(at)]]:
                at += 1
            at = at + 1 if text[np.uint64(at)] == _QUOTE else _after_escapes(text, at)
        elif byte in (_OPEN_OBJECT, _OPEN_ARRAY):
            found, at, depth = OBJECT if byte == _OPEN_OBJECT else ARRAY, at + 1, depth + 1
            if depth == _DEEPEST:
                return False
            nodes[depth], closers[depth], is_after_value, is_first = node, byte + _TO_CLOSER, False, True
        else:
            found, at = _number_or_word(text, at)
        if at == _REFUSED:
            return False
        if node != _UNWANTED:
            rows[node] += tables[node] == node
            row = rows[tables[node]] - 1
            if not types[node] & found or row == places.shape[1] or places[node, row, 1]:
                return False
            if found != NULL:
                places[node, row, 0], places[node, row, 1] = begin, at


@plain_kernel
def _after_escapes(text: np.ndarray, at: int) -> int:
    """The end of a string. Halves of surrogate pairs are refused."""
    while text[at] == _BACKSLASH:
        if text[at + 1] == _U:
            for digit in range(at + 2, at + 6):
                if not _HEX[text[digit]]:
                    return _REFUSED
            if text[at + 2] | _TO_LOWER == _D and text[at + 3] > _SEVEN:
                return _REFUSED
        elif not _ESCAPE[text[at + 1]]:
            return _REFUSED
        at += 2
        while _PLAIN[text[at]]:
            at += 1
    return at + 1 if text[at] == _QUOTE else _REFUSED


@plain_kernel
def _number_or_word(text: np.ndarray, at: int) -> tuple[int, int]:
    """Its type and its end."""
    if text[at] > _NINE:
        for word in range(len(_WORDS)):
            length = 0
            while _WORDS[word, length] and _WORDS[word, length] == text[at + length]:
                length += 1
            if not _WORDS[word, length]:
                return BOOLEAN if word else NULL, at + length
    first = at = at + (text[at] == _MINUS)
    at = whole = at + 1 if text[at] == _ZERO else _after_digits(text, at)
    is_huge = whole - first > _MOST_DIGITS
    if at != _REFUSED and text[at] == _POINT:
        at = _after_digits(text, at + 1)
    if at != _REFUSED and text[at] | _TO_LOWER == _E:
        power = at + 1 + (text[at + 1] == _PLUS or text[at + 1] == _MINUS)
        at = _after_digits(text, power)
        is_huge |= at - power > 2
    return HUGE if is_huge else INTEGER if at == whole else FRACTION, at


@plain_kernel
def _after_digits(text: np.ndarray, first: int) -> int:
    at = first
    while _ZERO <= text[at] <= _NINE:
        at += 1
    return at if at > first else _REFUSED
