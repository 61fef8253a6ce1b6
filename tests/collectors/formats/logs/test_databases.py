import json

import pytest

from opana.base.errors import OpanaError
from tests.support.request_logs import Reading, lines


def record(second: float, process: int, message: str) -> str:
    return f"2025-06-17 14:00:{second:06.3f} CEST [{process}] app@shop LOG:  {message}"


def summary(reading: Reading) -> list[tuple]:
    return sorted((request.start, request.duration, request.name) for request in reading.requests)


def test_parse_bind_and_execute_are_one_query_of_their_own_process():
    text = lines(
        record(1.002, 41, "duration: 2.000 ms  parse s1: SELECT * FROM orders WHERE id = $1"),
        record(1.004, 52, "duration: 1.000 ms  statement: COMMIT"),
        record(1.005, 41, "duration: 3.000 ms  bind s1: SELECT * FROM orders WHERE id = $1"),
        record(1.005, 41, "x").replace("LOG:  x", "DETAIL:  parameters: $1 = 'duration: 9.000 ms'"),
        record(1.020, 41, "duration: 15.000 ms  execute s1: SELECT * FROM orders WHERE id = $1"),
    )
    reading = Reading(text)
    assert (summary(reading), reading.skipped) == ([(1.0, 0.02, "SELECT orders"), (1.003, 0.001, "COMMIT")], 0)


def test_a_slow_bind_counts_though_its_execute_was_too_quick_to_log():
    text = lines(
        record(2, 41, "duration: 800.000 ms  bind <unnamed>: SELECT 1"),
        record(30, 41, "duration: 600.000 ms  execute <unnamed>: DELETE FROM carts"),
    )
    reading = Reading(text)
    assert summary(reading) == [(1.2, 0.8, "SELECT"), (29.4, 0.6, "DELETE carts")]
    assert reading.codes == {"slow-only"}


def test_log_statement_and_log_duration_are_joined_by_process():
    text = lines(
        record(1, 41, "statement: /* from app */"),
        "\tupdate \"stock\" set note = 'from here'",
        record(1.001, 52, "duration: 1.000 ms"),
        record(1.002, 52, "duration: 1.000 ms"),
        record(1.002, 52, "execute <unnamed>: INSERT INTO visits VALUES ($1)"),
        record(1.004, 41, "duration: 4.000 ms"),
        record(1.005, 52, "duration: 3.000 ms"),
    )
    assert summary(Reading(text)) == [(1.0, 0.004, "UPDATE stock"), (1.0, 0.005, "INSERT visits")]


def test_log_duration_alone_gives_a_query_for_each_line():
    assert Reading(lines(*(record(n / 10, 41, "duration: 1.000 ms") for n in range(5)))).durations == [0.001] * 5


def test_auto_explain_does_not_count_a_statement_twice():
    plan = [record(1, 41, "duration: 3.900 ms  plan:"), "\tQuery Text: SELECT 1"]
    assert Reading(lines(*plan, record(1, 41, "duration: 4.000 ms  statement: SELECT 1"))).durations == [0.004]
    assert Reading(lines(*plan)).durations == [0.0039]


def test_csvlog_and_json_newest_first():
    csvlog = lines(
        '2025-06-17 12:00:01.004 UTC,"app","shop",41,"[local]",6851.29,3,"SELECT",2025-06-17 11:00:00 UTC,3/0,0,LOG,'
        '00000,"duration: 4.000 ms  statement: SELECT a',
        'FROM ""t""",,,,,,,,,"psql"',
    )
    steps = [("004", "duration: 3.000 ms  execute x: SELECT a FROM t"), ("001", "duration: 1.000 ms  bind x: SELECT a")]
    records = (
        {"timestamp": f"2025-06-17 12:00:01.{ms} UTC", "pid": 41, "error_severity": "LOG", "message": message}
        for ms, message in steps
    )
    for text in (csvlog, lines(*map(json.dumps, records))):
        assert summary(Reading(text)) == [(1.0, 0.004, "SELECT t")]


def test_a_postgresql_log_without_durations_names_the_setting():
    with pytest.raises(OpanaError, match="log_min_duration_statement"):
        Reading(lines(record(1, 41, "checkpoint starting: time")))


def test_pgbench_microseconds_are_not_a_fraction_and_failures_have_no_time():
    reading = Reading(
        lines("3 1 2000 1 1750161601 5000 40", "3 2 skipped 1 1750161602 1 9", "3 3 failed 0 1750161603 0 9")
    )
    assert summary(reading) == [(1.003, 0.002, "script 1"), (3, None, "script 0")]
    assert ([request.failed for request in reading.requests], reading.codes) == ([False, True], {"never-sent"})


def test_pgbench_sums_are_refused():
    with pytest.raises(OpanaError, match="--aggregate-interval"):
        Reading(lines("1750161601 900 880000 990000000 700 2100"))
