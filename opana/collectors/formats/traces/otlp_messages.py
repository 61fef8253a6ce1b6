"""The parts of OTLP's JSON that are read."""

from typing import Annotated

import msgspec

from opana.collectors.counting.spans.attributes import Attributes

FAILED = (2, "STATUS_CODE_ERROR", "ERROR")
NO_ATTRIBUTES = msgspec.Raw(b"null")


class _Message(msgspec.Struct, rename="camel", gc=False):
    pass


class _Value(_Message):
    string_value: str | None = None
    int_value: str | int | None = None
    double_value: str | float | None = None


class _Attribute(_Message):
    key: str = ""
    value: _Value | None = None


class _Halves(_Message):
    """A 64-bit number, as some releases of the JavaScript SDK write it."""

    low: Annotated[int, msgspec.Meta(ge=-(2**31), lt=2**32)]
    high: Annotated[int, msgspec.Meta(ge=0, lt=2**31)]

    def __int__(self) -> int:
        return self.high << 32 | self.low % 2**32


Nanoseconds = (
    Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)] | Annotated[float, msgspec.Meta(ge=0, lt=2.0**63)] | _Halves
)


class _Status(_Message):
    code: int | str | None = None


class OtlpSpan(_Message):
    trace_id: str | None = None
    span_id: str | None = None
    parent_span_id: str | None = None
    trace_state: str | None = None
    name: str | None = None
    kind: int | str | None = None
    start_time_unix_nano: Nanoseconds = 0
    end_time_unix_nano: Nanoseconds = 0
    attributes: msgspec.Raw = NO_ATTRIBUTES
    status: _Status | None = None


class _Scope(_Message):
    spans: tuple[OtlpSpan, ...] | None = None


class _Resource(_Message):
    attributes: msgspec.Raw = NO_ATTRIBUTES


class ResourceSpans(_Message):
    resource: _Resource | None = None
    scope_spans: tuple[_Scope, ...] | None = None
    instrumentation_library_spans: tuple[_Scope, ...] | None = None  # The older name.


class OtlpDocument(ResourceSpans):
    """Java's logging exporter writes each resource's spans with nothing around them."""

    resource_spans: tuple[ResourceSpans, ...] | None = None
    batches: tuple[ResourceSpans, ...] | None = None  # Tempo.
    trace: "OtlpDocument | None" = None  # Tempo's v2 API.
    result: "OtlpDocument | None" = None  # Jaeger's v3 API.


# Not being strict lets a 64-bit time be a string or a number.
DOCUMENTS = msgspec.json.Decoder(OtlpDocument | list[OtlpDocument], strict=False)
_ATTRIBUTES = msgspec.json.Decoder(list[_Attribute] | dict[str, object] | None)


def decode_attributes(raw: bytes) -> Attributes:
    try:
        pairs = _ATTRIBUTES.decode(raw) or ()
    except (msgspec.DecodeError, UnicodeError):
        return {}
    if isinstance(pairs, dict):
        return pairs
    found: dict[str, object] = {}
    for pair in pairs:  # Before Python 3.12, a loop this short is faster than a comprehension.
        if (value := pair.value) is not None:
            found[pair.key] = value.string_value or value.int_value or value.double_value
    return found
