"""The compiled way through large OTLP files against the decoder, which reads small ones."""

import json
import random
import re
import subprocess
import sys

import numpy as np
import pytest

from opana.collectors.counting.spans.ids import IdIndex
from opana.collectors.formats.traces import otlp_json
from opana.collectors.formats.traces.otlp_columns import scanned_batch
from opana.collectors.formats.traces.otlp_messages import DOCUMENTS
from tests.support.spans import read_traces

KEYS = ["peer.service", "server.address", "url.full", "http.url", "db.system", "rpc.service", "http.route", "url.path"]
KEYS += ["sampler.type", "sampler.param", "SampleRate", "service.name", "note"]
TEXTS = ["", "db", "10.0.0.1", "http://a/x", "http://b:80/y?z", "/x", "probabilistic", 'é "q" \\ \n']
VALUES = [{"stringValue": text} for text in TEXTS] + [{}, None, {"arrayValue": {"values": [{"boolValue": True}]}}]
VALUES += [{"intValue": "4"}, {"intValue": 0}, {"doubleValue": 0.25}, {"doubleValue": -1e-7}]
JUNK = ["null", "-1", "0", "01", "1.", "1e400", "9" * 19, "9" * 40, '""', "[]", "{}", "true", "nul", "", "\n", ",", "}"]
JUNK += [
    "]",
    ":",
    '"',
    '"\\ud800"',
    '"\\u12"',
    '"\\x"',
    '"\t"',
    '"007"',
    '"1e3"',
    '"n\\u0061me"',
    '"batches"',
    "[" * 99,
]


def odd_lines(seed, lines):
    """Valid OTLP, with every field sometimes missing and in every spelling."""
    draw = random.Random(seed)
    spell = draw.choice(["{:016x}", "{:032X}", "{:x}", "AAAAAAAAA{:02}="]).format

    def some(**fields):
        kept = [pair for pair in fields.items() if draw.random() < 0.93]
        return dict(draw.sample(kept, len(kept)))

    def attributes():
        return [some(key=draw.choice(KEYS), value=draw.choice(VALUES)) for _ in range(draw.randrange(5))]

    def span():
        start = 1_772_359_200 * 10**9 + draw.randrange(10**10)
        return some(
            traceId=spell(draw.randrange(9)),
            spanId=spell(draw.randrange(30)),
            parentSpanId=draw.choice(["", None, spell(draw.randrange(30))]),
            traceState=draw.choice(["", None, "ot=th:c"]),
            name=draw.choice(["GET", "post", "work", None, TEXTS[-1]]),
            kind=draw.choice([1, 2, 3, 3, 4, 5, None, "SPAN_KIND_CLIENT"]),
            startTimeUnixNano=draw.choice([str, int])(start),
            endTimeUnixNano=str(draw.choice([0, start + 10**6, start + 10**8])),
            attributes=attributes(),
            status=draw.choice([{}, None, {"code": 2}, {"code": "STATUS_CODE_ERROR", "message": "}"}]),
            links=[{"traceId": "ff", "spanId": "ee", "attributes": attributes()}],
        )

    def group():
        scopes = [some(scope={"name": "x"}, spans=[span() for _ in range(draw.randrange(4))]) for _ in range(2)]
        return some(resource=some(attributes=attributes()), scopeSpans=scopes)

    style = {"separators": draw.choice([(",", ":"), (", ", ": ")]), "ensure_ascii": draw.random() < 0.5}
    return [json.dumps({"resourceSpans": [group(), group()]}, **style) + "\n" for _ in range(lines)]


def contents(batch):
    return batch.stated_rates, {name: column.tolist() for name, column in vars(batch.spans).items()}


def decoded(data):
    return contents(otlp_json._to_batch(DOCUMENTS.decode_lines(data)))


@pytest.mark.parametrize("seed", range(12))
def test_the_scanner_reads_valid_spans_as_the_decoder_does(seed):
    data = "".join([*odd_lines(seed, 60), '{"resourceLogs": []}\n\n']).encode()
    assert contents(scanned_batch(data)) == decoded(data)


def test_the_scanner_takes_no_damaged_text_that_the_decoder_refuses_or_reads_otherwise():
    draw, taken = random.Random(0), 0
    for seed in range(30):
        words = re.findall(r'"(?:[^"\\]|\\.)*"|[\w.-]+|\S', odd_lines(seed, 1)[0])
        for _ in range(40):
            damaged = list(words)
            damaged[draw.randrange(len(words))] = draw.choice([*JUNK, *draw.choices(words, k=20)])
            data = "".join([*damaged, "\n"]).encode()
            if (batch := scanned_batch(data)) is not None:
                assert contents(batch) == decoded(data), data
                taken += 1
    assert 100 < taken < 1000


def test_a_line_cut_anywhere_is_left_to_the_decoder():
    line = odd_lines(1, 1)[0].strip().encode()
    assert all(scanned_batch(line[:cut] + b"\n") is None for cut in range(1, len(line)))


def test_a_file_gives_the_same_counters_and_warnings_either_way(monkeypatch):
    lines = odd_lines(2, 80)
    lines[30], lines[50] = lines[30][:99] + "\n", lines[50].replace("resourceSpans", "batches")
    expected = read_traces("".join(lines), chunk_size=20_000)
    monkeypatch.setattr(otlp_json, "SCANNED_FROM", 0)
    found = read_traces("".join(lines), chunk_size=20_000)
    assert found.table == expected.table
    assert (found.warnings, found.origins) == (expected.warnings, expected.origins)


def test_a_new_process_runs_the_cached_scanner_without_the_compilers_imports():
    line = odd_lines(3, 1)[0].encode()
    script = f"""import sys
from opana.collectors.formats.traces.otlp_columns import scanned_batch
print(scanned_batch({line!r}).spans.end.tolist(), "scipy.linalg" in sys.modules)"""
    expected = f"{scanned_batch(line).spans.end.tolist()} False\n"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == expected


@pytest.mark.parametrize("size", [0, 1, 5000])
@pytest.mark.parametrize("repeats", [False, True])
def test_an_index_finds_each_ids_first_place(size, repeats):
    draw = np.random.default_rng(size)
    pool = draw.integers(2**64, size=2 * size + 1, dtype=np.uint64)
    ids = draw.choice(pool, size, replace=repeats)
    first = {value: place for place, value in reversed(list(enumerate(ids.tolist())))}
    index = IdIndex(ids)
    assert index.find(pool).tolist() == [first.get(value, -1) for value in pool.tolist()]
    assert index.has_repeats == (len(first) < size)
