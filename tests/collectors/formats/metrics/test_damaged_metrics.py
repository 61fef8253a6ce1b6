"""Seeded properties of every format of metrics."""

import json
import random
import re
from contextlib import suppress

import numpy as np
import pytest

from opana import OpanaError
from opana.collectors.io.source import Source
from opana.collectors.options import ReadOptions
from opana.collectors.read import read_inputs
from opana.counters.schema import SUM_COLUMNS

ROUNDS = 40
BANNER = "Linux 6.1.0 (db7) 2025-06-30 _x86_64_ (4 CPU)\n"
DISK = "DEV tps rkB/s wkB/s aqu-sz await %util"


def each(line: str) -> str:
    return "".join(line.replace("#", str(minute)) + "\n" for minute in range(1, 9))


def counter(name, rate, /, **labels):
    values = [[1750000000 + 60 * n, str(rate * n * n)] for n in range(6)]
    return {"metric": {"__name__": name, "instance": "a:1", **labels}, "values": values}


SAMPLES = {
    "sar": f"{BANNER}10:00:00 CPU %user %system %idle\n{each('10:0#:00 all 1#.00 5.00 80.00')}"
    f"10:00:00 {DISK}\n{each('10:0#:00 sda 9.00 1.00 2.00 0.20 20.00 1#.00')}",
    "sadf": "# hostname;interval;timestamp;CPU;%user;%idle\n" + each("db7;60;2025-06-30 10:0#:00 UTC;-1;1#.00;85.00"),
    "iostat": BANNER + each("2025-06-30T10:0#:00+0200\navg-cpu: %user %idle\n1#.00 85.00\nDevice tps %util\nsda 9 1#"),
    "vmstat": "r b bi bo in cs us sy id wa UTC\n" + each("1 0 0 0 9 9 1# 5 80 0 2025-06-30 10:0#:00"),
    "sysstat-json": '{"sysstat": {"hosts": [{"nodename": "a", "number-of-cpus": 2, "statistics": [\n'
    + each('{"timestamp": {"date": "2025-06-30", "time": "10:0#:00", "interval": 60},\n'
           '"cpu-load": [{"cpu": "all", "user": 1#, "idle": 85}]},'),
    "perfmon": '"(PDH-CSV 4.0)","\\\\H\\Processor(0)\\% Processor Time","\\\\H\\PhysicalDisk(0)\\% Idle Time"\n'
    + each('"06/30/2025 10:0#:00.000","1#.5","7#"'),
    "cloudwatch": '{"Label": "CPUUtilization", "Datapoints": [\n'
    + each('{"Timestamp": "2025-06-30T10:0#:00Z", "Average": 1#.5, "Unit": "Percent"},')[:-2] + "]}\n",
    "series": '"Time","user","system","idle","rps","latency"\n' + each("2025-06-30 10:0#:00,1#%,5%,80%,3#,2# ms"),
    "typed": "resource,V,S,U\n" + each("disk#,#,5ms,0.#"),
    "load-table": "users,throughput,latency_ms\n" + each("#,#0.5,100"),
    "prometheus": json.dumps({"status": "success", "data": {"resultType": "matrix", "result": [
        *(counter("node_cpu_seconds_total", 1, mode=mode) for mode in ("user", "system", "idle")),
        *(counter(f"http_request_duration_seconds_{part}", 2, code="200") for part in ("count", "sum")),
        *(counter("http_request_duration_seconds_bucket", 2, le=bound) for bound in ("0.5", "+Inf")),
        counter("container_cpu_usage_seconds_total", 1, name="web"),
    ]}}, indent=0),
}  # fmt: skip
TOKENS = ["", "0", "-1", "1e999", "nan", "9" * 30, "null", "[]", "{}", '"', '"x"', "%", "é", "\n", ",", "true", "99"]


def read(text: str, **options):
    return read_inputs([Source.of_bytes(text.encode(), "input")], ReadOptions(**options))


def totals(counters):
    return {name: np.nansum(counters[name]) for name in ("T", *SUM_COLUMNS)}


def damaged(text: str, draw: random.Random) -> str:
    for _ in range(draw.randint(1, 3)):
        lines, words = text.split("\n"), list(re.finditer(r'"[^"\n]*"|[\w.%]+', text))
        at = draw.randrange(len(lines))
        match draw.randrange(6):
            case 0:
                text = text[: draw.randrange(len(text) + 1)]
            case 1:
                text = "\n".join(lines[:at] + lines[at + draw.randint(1, 8) :])
            case 2:
                text = "\n".join([*lines[:at], draw.choice(lines), *lines[at:]])
            case 3 if words:
                text = text.replace(draw.choice(words)[0], draw.choice(TOKENS))
            case _ if words:
                word = draw.choice(words)
                text = text[: word.start()] + draw.choice(TOKENS) + text[word.end() :]
    return text


@pytest.mark.parametrize("name", SAMPLES)
def test_each_is_detected_and_the_chunk_size_changes_nothing(name, monkeypatch):
    whole = read(SAMPLES[name])
    assert (whole.origins[0].format, whole.origins[0].skipped) == (name, 0)
    chunks = Source.chunks
    monkeypatch.setattr(Source, "chunks", lambda source, size=0, **limits: chunks(source, 37, **limits))
    assert read(SAMPLES[name]).table == whole.table


@pytest.mark.parametrize("name", ["sadf", "perfmon", "series", "load-table"])
def test_the_order_of_rows_that_stand_alone_changes_nothing(name):
    header, *rows = SAMPLES[name].splitlines(keepends=True)
    for seed in range(5):
        shuffled = header + "".join(random.Random(seed).sample(rows, len(rows)))
        assert totals(read(shuffled)) == pytest.approx(totals(read(SAMPLES[name])))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
def test_damage_gives_an_error_of_ours_or_counters_that_can_be_true(name):
    for seed in range(ROUNDS):
        with suppress(OpanaError):
            counters = read(damaged(SAMPLES[name], random.Random(seed)), format=name if seed % 4 else None)
            values = np.array([counters[column] for column in SUM_COLUMNS])
            assert not (np.isinf(values) | (values < 0)).any(), seed
            assert (counters["end"] > counters["start"]).all(), seed
