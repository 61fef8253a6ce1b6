"""The journal: the file that a measurement is written to as it happens, so that a crash loses only the last sample.

Each line is a JSON record, or a line of the followed log after `>`. A sample follows its interval's log lines.
"""

import json
import os
from itertools import count
from pathlib import Path
from typing import Annotated

import msgspec

from opana.base.errors import OpanaError
from opana.base.times import LATEST_TIME
from opana.base.warnings import ResultWarning
from opana.collectors.live.sampler import IntervalUsage

VERSION = 1
SUFFIX = ".journal"
LOG_MARK = b">"


class _Record(msgspec.Struct, tag_field="opana", omit_defaults=True):
    pass


class JournalHeader(_Record, tag="journal"):
    """A journal's first record: the host, and how to read the followed log."""

    version: int
    host: str
    utc_offset: Annotated[int, msgspec.Meta(gt=-86400, lt=86400)]  # Seconds. The zone of log stamps that name none.
    log: str | None = None
    log_header: str = ""  # The lines at the log's top that say how to read the rest.
    format: str | None = None
    log_format: str | None = None


class JournalSample(_Record, tag="sample"):
    """One interval's usage of every resource, and the number of lines that the log gained in it."""

    start: float
    end: float
    usage: list[IntervalUsage]
    log_lines: int = 0

    def __post_init__(self) -> None:
        amounts = (amount for usage in self.usage for amount in usage.values.values())
        if not (0 < self.start < self.end < LATEST_TIME and all(0 <= amount < 1e15 for amount in amounts)):
            raise ValueError("a sample's times or amounts are impossible")


class JournalNote(_Record, tag="note"):
    """A warning raised during the measurement."""

    warning: ResultWarning = msgspec.field(name="caveat")  # Its key in the file.


Record = JournalHeader | JournalSample | JournalNote


class JournalWriter:
    """Writes a new journal. It adds the suffix to a name, and never replaces one that an earlier crash left."""

    def __init__(self, beside: Path, header: JournalHeader) -> None:
        self.path, descriptor = _create(beside)
        self._file = os.fdopen(descriptor, "wb")
        self.samples = 0
        self._warnings: set[ResultWarning] = set()
        self._write(header)

    def add_log_lines(self, lines: bytes) -> None:
        self._file.write(LOG_MARK + lines[:-1].replace(b"\n", b"\n" + LOG_MARK) + b"\n")

    def add_sample(self, sample: JournalSample) -> None:
        self._write(sample)
        self._file.flush()
        self.samples += 1

    def add_warning(self, warning: ResultWarning) -> None:
        if warning not in self._warnings:
            self._warnings.add(warning)
            self._write(JournalNote(warning))

    def close(self) -> None:
        self._file.close()

    def _write(self, record: Record) -> None:
        # Names from the system need not be valid Unicode, which msgspec's own encoder insists on.
        text = json.dumps(msgspec.to_builtins(record), ensure_ascii=False, separators=(",", ":"))
        self._file.write(text.encode(errors="replace") + b"\n")


def _create(beside: Path) -> tuple[Path, int]:
    names = (beside.with_name(f"{beside.name}{f'.{number}' if number > 1 else ''}{SUFFIX}") for number in count(1))
    try:
        path = next(name for name in names if not os.path.lexists(name))
        # It copies a log that other users may not be allowed to read.
        return path, os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0), 0o600)
    except OSError as error:
        cause = f"cannot write a journal beside this file: {error.strerror or error}"
        raise OpanaError(cause, "Choose a folder that has room and is writable.", path=beside) from error
