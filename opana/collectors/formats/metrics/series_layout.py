"""Detection of a table of series, and of which columns hold its times, its values and their labels."""

from dataclasses import dataclass

import numpy as np

from opana.collectors.formats.metrics.series_names import SeriesMeaning, file_stem, infer_meaning, meaning_from_flags
from opana.collectors.options import ReadOptions
from opana.collectors.parsing.column_names import name_key
from opana.collectors.parsing.strings import matches
from opana.collectors.parsing.timestamps import TimestampFormat, looks_like_stamps
from opana.collectors.tables.table import InputTable

_TIME_COLUMNS = ("timestamp", "datetime", "date", "ts", "end", "epoch")
_LABEL_COLUMNS = {
    "series": ("metric", "metric name", "counter", "field"),
    "host": ("hostname", "instance", "instance id", "server", "node", "machine", "pod"),
    "resource": ("device", "disk", "station"),
    "class": ("route", "endpoint", "handler"),
}
# One row for each request can have these too.
_WEAK_ROLES = ("response_time", "queue", "errors", "users", "servers", "user", "system", "other", "iowait")


@dataclass(frozen=True)
class SeriesTableLayout:
    """The role of each column in a table of series."""

    time: str
    marks_start: bool  # Whether a stamp is its interval's start, and not its end.
    keys: dict[str, str]  # The columns that tell one series from another, by role.
    values: list[str]
    file_name: str | None  # Stands for the name of a lone column that has none of its own.
    title_meaning: SeriesMeaning | None  # What every column measures, where only the title of a Grafana panel tells.


def find_layout(table: InputTable, options: ReadOptions) -> SeriesTableLayout | None:
    given = next((role for role in ("time", "end", "start") if role in options.columns), None)
    time = table.column(given, options) if given else table.find("time", *_TIME_COLUMNS, "start") or table.names[0]
    if not time or not (given or table.find("time", *_TIME_COLUMNS) or looks_like_stamps(table.sample[time])):
        return None
    keys = {role: name for role, aliases in _LABEL_COLUMNS.items() if (name := table.column(role, options, *aliases))}
    others = [name for name in table.names if name != time and name not in keys.values()]
    values = [name for name in others if _holds_numbers(table, name)]
    if not values:
        return None
    if len(values) > 1:
        keys.pop("series", None)
    is_unnamed = len(values) == 1 and (not table.has_header or name_key(values[0]) in ("value", "values"))
    file_name = file_stem(table.source.name)
    use_file = is_unnamed and not meaning_from_flags(values[0], options) and infer_meaning(file_name)
    marks_start = given == "start" or (not given and name_key(time) == "start")
    title, is_export, _ = file_name.partition("-data-")  # As Grafana names a download.
    use_title = is_export and not (keys or use_file or any(map(infer_meaning, values)))
    title_meaning = infer_meaning(title) if use_title else None
    return SeriesTableLayout(time, marks_start, keys, values, file_name if use_file else None, title_meaning)


def series_match_score(table: InputTable, options: ReadOptions) -> float:
    if not table.names or not (layout := find_layout(table, options)):
        return 0.0
    names = [layout.file_name or column for column in layout.values]
    if "series" in layout.keys:
        names = table.sample[layout.keys["series"]].drop_null().unique().to_pylist()
    if layout.title_meaning or any(meaning_from_flags(name, options) for name in names):
        return 0.85
    roles = {meaning.role for meaning in map(infer_meaning, names) if meaning}
    is_even = _is_evenly_spaced(table, layout.time)
    is_grafana = table.source.head_text.startswith('"Time",') or "series" in layout.keys
    if is_even and (is_grafana or roles.difference(_WEAK_ROLES)):
        return 0.85 if roles else 0.6
    return 0.55 if roles.difference(_WEAK_ROLES) else 0.5 if is_even else 0.2


def _holds_numbers(table: InputTable, name: str) -> bool:
    cells = table.sample[name].drop_null()
    cells = cells.filter(~matches(cells, r"(?i)^(null|nan|undefined|-)$"))
    return 2 * int(matches(cells, r"^[-+]?[.,]?\d[\d.,'\s\x{a0}\x{202f}]*([eE][-+]?\d+)?\D{0,12}$").sum()) >= len(cells)


def _is_evenly_spaced(table: InputTable, time: str) -> bool:
    """Samples of a metric are evenly spaced in time, and requests are not."""
    for day_first in (False, True):
        moments = TimestampFormat(day_first=day_first).read(table.sample[time]).seconds
        steps = np.diff(np.unique(moments[np.isfinite(moments)]))
        if len(steps) and np.mean(np.abs(steps / np.median(steps) - 1) < 0.1) > 0.6:
            return True
    return False
