"""Detection of a file's text encoding, and conversion of its bytes to UTF-8."""

import codecs
import re
from collections.abc import Iterable, Iterator

from opana.base.errors import OpanaError

_UTF8 = "utf-8"
_WESTERN = "cp1252"
_STRAY_BYTES = "opana-western"
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, _UTF8),
]
_OTHER_SCRIPTS = ["cp1251", "cp932", "gb18030", "cp949", "cp950", "euc_jp", "koi8_r", "cp1253", "cp1255", "cp1256"]


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode(_WESTERN, "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_western)


def canonical_encoding(name: str) -> str:
    """Python's own name for an encoding that the user gave."""
    try:
        b"\0\0\0\0".decode(name, "replace")
        return codecs.lookup(name).name.removesuffix("-sig")
    except (LookupError, ValueError) as error:
        raise OpanaError(f"there is no encoding {name!r}", "Give one such as utf-8, utf-16 or cp1252.") from error


def detect_encoding(head: bytes, given: str | None = None) -> str:
    """A byte-order mark decides; then what the user gave; then the bytes themselves."""
    if marked := next((name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)), None):
        return marked
    if given and given not in ("utf-16", "utf-32"):
        return given
    if given == "utf-32":
        return "utf-32-be" if head.startswith(b"\0") else "utf-32-le"
    even, odd = head[0:4000:2], head[1:4000:2]
    for zeros, text, name in [(odd, even, "utf-16-le"), (even, odd, "utf-16-be")]:
        if zeros.count(0) > 0.6 * len(zeros) and text.count(0) < 0.05 * len(text):
            return name
    return "utf-16-le" if given else _narrow_encoding(head)


def _narrow_encoding(head: bytes) -> str:
    if head.isascii() or b"\0" in head:
        return _UTF8
    text = codecs.getincrementaldecoder(_UTF8)("replace").decode(head)
    bad = text.count("\ufffd")
    if bad <= len(text) - len(text.encode("ascii", "ignore")) - bad:
        return _UTF8
    # Western text has its accents singly among plain letters. Statistics on so few of them would pick a page at random.
    high = re.findall(rb"[\x80-\xff]+", head)
    if sum(len(run) for run in high if len(run) > 2) < 0.3 * sum(map(len, high)):
        return _UTF8
    from charset_normalizer import from_bytes

    words = dict.fromkeys(re.findall(rb"[\x80-\xff][\x40-\xff ]*", head[: head.rfind(b"\n") + 1 or None]))
    best = from_bytes(b" ".join(words), cp_isolation=_OTHER_SCRIPTS).best()
    return best.encoding if best else _UTF8


def is_wide(encoding: str) -> bool:
    return encoding.startswith(("utf-16", "utf-32"))


def transcode_to_utf8(blocks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    """UTF-8 passes through unchecked, since only whole lines can be checked: see `valid_utf8`."""
    if encoding == _UTF8:
        yield from blocks
        return
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    for block in blocks:
        yield decoder.decode(block).encode(errors="replace")
    yield decoder.decode(b"", final=True).encode(errors="replace")


def valid_utf8(data: bytes) -> bytes:
    """Whole lines without byte-order marks. A byte that is not UTF-8 is read as Windows' western code page."""
    return data if data.isascii() else data.decode(_UTF8, _STRAY_BYTES).replace("\ufeff", "").encode()
