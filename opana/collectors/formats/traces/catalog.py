"""The trace formats, and how each is recognised. A reader is imported only when it is needed."""

import re

from opana.collectors.formats.format import Format, lazy_reader
from opana.collectors.formats.traces.table_columns import span_table_score
from opana.collectors.io.source import Source
from opana.collectors.options import ReadOptions

# A span's 16-byte trace id and 8-byte id, each after its tag and length. Or the Collector's zstd frame after a length.
_PROTOBUF = re.compile(rb"[\x00-\x07\x0a].*?\x0a\x10.{16}\x12\x08|[\x00-\x07]...\x28\xb5\x2f\xfd", re.DOTALL)
_OTHER_SIGNAL = re.compile(r'\s*\{\s*"resource(?:Logs|Metrics)"')


def _has_keys(source: Source, *keys: str) -> bool:
    text = source.head_text
    return all(f'"{key}"' in text and re.search(rf'(?<!\\)"{key}"\s*:', text) for key in keys)


def _otlp_score(source: Source, options: ReadOptions) -> float:
    if any(
        _has_keys(source, key)
        for key in ("resourceSpans", "resource_spans", "scopeSpans", "instrumentationLibrarySpans")
    ):
        return 0.95
    return 0.95 if _has_keys(source, "batches", "spanId") or _OTHER_SIGNAL.match(source.head_text) else 0.0


def _otlp_protobuf_score(source: Source, options: ReadOptions) -> float:
    return 0.96 if _PROTOBUF.match(source.head) else 0.0


def _jaeger_score(source: Source, options: ReadOptions) -> float:
    holders = ("spans", "references", "process")
    return 0.95 if any(_has_keys(source, "spanID", "operationName", key) for key in holders) else 0.0


def _zipkin_score(source: Source, options: ReadOptions) -> float:
    if not _has_keys(source, "traceId", "id"):
        return 0.0
    is_list = source.head_text.lstrip().startswith("[") and re.search(r'"timestamp"\s*:\s*\d{16}\b', source.head_text)
    return 0.93 if is_list or _has_keys(source, "localEndpoint") else 0.3


def _console_score(source: Source, options: ReadOptions) -> float:
    return 0.93 if _has_keys(source, "context", "trace_state", "parent_id", "start_time") else 0.0


FORMATS = [
    Format("otlp", _otlp_score, lazy_reader("formats.traces.otlp_json")),
    Format("otlp-protobuf", _otlp_protobuf_score, lazy_reader("formats.traces.otlp_protobuf")),
    Format("otel-console", _console_score, lazy_reader("formats.traces.console")),
    Format("jaeger", _jaeger_score, lazy_reader("formats.traces.jaeger")),
    Format("zipkin", _zipkin_score, lazy_reader("formats.traces.zipkin")),
    Format("spans", span_table_score, lazy_reader("formats.traces.table")),
]
