"""Detection of a last line that was cut short.

Many whole files also end without a newline, so only a comparison with the other lines can tell.
"""

import re
from collections.abc import Sequence

_NUMERIC = re.compile(r"((?:[A-Za-z][\w-]*[=:])?)(\d*)([\d.,:/TZ+-]*[a-zµ]{0,2})")
_DECIMALS = re.compile(r"[.,](\d*)Z?$")
_DIGITS_OF_A_STAMP = 9
_MIN_COMPARED = 3


def is_line_cut(last: str, earlier: Sequence[str]) -> bool:
    """Only what follows the last quote is compared, since free text comes before it."""
    earlier = [line for line in earlier if line.strip()]
    if _quotes(last) % 2 or (len(earlier) >= _MIN_COMPARED and _quotes(last) < min(map(_quotes, earlier))):
        return True
    return _stops_early(last.rpartition('"')[2], [line.rpartition('"')[2] for line in earlier])


def is_cell_cut(last: str, earlier: Sequence[str]) -> bool:
    """Only in a column of numbers or stamps, since one name may well be the start of another."""
    return all(cell[:1].isdecimal() for cell in earlier) and _stops_early(last, earlier)


def _quotes(line: str) -> int:
    return line.replace('\\"', "").count('"')


def _stops_early(last: str, earlier: Sequence[str]) -> bool:
    """Whether no other text has its shape, and most go on from it."""
    shape, shapes = _shape(last), [_shape(text) for text in earlier]
    longer = [text for text, other in zip(earlier, shapes, strict=True) if other.startswith(shape)]
    if shape in shapes or len(longer) < _MIN_COMPARED or 2 * len(longer) <= len(earlier):
        return False
    return len(last.split()) < len(longer[0].split()) or not _may_be_trimmed(last, longer)


def _shape(text: str) -> str:
    """A whole number's length says nothing, unless it is a stamp. That of its decimals does."""
    shapes = []
    for word in text[:1000].split():
        if (found := _NUMERIC.fullmatch(word)) and (found[1] or found[2]):
            whole = found[2] if len(found[2]) >= _DIGITS_OF_A_STAMP - 1 else found[2][:1]
            shapes.append(found[1] + re.sub(r"\d", "0", whole + found[3]))
        else:
            shapes.append("word")
    return " ".join(shapes)


def _may_be_trimmed(last: str, earlier: Sequence[str]) -> bool:
    """Writers that drop final zeros give 0.12 among 0.123s. Then no number ends in a zero, and few are much shorter."""
    own = found[1] if (found := _DECIMALS.search(last)) else None
    others = [found[1] for text in earlier if (found := _DECIMALS.search(text))]
    if not others or own == "" or any(decimals[1:].endswith("0") for decimals in [own or "", *others]):
        return False
    return min(map(len, others)) - len(own or "") < 2
