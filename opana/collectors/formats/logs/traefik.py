"""Reader for Traefik's access logs. The stamp is the start. Times are nanoseconds in JSON, and milliseconds in text."""

from functools import partial

import numpy as np

from opana.collectors.formats.logs.line_readers import CLF_STAMP, QUOTED, JsonLog, LogFields, TextLog, make_log_format
from opana.collectors.formats.request_rows import BackendCalls, RequestRows
from opana.collectors.parsing.strings import is_present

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


def _text_requests(fields: LogFields) -> RequestRows:
    return fields.http_requests(fields.seconds("duration", 1000), stamp_is_end=False)


def _json_requests(fields: LogFields, *, stamp_is_end: bool = False) -> RequestRows:
    fields = fields.where(is_present(fields["duration"]) | is_present(fields["status"]))
    origin = np.where(is_present(fields["backend"]), fields.seconds("origin", 1e9), np.nan)
    calls = BackendCalls(backend=fields["backend"], duration=origin)
    return fields.http_requests(fields.seconds("duration", 1e9), stamp_is_end=stamp_is_end, calls=calls)


FORMATS = [
    make_log_format(
        "traefik",
        TextLog(_PATTERN, _text_requests, _NOTICES),
        JsonLog(_KEYS, ["stamp", "duration"], _json_requests),
        # With the start dropped from the fields, there is still the time of logging.
        JsonLog(
            _KEYS | {"stamp": ["time"]}, ["stamp", "duration", "status"], partial(_json_requests, stamp_is_end=True)
        ),
    )
]
