"""pgbench's log of transactions (--log). The stamp is the end, and times are microseconds."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow.compute as pc

from opana.base.errors import OpanaError
from opana.base.warnings import ResultWarning
from opana.collectors.counting.parsed import Parsed
from opana.collectors.counting.requests.classes import label_classes
from opana.collectors.formats.format import Format
from opana.collectors.formats.logs.line_readers import batch_of_lines, head_chunk, likeness_of
from opana.collectors.formats.request_rows import RequestRows, read_request_rows
from opana.collectors.io.source import Chunk, Source
from opana.collectors.options import ReadOptions
from opana.collectors.parsing.strings import extract, flags, floats, is_among, lines_of, matches
from opana.collectors.tables.batch import RowBatch

_PATTERN = (
    r"^\d+ \d+ (?P<time>\d+|skipped|failed|serialization|deadlock) (?P<script>\d{1,3}) "
    r"(?P<second>\d{9,10}) (?P<microsecond>\d{1,6})(?: \d+){0,2} *\n"
)
_AGGREGATED = r"^\d{10} \d+( \d+){4,} *\n"


def _split(chunk: Chunk) -> RowBatch:
    columns = extract(lines_of(chunk.data), _PATTERN)
    return batch_of_lines(chunk, columns, flags(columns["time"].is_valid()))


def _is_aggregated(source: Source) -> bool:
    lines = lines_of(head_chunk(source).data)
    return len(lines) > 0 and bool(matches(lines, _AGGREGATED).all())


def _likeness(source: Source, options: ReadOptions) -> float:
    return 0.9 if _is_aggregated(source) else likeness_of(_split(head_chunk(source)), 0.92)


def _interpret(options: ReadOptions, chunk: Chunk) -> RequestRows:
    batch = _split(chunk)
    # Under --latency-limit, a transaction that would start too late is never sent.
    never_sent = is_among(batch["time"], "skipped")
    batch = batch.where(~never_sent)
    duration = floats(batch["time"]) / 1e6
    return RequestRows(
        batch=batch,
        stamp=floats(batch["second"]) + floats(batch["microsecond"]) / 1e6,
        stamp_is_end=True,
        resolution=1e-6,
        duration=duration,
        request_class=label_classes(pc.binary_join_element_wise("script", batch["script"], " "), options.classes),
        failed=np.isnan(duration),
        valid=np.ones(len(batch), bool),
        warnings=(_NEVER_SENT,) if never_sent.any() else (),
    )


def _read(source: Source, options: ReadOptions) -> Iterator[Parsed]:
    if _is_aggregated(source):
        cause = "this pgbench log holds sums for intervals, not transactions"
        raise OpanaError(cause, "Run pgbench with --log and without --aggregate-interval.", path=source.name)
    return read_request_rows(source.chunks(options.chunk_size), partial(_interpret, options))


_NEVER_SENT = ResultWarning(
    "never-sent",
    "pgbench skipped some transactions because it had fallen behind its --rate.",
    "They are not counted, so the load offered was higher than the load shown.",
)

PGBENCH = Format("pgbench", _likeness, _read, splittable=True)
