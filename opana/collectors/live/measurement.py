"""A whole measurement: sample into a journal, replay it into counters, save them, and remove the journal."""

import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from opana.base.errors import OpanaError
from opana.collectors.io.source import Source
from opana.collectors.live.follow import LogFollower
from opana.collectors.live.journal import VERSION, JournalHeader, JournalWriter
from opana.collectors.live.replay import replay
from opana.collectors.live.session import MeasureTarget, SampleCallback, SamplingSession, StopSignal
from opana.collectors.options import ReadOptions
from opana.collectors.read import read_inputs
from opana.collectors.registry import detect_format
from opana.counters.counters import Counters

DEFAULT_INTERVAL = 1.0
MIN_LINES_TO_DETECT = 20  # A log with fewer may hold only start-up messages so far.


@dataclass(frozen=True)
class Measurement:
    """What `measure` was asked to do."""

    target: MeasureTarget
    seconds: float | None  # None for as long as the command runs.
    log: Path | None = None
    output: Path | None = None
    watcher: SampleCallback | None = None

    def take(self, options: ReadOptions) -> Counters:
        stop = StopSignal()
        regrouping = ReadOptions(interval=options.interval, servers=options.servers, sample_rate=options.sample_rate)
        with stop.on_signals(), ExitStack() as files:
            follower = files.enter_context(closing(self._follower(self.log, options))) if self.log else None
            journal = JournalWriter(self._journal_base(), _journal_header(follower, options))
            with _kept_on_failure(journal):
                session = SamplingSession(journal, stop, follower, self.watcher)
                warnings = session.run(self.target, options.interval or DEFAULT_INTERVAL, self.seconds)
                recorded, _ = replay(Source.of_path(journal.path), options)
                counters = read_inputs([recorded + Counters(warnings=tuple(warnings))], regrouping)
                if self.output:
                    counters.save(self.output)
        journal.path.unlink()
        return counters

    def _follower(self, log: Path, options: ReadOptions) -> LogFollower:
        """A format that is unknown is better refused now than after the measurement."""
        must_exist = not self.target.command
        with closing(LogFollower(log, must_exist=must_exist)) as follower:
            lines = follower.header + follower.latest_lines()
        if options.format or lines.count(b"\n") >= MIN_LINES_TO_DETECT:
            try:
                detect_format(Source.of_bytes(lines, str(log)), options)
            except OpanaError as error:
                raise OpanaError(error.cause, error.remedy, path=log) from None
        return LogFollower(log, must_exist=must_exist)

    def _journal_base(self) -> Path:
        if self.output and (self.output.is_file() or not self.output.exists()):
            return self.output
        return Path(tempfile.gettempdir(), f"opana-{time.strftime('%Y%m%d-%H%M%S')}")


def _journal_header(follower: LogFollower | None, options: ReadOptions) -> JournalHeader:
    header = JournalHeader(VERSION, socket.gethostname(), time.localtime().tm_gmtoff)
    if follower:
        header.log, header.log_header = str(follower.path), follower.header.decode(errors="replace")
        header.format, header.log_format = options.format, options.log_format
    return header


@contextmanager
def _kept_on_failure(journal: JournalWriter) -> Iterator[None]:
    try:
        yield
    except OpanaError as error:
        if journal.samples:
            error.remedy = f"{error.remedy} The samples are kept: `opana analyze {journal.path}` reads them.".strip()
        raise
    finally:
        if not journal.samples:
            journal.path.unlink(missing_ok=True)
