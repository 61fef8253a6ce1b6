"""Parser for the `--metrics` file, which says which series to keep, and what other metrics mean."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from opana.base.errors import OpanaError, suggest
from opana.base.units import parse_duration
from opana.collectors.counting.series.metric_series import Quantity
from opana.collectors.io.source import Source
from opana.collectors.parsing.column_names import seconds_in
from opana.collectors.prometheus.queries import is_selector
from opana.counters.schema import SYSTEM

COUNTERS: dict[str, Quantity] = {"completions": "X", "arrivals": "A", "errors": "errors", "busy": "busy", "time": "Q"}
GAUGES: dict[str, Quantity] = {
    "utilization": "U",
    "throughput": "X",
    "response_time": "R",
    "queue": "Q",
    "users": "users",
    "servers": "servers",
}
_EXPORTERS = ("nodes", "containers", "requests")
_DEFAULT_TIMEOUT = 30.0


@dataclass(frozen=True)
class MappedResource:
    """The metrics that the file names for one resource, or for the system."""

    name: str
    expressions: Mapping[str, str]  # By a key of COUNTERS or GAUGES.
    histogram: str = ""
    servers: float | None = None
    host_label: str = ""
    class_label: str = ""
    unit: float = 1.0  # Seconds in the unit of its times.


@dataclass(frozen=True)
class MetricMap:
    """The contents of a `--metrics` file."""

    select: Mapping[str, str] = field(default_factory=lambda: dict.fromkeys(_EXPORTERS, ""))  # Only those turned on.
    mapped: tuple[MappedResource, ...] = ()
    timeout: float = _DEFAULT_TIMEOUT


def load_metric_map(path: str | None) -> MetricMap:
    if path is None:
        return MetricMap()
    try:
        document = tomllib.loads(Source.of_path(path).text())
        _require_table(document, "the file", ["select", SYSTEM, "resources", "timeout"])
        chosen = dict.fromkeys(_EXPORTERS, True) | _require_table(document.get("select", {}), "[select]", _EXPORTERS)
        select = {
            name: "" if text is True else _require_text(text, name).strip("{}")
            for name, text in chosen.items()
            if text is not False
        }
        entries = {SYSTEM: document[SYSTEM]} if SYSTEM in document else {}
        entries |= _require_table(document.get("resources", {}), "[resources]")
        timeout = parse_duration(document.get("timeout", _DEFAULT_TIMEOUT), "timeout")
        if not 0 < timeout <= 86400:
            raise OpanaError(f"timeout cannot be {document['timeout']}", 'Give a time such as "2m".')
        return MetricMap(select, tuple(_parse_resource(name, entry) for name, entry in entries.items()), timeout)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        remedy = "Put a query that holds double quotes between single ones."
        raise OpanaError(f"this is not valid TOML: {error}", remedy, path=path) from None
    except OpanaError as error:
        raise error.at(path) from None


def _parse_resource(name: str, entry: Any) -> MappedResource:
    where = f"[{name}]" if name == SYSTEM else f"[resources.{name}]"
    texts = _require_table(entry, where, [*COUNTERS, *GAUGES, "histogram", "host", "class", "unit"])
    servers = None
    if type(texts.get("servers")) in (int, float) and not 0 < (servers := texts.pop("servers")) < 1e9:
        raise OpanaError(f"servers in {where} cannot be {servers}", "Give how many jobs it serves at once.")
    texts = {key: _require_text(value, f"{key} in {where}") for key, value in texts.items()}
    for key in ("host", "class"):
        if not re.fullmatch(r"([a-zA-Z_][a-zA-Z0-9_]*)?", texts.get(key, "")):
            raise OpanaError(f"{key} in {where} is no label's name", "Give one label, such as instance.")
    if not (unit := seconds_in(texts.get("unit", "s"))):
        raise OpanaError(f"unit in {where} is no unit of time", "Use s, ms, us or ns.")
    histogram = texts.get("histogram", "")
    if histogram and not is_selector(histogram):
        raise OpanaError(f"histogram in {where} is not one metric", "Give its name, and any labels in braces.")
    expressions = {key: text for key, text in texts.items() if key in COUNTERS | GAUGES}
    if not histogram and not expressions.keys() - {"servers"}:
        raise OpanaError(f"{where} names no metric", "Give at least one, such as busy or completions.")
    if "throughput" in expressions and (histogram or "completions" in expressions):
        raise OpanaError(f"{where} counts its completions twice", "Leave throughput out.")
    host = texts.get("host", "" if name == SYSTEM else "instance")
    histogram = re.sub(r"^([\w:]+)_(?:bucket|count|sum)\b", r"\1", histogram)
    return MappedResource(name, expressions, histogram, servers, host, texts.get("class", ""), unit)


def _require_table(value: Any, where: str, known: Sequence[str] = ()) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise OpanaError(f"{where} must be a table", "Write its keys below a heading in square brackets.")
    if unknown := [key for key in value if known and key not in known]:
        raise OpanaError(f"{where} has the unknown key {unknown[0][:60]!r}", suggest(unknown[0][:60], known))
    return dict(value)


def _require_text(value: Any, what: str) -> str:
    if not isinstance(value, str):
        raise OpanaError(f"{what} must be text", "Put it between single quotes.")
    return value.strip()
