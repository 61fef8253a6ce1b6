"""Reader for any table with a row for each request: its start and end, or one stamp and a duration."""

import re
from collections.abc import Iterator
from datetime import tzinfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from opana.base.arrays import Bools
from opana.base.errors import OpanaError
from opana.base.warnings import ResultWarning
from opana.base.wording import listed
from opana.collectors.counting.parsed import ParsedItem
from opana.collectors.counting.requests.classes import UNNAMED, label_classes, normalize_names, with_methods
from opana.collectors.formats.format import Format
from opana.collectors.formats.request_rows import BackendCalls, RequestRows, no_durations_warning, read_request_rows
from opana.collectors.io.source import Source
from opana.collectors.options import ReadOptions
from opana.collectors.parsing.column_names import name_key, split_unit
from opana.collectors.parsing.strings import map_distinct_names, matches
from opana.collectors.parsing.timestamps import TimestampFormat, Timestamps, looks_like_stamps, stated_zone
from opana.collectors.tables.batch import RowBatch
from opana.collectors.tables.opening import open_table, require_table
from opana.collectors.tables.table import TIME_OF_DAY, InputTable, stamps_with_date
from opana.counters.schema import ANY, WHOLE_SERVER

_FAILED = r"(?i)^(5\d\d|5xx|err|fail|ko$|time[d _-]*out|false$|exception)"
_NO = r"(?i)^(false|no|n|0|ko|falsch|faux|falso)$"
_STEPS_IN_A_DURATION = 100  # With fewer steps of the clock than this in a request, the stamps time it badly.
_DURATION_ROLES = ("duration", "wait")
_STAMP_ROLES = ("start", "end", "stamp")

_ALIASES = {
    "start": "start_time start_timestamp start_ts start_at start_date started started_at begin begin_time arrival "
    "arrival_time arrived arrived_at request_start received_at time_start t_start",
    "end": "end_time end_timestamp end_ts end_at end_date ended ended_at finish finish_time finished finished_at stop "
    "stop_time completion completion_time completed completed_at departure departure_time request_end time_end t_end",
    "stamp": "timestamp time ts datetime date_time event_time created_at logged_at date",
    "duration": "elapsed elapsed_time latency response_time request_duration request_time time_taken took rt dur "
    "total_time resp_time",
    "wait": "wait_time queue_time queue_wait queued",
    "class": "request_class route endpoint operation label transaction path uri url request_path request_uri "
    "request_url request name action type",
    "method": "http_method request_method verb",
    "resource": "backend station service server",
    "host": "hostname",
    "status": "status_code http_status response_code response_status code result outcome",
    "success": "succeeded ok",
}
_IN_A_MESSAGE = re.compile(r"(?i)(http_?)?(req|request|res|resp|response|http)\.[^.]+$")  # As httpRequest.latency is.
_TIMING_ROLES = ("start", "end", "duration")
_MOST_NAMES = 100  # In the first thousand rows. More hosts than this are clients, and more resources are URLs.
_NO_DURATIONS = no_durations_warning("Add a column such as duration_ms, or name it: --column duration=NAME.")


class _Reader:
    def __init__(self, table: InputTable, options: ReadOptions) -> None:
        self.names = names = _find_columns(table, options)
        self._options = options
        if not (stamped := [role for role in _STAMP_ROLES if role in names]):
            remedy = f"Name one with --column start=NAME or --column end=NAME. They are {listed(table.names)}."
            raise OpanaError("no column holds the requests' times", remedy, path=table.source.name)
        self._stamp = stamped[0]
        self._stamp_formats: dict[str, TimestampFormat] = {
            role: table.timestamp_format(names[role], role, options, date=names.get("date")) for role in stamped
        }
        if len(stamped) > 1 and not ("duration" in names and self._prefers_duration(table)):
            names.pop("duration", None)
        self._times = {
            role: table.duration_format(names[role], role, options) for role in _DURATION_ROLES if role in names
        }

    def to_requests(self, batch: RowBatch) -> RequestRows:
        times = {role: numbers.read(batch[self.names[role]]) for role, numbers in self._times.items()}
        timestamps = self._timestamps(batch, self._stamp)
        duration = times.get("duration")
        if duration is None and len(self._stamp_formats) > 1:
            duration = self._timestamps(batch, "end").since(timestamps)
        calls = None
        if duration is not None and ("resource" in self.names or "wait" in times):
            resource = batch[self.names["resource"]] if "resource" in self.names else WHOLE_SERVER
            named = True if isinstance(resource, str) else matches(resource, ".")
            calls = BackendCalls(backend=resource, duration=np.where(named, duration, np.nan), wait=times.get("wait"))
        requests = RequestRows(
            batch=batch,
            stamp=timestamps.seconds,
            stamp_is_end=self._stamp == "end",
            resolution=self._stamp_formats[self._stamp].resolution,
            duration=duration,
            request_class=self._classes(batch),
            failed=self._failed(batch),
            host=map_distinct_names(batch[self.names["host"]], normalize_names) if "host" in self.names else ANY,
            calls=calls,
            may_be_cut=batch.may_lack_digits(self.names.get("duration")),
            warnings=timestamps.warnings,
        )
        if duration is None:
            return requests.with_warning(_NO_DURATIONS)
        return requests.with_warning(_assumed_start_warning(self.names[self._stamp]), self._stamp == "stamp")

    def _timestamps(self, batch: RowBatch, role: str) -> Timestamps:
        return self._stamp_formats[role].read(stamps_with_date(batch, self.names[role], self.names.get("date")))

    def _prefers_duration(self, table: InputTable) -> bool:
        if "duration" in self._options.columns or table.unit(self.names["duration"], "duration", self._options):
            return True
        lengths = self._timestamps(table.sample, "end").since(self._timestamps(table.sample, "start"))
        step = self._stamp_formats["start"].resolution
        return step > 1e-3 and not (lengths >= _STEPS_IN_A_DURATION * step).mean() > 0.5

    def _classes(self, batch: RowBatch) -> str | pa.Array:
        if "class" not in self.names:
            return UNNAMED
        labels = with_methods(batch[self.names.get("method")], batch[self.names["class"]])
        return label_classes(labels, self._options.classes)

    def _failed(self, batch: RowBatch) -> Bools | None:
        if "success" in self.names:
            return matches(batch[self.names["success"]], _NO)
        return matches(batch[self.names["status"]], _FAILED) if "status" in self.names else None


def _match_score(source: Source, options: ReadOptions) -> float:
    if (table := open_table(source)) is None:
        return 0.0
    if given := [options.columns[role] for role in _TIMING_ROLES if role in options.columns]:
        return 0.84 if all(name in table.names or table.find(name) for name in given) else 0.51 * table.has_header
    names = _find_columns(table, ReadOptions())
    stamps = [names[role] for role in _STAMP_ROLES if role in names]
    describes_requests = "class" in names or "status" in names
    if not stamps:
        return 0.4 if "duration" in names else 0.0
    if len(stamps) == 1 and "duration" not in names:
        return 0.53 if describes_requests else 0.3
    if {"class", "status"} <= names.keys() and _rows_per_stamp_vary(table, stamps[0]):
        return 0.86
    return 0.78 if describes_requests or not _is_regular(table, stamps[0]) else 0.53


def _read(source: Source, options: ReadOptions) -> Iterator[ParsedItem]:
    table = require_table(source)
    reader = _Reader(table, options)
    yield from read_request_rows(table.batches(reader.names.values(), options.chunk_size), reader.to_requests)


def _zone(source: Source) -> tzinfo | None:
    table = open_table(source)
    names = _find_columns(table, ReadOptions()) if table else {}
    name = names.get("start") or names.get("end") or names.get("stamp")
    return stated_zone(table.sample[name].drop_null()[:1].to_pylist()) if table and name else None


def _find_columns(table: InputTable, options: ReadOptions) -> dict[str, str]:
    """The name of the column that has each role, for the roles that the table has."""
    names = {role: table.column(role, options) or "" for role in _ALIASES if role in options.columns}
    for role, aliases in _ALIASES.items():
        if role in names:
            continue
        spellings = [role, *aliases.split()]
        nested = [name for name in table.names if _IN_A_MESSAGE.match(name) and role not in ("host", "resource")]
        found = [*map(table.find, spellings), *(n for s in spellings for n in nested if _last_word(n) == name_key(s))]
        free = (name for name in found if name and name not in names.values())
        if name := next((n for n in free if _suits(table, role, n)), None):
            names[role] = name
    if "start" in names or ("end" in names and "duration" in names):
        names.pop("stamp", None)
    elif "end" in names and "stamp" in names:
        names["start"] = names.pop("stamp")
    stamp = names.get("start") or names.get("end") or names.get("stamp")
    if (date := table.find("date", "day")) and matches(table.sample[stamp], TIME_OF_DAY).any():
        names["date"] = date
    return names


def _assumed_start_warning(name: str) -> ResultWarning:
    return ResultWarning(
        "assumed-start",
        f"The column '{name}' does not say whether it is a request's start or its end. It is taken as the start.",
        "Counts and response times are the same either way, but concurrency is not.",
        f"Settle it with --column 'start={name}' or --column 'end={name}'.",
    )


def _last_word(name: str) -> str:
    return split_unit(name.rpartition(".")[2])[0]


def _suits(table: InputTable, role: str, name: str) -> bool:
    cells = table.sample[name].drop_null()
    if role in _DURATION_ROLES:
        return not len(cells) or (
            table.is_numeric(name) and not looks_like_stamps(cells.filter(matches(cells, "[-/]")))
        )
    if role == "stamp":
        return looks_like_stamps(cells) or table.is_numeric(name)
    if role in ("host", "resource"):
        return len(pc.unique(cells)) <= _MOST_NAMES and not matches(cells, r"^/|^\d+[.,]\d+$").any()
    return True


def _rows_per_stamp_vary(table: InputTable, name: str) -> bool:
    """A busy log has every second, as a series has, but not as many rows in each."""
    return len(set(pc.value_counts(table.sample[name]).field("counts").to_pylist()[1:-1])) > 1


def _is_regular(table: InputTable, name: str) -> bool:
    """A series has a row at each tick of a clock, and requests come when they will."""
    steps = np.abs(np.diff(TimestampFormat(day_first=True).read(table.sample[name]).seconds))
    if not len(steps) or not (tick := np.median(steps)) >= 1:
        return False
    return bool(np.mean(steps == tick) > 0.9 and (len(steps) > 5 or tick % 5 == 0))


FORMATS = [Format("requests", _match_score, _read, _zone)]
