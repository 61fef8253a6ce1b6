"""Reader for Caddy's access logs, from its JSON or console encoder. The stamp is the end."""

import numpy as np

from opana.base.errors import OpanaError
from opana.collectors.formats.logs.line_readers import QUOTED, JsonLog, LogFields, TextLog, make_log_format
from opana.collectors.formats.request_rows import RequestRows
from opana.collectors.parsing.column_names import seconds_in
from opana.collectors.parsing.numbers import NumberFormat
from opana.collectors.parsing.strings import matches, to_floats

_CONSOLE = (
    r"^(?:[^\t|]*\| *)?(?P<stamp>[^\t]+?)\s+(?i:info|warn|error|debug)\s+(?P<logger>http\.log\.access)"
    r'.*?"method": ?"(?P<method>[^"]*)"'
    rf'.*?"uri": ?"(?P<target>{QUOTED})".*"(?:duration|latency)": ?"?(?P<duration>[^",]+).*"status": ?(?P<status>\d+)'
)
_NOTICES = r"^[^{]*(INFO|WARN|ERROR|DEBUG|info|warn|error|debug)\S*\s+([^h\s]|http[\s.]($|[^l]|log[^.]|log\.[^a]))"
_KEYS = {
    "stamp": ["ts", "time", "timestamp"],
    "logger": ["logger", "msg"],
    "method": ["request.method"],
    "target": ["request.uri"],
    "status": ["status"],
    "duration": ["duration", "latency"],
    "signature": ["logger", "request.proto"],
}


def _unit(fields: LogFields) -> float:
    """Of bare numbers. It is seconds unless duration_format says otherwise, and the log does not record that."""
    if given := fields.options.units.get("duration"):
        if unit := seconds_in(given):
            return unit
        raise OpanaError(f"--unit duration={given} is no unit of time", "Use ns, us, ms or s.")
    numbers = to_floats(fields.head["duration"])
    numbers = numbers[numbers > 0]
    if len(numbers) and not (numbers % 1).any():
        if np.median(numbers) < 10_000:
            raise OpanaError("the unit of Caddy's whole-number durations cannot be told", "Give --unit duration=ms.")
        return 1e-9
    return 1.0


def _to_requests(fields: LogFields) -> RequestRows:
    fields = fields.where(matches(fields["logger"], r"^http\.log\.access|^handled request$"))
    return fields.http_requests(NumberFormat.of_seconds(_unit(fields)).read(fields["duration"]), stamp_is_end=True)


FORMATS = [
    make_log_format(
        "caddy",
        JsonLog(_KEYS, ["stamp", "signature", "target", "status"], _to_requests),
        TextLog(_CONSOLE, _to_requests, _NOTICES),
    )
]
