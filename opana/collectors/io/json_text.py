"""Reader for a file of one or more JSON documents, and the limit on how deeply any JSON may nest."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from opana.base.errors import OpanaError
from opana.collectors.io.source import Source

NOT_DATA = re.compile(rb"\s*(?:$|//|```|#)")  # A line that is blank, a comment or a code fence.
_BETWEEN = re.compile(r"\s*(?:(?:```|//).*\s*)*")  # With what a chat or an editor puts around documents.
MAX_JSON_DEPTH = 200

_ALL_BUT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"\n'))
_DEPTH_CHANGE = np.zeros(256, np.int8)
_DEPTH_CHANGE[list(b"[{")], _DEPTH_CHANGE[list(b"]}")] = 1, -1


def json_documents(source: Source, remedy: str) -> Iterator[Any]:
    """The documents in a row, as when each page or query was appended to the file. `remedy` is for damaged JSON."""
    data = source.document()
    check_json_depth(data, source.name)
    text, at = data.decode(), 0
    while (gap := _BETWEEN.match(text, at)) and gap.end() < len(text):
        try:
            document, at = json.JSONDecoder().raw_decode(text, gap.end())
        except ValueError as error:
            cause = f"this JSON is damaged or cut short: {getattr(error, 'msg', error)}"
            raise OpanaError(cause, remedy, path=source.name, line=getattr(error, "lineno", None)) from None
        yield document


def check_json_depth(data: bytes, name: str, first_line: int = 1, *, by_line: bool = False) -> None:
    """Refuse JSON that nests too deeply. With `by_line`, a line that was cut short does not deepen the next."""
    if b"\\" in data:
        data = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    structure = re.sub(rb'"[^"\n]*"?', b"", data.translate(None, _ALL_BUT_STRUCTURE).replace(b'""', b""))
    marks = np.frombuffer(structure, np.uint8)
    depth = np.cumsum(_DEPTH_CHANGE[marks], dtype=np.int32)
    if by_line and depth.any():
        is_end = marks == ord("\n")
        depth -= np.concatenate([[0], depth[is_end]]).astype(np.int32)[np.cumsum(is_end, dtype=np.int32)]
    if (too_deep := depth > MAX_JSON_DEPTH).any():
        line = first_line + structure.count(b"\n", 0, int(too_deep.argmax()))
        cause = f"this JSON nests deeper than the limit of {MAX_JSON_DEPTH} levels"
        raise OpanaError(cause, "Check that it is the file you meant.", path=name, line=line)
