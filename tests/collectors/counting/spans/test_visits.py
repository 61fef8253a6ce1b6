"""Visits and own times, worked out by hand for small traces."""

from dataclasses import replace

import pytest

from tests.support.spans import WRITERS, Span, as_otlp, own_ms, read_traces, totals, warning_codes

# web asks stock and price side by side, and stock asks a database that records nothing.
FAN_OUT = [
    Span(1, None, "web", 0, 100, name="GET /basket"),
    Span(2, 1, "web", 10, 60, "client"),
    Span(3, 2, "stock", 12, 58),
    Span(4, 3, "stock", 20, 50, "client", tags={"peer.service": "db"}, failed=True),
    Span(5, 1, "web", 30, 80, "client"),
    Span(6, 5, "price", 31, 79),
    Span(7, 1, "web", 85, 95, "internal"),
]
FAN_OUT_MS = {"system": 100, "web": 30, "stock": 16, "price": 48, "db": 30}


@pytest.mark.parametrize("name", WRITERS)
def test_each_call_is_one_visit_and_parallel_children_count_as_their_union(name):
    counters = read_traces(WRITERS[name](FAN_OUT))
    assert [(origin.format, origin.records, origin.skipped) for origin in counters.origins] == [(name, 7, 0)]
    assert totals(counters, "C") == dict.fromkeys(FAN_OUT_MS, 1)
    assert own_ms(counters) == FAN_OUT_MS
    assert totals(counters, "errors") == dict.fromkeys(FAN_OUT_MS, 0) | {"db": 1}
    assert "own-time-bound" in warning_codes(counters)


@pytest.mark.parametrize("name", WRITERS)
def test_visits_belong_to_the_class_of_their_root(name):
    other = [Span(1, None, "stock", 200, 210, name="GET /items/41", trace=2), Span(2, 1, "web", 201, 204, trace=2)]
    counters = read_traces(WRITERS[name](FAN_OUT + other))
    assert own_ms(counters, "GET /basket") == FAN_OUT_MS
    assert own_ms(counters, "GET /items/:id") == {"system": 10, "stock": 7, "web": 3}


def test_a_trace_is_joined_across_files_of_different_formats():
    counters = read_traces(WRITERS["otlp"](FAN_OUT[::2]), WRITERS["zipkin"](FAN_OUT[1::2]))
    assert own_ms(counters) == FAN_OUT_MS
    assert "requests-counted-twice" not in warning_codes(counters)


def test_repeated_spans_count_once():
    counters = read_traces(as_otlp(FAN_OUT + FAN_OUT[1:4] + FAN_OUT[:1]))
    assert own_ms(counters) == FAN_OUT_MS
    assert "repeated-spans" in warning_codes(counters)


@pytest.mark.parametrize("skew_ms", [-5000, 5000])
def test_a_skewed_clock_changes_neither_own_times_nor_the_period(skew_ms):
    spans = [
        replace(span, start_ms=span.start_ms + skew_ms, end_ms=span.end_ms + skew_ms)
        if span.service == "stock"
        else span
        for span in FAN_OUT
    ]
    counters = read_traces(as_otlp(spans))
    assert own_ms(counters) == FAN_OUT_MS
    assert counters.coverage().seconds == pytest.approx(0.1, abs=1e-5)
    assert "clock-skew" in warning_codes(counters)


def test_a_span_whose_parent_is_missing_is_a_visit_but_no_request():
    counters = read_traces(as_otlp([*FAN_OUT, Span(8, 99, "mail", 40, 45)]))
    assert own_ms(counters, "GET /basket") == FAN_OUT_MS | {"mail": 5}
    assert totals(counters, "C")["system"] == 1
    assert "missing-parents" in warning_codes(counters)


def test_one_services_own_file_has_its_entries_for_requests():
    counters = read_traces(as_otlp([span for span in FAN_OUT if span.service == "stock"]))
    assert own_ms(counters) == {"system": 46, "stock": 16, "db": 30}
    assert "missing-roots" in warning_codes(counters)


def test_a_child_that_outlasts_its_parent_takes_only_the_time_they_share():
    spans = [Span(1, None, "web", 0, 10), Span(2, 1, "mail", 6, 50)]
    assert own_ms(read_traces(as_otlp(spans))) == {"system": 10, "web": 6, "mail": 44}


def test_a_producer_does_not_wait_for_its_consumer():
    spans = [Span(1, None, "web", 0, 10), Span(2, 1, "web", 2, 8, "producer"), Span(3, 2, "mail", 3, 7, "consumer")]
    assert own_ms(read_traces(as_otlp(spans))) == {"system": 10, "web": 10, "mail": 4}


def test_a_call_recorded_by_two_layers_of_client_is_one_visit():
    spans = [
        Span(1, None, "web", 0, 10),
        Span(2, 1, "web", 1, 9, "client", tags={"peer.service": "search"}),
        Span(3, 2, "web", 2, 8, "client", tags={"peer.service": "search"}),
    ]
    assert totals(read_traces(as_otlp(spans)), "C") == {"system": 1, "web": 1, "search": 1}


def test_without_kinds_a_call_is_told_by_its_twin_in_another_service():
    spans = [
        Span(1, None, "web", 0, 20, ""),
        Span(2, 1, "web", 5, 15, "", "Cart/Get"),
        Span(3, 2, "cart", 7, 13, "", "Cart/Get"),
    ]
    assert own_ms(read_traces(as_otlp(spans))) == {"system": 20, "web": 10, "cart": 6}


def test_a_service_that_calls_itself_is_visited_twice():
    spans = [Span(1, None, "web", 0, 10), Span(2, 1, "web", 2, 8, "client"), Span(3, 2, "web", 3, 7)]
    counters = read_traces(as_otlp(spans))
    assert (totals(counters, "C")["web"], own_ms(counters)["web"]) == (2, 8)


def test_spans_that_are_their_own_ancestors_are_cut_loose():
    counters = read_traces(as_otlp([*FAN_OUT, Span(8, 9, "a", 1, 2), Span(9, 8, "b", 1, 4)]))
    assert own_ms(counters) == FAN_OUT_MS | {"a": 1, "b": 3}
    assert "span-cycle" in warning_codes(counters)


def test_a_trace_may_be_deeper_than_the_stack():
    depth = 3000
    spans = [Span(n, n - 1 or None, "ab"[n % 2], n, 2 * depth + 1 - n) for n in range(1, depth + 1)]
    assert own_ms(read_traces(as_otlp(spans))) == {"system": 2 * depth - 1, "a": depth - 1, "b": depth}


@pytest.mark.parametrize(
    ("tags", "peer"),
    [
        ({"db.system": "redis", "server.address": "sessions"}, "sessions"),
        ({"db.system.name": "postgresql", "server.address": "localhost"}, "postgresql"),
        ({"db.system": "mysql", "net.peer.ip": "10.0.0.7"}, "mysql@10.0.0.7"),
        ({"url.full": "https://name:secret@pay.example:8443/charge?card=1"}, "pay.example"),
        ({}, "peer of web"),
    ],
)
def test_a_peer_is_named_from_the_calls_attributes(tags, peer):
    spans = [Span(1, None, "web", 0, 10), Span(2, 1, "web", 2, 8, "client", tags=tags)]
    assert own_ms(read_traces(as_otlp(spans))) == {"system": 10, "web": 4, peer: 6}


def test_a_root_named_only_by_its_method_takes_its_route():
    spans = [Span(1, None, "web", 0, 10, name="HTTP GET", tags={"url.path": "/orders/1234"})]
    assert own_ms(read_traces(as_otlp(spans)), "GET /orders/:id") == {"system": 10, "web": 10}


def test_a_service_called_system_stays_apart_from_the_system():
    assert set(own_ms(read_traces(as_otlp([Span(1, None, "system", 0, 1)])))) == {"system", "system (service)"}
