"""Traefik's access logs. The stamp is the start. Times are nanoseconds in JSON, and milliseconds in text."""

import numpy as np

from opana.collectors.formats.logs.line_readers import CLF_STAMP, QUOTED, JsonLog, LogFields, TextLog, either
from opana.collectors.formats.request_rows import BackendCalls, RequestRows
from opana.collectors.parsing.strings import flags

_PATTERN = (
    rf'\[(?P<stamp>{CLF_STAMP})\] "(?P<request>{QUOTED})" (?P<status>\d+|-) (?:\d+|-) .* \d+ '
    rf'(?:"{QUOTED}"|-) (?:"{QUOTED}"|-) (?P<duration>\d+)ms\s*$'
)
_NOTICES = r'time="[^"]+" level=|^\{"level":'
_KEYS = {
    "stamp": ["StartUTC", "StartLocal"],
    "method": ["RequestMethod"],
    "target": ["RequestPath"],
    "status": ["DownstreamStatus", "OriginStatus"],
    "duration": ["Duration"],
    "origin": ["OriginDuration"],
    "backend": ["ServiceName", "BackendName", "ServiceAddr"],
}


def _interpret_text(fields: LogFields) -> RequestRows:
    return fields.http(fields.seconds("duration", 1000), stamp_is_end=False)


def _interpret_json(fields: LogFields, *, stamp_is_end: bool = False) -> RequestRows:
    fields = fields.where(flags(fields["duration"].is_valid()) | flags(fields["status"].is_valid()))
    origin = np.where(flags(fields["backend"].is_valid()), fields.seconds("origin", 1e9), np.nan)
    calls = BackendCalls(backend=fields["backend"], duration=origin)
    return fields.http(fields.seconds("duration", 1e9), stamp_is_end=stamp_is_end, calls=calls)


def _interpret_by_end(fields: LogFields) -> RequestRows:
    return _interpret_json(fields, stamp_is_end=True)


TRAEFIK = either(
    "traefik",
    TextLog(_PATTERN, _interpret_text, _NOTICES).format("traefik"),
    JsonLog(_KEYS, ["stamp", "duration"], _interpret_json).format("traefik"),
    # With the start dropped from the fields, there is still the time of logging.
    JsonLog(_KEYS | {"stamp": ["time"]}, ["stamp", "duration", "status"], _interpret_by_end).format("traefik"),
)
