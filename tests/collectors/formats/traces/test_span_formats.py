"""What each trace format spells in its own way."""

import base64
import gzip
import json
from dataclasses import replace

import pytest

from opana import OpanaError
from tests.support.spans import (
    ORIGIN_US,
    Span,
    as_jaeger,
    as_otlp,
    as_table,
    otlp_line,
    otlp_span,
    own_ms,
    read_traces,
    totals,
    warning_codes,
    zipkin_span,
)

ROOT, CHILD = Span(0xAB, None, "web", 0, 30), Span(0xCD, 0xAB, "api", 5, 25)
PAIR_MS = {"system": 30, "web": 10, "api": 20}


def test_otlp_times_are_whole_nanoseconds_whether_strings_or_numbers():
    start = ORIGIN_US * 1000 + 7
    span = otlp_span(ROOT) | {"startTimeUnixNano": start, "endTimeUnixNano": str(start + 90)}
    assert totals(read_traces(otlp_line("web", span)), "elapsed")["system"] == pytest.approx(90e-9)


@pytest.mark.parametrize("spell", [str.upper, lambda text: base64.b64encode(bytes.fromhex(text)).decode()])
def test_otlp_ids_match_in_capitals_and_in_base64(spell):
    child = {key: spell(value) if key.endswith("Id") else value for key, value in otlp_span(CHILD).items()}
    assert own_ms(read_traces(as_otlp([ROOT]) + otlp_line("api", child))) == PAIR_MS


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("scopeSpans", "instrumentationLibrarySpans"),
        lambda text: text.replace("resourceSpans", "batches").replace('"kind": 2', '"kind": "SPAN_KIND_SERVER"'),
        lambda text: text.replace("resourceSpans", "resource_spans").replace("parentSpanId", "parent_span_id"),
        lambda text: text.replace('"parentSpanId": ""', '"parentSpanId": "0000000000000000"'),
        lambda text: '{"resourceMetrics": []}\n' + text + '{"resourceLogs": []}\n',
        lambda text: "".join(json.dumps(json.loads(line), indent=2) + "\n" for line in text.splitlines()),
        lambda text: json.dumps([json.loads(line) for line in text.splitlines()]),
        lambda text: text.replace("\n", "\r\n\r\n").encode("utf-16"),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_otlp_as_other_writers_lay_it_out(change):
    counters = read_traces(change(as_otlp([ROOT, CHILD])))
    assert own_ms(counters) == PAIR_MS
    assert not counters.origins[0].skipped


def test_a_last_line_cut_short_is_skipped_and_shown():
    counters = read_traces(as_otlp([ROOT, CHILD, replace(ROOT, trace=2)])[:-60])
    assert own_ms(counters) == PAIR_MS
    assert counters.origins[0].skipped == 1
    assert any("line 3" in warning.seen for warning in counters.warnings)


def test_a_document_cut_short_is_refused():
    with pytest.raises(OpanaError, match="cannot be read"):
        read_traces(as_jaeger([ROOT, CHILD])[:-60])


def test_json_nested_without_end_is_refused():
    with pytest.raises(OpanaError, match="nests deeper"):
        read_traces(as_otlp([ROOT]) + '{"resourceSpans": [], "more": ' + "[" * 100_000 + "\n")


def test_a_file_of_other_signals_alone_is_refused():
    with pytest.raises(OpanaError, match="nothing to count"):
        read_traces('{"resourceMetrics": []}\n')


def test_zipkin_halves_of_a_shared_span_are_one_visit_to_the_callee():
    client = zipkin_span(Span(5, None, "front", 0, 70, "client"))
    server = zipkin_span(Span(5, None, "back", 4, 64)) | {"shared": True}
    query = zipkin_span(Span(6, 5, "back", 10, 25, "client")) | {"remoteEndpoint": {"serviceName": "mysql"}}
    counters = read_traces(json.dumps([[query, server, client]]))
    assert totals(counters, "C") == {"system": 1, "back": 1, "mysql": 1}
    assert own_ms(counters) == {"system": 70, "back": 45, "mysql": 15}
    assert "trace-search-limit" in warning_codes(counters)


def test_the_children_of_a_zipkin_span_with_no_duration_still_count():
    unfinished = zipkin_span(Span(9, ROOT.number, "web", 1, 1, "internal")) | {"duration": None}
    counters = read_traces(json.dumps([zipkin_span(ROOT), unfinished, zipkin_span(replace(CHILD, parent=9))]))
    assert own_ms(counters) == PAIR_MS
    assert "untimed-spans" in warning_codes(counters)


def test_zipkin_v1_is_named():
    with pytest.raises(OpanaError, match="v1"):
        read_traces(json.dumps([zipkin_span(ROOT) | {"binaryAnnotations": []}]))


def test_jaeger_data_may_be_one_trace():
    (trace,) = json.loads(as_jaeger([ROOT, CHILD]))["data"]
    counters = read_traces(json.dumps({"data": trace}))
    assert own_ms(counters) == PAIR_MS
    assert "trace-search-limit" in warning_codes(counters)


def test_a_jaeger_parent_does_not_wait_for_what_follows_from_it():
    text = as_jaeger([ROOT, CHILD]).replace("CHILD_OF", "FOLLOWS_FROM")
    assert own_ms(read_traces(text)) == PAIR_MS | {"web": 30}


def test_a_table_may_name_pods_and_mark_roots_with_a_word():
    start = ORIGIN_US * 1000
    text = (
        "TraceID,SpanID,ParentID,PodName,OperationName,StartTimeUnixNano,EndTimeUnixNano,Duration\n"
        f"t1,s1,root,web-6d4cf56db6-x2x7q,home,{start},{start + 30_000_000},30000\n"
        f"t1,s2,s1,api-7c9f8b6d54-p9kzt,list,{start + 5_000_000},{start + 25_000_000},20000\n"
    )
    assert own_ms(read_traces(text)) == PAIR_MS


def test_a_table_whose_services_cannot_be_found_says_so():
    text = as_table([ROOT, CHILD]).replace(",service,", ",app,")
    assert "no-service-column" in warning_codes(read_traces(text))
    assert own_ms(read_traces(text, columns={"resource": "app"})) == PAIR_MS


def test_a_table_whose_durations_have_no_unit_asks_for_it():
    text = as_table([ROOT, CHILD]).replace("duration_us", "duration")
    with pytest.raises(OpanaError, match="--unit duration"):
        read_traces(text)
    assert own_ms(read_traces(text, units={"duration": "us"})) == PAIR_MS


def test_a_table_with_stamps_rounded_to_seconds_is_refused():
    rows = "".join(f"{n},1,,2026-03-01 10:00:0{n},20\n" for n in range(1, 6))
    with pytest.raises(OpanaError, match="too coarse"):
        read_traces("trace_id,span_id,parent_id,start,duration_ms\n" + rows)


@pytest.mark.parametrize(
    "text",
    [
        otlp_line("web", otlp_span(ROOT) | {"traceState": "vendor=x,ot=rv:0123456789abcd;th:c"}),
        as_otlp([replace(ROOT, tags={"SampleRate": 4})]),
        as_jaeger([replace(ROOT, tags={"sampler.type": "probabilistic", "sampler.param": 0.25})]),
    ],
)
def test_a_stated_sampling_rate_is_suggested_and_only_the_flag_scales(text):
    recorded, scaled = read_traces(text), read_traces(text, sample_rate=0.25)
    assert (totals(recorded, "C")["web"], totals(scaled, "C")["web"]) == (1, 4)
    assert own_ms(scaled)["web"] == 120
    assert any("--sample-rate 0.25" in warning.remedy for warning in recorded.warnings)
    assert "sampled-traces" not in warning_codes(scaled)


@pytest.mark.parametrize("second", [("probabilistic", 0.1), ("ratelimiting", 2)])
def test_no_one_rate_is_suggested_for_uneven_sampling(second):
    spans = [
        replace(ROOT, trace=trace, tags={"sampler.type": kind, "sampler.param": amount})
        for trace, (kind, amount) in enumerate([("probabilistic", 0.5), second], 1)
    ]
    assert warning_codes(read_traces(as_jaeger(spans))) & {"uneven-sampling", "sampled-traces"} == {"uneven-sampling"}
