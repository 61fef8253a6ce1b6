"""Conversion of series known only by name to Counters: each is given a quantity, a resource and a unit."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from opana.base.errors import OpanaError, suggest
from opana.base.warnings import ResultWarning
from opana.base.wording import number, printable
from opana.collectors.counting.parsed import ParsedItem
from opana.collectors.counting.series.cpu import CPU_MODES, cpu_series_from_modes
from opana.collectors.counting.series.intervals import IntervalMeans, add_means
from opana.collectors.counting.series.metric_series import (
    MAX_UTILIZATION,
    MetricSeries,
    Quantity,
    RequestSeries,
    SeriesResource,
    series_counters,
)
from opana.collectors.formats.metrics.series_names import (
    ROLES,
    SeriesMeaning,
    infer_meaning,
    is_device,
    meaning_from_flags,
    seconds_of_rate,
)
from opana.collectors.options import ReadOptions
from opana.collectors.parsing.column_names import name_words, seconds_in, split_unit
from opana.counters.schema import ANY, CPU, SYSTEM

PERCENT = "%"

_CPU_ROLES = ("cpu", "utilization", "busy", "busy_time", "servers", *CPU_MODES)
_GAUGE_ROLES: dict[str, Quantity] = {"busy": "busy", "servers": "servers", "queue": "Q", "users": "users"}
_COUNTER_ROLES: dict[str, Quantity] = {
    "requests": "X",
    "arrivals": "A",
    "errors": "errors",
    "busy_time": "busy",
    "queue_time": "Q",
}
_SHARE_UNITS = {PERCENT: 0.01, "percent": 0.01, "pct": 0.01, "fraction": 1.0, "ratio": 1.0}
_FEW_CORES = 10  # A column called only cpu that stays below this may count cores.


@dataclass(frozen=True, eq=False)
class NamedSeries:
    """A series as a dashboard or a monitoring service exports it, before its name is interpreted."""

    name: str
    means: IntervalMeans
    unit: str = ""  # PERCENT, a unit of time or a rate such as /s, where the source states one.
    host: str = ANY
    resource: str = ""
    request_class: str = ANY
    meaning: SeriesMeaning | None = None  # Where the source knows better than the name.


_Interpreted = tuple[NamedSeries, SeriesMeaning]


def named_series_counters(all_series: Sequence[NamedSeries], path: str, options: ReadOptions) -> Iterator[ParsedItem]:
    chosen = _assign_meanings([each for each in all_series if _has_values(each.means)] or all_series, options)
    series: list[MetricSeries] = []
    modes = defaultdict[SeriesResource, defaultdict[str, list[IntervalMeans]]](lambda: defaultdict(list))
    for named, meaning in chosen:
        resource, request_class = _resource_and_class(named, meaning)
        if meaning.role in CPU_MODES:
            scale = _stated_share_unit(named, meaning, options)
            modes[resource][meaning.role].append(named.means.scaled(scale or 1.0))
        else:
            series.append(MetricSeries(*_to_quantity(named, meaning, options), resource, request_class))
    with_utilization = {each.resource for each in series if each.quantity in ("U", "busy")}
    for resource in (resource for resource in modes if resource not in with_utilization):
        own = [pair for pair in chosen if pair[1].role in CPU_MODES and _resource_and_class(*pair)[0] == resource]
        series += cpu_series_from_modes(modes[resource], resource, _mode_unit(own, modes[resource], options))
    if not any(_has_values(each.means) for each in series):
        raise OpanaError("its series hold no values that can be used", "Export a period in which there was load.")
    yield from series_counters(each for each in series if each.resource.name != SYSTEM)
    if requests := [each for each in series if each.resource.name == SYSTEM]:
        yield RequestSeries(requests)
    is_obvious = all(meaning.flag or meaning.role in ("cpu", *CPU_MODES) for _, meaning in chosen)
    if len(chosen) < len(all_series) or not is_obvious:
        yield _series_used_warning(all_series, chosen, path)


def _has_values(means: IntervalMeans) -> bool:
    return bool(np.isfinite(means.values).any())


def _assign_meanings(all_series: Sequence[NamedSeries], options: ReadOptions) -> list[_Interpreted]:
    names = list(dict.fromkeys(named.name for named in all_series))
    given = {name: meaning_from_flags(name, options) for name in names}
    inferred = {name: infer_meaning(name) for name in names}
    pairs = [(named, given[named.name] or named.meaning or inferred[named.name]) for named in all_series]
    by_role = defaultdict[tuple[SeriesResource, str, str], list[_Interpreted]](list)
    for named, meaning in pairs:
        if meaning:
            role = {"cpu": "utilization", "requests": "throughput"}.get(meaning.role, meaning.role)
            by_role[*_resource_and_class(named, meaning), role].append((named, meaning))
    if not by_role:
        wanted = [pattern for flag, pattern in options.columns.items() if flag.rpartition(".")[2] in ROLES]
        if wanted:
            raise OpanaError(f"there is no series '{printable(wanted[0], 60)}'", suggest(wanted[0], names))
        cause = f"the names of its series do not tell what they measure: {printable(', '.join(names), 200)}"
        remedy = f"Say so with --column ROLE=NAME, such as --column 'cpu={printable(names[0], 40)}'."
        raise OpanaError(cause, f"{remedy} The roles are {', '.join(ROLES)}.")
    return [pair for (*_, role), group in by_role.items() for pair in _resolve_conflict(group, role)]


def _resolve_conflict(group: list[_Interpreted], role: str) -> list[_Interpreted]:
    """Two names that seem to mean the same could be parts, repeats or different hosts, so they are asked about."""
    group = [pair for pair in group if pair[1].flag] or group
    names = list(dict.fromkeys(named.name for named, meaning in group if not (named.meaning or meaning.flag)))
    if len(names) > 1:
        flag = "cpu" if group[0][1].role == "cpu" else role
        cause = f"'{printable(names[0], 60)}' and '{printable(names[1], 60)}' both look like {flag}"
        remedy = f"Pick one with --column {flag}=NAME, or take each as a host or class with --column '{flag}=PATTERN*'."
        raise OpanaError(cause, remedy)
    return group


def _resource_and_class(named: NamedSeries, meaning: SeriesMeaning) -> tuple[SeriesResource, str]:
    resource = meaning.resource or named.resource or (CPU if meaning.role in _CPU_ROLES else SYSTEM)
    if meaning.role == "cpu" and not meaning.resource and named.resource:
        return SeriesResource(CPU, "cpu", "/".join(filter(None, [named.host, named.resource]))), ANY
    if resource.lower() == SYSTEM:
        host, request_class = (ANY, meaning.host_or_class) if meaning.flag else (meaning.host_or_class, ANY)
        return SeriesResource(host=named.host or host), named.request_class or request_class
    host = named.host or meaning.host_or_class
    if resource.lower() == CPU:
        return SeriesResource(CPU, "cpu", host), ANY
    return SeriesResource(resource, "disk" if is_device(resource) else "other", host), named.request_class


def _to_quantity(named: NamedSeries, meaning: SeriesMeaning, options: ReadOptions) -> tuple[Quantity, IntervalMeans]:
    role, flag, means = meaning.role, meaning.flag or meaning.role, named.means
    if role in _GAUGE_ROLES or options.units.get(flag) == "cores":
        return _GAUGE_ROLES.get(role, "busy"), means
    if role in ("cpu", "utilization"):
        shares = means.values * (_stated_share_unit(named, meaning, options) or _infer_share_unit(named, flag))
        if (shares > MAX_UTILIZATION).any():
            cause = f"'{printable(named.name, 60)}' reaches {number(100 * np.nanmax(shares))}%, more than fully busy"
            raise OpanaError(cause, f"If it counts busy cores, add --unit {flag}=cores. Else export it over all cores.")
        return "U", replace(means, values=np.minimum(shares, 1.0))
    if role == "response_time":
        seconds = seconds_in(options.units.get(flag, named.unit)) or split_unit(named.name)[1]
        if not seconds:
            cause = f"the unit of '{printable(named.name, 60)}' cannot be told"
            raise OpanaError(cause, f"Say which with --unit {flag}=ms (or s, us, ns).")
        return "R", means.scaled(seconds)
    if named.unit == PERCENT or (role == "errors" and {"rate", "ratio", PERCENT} & set(name_words(named.name))):
        return "errors", means.scaled(np.nan)  # Perhaps a share of the requests, so no count.
    per = seconds_of_rate(f"{named.name} {named.unit}", flag, options) or (1.0 if role == "throughput" else None)
    if per is None and len(means.values) > 3 and _only_rises(means) and not named.meaning:
        cause = f"'{printable(named.name, 60)}' only ever rises, so it may be a running total"
        raise OpanaError(cause, f"Export its rate. If it is one already, add --unit {flag}=/s (or /min, /h).")
    amounts = means.values * (split_unit(named.name)[1] or 1.0 if role.endswith("_time") else 1.0)
    return _COUNTER_ROLES.get(role, "X"), replace(means, values=amounts / (per or means.end - means.start))


def _only_rises(means: IntervalMeans) -> bool:
    """A load that is ramped up rises too, but in a short table and from little."""
    values = means.values[np.isfinite(means.values)]
    steps = np.diff(values)
    return bool(len(steps) and (steps > 0).mean() > 0.9 and (len(values) > 30 or values[0] > 20 * np.median(steps)))


def _stated_share_unit(named: NamedSeries, meaning: SeriesMeaning, options: ReadOptions) -> float | None:
    given = options.units.get(meaning.flag or meaning.role) or options.units.get(meaning.resource)
    if given and given.lower() not in _SHARE_UNITS:
        raise OpanaError(f"--unit {given} is no unit of utilization", "Use percent, fraction or cores.")
    words = [given.lower()] if given else [named.unit, *name_words(named.name)]
    return next((_SHARE_UNITS[word] for word in words if word in _SHARE_UNITS), None)


def _infer_share_unit(named: NamedSeries, flag: str) -> float:
    most = float(np.nanmax(named.means.values, initial=0.0))
    says_share = "util" in named.name.lower() or flag != "cpu"
    if most == 0 or (MAX_UTILIZATION if says_share else _FEW_CORES) < most:
        return 0.01
    cause = f"the unit of '{printable(named.name, 60)}' cannot be told from values up to {number(most)}"
    raise OpanaError(cause, f"Say which with --unit {flag}=percent, --unit {flag}=fraction or --unit {flag}=cores.")


def _mode_unit(own: Sequence[_Interpreted], modes: dict[str, list[IntervalMeans]], options: ReadOptions) -> float:
    """What turns the modes into processors' worth of time. With idle among them, their total shows it."""
    if any(_stated_share_unit(*pair, options) for pair in own):
        return 1.0
    if {"user", "system", "idle"} <= modes.keys():
        totals = add_means([means for parts in modes.values() for means in parts]).values
        hundreds = float(np.median(totals[totals > 0])) / 100 if (totals > 0).any() else 0.0
        return 0.01 if abs(hundreds - 1) < 0.1 or abs(hundreds - round(hundreds)) < 0.02 * hundreds else 1.0
    named, meaning = max(own, key=lambda pair: np.nanmax(pair[0].means.values, initial=0.0))
    if "idle" in modes and np.nanmax(named.means.values, initial=0.0) <= MAX_UTILIZATION:
        return 1.0
    return _infer_share_unit(named, meaning.flag or "cpu")


def _series_used_warning(all_series: Sequence[NamedSeries], chosen: Sequence[_Interpreted], path: str) -> ResultWarning:
    used = {named.name: meaning.role for named, meaning in chosen}
    taken = ", ".join(f"'{name}' as {role}" for name, role in used.items())
    unused = ", ".join(dict.fromkeys(named.name for named in all_series if named.name not in used))
    return ResultWarning(
        "series-by-name",
        f"From {path}, these series were used: {printable(taken, 300)}.",
        f"These were not: {printable(unused, 200)}." if unused else "",
        "If that is wrong, name them with --column ROLE=NAME.",
    )
