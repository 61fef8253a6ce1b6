"""A last line with no newline is skipped where a cut shows, and otherwise read as any other."""

import pytest

from tests.support.request_logs import WRITERS, Reading, lines, workload

OPENING = '10.0.0.1 - - [17/Jun/2025:12:00:00 +0000] "GET /a HTTP/1.1" 200 5 "-" "probe"'
START = "2025-06-17T12:00:00.250Z"


def log(*endings: str) -> str:
    return "\n".join(f"{OPENING} {ending}" for ending in endings)


def table(header: str, opening: str, *cells: str) -> str:
    return lines(header) + "\n".join(f"{opening},{cell}" for cell in cells)


def seconds(*cells: str) -> str:
    return table("start,duration_s", START, *cells)


@pytest.mark.parametrize(
    "text",
    [
        log(*["rt=0.125"] * 4, "rt=0.0"),
        log(*["0.125 0.120"] * 4, "0.125 0.1"),
        log(*["0.125 0.120"] * 4, "0.125"),
        log(*["rt=0.125 urt=0.120"] * 4, "rt=0.125 urt="),
        WRITERS["alb"].text(workload(5)).removesuffix("\n")[:-12],
        seconds("0.125", "0.250", "1.375", "0.500", "0.12"),
        seconds("0.125", "0.251", "1.375", "0.503", "0.1"),
        seconds("0.125", "0.251", "1.375", "0.503", "0."),
        table("start,duration", START, "12ms", "250ms", "7ms", "31ms", "25"),
        table("duration_ms,start", "12", *[START] * 4, START[:-8]),
        table("duration_ms,start", "12", *["1750161600"] * 4, "175016160"),
    ],
)
def test_a_cut_that_shows(text):
    reading = Reading(text)
    assert (len(reading.requests), reading.skipped) == (4, 1)


@pytest.mark.parametrize(
    "text",
    [
        *(writer.text(workload(30)).removesuffix("\n") for writer in WRITERS.values()),
        log(*["0.125 0.120"] * 4, "0.125 -"),
        seconds("0.125", "0.251", "1.375", "0.503", "0.12"),
        seconds("0.125", "2", "1.375", "0.5", "3"),
        table("start,duration_ms,name", f"{START},5", *["add item"] * 4, "add"),
    ],
)
def test_a_whole_file_reads_as_it_does_with_a_newline(text):
    bare, clean = Reading(text), Reading(f"{text}\n")
    assert (bare.requests, bare.skipped, bare.codes - {"last-line"}) == (clean.requests, 0, clean.codes)


@pytest.mark.parametrize("write", [log, lambda *cells: table("start,duration_us", START, *cells)])
@pytest.mark.parametrize(
    ("lines_before", "last", "is_warned"), [(5, "41", True), (5, "39000", False), (500, "41", False)]
)
def test_a_whole_number_is_kept_and_warned_of_only_where_it_could_move_the_mean(write, lines_before, last, is_warned):
    reading = Reading(write(*["41250"] * lines_before, last))
    assert reading.durations[lines_before:] == [int(last) / 1e6]
    assert ("last-line" in reading.codes) == is_warned
