"""Reader for the default access log of ingress-nginx, old and new.

To add a log format, copy this file within its folder: it needs a pattern, a function from fields to requests, and a
name. A line is

    10.0.0.1 - - [17/Jun/2025:12:00:00 +0000] "GET /items/7 HTTP/1.1" 200 612 "-" "curl/8" 85 0.025 [shop-web-80] []
    10.1.0.9:80 612 0.024 200 5f2c
"""

from opana.collectors.formats.logs.line_readers import CLF_STAMP, QUOTED, LogFields, TextLog, make_log_format
from opana.collectors.formats.logs.upstreams import SECONDS, list_of, upstream_calls
from opana.collectors.formats.request_rows import RequestRows

_ANY_LIST = list_of(r"[^\s,]+")
# Each named group is a role. `stamp`, `request` and `status` are understood as they are; the rest are used below.
_PATTERN = (
    rf'\[(?P<stamp>{CLF_STAMP})\] "(?P<request>{QUOTED})" (?P<status>\d{{3}}) \d+ "{QUOTED}" "{QUOTED}" \d+ '
    rf"(?P<duration>{SECONDS}) \[(?P<backend>[^\]]*)\] (?:\[[^\]]*\] )?"
    rf"(?:{_ANY_LIST} {_ANY_LIST} (?P<upstream>{list_of(SECONDS)})\s)?"
)
_STREAMS = rf"\[{CLF_STAMP}\] ?(TCP|UDP) ?\d{{3}}"  # Well-formed lines that are not requests.


def _to_requests(fields: LogFields) -> RequestRows:
    calls = upstream_calls(fields["upstream"], fields["backend"])  # Only a proxy has these.
    # nginx stamps a line when its request ends.
    return fields.http_requests(fields.seconds("duration"), stamp_is_end=True, calls=calls)


FORMATS = [make_log_format("ingress-nginx", TextLog(_PATTERN, _to_requests, ignored=_STREAMS))]
