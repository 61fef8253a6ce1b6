"""Following a log as it grows and is rotated."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import BinaryIO

from opana.base.errors import OpanaError
from opana.base.warnings import ResultWarning
from opana.collectors.io.source import HEAD_BYTES, MAX_LINE_BYTES

BLOCK_BYTES = 256 << 10
MARK_BYTES = 256  # The last bytes read. While they are still in place, the file has only grown.
SAMPLE_BYTES = 16 << 10
MAX_HEADER_LINES = 20
MAX_OPEN_FILES = 3  # A renamed file stays open, as its writer carries on until told to reopen.

_STAMP = re.compile(rb"\d{4}")  # Every request's line has a year or an epoch time; a line of column names has none.


class _Tail:
    """One open file, whatever it is called by now."""

    def __init__(self, file: BinaryIO, position: int = 0) -> None:
        self.file, self.status = file, os.fstat(file.fileno())
        self._position, self._partial_line = position, b""
        self._mark = self._before_position(file)

    def was_truncated(self) -> bool:
        return self._before_position(self.file) != self._mark

    def preceding(self, earliest: int) -> bytes:
        start = self.file.seek(max(self._position - SAMPLE_BYTES, earliest))
        lines = self.file.read(max(self._position - start, 0))
        return lines if start == earliest else lines.partition(b"\n")[2]

    def lines(self, file: BinaryIO | None = None) -> Iterator[bytes]:
        """Blocks of whole lines, up to the file's present end, so that a fast writer cannot hold up the sampling."""
        file = file or self.file
        end = os.fstat(file.fileno()).st_size
        file.seek(self._position)
        while self._position < end and (block := file.read(BLOCK_BYTES)):
            self._position += len(block)
            self._mark = (self._mark + block)[-MARK_BYTES:]
            # A writer that does not append leaves a run of NULs in a truncated file.
            whole, newline, self._partial_line = (self._partial_line + block.replace(b"\0", b"")).rpartition(b"\n")
            self._partial_line = self._partial_line[: MAX_LINE_BYTES // 2]
            if newline:
                yield whole + newline

    def rest_from_copy(self, path: Path) -> Iterator[bytes | ResultWarning]:
        """What was written between the last poll and the truncation is only in the copy."""
        for sibling in path.parent.iterdir():
            if sibling.name.startswith(path.stem) and sibling.name != path.name and sibling.is_file():
                with suppress(OSError), sibling.open("rb", buffering=0) as copy:
                    if self._before_position(copy) == self._mark:
                        yield from self.lines(copy)
                        return
        seen = f"{path} was truncated, and no plain copy of it was found beside it."
        yield ResultWarning("log-truncated", seen, "Up to a second of requests may be missing.")

    def _before_position(self, file: BinaryIO) -> bytes:
        start = file.seek(max(self._position - MARK_BYTES, 0))
        return file.read(self._position - start)


class LogFollower:
    """Gives the lines added to a log from now on, as `tail -F` does."""

    def __init__(self, path: Path, *, must_exist: bool = True) -> None:
        self.path = path
        self.header = b""  # The lines at the top that say how to read the rest.
        self._tails: list[_Tail] = []
        remedy = "Name the file that the server writes its log to."
        if path.exists() and not path.is_file():
            raise OpanaError("--log needs a plain file", remedy, path=path)
        try:
            file = path.open("rb", buffering=0)
        except OSError as error:
            if isinstance(error, FileNotFoundError) and not must_exist:
                return
            raise OpanaError(f"cannot follow this log: {error.strerror}", remedy, path=path) from error
        self.header = _header(file.read(HEAD_BYTES))
        self._tails.append(_Tail(file, _last_line_start(file)))

    def latest_lines(self) -> bytes:
        """Some of the lines that were already there, to tell the format by."""
        return b"".join(tail.preceding(len(self.header)) for tail in self._tails)

    def poll(self) -> Iterator[bytes | ResultWarning]:
        self._open_successor()
        for number, tail in enumerate(self._tails):
            if tail.was_truncated():
                yield from tail.rest_from_copy(self.path)
                tail = self._tails[number] = _Tail(tail.file)
            yield from tail.lines()
        # An open file keeps its room on the disk after it is deleted.
        for number, tail in reversed(list(enumerate(self._tails))):
            if len(self._tails) - number > MAX_OPEN_FILES or not os.fstat(tail.file.fileno()).st_nlink:
                self._tails.pop(number).file.close()

    def close(self) -> None:
        for tail in self._tails:
            tail.file.close()

    def _open_successor(self) -> None:
        # After a rename there may be no file yet, or one whose owner and mode are still to be set.
        with suppress(FileNotFoundError, PermissionError):
            status = self.path.stat()
            if not any(os.path.samestat(status, tail.status) for tail in self._tails):
                self._tails.append(_Tail(self.path.open("rb", buffering=0)))


def _header(head: bytes) -> bytes:
    lines = head.splitlines(keepends=True)[:MAX_HEADER_LINES]
    headings = takewhile(_is_heading, lines)
    return b"".join(headings)


def _is_heading(line: bytes) -> bool:
    return line.endswith(b"\n") and (line.startswith(b"#") or not _STAMP.search(line))


def _last_line_start(file: BinaryIO) -> int:
    start = file.seek(max(os.fstat(file.fileno()).st_size - MAX_LINE_BYTES, 0))
    return start + file.read(MAX_LINE_BYTES).rfind(b"\n") + 1
