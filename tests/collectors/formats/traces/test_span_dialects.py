"""The same traces as other tools and stores write them."""

import csv
import io
import json

import pytest

from opana import OpanaError
from tests.support.spans import Span, as_jaeger, as_otlp, own_ms, read_traces, totals, warning_codes, zipkin_span

SPANS = [
    span
    for n in range(1, 13)
    for span in (
        Span(2 * n, None, "web", 1000.25 * n, 1000.25 * n + 100, name="GET /a", trace=n),
        Span(2 * n + 1, 2 * n, "stock", 1000.25 * n + 20, 1000.25 * n + 50, trace=n),
    )
]


def assert_read(text):
    counters = read_traces(text)
    assert totals(counters, "C") == {"system": 12, "web": 12, "stock": 12}
    assert own_ms(counters) == pytest.approx({"system": 1200, "web": 840, "stock": 360}, abs=0.02)
    return counters


def table(header, times):
    text = io.StringIO()
    csv.writer(text).writerows([header.split(), *([*span.ids, span.service, *times(span)] for span in SPANS)])
    return text.getvalue()


def lines(documents):
    return "".join(json.dumps(document) + "\n" for document in documents)


@pytest.mark.parametrize(
    "ids", ["trace.trace_id trace.span_id trace.parent_id", "context.trace_id context.span_id parent_id"]
)
def test_a_table_with_prefixed_ids_is_not_one_of_requests(ids):
    assert_read(table(f"{ids} service.name start_time duration_ms", lambda span: [span.start_us, span.length_us / 1e3]))


@pytest.mark.parametrize("mark", [",", ".", " ", "'"])
def test_stamps_may_have_thousands_separators(mark):
    def times(span):
        return [f"{1000 * us:,}".replace(",", mark) for us in (span.start_us, span.start_us + span.length_us)]

    assert_read(table("trace_id span_id parent_id service start end", times))


@pytest.mark.parametrize("mark", ",.")
def test_the_stamps_show_which_mark_groups_a_durations_digits(mark):
    def times(span):
        return [f"{us:,}".replace(",", mark) for us in (span.start_us, span.length_us)]

    assert_read(table("trace_id span_id parent_id service start duration_us", times))


@pytest.mark.parametrize("per_us", [1000, 1, 1e-3, 1e-6])
def test_nesting_tells_the_unit_of_durations(per_us):
    text = table("traceID spanID parentSpanID service start duration", lambda s: [s.start_us, s.length_us * per_us])
    assert "unit-from-nesting" in warning_codes(assert_read(text))


def test_the_unit_is_asked_for_where_children_start_with_their_parents():
    text = table("trace_id span_id parent_id service start duration", lambda s: [SPANS[0].start_us, s.length_us])
    with pytest.raises(OpanaError, match="unit of the column 'duration'"):
        read_traces(text)


@pytest.mark.parametrize("spell", [float, lambda n: {"low": (n + 2**31) % 2**32 - 2**31, "high": n >> 32}])
def test_otlp_times_as_javascript_writes_them(spell):
    def respelled(fields):
        return {key: spell(int(value)) if key.endswith("UnixNano") else value for key, value in fields.items()}

    assert_read(lines(json.loads(line, object_hook=respelled) for line in as_otlp(SPANS).splitlines()))


def test_otlp_with_nothing_around_each_resource():
    assert_read(lines(json.loads(line)["resourceSpans"][0] for line in as_otlp(SPANS).splitlines()))


def test_the_last_of_many_indented_documents_may_be_cut_short():
    documents = [json.dumps(json.loads(line), indent=2) + "\n" for line in as_otlp(SPANS).splitlines()]
    assert "skipped-lines" in warning_codes(assert_read("".join(documents) + documents[0][:200]))


@pytest.mark.parametrize("write", [lines, lambda spans: lines([{"hits": {"hits": [{"_source": s} for s in spans]}}])])
def test_jaeger_spans_as_they_are_stored(write):
    traces = json.loads(as_jaeger(SPANS))["data"]
    assert_read(
        write([s | {"process": trace["processes"][s["processID"]]} for trace in traces for s in trace["spans"]])
    )


def test_a_zipkin_span_reported_in_parts_keeps_its_parent():
    parts = [
        {key: value for key, value in zipkin_span(span).items() if key not in left_out}
        for span in SPANS
        for left_out in (("timestamp", "duration"), ("parentId",))
    ]
    assert_read(json.dumps(parts))
