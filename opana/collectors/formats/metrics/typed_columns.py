"""Column names of the two tables that people type: counters by resource, and throughput by load."""

from opana.collectors.options import ReadOptions
from opana.collectors.parsing.column_names import name_words, seconds_in
from opana.collectors.tables.table import InputTable

SYMBOLS = {
    "T": ("period", "observed"),
    "A": ("arrivals",),
    "C": ("completions",),
    "B": ("busy", "busy time"),
    "W": ("job seconds",),
    "servers": ("cores",),
    "U": ("utilization", "utilisation", "util"),
    "X": ("throughput",),
    "S": ("service", "service time"),
    "Q": ("queue", "queue length"),
    "R": ("response", "response time"),
    "V": ("visits", "visit ratio"),
    "D": ("demand", "service demand"),
}
TIME_SYMBOLS = ("T", "B", "W", "S", "R", "D")

_USERS = ("users", "load", "concurrency", "clients", "threads", "vus", "virtual users", "connections", "n")
SIZE_COLUMNS = ("processors", "cpus", "cores", "nodes", "workers", "size")
_THROUGHPUT = ("throughput", "x", "tput", "rps", "tps", "qps", "rpm", "tpm", "requests", "req", "transactions", "ops")
_UNIT_WORDS = {"%", "percent", "pct", "per", "in", "1", "req", "requests", "jobs", "ops", "scripts"}


def symbol_columns(table: InputTable, options: ReadOptions) -> dict[str, str]:
    """The column of each of the operational laws' symbols that the table has."""
    found = {symbol: _find_column(table, symbol.lower(), options, *names) for symbol, names in SYMBOLS.items()}
    return {symbol: column for symbol, column in found.items() if column}


def load_columns(table: InputTable, options: ReadOptions) -> tuple[str | None, str | None]:
    """The columns of the load, and of the throughput."""
    users = _find_column(table, "users", options, *_USERS, *SIZE_COLUMNS)
    return users, _find_column(table, "throughput", options, *_THROUGHPUT)


def _find_column(table: InputTable, role: str, options: ReadOptions, *aliases: str) -> str | None:
    """As `InputTable.column`, but the name may also hold a unit such as `%` or `req/s`."""
    if column := table.column(role, options, *aliases):
        return column
    by_stem = {_stem(name): name for name in reversed(table.names) if name not in options.columns.values()}
    return next((by_stem[stem] for stem in map(_stem, (role, *aliases)) if stem in by_stem), None)


def _stem(name: str) -> str:
    first, *rest = name_words(name.lstrip("% ")) or [""]
    return "".join([first, *(word for word in rest if word not in _UNIT_WORDS and not seconds_in(word))])
