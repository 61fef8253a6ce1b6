"""A table of throughput against load, as a benchmark's summary gives it. Each row becomes one window."""

from collections.abc import Iterator

import numpy as np

from opana.base.errors import OpanaError
from opana.base.warnings import ResultWarning
from opana.base.wording import printable
from opana.collectors.counting.parsed import Parsed
from opana.collectors.formats.metrics.series_names import seconds_of_rate
from opana.collectors.formats.metrics.symbols import MACHINES, load_columns
from opana.collectors.io.source import Source
from opana.collectors.options import ReadOptions
from opana.collectors.parsing.column_names import key_of
from opana.collectors.tables.opening import open_table
from opana.counters.counters import Counters
from opana.counters.rows import make_rows
from opana.counters.schema import SYSTEM

_LAYOUT = "Head the columns users and throughput, or name them with --column users=NAME --column throughput=NAME."


def read(source: Source, options: ReadOptions) -> Iterator[Parsed]:
    table = open_table(source, ragged=True)
    load, throughput = load_columns(table, options) if table else (None, None)
    if not table or not load or not throughput:
        raise OpanaError("this is no table of throughput against load", _LAYOUT, path=source.name)
    response = table.column("response_time", options, "r", "response", "latency", "mean latency", "avg latency")
    rows = table.whole(filter(None, {load, throughput, response}))
    try:
        users = table.numbers().read(rows[load])
        rate = table.numbers().read(rows[throughput]) / (seconds_of_rate(throughput, "throughput", options) or 1.0)
        times = table.durations(response, "response_time", options).read(rows[response]) if response else np.nan
    except OpanaError as error:
        raise error.at(source.name) from None
    good = (users > 0) & (rate > 0) & ~np.less(times, 0)
    if not good.any():
        raise OpanaError("no row has a load and a throughput above 0", _LAYOUT, path=source.name)
    present = (rate * times)[good]
    values = {"C": rate[good], "user_time": users[good], "W": present, "elapsed": present}
    start = np.arange(len(present))
    yield Counters(make_rows(start, start + 1, resource=SYSTEM, kind="system", values=values), timing="rates")
    if key_of(load) in MACHINES:
        seen = f"The column '{printable(load, 60)}' of {source.name} was taken as the load."
        yield ResultWarning("size-as-load", seen, "Wherever the results say users, they count these.")
    yield rows.account(good)
