"""Reader for the CSV of Windows' Performance Monitor, typeperf and relog. A rate is the mean since the row before."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import timedelta, timezone, tzinfo
from typing import NamedTuple

import numpy as np

from opana.base.arrays import Floats
from opana.base.errors import OpanaError
from opana.collectors.counting.parsed import ParsedItem
from opana.collectors.counting.series.cpu import cpu_rows
from opana.collectors.counting.series.disks import DiskSeries, disk_counters
from opana.collectors.counting.series.intervals import first_known, interval_starts
from opana.collectors.io.source import Source
from opana.collectors.options import ReadOptions
from opana.collectors.parsing.column_names import name_key
from opana.collectors.parsing.numbers import NumberFormat
from opana.collectors.parsing.strings import matches, to_bools
from opana.collectors.tables.batch import RowBatch
from opana.collectors.tables.opening import open_table
from opana.counters.counters import Counters
from opana.counters.rows import make_rows

_BIAS = re.compile(r"\(PDH-[CT]SV 4\.0\) *\([^\n\\]{0,100}\)\((-?\d{1,3})\)", re.IGNORECASE)  # Minutes behind UTC.
_TOTAL = "_total"
_REMEDY = (
    r'Record with typeperf "\Processor(*)\% Processor Time" "\PhysicalDisk(*)\*" -si 5 -o perf.csv. '
    "Name a counter in another language with --column cpu=NAME."
)

_Readings = Mapping[str, Mapping[str, Floats]]  # By what is counted, then by instance.

_PATH = re.compile(r"(?:\\\\([^\\]*))?\\([^\\(]+)(?:\((.*)\))?\\([^\\]+)")

# The objects and counters that are of use, by their names in English and in some translations.
_OBJECTS = {
    "cpu": "Processor|Prozessor|Processeur|Procesador|Processador|Processore|Procesor|Процессор|System|Système|Система",
    "core": "Processor Information|Prozessorinformationen|Informations sur le processeur|Сведения о процессоре",
    "process": "Process|Prozess|Processus|Proceso|Processo|Процесс",
    "disk": "PhysicalDisk|Physikalischer Datenträger|Disque physique|Disco físico|Disco fisico|Физический диск",
    "volume": "LogicalDisk|Logischer Datenträger|Disque logique|Disco lógico|Логический диск",
}
_COUNTERS = {
    "busy": "% Processor Time|Prozessorzeit (%)|% temps processeur|% de tiempo de procesador|% tempo de processador"
    "|% de Tempo do Processador|% Tempo processore|Czas procesora (%)|% času procesoru|% загруженности процессора",
    "idle": "% Idle Time|Leerlaufzeit (%)|% d'inactivité|% de tiempo inactivo|Процент времени бездействия",
    "user": "% User Time|Benutzerzeit (%)",
    "kernel": "% Privileged Time|Privilegierte Zeit (%)",
    "waiting": "Processor Queue Length|Prozessor-Warteschlangenlänge|Longueur de la file du processeur"
    "|Длина очереди процессора",
    "transfers": "Disk Transfers/sec|Übertragungen/s|Transferts disque/s|Transferencias de disco/s|Обращений к диску/с",
    "reads": "Disk Reads/sec|Lesevorgänge/s|Lectures disque/s|Обращений чтения с диска/с",
    "writes": "Disk Writes/sec|Schreibvorgänge/s|Écritures disque/s|Обращений записи на диск/с",
    "queue": "Avg. Disk Queue Length|Longueur moyenne de file d'attente du disque|Средняя длина очереди диска",
    "read queue": "Avg. Disk Read Queue Length",
    "write queue": "Avg. Disk Write Queue Length",
    "response": "Avg. Disk sec/Transfer|Mittlere Sek./Übertragung",
    "time": "% Disk Time|Zeit (%)|Pourcentage du temps disque|% de tiempo de disco|% активности диска",
}
_OBJECT_BY_KEY, _COUNTER_BY_KEY = (
    {name_key(name): meaning for meaning, names in table.items() for name in names.split("|")}
    for table in (_OBJECTS, _COUNTERS)
)


class _PerfmonCounter(NamedTuple):
    host: str
    what: str  # An object and a counter, such as "disk idle".
    instance: str


def stated_zone(source: Source) -> tzinfo | None:
    match = _BIAS.search(source.head_text[:2000])
    return timezone(timedelta(minutes=-int(match[1]))) if match else None


def read(source: Source, options: ReadOptions) -> Iterator[ParsedItem]:
    table = open_table(source)
    counters = {name: counter for name in table.names if (counter := _parse_path(name))} if table else {}
    if table and "cpu" in options.columns and (chosen := table.column("cpu", options)):
        counters[chosen] = _PerfmonCounter(next((c.host for c in counters.values()), ""), "cpu busy", _TOTAL)
    if not table or not counters:
        raise OpanaError("it has no counters of processor time or of disks", _REMEDY, path=source.name)
    time = next((name for name in table.names if "pdh" in name[:6].lower()), table.names[0])
    rows = table.read_all([time, *table.names[:2], *counters])
    # typeperf ends with remarks of its own.
    rows = rows.where(matches(rows[time], r"\d"))
    rows = replace(rows, broken=np.array([n for n in rows.broken if re.search(r"\d", rows.line_text(n))], np.int64))
    month_first = replace(options, zone=stated_zone(source) or options.zone, day_first=bool(options.day_first))
    moments = table.timestamp_format(time, "time", month_first).read(rows[time])
    dated = np.isfinite(moments.seconds)
    end, first_rows = np.unique(moments.seconds[dated], return_index=True)
    if len(end) < 2:
        cause = "it has fewer than two rows with a date that can be read, so there is no interval"
        raise OpanaError(cause, "Record for longer, or check --date-order.", path=source.name)
    kept = slice(int(_first_row_is_blank(rows)), None)
    start, end, order = interval_starts(end)[kept], end[kept], np.flatnonzero(dated)[first_rows][kept]

    numbers = NumberFormat(table.decimal, 1.0, {"%": 1.0}.get)
    values = {name: numbers.read(rows[name]) for name in counters}
    unread = np.logical_or.reduce([np.isnan(values[name]) & to_bools(rows[name].is_valid()) for name in counters])

    found = False
    for host, readings in _by_host({counters[name]: own[order] for name, own in values.items()}).items():
        for parsed in (*_cpu_counters(readings, start, end, host), *_disk_counters(readings, start, end, host)):
            found |= isinstance(parsed, Counters) and len(parsed) > 0
            yield parsed
    if not found:
        raise OpanaError("its counters of processor time and of disks have no values", _REMEDY, path=source.name)
    yield from moments.warnings
    yield rows.line_counts(dated & ~unread)


def _parse_path(path: str) -> _PerfmonCounter | None:
    r"""From a column's name, such as `\\HOST\PhysicalDisk(0 C:)\% Idle Time`."""
    if not (match := _PATH.fullmatch(path)):
        return None
    object_name, counter = _OBJECT_BY_KEY.get(name_key(match[2])), _COUNTER_BY_KEY.get(name_key(match[4]))
    instance = "Idle" if (match[3] or "").lower() == "idle" else match[3] or ""
    return _PerfmonCounter(match[1] or "", f"{object_name} {counter}", instance) if object_name and counter else None


def _first_row_is_blank(rows: RowBatch) -> bool:
    """A collector's first row has nothing to take rates from. Some cells are blank, and the others are noise."""
    return any(not column[0].is_valid and column[1].is_valid for column in rows.columns.values())


def _by_host(columns: Mapping[_PerfmonCounter, Floats]) -> dict[str, _Readings]:
    hosts = defaultdict[str, defaultdict[str, dict[str, Floats]]](lambda: defaultdict(dict))
    for counter, values in columns.items():
        instance = _TOTAL if counter.instance.lower() == _TOTAL else counter.instance
        hosts[counter.host][counter.what][instance] = np.where(values >= 0, values, np.nan)
    return dict(hosts)


def _cpu_counters(readings: _Readings, start: Floats, end: Floats, host: str) -> Iterator[Counters]:
    idle = {name: 100 - values for name, values in (readings["cpu idle"] or readings["core idle"]).items()}
    user, kernel = readings["cpu user"], readings["cpu kernel"]
    summed = {name: user[name] + kernel[name] for name in user if name in kernel}
    percents = readings["cpu busy"] or readings["core busy"] or idle or summed
    processes = readings["process busy"]
    if percents:
        percent, servers = _overall_busy(percents)
    elif "Idle" in processes and _TOTAL in processes and (processes[_TOTAL] > 0).any():
        # Each is a percentage of one processor, and the total takes in the Idle process.
        total = np.where(processes[_TOTAL] > 0, processes[_TOTAL], np.nan)
        percent, servers = 100 * (1 - processes["Idle"] / total), max(round(np.nanmedian(total) / 100), 1)
    else:
        for name in sorted(processes.keys() - {"Idle", _TOTAL}):
            busy = processes[name] / 100 * (end - start)
            rows = make_rows(start, end, host=host, resource=name, kind="process", values={"B": busy})
            yield Counters(rows.filter(~np.isnan(busy)))
        return
    share = np.where(percent <= 110, np.clip(percent / 100, 0, 1), np.nan)
    # Windows' queue leaves out the threads that are running.
    runnable = readings["cpu waiting"].get("", np.nan) + share * servers
    yield Counters(cpu_rows(host, start, end, share, steal=np.nan, iowait=np.nan, servers=servers, runnable=runnable))


def _overall_busy(percents: Mapping[str, Floats]) -> tuple[Floats, float]:
    """The percentage busy, and how many processors that is of."""
    each = [values for name, values in percents.items() if re.fullmatch(r"(\d+,)?\d+", name)]
    if not each:
        return percents.get(_TOTAL, next(iter(percents.values()))), np.nan
    mean = np.mean(each, axis=0)
    total = percents.get(_TOTAL, mean)
    # The processors that are listed are all of them only if they average to the total.
    return total, len(each) if np.nansum(np.abs(mean - total)) <= 0.05 * np.nansum(total) else np.nan


def _disk_counters(readings: _Readings, start: Floats, end: Floats, host: str) -> Iterator[ParsedItem]:
    # Volumes repeat the work of the disks that they lie on, and the total repeats them all.
    instances = {
        level: sorted({name for what, each in readings.items() if what.startswith(level) for name in each})
        for level in ("disk", "volume")
    }
    choices = [(level, [name for name in names if name != _TOTAL]) for level, names in instances.items()]
    level, names = next((choice for choice in (*choices, *instances.items()) if choice[1]), ("", []))
    unknown = np.full(len(end), np.nan)
    disks = []
    for name in names:
        own = defaultdict[str, Floats](lambda: unknown)
        own |= {what.removeprefix(f"{level} "): each[name] for what, each in readings.items() if name in each}
        rate = first_known(own["transfers"], own["reads"] + own["writes"])
        # % Disk Time is no utilization: it is the mean queue, as a percentage.
        queues = own["queue"], own["read queue"] + own["write queue"], rate * own["response"], own["time"] / 100
        busy = np.clip(1 - own["idle"] / 100, 0, 1)
        disks.append(DiskSeries("disks" if name == _TOTAL else name, start, end, busy, rate, first_known(*queues)))
    yield from disk_counters(disks, host)
