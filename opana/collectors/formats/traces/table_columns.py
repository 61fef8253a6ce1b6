"""The names that span tables give their columns, and recognising such a table by them."""

from opana.collectors.io.source import Source
from opana.collectors.options import ReadOptions
from opana.collectors.tables.opening import open_table

ALIASES = {
    "trace": ("trace id", "trace.trace_id", "context.trace_id"),
    "span": ("span id", "trace.span_id", "context.span_id", "id"),
    "parent": ("parent span id", "parent id", "parent span", "trace.parent_id"),
    "start": ("start time", "start time unix", "start timestamp", "begin", "timestamp", "time"),
    "end": ("end time", "end time unix", "end timestamp", "finish"),
    "duration": ("elapsed", "elapsed time", "latency"),
    "resource": ("service name", "service", "resource service name", "pod name", "pod", "cmdb id"),
    "class": ("operation name", "operation", "span name", "name", "url"),
    "kind": ("span kind",),
    "status": ("status code", "error"),
    "peer": ("peer service", "db system", "db system name"),
}


def span_table_score(source: Source, options: ReadOptions) -> float:
    table = open_table(source)
    if table is None:
        return 0.0
    found = [role in options.columns or table.find(role, *ALIASES[role]) for role in ("trace", "span", "parent")]
    # Above any table of requests, which has most of the same columns.
    return 0.89 if all(found) else 0.0
