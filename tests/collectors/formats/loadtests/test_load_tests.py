import json

import pytest

import opana
from opana.base.errors import OpanaError
from tests.support.request_logs import Reading, lines

T0 = 1750161600_000
JTL = "timeStamp,elapsed,label,responseCode,responseMessage,threadName,dataType,success,allThreads"


def sample(start: int, elapsed: int, label: str, thread: int = 1, message: str = "OK", users: int = 1) -> str:
    return f"{T0 + start},{elapsed},{label},200,{message},Group 1-{thread},text,true,{users}"


@pytest.mark.parametrize("chunk_size", [70, 7000])
def test_jmeter_subsamples_and_transactions_are_not_requests(chunk_size):
    text = lines(
        JTL,
        sample(0, 700, "sign in"),
        sample(0, 300, "sign in-0"),
        sample(100, 50, "step", thread=2),
        sample(300, 400, "sign in-1"),
        sample(310, 20, "sign in-1-0"),
        sample(150, 60, "step-2", thread=2),
        sample(0, 700, "visit", message='"Number of samples in transaction : 1,\nnumber of failing samples : 0"'),
    )
    reading = Reading(text, chunk_size=chunk_size)
    assert (reading.names, reading.durations, reading.skipped) == (["sign in", "step", "step-2"], [0.7, 0.05, 0.06], 0)


def test_jmeter_with_no_header_and_as_unfinished_xml():
    headless = lines(f"{T0},700,sign in,200,OK", f"{T0},300,sign in-0,302,Found")
    markup = lines(
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<testResults version="1.2">',
        f'<sample t="700" ts="{T0}" lb="visit" rm="Number of samples in transaction : 1">',
        f'<httpSample t="700" ts="{T0}" lb="sign in" s="true"><httpSample t="300" ts="{T0}" lb="x"/></httpSample>',
        "</sample>",
    )
    for text in (headless, markup):
        assert [(each.start, each.duration, each.name) for each in Reading(text).requests] == [(0, 0.7, "sign in")]


def test_jmeter_xml_may_declare_no_entities():
    with pytest.raises(OpanaError, match="DOCTYPE"):
        Reading('<!DOCTYPE a SYSTEM "a.dtd"><testResults/>\n')


def test_jmeter_stamps_are_ends_when_a_thread_would_overlap_itself():
    ends_and_times = [(900, 900), (1000, 100), (1900, 900), (2000, 100), (2900, 900), (3000, 100)]
    reading = Reading(lines(JTL, *(sample(end, elapsed, "a") for end, elapsed in ends_and_times)))
    assert ([each.start for each in reading.requests], reading.codes) == ([0, 0.9, 1, 1.9, 2, 2.9], {"assumed-end"})


def test_think_time_follows_from_a_load_tests_users(tmp_path):
    # Five users, each of whom waits 0.2 s for a reply and then thinks for 0.8 s.
    rows = [sample(1000 * n + 200 * user, 200, "a", user, users=5) for n in range(60) for user in range(5)]
    (path := tmp_path / "run.jtl").write_text(lines(JTL, *rows))
    result = opana.analyze(path).to_dict()
    assert (result["users"], result["think"]) == pytest.approx((5, 0.8))


def test_k6_counts_a_request_once_and_stamps_its_end():
    rows = ["http_reqs,1750161609,1.000000", "http_req_duration,1750161609,4000.000000", "vus,1750161605,3.000000"]
    reading = Reading(lines("metric_name,timestamp,metric_value", *rows, "vus,1750161609,3.000000"))
    assert [(each.start, each.duration) for each in reading.requests] == [(5.5, 4.0)]
    assert reading.total("user_time") == 15


def test_k6_json_takes_points_only():
    tags = {"name": "pay", "status": "409", "expected_response": "false"}
    point = {"time": "2025-06-17T09:00:02.25-03:00", "value": 250, "tags": tags}
    records = [{"type": "Metric", "data": {"type": "trend"}}, {"type": "Point", "data": point}]
    reading = Reading(lines(*(json.dumps(record | {"metric": "http_req_duration"}) for record in records)))
    assert ([(e.start, e.duration, e.name, e.failed) for e in reading.requests], reading.skipped) == (
        [(2, 0.25, "pay", True)],
        0,
    )


@pytest.mark.parametrize(
    "line",
    [
        f"REQUEST\tBrowse\t12\t\tfront page\t{T0}\t{T0 + 340}\tKO\ttimed out",
        f"REQUEST\tgroup\tfront page\t{T0}\t{T0 + 340}\tKO\t ",
        f"Browse\t12\tREQUEST\t\tfront page\t{T0}\t{T0 + 1}\t{T0 + 300}\t{T0 + 340}\tKO\t ",
    ],
    ids=["2.3", "3.10", "2.1"],
)
def test_gatling_layouts(line):
    reading = Reading(lines("RUN\tSim\tsim\t1\t \t3.9", line, f"GROUP\tgroup\t{T0}\t{T0 + 340}\t340\tOK"))
    assert [(e.start, e.duration, e.name, e.failed) for e in reading.requests] == [(0, 0.34, "front page", True)]
    assert reading.skipped == 0


def test_gatling_users_come_and_go():
    events = [f"USER\tA\tSTART\t{T0}", f"USER\tA\t7\tSTART\t{T0 + 1000}\t{T0 + 1000}", f"USER\tA\tEND\t{T0 + 4000}"]
    events += [f"USER\tA\t7\tEND\t{T0 + 1000}\t{T0 + 2000}", f"REQUEST\t\ta\t{T0}\t{T0 + 4000}\tOK"]
    assert Reading(lines(*events)).total("user_time") == pytest.approx(5)


def test_a_binary_gatling_log_is_refused():
    with pytest.raises(OpanaError, match=r"binary simulation\.log"):
        Reading(b"\0\0\0\0\x063.14.3\0\0\0\0\x03Sim\0\x01\x97")


def locust(*rows: tuple) -> str:
    header = "Timestamp,User Count,Type,Name,Total Request Count,Total Failure Count,Total Average Response Time"
    return lines(header, *(",".join(map(str, (1750161600 + second, *rest))) for second, *rest in rows))


def test_locust_totals_become_steps_even_across_a_reset():
    snapshots = [(0, 4, 0, 0, 0), (1, 4, 10, 0, 100), (3, 4, 30, 1, 200), (4, 4, 5, 0, 400)]
    reading = Reading(locust(*((second, users, "", "Aggregated", *totals) for second, users, *totals in snapshots)))
    assert reading.counters["C"].tolist() == [10, 20, 5]
    assert reading.counters["W"].tolist() == pytest.approx([1, 5, 2])
    assert (reading.total("errors"), reading.total("user_time")) == (1, 16)


def test_locust_full_history_gives_classes_and_counts_nothing_twice():
    reading = Reading(
        locust(
            (1, 2, "GET", "/a/1", 2, 0, 100),
            (1, 2, "", "Aggregated", 2, 0, 100),
            (2, 2, "GET", "/a/1", 3, 0, 100),
            (2, 2, "GET", "/a/2", 1, 0, 100),
            (2, 2, "POST", "pay", 1, 0, 600),
            (2, 2, "", "Aggregated", 5, 0, 200),
        )
    )
    counters = reading.counters
    assert {name: counters["C"][counters.has("class", name)].sum() for name in ("GET /a/:id", "pay")} == {
        "GET /a/:id": 4,
        "pay": 1,
    }
    assert (reading.total("C"), reading.total("W")) == (5, pytest.approx(1))


def test_locusts_summary_points_to_its_history():
    with pytest.raises(OpanaError, match="_stats_history"):
        Reading(lines("Type,Name,Request Count,Failure Count,Average Response Time", "GET,/,10,0,12.5"))
