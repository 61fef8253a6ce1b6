"""Traces that the OpenTelemetry SDK recorded and encoded."""

import io
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pytest
from google.protobuf.json_format import MessageToJson
from opentelemetry.exporter.otlp.proto.common.trace_encoder import encode_spans
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import ConsoleSpanExporter, SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter
from opentelemetry.trace import SpanKind, StatusCode, use_span

import opana
from tests.support.spans import ORIGIN_US, own_ms, read_traces, totals

REQUESTS = 20


@pytest.fixture(scope="module")
def spans():
    exporter, tracers = InMemorySpanExporter(), {}
    for service in ("shop", "cart"):
        provider = TracerProvider(resource=Resource({"service.name": service}), shutdown_on_exit=False)
        provider.add_span_processor(SimpleSpanProcessor(exporter))
        tracers[service] = provider.get_tracer("test")

    @contextmanager
    def span(service, name, kind, start_ms, end_ms, **attributes):
        start, end = ((ORIGIN_US + 1000 * ms) * 1000 for ms in (start_ms, end_ms))
        with use_span(tracers[service].start_span(name, kind=kind, start_time=start, attributes=attributes)) as own:
            yield own
        own.end(end)

    for at in range(0, 100 * REQUESTS, 100):
        with (
            span("shop", "GET /cart", SpanKind.SERVER, at, at + 40),
            span("shop", "GET", SpanKind.CLIENT, at + 5, at + 35),
            span("cart", "GET /carts/{id}", SpanKind.SERVER, at + 6, at + 34),
        ):
            for begin in (at + 10, at + 20):
                with span("cart", "HGET", SpanKind.CLIENT, begin, begin + 3, **{"db.system": "redis"}) as query:
                    query.set_status(StatusCode.ERROR if begin == 10 else StatusCode.OK)
    return exporter.get_finished_spans()


def exports(spans):
    """In batches that split traces."""
    return [encode_spans(spans[first : first + 7]) for first in range(0, len(spans), 7)]


def as_json(spans):
    return "".join(MessageToJson(export, indent=None) + "\n" for export in exports(spans))


def as_requests(spans):
    return b"".join(export.SerializeToString() for export in exports(spans))


def as_frames(spans, pack=bytes):
    messages = (pack(export.SerializeToString()) for export in exports(spans))
    return b"".join(len(message).to_bytes(4) + message for message in messages)


def as_compressed_frames(spans):
    return as_frames(spans, lambda message: pa.compress(message, "zstd", asbytes=True))


def as_console(spans):
    ConsoleSpanExporter(out=(out := io.StringIO())).export(spans)
    return out.getvalue()


@pytest.mark.parametrize("write", [as_json, as_requests, as_frames, as_compressed_frames, as_console])
def test_visits_and_own_times_are_those_that_were_recorded(spans, write):
    counters = read_traces(write(spans))
    assert counters.origins[0].records == 5 * REQUESTS
    assert totals(counters, "C") == {"system": REQUESTS, "shop": REQUESTS, "cart": REQUESTS, "redis": 2 * REQUESTS}
    each = {"system": 40, "shop": 10, "cart": 22, "redis": 6}
    assert own_ms(counters, "GET /cart") == {name: ms * REQUESTS for name, ms in each.items()}
    assert totals(counters, "errors")["redis"] == 1


@pytest.mark.parametrize("write", [as_requests, as_frames])
def test_protobuf_cut_short_loses_only_its_last_message(spans, write):
    origin = read_traces(write(spans)[:-9]).origins[0]
    assert origin.skipped == 1
    assert 5 * REQUESTS - 7 <= origin.records < 5 * REQUESTS


def test_the_laws_and_the_fit_give_visits_and_demands(spans, tmp_path):
    (path := tmp_path / "traces.pb").write_bytes(as_frames(spans))
    redis = opana.analyze(path).resources["redis"]
    assert pytest.approx((2, 0.003, 0.006)) == (redis.V, redis.S, redis.D)
    assert opana.forecast(path, rate=1, servers={"cart": 1}).bottleneck == "cart"


def test_damaged_protobuf_raises_only_opana_errors(spans):
    random, refused = np.random.default_rng(0), 0
    for write in (as_requests, as_frames, as_compressed_frames):
        whole = np.frombuffer(write(spans[:15]), np.uint8)
        for _ in range(25):
            damaged = whole.copy()
            damaged[random.integers(len(whole), size=4)] = random.integers(256, size=4)
            try:
                read_traces(damaged.tobytes(), format="otlp-protobuf")
            except opana.OpanaError:
                refused += 1
    assert refused < 75
