"""The default log of ingress-nginx, old and new. As for nginx, the stamp is the end."""

from opana.collectors.formats.logs.line_readers import CLF_STAMP, QUOTED, LogFields, TextLog
from opana.collectors.formats.logs.upstreams import SECONDS, list_of, upstream_calls
from opana.collectors.formats.request_rows import RequestRows

_ANY_LIST = list_of(r"[^\s,]+")
_PATTERN = (
    rf'\[(?P<stamp>{CLF_STAMP})\] "(?P<request>{QUOTED})" (?P<status>\d{{3}}) \d+ "{QUOTED}" "{QUOTED}" \d+ '
    rf"(?P<duration>{SECONDS}) \[(?P<backend>[^\]]*)\] (?:\[[^\]]*\] )?"
    rf"(?:{_ANY_LIST} {_ANY_LIST} (?P<upstream>{list_of(SECONDS)})\s)?"
)
_STREAMS = rf"\[{CLF_STAMP}\] ?(TCP|UDP) ?\d{{3}}"


def _interpret(fields: LogFields) -> RequestRows:
    calls = upstream_calls(fields["upstream"], fields["backend"])
    return fields.http(fields.seconds("duration"), stamp_is_end=True, calls=calls)


INGRESS_NGINX = TextLog(_PATTERN, _interpret, _STREAMS).format("ingress-nginx")
