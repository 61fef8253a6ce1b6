"""The formats of metrics. A reader is imported only when its format is read.

How each format gives itself away in its first lines.
"""

import re
from collections.abc import Callable
from datetime import tzinfo
from importlib import import_module

from opana.collectors.formats.format import Format, reader_in
from opana.collectors.formats.metrics.series_layout import series_likeness
from opana.collectors.formats.metrics.symbols import load_columns, symbol_columns
from opana.collectors.io.source import Source
from opana.collectors.options import ReadOptions
from opana.collectors.parsing.timestamps import looks_like_stamps
from opana.collectors.tables.opening import open_table
from opana.collectors.tables.table import InputTable

_LOOKED_AT = 32 << 10
_STAMP = r"^[ \t]*\D{0,3}\d\d?[:.時时시] ?\d\d[:.分분] ?\d\d"


def _zone(module: str) -> Callable[[Source], tzinfo | None]:
    return lambda source: import_module(f"opana.collectors.formats.metrics.{module}").stated_zone(source)


def _shows(source: Source, pattern: str) -> bool:
    return (
        re.search(pattern, source.head_text[:_LOOKED_AT].replace("\xa0", " "), re.IGNORECASE | re.MULTILINE) is not None
    )


def _has_banner(source: Source) -> bool:
    return _shows(source, r"^[ \t]*Linux \S+ \(\S*\)")


def sar(source: Source, options: ReadOptions) -> float:
    if _shows(source, _STAMP + r".{0,200} (?:%idle|%util|%busy|runq-sz|LINUX RESTART)\b"):
        return 0.92
    return 0.6 if _has_banner(source) and _shows(source, f"{_STAMP}|%idle") else 0.4 * _has_banner(source)


def mpstat(source: Source, options: ReadOptions) -> float:
    # Only the order of its columns tells it from sar.
    return 0.93 * _shows(source, _STAMP + r".{0,200} %iowait +%irq ")


def sadf(source: Source, options: ReadOptions) -> float:
    return 0.95 * _shows(source, r"^\W{0,4}hostname\W{1,5}interval\W{1,5}timestamp\b")


def sa(source: Source, options: ReadOptions) -> float:
    return float(source.head[:2] in (b"\x96\xd5", b"\xd5\x96"))


def iostat(source: Source, options: ReadOptions) -> float:
    return 0.94 * _shows(
        source,
        r"^(?:.{0,40}\s)?(?:avg-cpu:|Device:? .{0,300}(?<![\w+])(?:tps|[rw]/s)\b)|^[ \t]*(?:tps|r/s) .{0,300} Device\b",
    )


def vmstat(source: Source, options: ReadOptions) -> float:
    return 0.94 * _shows(source, r"(?:^|[ \t])r[ \t]+b[ \t].{0,300}[ \t]us[ \t]+sy[ \t]+id\b")


def sysstat_json(source: Source, options: ReadOptions) -> float:
    return 0.96 * _shows(source, r'\A\s*\{\s*(?:"sysstat"\s*:|"cpu"\s*:\s*"all")')


def perfmon(source: Source, options: ReadOptions) -> float:
    return 0.96 * _shows(source, r"PDH\W{0,3}[CT]SV 4[.,]0")


def cloudwatch(source: Source, options: ReadOptions) -> float:
    is_reply = _shows(source, r'(?-i:"(?:Datapoints|MetricDataResults)")\s*:\s*\[')
    is_list = _shows(source, r'\A\s*\[\s*\{[^{}]{0,300}(?-i:"Timestamps"|"(?:Average|Sum|Maximum)"[^{}]{0,200}"Unit")')
    return 0.95 * (is_reply or is_list)


def typed(source: Source, options: ReadOptions) -> float:
    table = open_table(source)
    if not table or not table.find(options.columns.get("resource", "resource"), "station", "device"):
        return 0.0
    return 0.8 if not _has_stamps(table) and symbol_columns(table, options) else 0.3


def load_table(source: Source, options: ReadOptions) -> float:
    table = open_table(source)
    return 0.75 if table and not _has_stamps(table) and all(load_columns(table, options)) else 0.0


def series(source: Source, options: ReadOptions) -> float:
    table = open_table(source)
    return series_likeness(table, options) if table else 0.0


def _has_stamps(table: InputTable) -> bool:
    column = table.find("time", "timestamp", "start", "end", "date", "datetime", "start time")
    return column is not None and looks_like_stamps(table.sample[column])


FORMATS = (
    Format("sar", sar, reader_in("formats.metrics.sysstat.sar")),
    Format("mpstat", mpstat, reader_in("formats.metrics.sysstat.sar")),
    Format("sadf", sadf, reader_in("formats.metrics.sysstat.sadf")),
    Format("sa", sa, reader_in("formats.metrics.sysstat.binary")),
    Format("iostat", iostat, reader_in("formats.metrics.sysstat.iostat"), _zone("sysstat.iostat")),
    Format("vmstat", vmstat, reader_in("formats.metrics.sysstat.vmstat"), _zone("sysstat.vmstat")),
    Format("sysstat-json", sysstat_json, reader_in("formats.metrics.sysstat.as_json")),
    Format("perfmon", perfmon, reader_in("formats.metrics.perfmon"), _zone("perfmon")),
    Format("cloudwatch", cloudwatch, reader_in("formats.metrics.cloudwatch")),
    Format("series", series, reader_in("formats.metrics.series_table")),
    Format("typed", typed, reader_in("formats.metrics.typed")),
    Format("load-table", load_table, reader_in("formats.metrics.load_table")),
)
