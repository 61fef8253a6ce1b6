"""What `measure` costs on Linux once started, beside a bare psutil loop and sar, and its memory over a day."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import psutil

from benchmarks.measuring import OPANA, Row, require
from opana.collectors.live.journal import VERSION, JournalHeader, JournalSample, JournalWriter
from opana.collectors.live.schedule import SystemClocks
from opana.collectors.live.session import MeasureTarget, SamplingSession, StopSignal

START_UP = 10  # Seconds.
WATCHED = 30
MAX_CORE_SHARE = 0.005
DAY = 86_400
WARM_UP = 600  # Samples.
FLAT = 1.0  # Megabytes.
BARE_LOOP = """
import psutil, time
while True:
    psutil.cpu_times(), psutil.disk_io_counters(perdisk=True)
    time.sleep(1)
"""


def rows(scratch: Path) -> Iterator[Row]:
    (log := scratch / "access.log").touch()
    measure = [OPANA, "measure", "--duration", "1d", "-o"]
    alone, with_process, loop, sar = _shares_of_a_core(
        [*measure, scratch / "alone.parquet"],
        [*measure, scratch / "process.parquet", "--pid", os.getpid(), "--log", log],
        [sys.executable, "-c", BARE_LOOP],
        [require("sar"), "-u", "-d", "-q", 1],
    )
    for work, ours, peer, theirs in [
        ("`measure`, one sample a second", alone, "a bare psutil loop", loop),
        ("The same", alone, "sar", sar),
        ("The same with `--pid` and an idle `--log`", with_process, "sar", sar),
    ]:
        figures = (f"{ours:.3%} of a core", peer, f"{theirs:.3%}", f"{ours / theirs:.1f}× the time")
        yield Row(work, *figures, f"under {MAX_CORE_SHARE:.1%}", ours < MAX_CORE_SHARE)
    first, last = _megabytes_over_a_day(scratch)
    yield Row(
        f"`measure`, {DAY:,} samples: growth in memory",
        f"{last - first:+.1f} MB",
        "",
        "",
        "",
        "flat",
        last - first < FLAT,
    )


def _shares_of_a_core(*commands: list[object]) -> list[float]:
    with ExitStack() as stack:
        pids = []
        for words in commands:
            child = subprocess.Popen(list(map(str, words)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            stack.enter_context(child)
            stack.callback(child.terminate)
            pids.append(child.pid)
        time.sleep(START_UP)
        before = [_processor_seconds(pid) for pid in pids]
        time.sleep(WATCHED)
        return [(_processor_seconds(pid) - spent) / WATCHED for pid, spent in zip(pids, before, strict=True)]


def _processor_seconds(pid: int) -> float:
    """From the scheduler's nanoseconds, as the usual counters step by 10 ms. Children count, since sar has one."""
    tree = [pid, *(child.pid for child in psutil.Process(pid).children(recursive=True))]
    threads = (path for member in tree for path in Path(f"/proc/{member}/task").glob("*/schedstat"))
    return sum(int(path.read_text().split()[0]) for path in threads) / 1e9


class _NoWaiting(StopSignal):
    now = 1.8e9

    def wait(self, seconds: float) -> bool:
        self.now += seconds
        return False


def _megabytes_over_a_day(scratch: Path) -> list[float]:
    """Early on and at the end of real samples, taken without the waits between them."""
    stop, sizes = _NoWaiting(), []
    journal = JournalWriter(scratch / "day", JournalHeader(VERSION, "host", 0))

    def watch(sample: JournalSample) -> None:
        if journal.samples in (WARM_UP, DAY):
            sizes.append(psutil.Process().memory_info().rss / 1e6)

    SamplingSession(journal, stop, watcher=watch, clocks=SystemClocks(lambda: stop.now, lambda: stop.now)).run(
        MeasureTarget(), 1.0, DAY
    )
    return sizes
