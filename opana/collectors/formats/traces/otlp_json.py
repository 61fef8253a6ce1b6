"""OTLP as JSON, as the Collector's file exporter, Tempo and Jaeger's v3 API write it."""

import re
from collections.abc import Iterator, Sequence

import msgspec
import numpy as np

from opana.base.arrays import Ints
from opana.collectors.counting.parsed import Parsed
from opana.collectors.counting.spans.attributes import SERVICE, AttributeQuery, Finding, rates_in_trace_states
from opana.collectors.counting.spans.batch import SpanBatch
from opana.collectors.counting.spans.columns import Spans, from_nanoseconds, kinds_of, names_of, repeated_names
from opana.collectors.counting.spans.ids import ids_from_text
from opana.collectors.formats.traces.documents import read_documents
from opana.collectors.formats.traces.otlp_messages import (
    DOCUMENTS,
    FAILED,
    NO_ATTRIBUTES,
    OtlpDocument,
    OtlpSpan,
    ResourceSpans,
    decode_attributes,
)
from opana.collectors.io.source import Source
from opana.collectors.options import ReadOptions

SCANNED_FROM = 64 << 20  # Bytes. In less, loading the compiled scanner takes longer than it saves.

_USUAL_COMPRESSION = 8
_SNAKE_KEY = re.compile(rb'"[a-z]+(?:_[a-z]+)+"(?=\s*:)')


class _RawAttributes:
    def __init__(self, lists: Sequence[msgspec.Raw]) -> None:
        self._lists = lists

    def each(self, look: AttributeQuery[Finding], rows: Ints) -> tuple[list[Finding], Ints]:
        """Many lists of attributes are the very same, as those of one service or one query are."""
        # Joining and splitting makes them hashable faster than converting each would. No input holds a NUL.
        texts = b"\0".join([self._lists[row] for row in rows.tolist()]).split(b"\0")[: len(rows)]
        numbers = {text: number for number, text in enumerate(dict.fromkeys(texts))}
        index = np.fromiter(map(numbers.__getitem__, texts), np.int64, len(texts))
        return [look.find(decode_attributes(text)) for text in numbers], index


def read(source: Source, options: ReadOptions) -> Iterator[Parsed]:
    if '"resource_spans"' in source.head_text:
        return read_documents(source, options, DOCUMENTS, _to_batch, mend=_in_camel_case)
    size = source.size * (_USUAL_COMPRESSION if source.compression else 1)
    if size < SCANNED_FROM or '"resourceSpans"' not in source.head_text:
        return read_documents(source, options, DOCUMENTS, _to_batch)
    from opana.collectors.formats.traces.otlp_columns import scanned_batch

    # Once glibc has freed a block this large, it reuses smaller ones, where it would map each afresh from the kernel.
    np.empty(31 << 20, np.uint8)
    return read_documents(source, options, DOCUMENTS, _to_batch, shortcut=scanned_batch)


def _to_batch(documents: Sequence[OtlpDocument | list[OtlpDocument]]) -> SpanBatch:
    spans: list[OtlpSpan] = []
    resources, counts = [], []
    for group in _groups(documents):
        for scope in group.scope_spans or group.instrumentation_library_spans or ():
            if scope.spans:
                spans += scope.spans
                resources.append(group.resource.attributes if group.resource else NO_ATTRIBUTES)
                counts.append(len(scope.spans))
    services, index = _RawAttributes(resources).each(SERVICE, np.arange(len(resources)))
    columns = Spans(
        trace=ids_from_text([span.trace_id for span in spans]),
        span=ids_from_text([span.span_id for span in spans]),
        parent=ids_from_text([span.parent_span_id for span in spans]),
        start=from_nanoseconds([span.start_time_unix_nano for span in spans]),
        end=from_nanoseconds([span.end_time_unix_nano for span in spans]),
        kind=kinds_of([span.kind for span in spans]),
        failed=np.array([span.status is not None and span.status.code in FAILED for span in spans], dtype=bool),
        detached=np.zeros(len(spans), dtype=bool),
        service=names_of(services).take(np.repeat(index, np.array(counts, dtype=np.int64))),
        operation=names_of([span.name for span in spans]),
        peer=repeated_names([""], [len(spans)]),
    )
    rates = rates_in_trace_states({span.trace_state for span in spans})
    return SpanBatch.described(columns, _RawAttributes([span.attributes for span in spans]), rates)


def _groups(documents: Sequence[OtlpDocument | list[OtlpDocument]]) -> list[ResourceSpans]:
    groups: list[ResourceSpans] = []
    for document in documents:
        if isinstance(document, list):
            groups += _groups(document)
        else:
            inner = document.trace or document.result or document
            groups += inner.resource_spans or inner.batches or [inner]
    return groups


def _in_camel_case(data: bytes) -> bytes:
    """Protobuf's JSON may also keep the fields' own names."""
    return _SNAKE_KEY.sub(lambda key: re.sub(rb"_(.)", lambda letter: letter[1].upper(), key[0]), data)
