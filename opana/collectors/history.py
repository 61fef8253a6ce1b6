"""Reader for --history: load over time, from a table of times and loads or from any input that gives counters."""

import math
import os
import re
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from opana.base.arrays import Floats
from opana.base.errors import OpanaError
from opana.base.warnings import ResultWarning
from opana.base.wording import counted, listed
from opana.collectors.formats import saved_counters
from opana.collectors.io.discovery import find_files
from opana.collectors.io.line_counts import check_skipped
from opana.collectors.io.source import Source
from opana.collectors.options import ReadOptions
from opana.collectors.parsing.column_names import name_words, seconds_in
from opana.collectors.parsing.strings import is_present
from opana.collectors.parsing.timestamps import TimestampFormat, looks_like_stamps, stated_zone
from opana.collectors.read import is_server_url, read_inputs
from opana.collectors.tables.opening import open_table
from opana.collectors.tables.table import InputTable
from opana.counters.counters import Counters, input_names
from opana.counters.history import LoadHistory
from opana.counters.schema import SYSTEM

ROLES = ("time", "load")  # For --column.

_TIME_COLUMNS = ("timestamp", "datetime", "date", "day", "ts", "ds", "start", "hour", "week", "month")
_LABELS = ("host", "hostname", "instance", "server", "node", "pod", "class", "route", "endpoint", "path", "region")
_REQUEST_COLUMNS = ("duration", "latency", "elapsed", "response_time", "request_time", "end")
_TIME_OF_DAY = r"^\d\d?:\d\d(:\d\d)?( ?[AaPp][Mm])?$"
_WINDOW_SECONDS = 300.0
_EXAMPLE = "Give a table with the columns time and requests_per_second, or saved counters."
_REQUESTS = r"(?:req|reqs|requests?|hits?|quer(?:y|ies)|calls?|transactions?)"
_RATES = {"rps": 1.0, "qps": 1.0, "tps": 1.0, "rpm": 60.0, "qpm": 60.0, "tpm": 60.0, "rph": 3600.0}
_NOT_LOAD = re.compile(r"\b(?:duration|latency|elapsed|status|bytes|errors?|failed|failures|time|ms|size|id)\b")
_QUERY = re.compile(r"\b(i?rate|increase)\s*\(\s*([\w:]+)[^\[]*\[([^\]]*)\]")


def read_history(given: object, options: ReadOptions) -> LoadHistory:
    """`given` is a table's path, a pandas series or frame, or any input that counters are read from."""
    inputs = [given]
    if isinstance(given, pd.Series | pd.DataFrame):
        text = given.to_csv(index=not isinstance(given.index, pd.RangeIndex), index_label="time")
        inputs = [Source.of_bytes(text.encode(), "the history")]
    elif isinstance(given, str | os.PathLike) and not is_server_url(str(given)):
        inputs = [found.source for found in find_files([given], options.encoding)]
    tables = [table for item in inputs if isinstance(item, Source) and (table := _table_of_loads(item, options))]
    if not tables:
        options = replace(options, interval=_WINDOW_SECONDS, columns={}, units={})
        return _from_counters(read_inputs(inputs, options), options)
    if len(inputs) > 1:
        cause = f"--history names {len(inputs)} files, and a table of loads must be one"
        raise OpanaError(cause, "Join them into one.")
    try:
        return _from_table(tables[0], options)
    except OpanaError as error:
        raise error.at(tables[0].source.name) from None


def _table_of_loads(source: Source, options: ReadOptions) -> InputTable | None:
    """None for saved counters, a log, or a table with a row for each request."""
    if saved_counters.FORMATS[0].match_score(source, options) or (table := open_table(source)) is None:
        return None
    if "load" in options.columns or any(map(_load_unit, table.names)):
        return table
    return None if table.find(*_REQUEST_COLUMNS) or (not table.has_header and len(table.names) > 2) else table


def _from_table(table: InputTable, options: ReadOptions) -> LoadHistory:
    times = _time_columns(table, options)
    hour = _hour_column(table, times)
    hours = [hour] if hour else []
    column = _load_column(table, options, [*times, *hours])
    parts = [name for name in map(table.find, _LABELS) if name and name != column]
    rows = table.read_all([*times, *hours, *dict.fromkeys(parts), column])
    if len(times) == 1:
        stamps, stamp_format = rows[times[0]], table.timestamp_format(times[0], "time", options)
    else:
        stamps = pc.binary_join_element_wise(*(rows[name] for name in times), " ")
        stamp_format = TimestampFormat.of(stamps, options)
    read, loads = stamp_format.read(stamps), table.number_format().read(rows[column])
    seconds = read.seconds + (3600 * table.number_format().read(rows[hour]) if hour else 0)
    # An empty cell is a gap, and not a fault.
    there = is_present(rows[column])
    good = np.isfinite(seconds) & np.isfinite(loads) & (loads >= 0)
    warnings = [
        *read.warnings,
        *check_skipped(table.source.name, "history", rows.where(there).line_counts(good[there])),
    ]
    labels = [rows[name].to_numpy(zero_copy_only=False)[good] for name in parts]
    moments, loads, repeats = _sum_by_time(seconds[good], loads[good], labels)
    if len(moments) < 2:
        raise OpanaError("this history has fewer than two rows with a time and a load", _EXAMPLE)
    moments, loads, strays = _drop_stray_rows(moments, loads)
    unit = _load_unit(column)
    if unit is not None:
        loads = _rates_from_counts(column, moments, loads) if np.isnan(unit) else loads / unit
    zone = options.zone if options.zone_is_given else stated_zone(stamps.drop_null()[:20].to_pylist()) or UTC
    step, known = float(np.median(np.diff(moments))), np.isfinite(loads)
    return LoadHistory(
        table.source.name, moments[known], loads[known], step, unit is not None, zone, (*warnings, *repeats, *strays)
    )


def _time_columns(table: InputTable, options: ReadOptions) -> list[str]:
    """One column of stamps, or one of dates and one of times of day."""
    named = table.column("time", options, *_TIME_COLUMNS)
    times_of_day = [name for name in table.names if _all_match(table.sample[name], _TIME_OF_DAY)]
    if named is None or named in times_of_day:
        others = (name for name in table.names if name not in times_of_day)
        named = next((name for name in others if looks_like_stamps(table.sample[name])), None)
    if named is None:
        raise OpanaError("no column of this history holds dates", f"{_EXAMPLE} Or name it with --column time=NAME.")
    return [named, *times_of_day[:1]] if times_of_day and _all_match(table.sample[named], "^[^:]*$") else [named]


def _hour_column(table: InputTable, times: list[str]) -> str | None:
    """Hours as whole numbers, beside dates that have no time of day."""
    hour = table.find("hour", "hr", "hour_of_day")
    if hour is None or hour in times or len(times) > 1 or not _all_match(table.sample[times[0]], "^[^:]*$"):
        return None
    return hour if _all_match(table.sample[hour], r"^([01]?\d|2[0-3])$") else None


def _all_match(cells: pa.Array, pattern: str) -> bool:
    return bool(pc.all(pc.match_substring_regex(cells, pattern)).as_py())


def _load_column(table: InputTable, options: ReadOptions, times: list[str]) -> str:
    if "load" in options.columns and (given := table.column("load", options)):
        return given
    numeric = [name for name in table.names if name not in times and table.is_numeric(name)]
    choices = (
        [name for name in numeric if _load_unit(name) is not None]
        or [name for name in numeric if name == table.find("load", "value", "y")]
        or numeric
    )
    if not choices:
        raise OpanaError("no column of this history holds numbers", _EXAMPLE)
    if len(choices) > 1:
        raise OpanaError(f"the load could be {listed(choices)}", f"Say which with --column 'load={choices[0]}'.")
    return choices[0]


def _sum_by_time(moments: Floats, loads: Floats, labels: list[Any]) -> tuple[Floats, Floats, list[ResultWarning]]:
    """One load for each moment: the sum of its parts, which `labels` tell apart, each counted once."""
    groups = pd.Series(loads).groupby([moments, *labels], dropna=False)
    highest = groups.max()
    differing = int((highest != groups.min()).sum())
    if differing > len(highest) / 2:
        remedy = "If they are hosts or routes, add them up to one row for each time."
        raise OpanaError("most times in this history have several rows, with different loads", remedy)
    seen = f"The history has different loads for the same moment, {counted(differing, 'time')}."
    warnings = [ResultWarning("history-repeats", seen, "The higher load was kept.")] if differing else []
    whole = highest.groupby(level=0).sum()
    return whole.index.to_numpy(dtype=float), np.asarray(whole), warnings


def _drop_stray_rows(moments: Floats, loads: Floats) -> tuple[Floats, Floats, list[ResultWarning]]:
    """A few rows long after the rest are mistyped, and would move the forecast's start there."""
    far = np.flatnonzero(np.diff(moments) > moments[:-1] - moments[0])
    if not len(far := far[far >= 0.98 * len(moments)]):
        return moments, loads, []
    kept = int(far[0]) + 1
    first = datetime.fromtimestamp(moments[kept], UTC).date()
    seen = f"The history has {counted(len(moments) - kept, 'row')} long after the rest, from {first}."
    return moments[:kept], loads[:kept], [ResultWarning("history-strays", seen, "The forecast leaves that out.")]


def _rates_from_counts(column: str, moments: Floats, counts: Floats) -> Floats:
    """A count covers the step around it, which a gap does not lengthen. A running total is taken by differences."""
    gaps, rises = np.diff(moments), np.diff(counts)
    if (
        {"total", "cumulative"} & {*name_words(column)}
        and len(rises) > 20
        and (rises >= 0).mean() > 0.97
        and rises.any()
    ):
        return np.append(np.nan, np.where(rises >= 0, rises / gaps, np.nan))
    steps = pd.Series(np.append(gaps, gaps[-1])).rolling(25, center=True, min_periods=1).quantile(0.3, "nearest")
    return counts / steps.to_numpy()


def _from_counters(counters: Counters, options: ReadOptions) -> LoadHistory:
    name = input_names(counters) or "the counters"
    requests = counters.where(counters.has("resource", SYSTEM))
    if not len(requests) or counters.timing != "dated":
        cause = "these counters hold no requests with dates, so they are no history of load"
        raise OpanaError(cause, _EXAMPLE, path=name)
    counts = np.where(np.isnan(requests["A"]), requests["C"], requests["A"])
    hosts, _ = requests.names("host")
    frame = pd.DataFrame({"start": requests["start"], "host": hosts, "count": counts, "T": requests["T"]})
    step = float(np.median(requests["end"] - requests["start"]))
    by_host = frame.dropna().groupby(["start", "host"]).agg({"count": "sum", "T": "max"})
    # A window that was barely observed holds too few requests to tell a rate.
    by_host = by_host[by_host["T"] >= by_host["T"].median() / 2]
    rates = (by_host["count"] / by_host["T"]).groupby("start").sum()
    return LoadHistory(name, rates.index.to_numpy(dtype=float), rates.to_numpy(), step, True, options.zone)


def _load_unit(name: str) -> float | None:
    """The seconds over which this column counts requests: NaN for its own step, and None if it may be anything."""
    if query := _QUERY.search(name):
        return _load_unit_of_query(name, *query.groups())
    words = name_words(name.replace("/", " per "))
    text = " ".join(words)
    if _NOT_LOAD.search(text):
        return None
    if rate := next((_RATES[word] for word in words if word in _RATES), None):
        return rate
    match = re.search(rf"(?:\b(?:{_REQUESTS}|rate|throughput)(?: count)? (?:per )?|^per )(\d*) ?(\w+)$", text)
    if match and (seconds := seconds_in(match[2])):
        return seconds * float(match[1] or 1)
    if re.search(rf"(?:\b{_REQUESTS}|\barrival) rate\b|^(?:rate|throughput)$", text):
        return 1.0
    is_count = re.search(rf"\b{_REQUESTS}\b|^count$", text) and not {"per", "active", "concurrent", "flight"} & {*words}
    return math.nan if is_count else None


def _load_unit_of_query(query: str, function: str, metric: str, window: str) -> float | None:
    """PromQL's rates are for a second, whatever their window. Arithmetic on one could make it anything."""
    counts_requests = re.search(rf"(?:^|_){_REQUESTS}(?:_total|_\w*count)?$", metric)
    if not counts_requests or re.search(r"[*/]", re.sub(r"\{.*?\}", "", query)):
        return None
    if function != "increase":
        return 1.0
    length = re.fullmatch(r"(\d+)([a-z]+)", window)
    return int(length[1]) * seconds if length and (seconds := seconds_in(length[2])) else None
