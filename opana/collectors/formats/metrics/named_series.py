"""Series that come with only a name, given a meaning, a place and a unit."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from opana.base.errors import OpanaError, suggest
from opana.base.warnings import ResultWarning
from opana.base.wording import number, printable
from opana.collectors.counting.parsed import Parsed
from opana.collectors.counting.series.cpu_modes import BUSY_MODES, mode_series
from opana.collectors.counting.series.hardware import CPU
from opana.collectors.counting.series.means import (
    FULL,
    IntervalMeans,
    MetricSeries,
    Quantity,
    SeriesResource,
    added,
    file_pieces,
)
from opana.collectors.formats.metrics.series_names import (
    ROLES,
    SeriesMeaning,
    given_meaning,
    is_device,
    meaning_of,
    seconds_of_rate,
)
from opana.collectors.options import ReadOptions
from opana.collectors.parsing.column_names import seconds_in, split_unit, words_of
from opana.counters.schema import ANY, SYSTEM

PERCENT = "%"

_MODES = (*BUSY_MODES, "idle", "iowait", "steal")
_OF_SERVERS = ("cpu", "utilization", "busy", "busy_time", "servers", *_MODES)
_LEVELS: dict[str, Quantity] = {"busy": "busy", "servers": "servers", "queue": "Q", "users": "users"}
_AMOUNTS: dict[str, Quantity] = {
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
    name: str
    curve: IntervalMeans
    unit: str = ""  # PERCENT, a unit of time or a rate such as /s, where the source states one.
    host: str = ANY
    resource: str = ""
    request_class: str = ANY
    meaning: SeriesMeaning | None = None  # Where the source knows better than the name.


def named_pieces(every: Sequence[NamedSeries], path: str, options: ReadOptions) -> Iterator[Parsed]:
    try:
        chosen = _choose([each for each in every if np.isfinite(each.curve.values).any()] or every, options)
        series: list[MetricSeries] = []
        modes = defaultdict[SeriesResource, defaultdict[str, list[IntervalMeans]]](lambda: defaultdict(list))
        for named, meaning in chosen:
            place, request_class = _place(named, meaning)
            if meaning.role in _MODES:
                scale = _share_unit(named, meaning, options)
                modes[place][meaning.role].append(named.curve.times(scale or 1.0))
            else:
                series.append(MetricSeries(*_convert(named, meaning, options), place, request_class))
        whole = {each.place for each in series if each.quantity in ("U", "busy")}
        for place in (place for place in modes if place not in whole):
            own = [pair for pair in chosen if pair[1].role in _MODES and _place(*pair)[0] == place]
            series += mode_series(modes[place], place, _mode_unit(own, modes[place], options))
        if not any(np.isfinite(each.curve.values).any() for each in series):
            raise OpanaError("its series hold no values that can be used", "Export a period in which there was load.")
        yield from file_pieces(series)
    except OpanaError as error:
        raise error.at(path) from None
    is_plain = all(meaning.flag or meaning.role in ("cpu", *_MODES) for _, meaning in chosen)
    if len(chosen) < len(every) or not is_plain:
        yield _account(every, chosen, path)


def _choose(every: Sequence[NamedSeries], options: ReadOptions) -> list[tuple[NamedSeries, SeriesMeaning]]:
    names = list(dict.fromkeys(named.name for named in every))
    given = {name: given_meaning(name, options) for name in names}
    told = {name: meaning_of(name) for name in names}
    pairs = [(named, given[named.name] or named.meaning or told[named.name]) for named in every]
    rivals = defaultdict[tuple[SeriesResource, str, str], list[tuple[NamedSeries, SeriesMeaning]]](list)
    for named, meaning in pairs:
        if meaning:
            role = {"cpu": "utilization", "requests": "throughput"}.get(meaning.role, meaning.role)
            rivals[*_place(named, meaning), role].append((named, meaning))
    if not rivals:
        wanted = [pattern for flag, pattern in options.columns.items() if flag.rpartition(".")[2] in ROLES]
        if wanted:
            raise OpanaError(f"there is no series '{printable(wanted[0], 60)}'", suggest(wanted[0], names))
        cause = f"the names of its series do not tell what they measure: {printable(', '.join(names), 200)}"
        remedy = f"Say so with --column ROLE=NAME, such as --column 'cpu={printable(names[0], 40)}'."
        raise OpanaError(cause, f"{remedy} The roles are {', '.join(ROLES)}.")
    return [pair for (*_, role), group in rivals.items() for pair in _settle(group, role)]


def _settle(group: list[tuple[NamedSeries, SeriesMeaning]], role: str) -> list[tuple[NamedSeries, SeriesMeaning]]:
    """Two names that seem to mean the same could be parts, repeats or different hosts, so they are asked about."""
    group = [pair for pair in group if pair[1].flag] or group
    names = list(dict.fromkeys(named.name for named, meaning in group if not (named.meaning or meaning.flag)))
    if len(names) > 1:
        flag = "cpu" if group[0][1].role == "cpu" else role
        cause = f"'{printable(names[0], 60)}' and '{printable(names[1], 60)}' both look like {flag}"
        remedy = f"Pick one with --column {flag}=NAME, or take each as a host or class with --column '{flag}=PATTERN*'."
        raise OpanaError(cause, remedy)
    return group


def _place(named: NamedSeries, meaning: SeriesMeaning) -> tuple[SeriesResource, str]:
    resource = meaning.resource or named.resource or (CPU if meaning.role in _OF_SERVERS else SYSTEM)
    if meaning.role == "cpu" and not meaning.resource and named.resource:
        return SeriesResource(CPU, "cpu", "/".join(filter(None, [named.host, named.resource]))), ANY
    if resource.lower() == SYSTEM:
        is_class = bool(meaning.flag)
        place = SeriesResource(host=named.host or (ANY if is_class else meaning.member))
        return place, named.request_class or (meaning.member if is_class else ANY)
    host = named.host or meaning.member
    if resource.lower() == CPU:
        return SeriesResource(CPU, "cpu", host), ANY
    return SeriesResource(resource, "disk" if is_device(resource) else "other", host), named.request_class


def _convert(named: NamedSeries, meaning: SeriesMeaning, options: ReadOptions) -> tuple[Quantity, IntervalMeans]:
    role, flag, curve = meaning.role, meaning.flag or meaning.role, named.curve
    if role in _LEVELS or options.units.get(flag) == "cores":
        return _LEVELS.get(role, "busy"), curve
    if role in ("cpu", "utilization"):
        shares = curve.values * (_share_unit(named, meaning, options) or _evident_unit(named, flag))
        if (shares > FULL).any():
            cause = f"'{printable(named.name, 60)}' reaches {number(100 * np.nanmax(shares))}%, more than fully busy"
            raise OpanaError(cause, f"If it counts busy cores, add --unit {flag}=cores. Else export it over all cores.")
        return "U", replace(curve, values=np.minimum(shares, 1.0))
    if role == "response_time":
        seconds = seconds_in(options.units.get(flag, named.unit)) or split_unit(named.name)[1]
        if not seconds:
            cause = f"the unit of '{printable(named.name, 60)}' cannot be told"
            raise OpanaError(cause, f"Say which with --unit {flag}=ms (or s, us, ns).")
        return "R", curve.times(seconds)
    if named.unit == PERCENT or (role == "errors" and {"rate", "ratio", PERCENT} & set(words_of(named.name))):
        return "errors", curve.times(np.nan)  # Perhaps a share of the requests, so no count.
    per = seconds_of_rate(f"{named.name} {named.unit}", flag, options) or (1.0 if role == "throughput" else None)
    if per is None and len(curve.values) > 3 and _only_rises(curve) and not named.meaning:
        cause = f"'{printable(named.name, 60)}' only ever rises, so it may be a running total"
        raise OpanaError(cause, f"Export its rate. If it is one already, add --unit {flag}=/s (or /min, /h).")
    amounts = curve.values * (split_unit(named.name)[1] or 1.0 if role.endswith("_time") else 1.0)
    return _AMOUNTS.get(role, "X"), replace(curve, values=amounts / (per or curve.end - curve.start))


def _only_rises(curve: IntervalMeans) -> bool:
    """A load that is ramped up rises too, but in a short table and from little."""
    values = curve.values[np.isfinite(curve.values)]
    steps = np.diff(values)
    return bool(len(steps) and (steps > 0).mean() > 0.9 and (len(values) > 30 or values[0] > 20 * np.median(steps)))


def _share_unit(named: NamedSeries, meaning: SeriesMeaning, options: ReadOptions) -> float | None:
    given = options.units.get(meaning.flag or meaning.role) or options.units.get(meaning.resource)
    if given and given.lower() not in _SHARE_UNITS:
        raise OpanaError(f"--unit {given} is no unit of utilization", "Use percent, fraction or cores.")
    words = [given.lower()] if given else [named.unit, *words_of(named.name)]
    return next((_SHARE_UNITS[word] for word in words if word in _SHARE_UNITS), None)


def _evident_unit(named: NamedSeries, flag: str) -> float:
    most = float(np.nanmax(named.curve.values, initial=0.0))
    says_share = "util" in named.name.lower() or flag != "cpu"
    if most == 0 or (FULL if says_share else _FEW_CORES) < most:
        return 0.01
    cause = f"the unit of '{printable(named.name, 60)}' cannot be told from values up to {number(most)}"
    raise OpanaError(cause, f"Say which with --unit {flag}=percent, --unit {flag}=fraction or --unit {flag}=cores.")


def _mode_unit(
    own: Sequence[tuple[NamedSeries, SeriesMeaning]], modes: dict[str, list[IntervalMeans]], options: ReadOptions
) -> float:
    """What turns the modes into processors' worth of time. With idle among them, their total shows it."""
    if any(_share_unit(*pair, options) for pair in own):
        return 1.0
    if {"user", "system", "idle"} <= modes.keys():
        totals = added([curve for curves in modes.values() for curve in curves]).values
        hundreds = float(np.median(totals[totals > 0])) / 100 if (totals > 0).any() else 0.0
        return 0.01 if abs(hundreds - 1) < 0.1 or abs(hundreds - round(hundreds)) < 0.02 * hundreds else 1.0
    named, meaning = max(own, key=lambda pair: np.nanmax(pair[0].curve.values, initial=0.0))
    if "idle" in modes and np.nanmax(named.curve.values, initial=0.0) <= FULL:
        return 1.0
    return _evident_unit(named, meaning.flag or "cpu")


def _account(
    every: Sequence[NamedSeries], chosen: Sequence[tuple[NamedSeries, SeriesMeaning]], path: str
) -> ResultWarning:
    used = {named.name: meaning.role for named, meaning in chosen}
    taken = ", ".join(f"'{name}' as {role}" for name, role in used.items())
    unused = ", ".join(dict.fromkeys(named.name for named in every if named.name not in used))
    return ResultWarning(
        "series-by-name",
        f"From {path}, these series were used: {printable(taken, 300)}.",
        f"These were not: {printable(unused, 200)}." if unused else "",
        "If that is wrong, name them with --column ROLE=NAME.",
    )
