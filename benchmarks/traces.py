"""`analyze` on a million OTLP spans, beside a plain pass of json.loads over the file."""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.measuring import OPANA, Row, faster, race, smaller
from benchmarks.otlp_traces import write_trace_a_line, write_traces

PLAIN_PASS = "import json, sys\nfor line in open(sys.argv[1], 'rb'): json.loads(line)"
SHAPES = {
    "in batches": write_traces,
    "a trace a line": partial(write_trace_a_line, attributes=True),
    "a trace a line, no attributes": partial(write_trace_a_line, attributes=False),
}


def rows(scratch: Path) -> Iterator[Row]:
    for shape, write in SHAPES.items():
        write(traces := scratch / "traces.jsonl", 1_000_000)
        ours, theirs = race([OPANA, "analyze", traces], [sys.executable, "-c", PLAIN_PASS, traces])
        work = f"`analyze`, 1 million OTLP spans, {shape} ({traces.stat().st_size / 1e6:.0f} MB)"
        yield faster(work, ours.seconds, "`json.loads` of each line", theirs.seconds, 1 / 2)
        yield smaller("The same", ours.megabytes, 1000)
