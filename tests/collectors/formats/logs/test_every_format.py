"""One workload, written in each format, must come back the same however the file is cut, ordered or damaged."""

import contextlib
import random
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

from opana.base.errors import OpanaError
from opana.collectors.io.source import Source
from opana.counters.schema import SUM_COLUMNS
from tests.support.request_logs import NOON, WRITERS, Reading, workload

REQUESTS = workload(60)
every_format = pytest.mark.parametrize("writer", WRITERS.values(), ids=WRITERS)


def assert_same_counters(one, other):
    keys = ["host", "resource", "class", "start"]
    first, second = (reading.counters.table.sort_by([(key, "ascending") for key in keys]) for reading in (one, other))
    assert first.select(keys).equals(second.select(keys))
    for column in SUM_COLUMNS:
        np.testing.assert_allclose(first[column].to_numpy(), second[column].to_numpy(), atol=1e-9, err_msg=column)


@every_format
def test_the_workload_is_recovered(writer):
    reading = Reading(writer.text(REQUESTS))
    assert (reading.format.name, reading.skipped) == (writer.format, 0)
    assert reading.durations == pytest.approx([request.ms / 1000 for request in REQUESTS])
    starts = [request.start_ms / 1000 - NOON for request in REQUESTS]
    assert [request.start for request in reading.requests] == pytest.approx(starts, abs=writer.step / 2 + 1e-6)
    if writer.format not in ("postgresql", "pgbench"):
        assert reading.names == ["GET /books/:id" if "books" in r.path else "GET /v2/find" for r in REQUESTS]
        assert [request.failed for request in reading.requests] == [request.status == 503 for request in REQUESTS]


@every_format
def test_neither_chunk_size_nor_order_changes_a_counter(writer):
    whole, rng = Reading(writer.text(REQUESTS)), random.Random(1)
    assert_same_counters(whole, Reading(writer.text(REQUESTS), chunk_size=rng.randrange(300, 900)))
    assert_same_counters(whole, Reading(writer.text(rng.sample(REQUESTS, len(REQUESTS)))))


@every_format
def test_byte_ranges_add_up_to_the_file(writer):
    whole = Reading(writer.text(REQUESTS))
    if not whole.format.splittable:
        assert writer.format in ("iis", "postgresql", "jmeter", "k6", "gatling", "requests")
        return
    cuts = [0, *sorted(random.Random(2).sample(range(whole.source.size), 4)), whole.source.size]
    parts = [Reading(whole.source.part(first, last)) for first, last in pairwise(cuts)]
    assert [request for part in parts for request in part.requests] == whole.requests
    assert Counter(call for part in parts for call in part.calls) == Counter(whole.calls)


@every_format
def test_a_last_line_cut_short_is_skipped(writer):
    last = writer.line(REQUESTS[-1])
    reading = Reading(writer.text(REQUESTS[:-1]) + last[: len(last) // 2])
    assert (len(reading.requests), reading.skipped) == (len(REQUESTS) - 1, 1)


@every_format
def test_a_last_line_needs_no_newline(writer):
    assert len(Reading(writer.text(REQUESTS).removesuffix("\n")).requests) == len(REQUESTS)


def damaged(data: bytes, rng: random.Random) -> bytes:
    junk = [
        b'"',
        b"\n",
        b"\0",
        b"\xff\xfe",
        b"-",
        b"9" * 30,
        b"1e999",
        b"{",
        b"[",
        b",",
        b"\t",
        b" ",
        b"\\",
        b"\xc3\xa9",
    ]
    for _ in range(rng.choice([1, 3, 30])):
        at = rng.randrange(len(data) + 1)
        data = data[:at] + rng.choice([*junk, rng.randbytes(3), b""]) + data[at + rng.choice([0, 1, 5, 60]) :]
    return data


@every_format
@pytest.mark.filterwarnings("error")
def test_damage_raises_nothing_but_opana_errors(writer):
    rng = random.Random(3)
    for _ in range(6):
        data = damaged(writer.text(REQUESTS[: rng.choice([1, 8])]).encode(), rng)
        with contextlib.suppress(OpanaError):
            reading = Reading(Source.of_bytes(data, "input"), format=rng.choice([None, writer.format]))
            assert reading.total("C") <= data.count(b"\n") + data.count(b"\r") + 1


@pytest.mark.parametrize("name", [name for name, writer in WRITERS.items() if writer.step == 1])
def test_whole_second_stamps_give_no_busy_time_or_concurrency(name):
    reading = Reading(WRITERS[name].text(REQUESTS))
    assert reading.total("W") == pytest.approx(sum(request.ms for request in REQUESTS) / 1000)
    assert reading.total("B") is None
    assert reading.counters.table["concurrency_time"].null_count == len(reading.counters)
