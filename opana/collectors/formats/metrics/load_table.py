"""Reader for a table of throughput against load, as a benchmark's summary gives it. Each row becomes one window."""

from collections.abc import Iterator

import numpy as np

from opana.base.errors import OpanaError
from opana.base.warnings import ResultWarning
from opana.base.wording import printable
from opana.collectors.counting.parsed import ParsedItem
from opana.collectors.formats.metrics.series_names import seconds_of_rate
from opana.collectors.formats.metrics.typed_columns import SIZE_COLUMNS, load_columns
from opana.collectors.io.source import Source
from opana.collectors.options import ReadOptions
from opana.collectors.parsing.column_names import name_key
from opana.collectors.tables.opening import open_table
from opana.counters.counters import Counters
from opana.counters.rows import make_rows
from opana.counters.schema import SYSTEM

_REMEDY = "Head the columns users and throughput, or name them with --column users=NAME --column throughput=NAME."


def read(source: Source, options: ReadOptions) -> Iterator[ParsedItem]:
    table = open_table(source, ragged=True)
    load, throughput = load_columns(table, options) if table else (None, None)
    if not table or not load or not throughput:
        raise OpanaError("this is no table of throughput against load", _REMEDY, path=source.name)
    response = table.column("response_time", options, "r", "response", "latency", "mean latency", "avg latency")
    rows = table.read_all(filter(None, {load, throughput, response}))
    users = table.number_format().read(rows[load])
    rate = table.number_format().read(rows[throughput]) / (seconds_of_rate(throughput, "throughput", options) or 1.0)
    times = table.duration_format(response, "response_time", options).read(rows[response]) if response else np.nan
    good = (users > 0) & (rate > 0) & ~np.less(times, 0)
    if not good.any():
        raise OpanaError("no row has a load and a throughput above 0", _REMEDY, path=source.name)
    in_system = (rate * times)[good]
    values = {"C": rate[good], "user_time": users[good], "W": in_system, "elapsed": in_system}
    start = np.arange(len(in_system))
    yield Counters(make_rows(start, start + 1, resource=SYSTEM, kind="system", values=values), timing="rates")
    if name_key(load) in SIZE_COLUMNS:
        seen = f"The column '{printable(load, 60)}' of {source.name} was taken as the load."
        yield ResultWarning("size-as-load", seen, "Wherever the results say users, they count these.")
    yield rows.line_counts(good)
