"""Reading on Dask workers, with the same readers and the same counting as on one machine.

Each file, or byte range of one, becomes a ledger that stays on its worker. Then each slab of time is counted from the
ledgers that reach into it. Every step is a pure task, so Dask repeats whatever a lost worker held.
"""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import groupby
from typing import Any

from opana.base.errors import OpanaError
from opana.base.progress import report_progress
from opana.collectors.counting.parsed import ParsedInput
from opana.collectors.counting.requests.plan import CountingPlan
from opana.collectors.counting.requests.store import PackedVisits, RequestOverview, RequestStore
from opana.collectors.counting.requests.window_sums import CONTEXT
from opana.collectors.execution.jobs import ReadJob
from opana.collectors.execution.local import LocalExecutor, parse_input
from opana.collectors.io.discovery import NEEDS_EXTRA
from opana.counters.counters import Counters
from opana.counters.windows import Windows

LOCAL = "local"
LARGEST_PART = 128 << 20  # Bytes.
SMALLEST_PART = 1 << 20
PATIENCE = 15  # Seconds to wait for the scheduler, and again for its first worker.

Reaped = tuple[ParsedInput, RequestStore]


class DaskExecutor(LocalExecutor):
    def __init__(self, address: str) -> None:
        super().__init__()
        self._address = address
        self._stack = ExitStack()
        self._client: Any = self._stack.enter_context(_connected(address))
        self._ledgers: list[tuple[Any, RequestOverview]] = []  # A future of each Reaped that holds visits.

    def read(self, jobs: Sequence[ReadJob]) -> list[ParsedInput]:
        threads = sum(self._client.nthreads().values()) or 1
        size = min(max(sum(job.source.size for job in jobs) // (4 * threads), SMALLEST_PART), LARGEST_PART)
        parts = [(job, part) for job in jobs if job.source.name != "-" for part in _parts(job, size)]
        reaped = [self._client.submit(_reap_part, part, pure=False) for _, part in parts]
        summaries = self._results("Reading", [self._client.submit(_summary, each, pure=False) for each in reaped])
        self._ledgers = [(each, overview) for each, (_, overview) in zip(reaped, summaries, strict=True) if overview]
        pairs = zip(parts, (parsed_input for parsed_input, _ in summaries), strict=True)
        whole = {key: _whole([(p, h) for (_, p), h in group]) for key, group in groupby(pairs, lambda x: id(x[0][0]))}
        return [whole.get(id(job)) or parse_input(job, self.store) for job in jobs]

    def overview(self) -> RequestOverview | None:
        parts = [overview for _, overview in self._ledgers] + ([self.store.overview()] if self.store else [])
        return RequestOverview.merge(parts) if parts else None

    def count(self, tally: CountingPlan) -> Counters:
        shared = self._client.submit(_same, tally, pure=False)
        counted = []
        for slab in tally.slabs():
            near = [reaped for reaped, overview in self._ledgers if _reaches(overview, slab)]
            fetched = [self._client.submit(_fetch, shared, reaped, slab, pure=False) for reaped in near]
            here = tally.fetch(self.store, slab) if self.store else []
            counted.append(self._client.submit(_count, shared, [here, *fetched], slab, pure=False))
        return tally.finish(self._results("Counting", counted))

    def close(self) -> None:
        self._ledgers = []
        self._stack.close()

    def _results(self, task: str, futures: Sequence[Any]) -> list[Any]:
        results: list[Any] = []
        for future in futures:
            report_progress(task, len(results), len(futures))
            try:
                results.append(future.result())
            except Exception as error:  # Whatever ended a task or the connection comes back as its own type.
                remedy = "Check that the workers have this version of opana, can read the inputs, and have memory."
                raise OpanaError(f"the cluster at {self._address} failed: {error!r:.300}", remedy) from error
            if isinstance(results[-1], OpanaError):
                raise results[-1]
        return results


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client, LocalCluster
    except ImportError as error:
        raise OpanaError("--cluster needs Dask", NEEDS_EXTRA) from error
    with ExitStack() as stack:
        try:
            target = address
            if address == LOCAL:
                local = LocalCluster(host="127.0.0.1", dashboard_address=None, silence_logs=logging.CRITICAL)
                target = stack.enter_context(local)
            client = stack.enter_context(Client(target, timeout=PATIENCE, set_as_default=False))
            client.wait_for_workers(1, timeout=PATIENCE)
        except (OSError, ValueError, RuntimeError) as error:
            remedy = "Start `dask scheduler` and `dask worker ADDRESS`, or give --cluster local."
            raise OpanaError(f"no scheduler with workers answers at {address}", remedy) from error
        yield client


def _parts(job: ReadJob, size: int) -> list[ReadJob]:
    source = job.source
    if not job.format.splittable or source.size <= size or not source.can_split:
        return [job]
    return [replace(job, source=source.part(at, min(at + size, source.size))) for at in range(0, source.size, size)]


def _whole(parts: Sequence[tuple[ReadJob, ParsedInput]]) -> ParsedInput:
    """A part numbers its lines from its own start, so those before it are counted to place a skipped one."""
    whole = ParsedInput.of_parts([parsed_input for _, parsed_input in parts])
    source = next((job.source for job, parsed_input in parts if parsed_input.lines.first_skipped), None)
    if source and source.byte_range and whole.lines.first_skipped:
        before = sum(chunk.data.count(b"\n") for chunk in source.part(0, source.byte_range[0]).chunks())
        number, text = whole.lines.first_skipped
        whole.lines = replace(whole.lines, first_skipped=(before + number, text))
    return whole


def _reaches(overview: RequestOverview, slab: Windows) -> bool:
    activity = overview.activity
    return bool(activity.first_start[0] <= slab.end[-1] and activity.last_end.max() >= slab.start[0] - CONTEXT)


def _reap_part(job: ReadJob) -> Reaped | OpanaError:
    """Bad input is returned, not raised, so that no worker logs a traceback for it."""
    store = RequestStore(may_spill=False)
    try:
        parsed_input = parse_input(job, store)
    except OpanaError as error:
        error.line = error.line if job.source.starts_at_top else None
        return error
    if store:
        store.overview()
    return parsed_input, store


def _summary(reaped: Reaped | OpanaError) -> tuple[ParsedInput, RequestOverview | None] | OpanaError:
    if isinstance(reaped, OpanaError):
        return reaped
    parsed_input, store = reaped
    return parsed_input, store.overview() if store else None


def _same(tally: CountingPlan) -> CountingPlan:
    return tally


def _fetch(tally: CountingPlan, reaped: Reaped, slab: Windows) -> list[PackedVisits]:
    return tally.fetch(reaped[1], slab)


def _count(tally: CountingPlan, fetched: list[list[PackedVisits]], slab: Windows) -> Counters:
    return tally.count([records for part in fetched for records in part], slab)
