"""A container's log reads as the program's own does."""

import json

import pytest

from opana.base.errors import OpanaError
from opana.collectors.io.source import Source
from tests.support.request_logs import WRITERS, Reading, lines, workload

WHEN = "2025-06-17T12:09:00.123456789Z"
REQUESTS = workload(12)


def docker(text: str, stream: str = "stdout") -> str:
    return json.dumps({"log": text, "stream": stream, "time": WHEN}, separators=(",", ":"))


WRAPPERS = {
    "docker": lambda line: docker(f"{line}\n"),
    "docker, trimmed": docker,
    "docker with a terminal, in parts": lambda line: f"{docker(line[:9])}\n{docker(line[9:] + chr(13) + chr(10))}",
    "cri in parts": lambda line: f"{WHEN} stdout P {line[:9]}\n{WHEN} stderr F\n{WHEN} stdout F {line[9:]}",
    "kubectl": lambda line: f"[pod/shop-5f/app] {WHEN} {line}",
    "timestamps": lambda line: f"{WHEN} {line}",
    "compose": lambda line: f"shop-web-1  | {line}",
}


@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
@pytest.mark.parametrize("size", [40, 1 << 20])
def test_the_lines_come_out_bare(wrap, size):
    bare = WRITERS["nginx keys"].text(REQUESTS).splitlines()
    source = Source.of_bytes(lines(*map(wrap, bare)).encode(), "input")
    assert [line for chunk in source.chunks(size) for line in chunk.lines() if line] == bare
    assert [line for line in source.head_lines if line] == bare


@pytest.mark.parametrize("number", range(len(WRITERS)), ids=list(WRITERS))
def test_any_format_can_be_inside(number):
    writer, wrap = list(WRITERS.values())[number], list(WRAPPERS.values())[number % len(WRAPPERS)]
    text = writer.text(REQUESTS)
    wrapped = Reading(lines(*map(wrap, text.splitlines())))
    assert (wrapped.format.name, wrapped.skipped, wrapped.requests) == (writer.format, 0, Reading(text).requests)


def test_lines_keep_their_numbers():
    text = lines(docker("one "), docker("two\n"), docker("three\n"))
    assert list(Source.of_bytes(text.encode(), "input").lines()) == [(1, ""), (2, "one two"), (3, "three")]


def test_a_line_whose_last_part_never_came_is_skipped():
    *whole, last = WRITERS["apache"].text(REQUESTS).splitlines()
    reading = Reading(lines(*(docker(f"{line}\n") for line in whole), docker(last[:60])))
    assert (len(reading.requests), reading.skipped) == (len(whole), 1)


def test_parts_cannot_add_up_past_the_longest_line():
    source = Source.of_bytes(lines(*[docker("x" * 100)] * 20, docker("\n")).encode(), "input")
    with pytest.raises(OpanaError, match="longer than the limit"):
        list(source.chunks(200, longest=1000))


@pytest.mark.parametrize("line", [f'{WHEN} 10.0.0.1 "GET /a HTTP/1.1" 200 0.250', "web-1 | 1750161600 | 12 | ok"])
def test_what_only_looks_like_a_prefix_stays(line):
    assert Source.of_bytes(lines(line, line).encode(), "input").head_lines == [line, line]
