"""The operational laws (Denning and Buzen, 1978), in every window of a panel at once.

X = C / T.  U = B / (servers × T).  S = B / C.  Q = W / T.  R = W / C, which is Little's law.
V = X / the system's X, the forced-flow law.  D = V × S = servers × U / the system's X, the service-demand law.
They are identities between measured quantities, and assume nothing.

The laws over the whole period, as plain values by symbol.

The laws in each window.
"""

from typing import Any

import numpy as np

from opana.analysis.results import Timeline
from opana.analysis.windowed import ResourceWindows, WindowedCounters
from opana.base.arrays import Floats, known, ratio
from opana.base.times import as_datetime
from opana.counters.counters import Timing
from opana.counters.histogram import percentile
from opana.counters.schema import SYSTEM

Laws = dict[str, Floats]  # By symbol.

TOTALS = ("T", "A", "C", "B", "W")

Values = dict[str, Any]  # By symbol, with None for unknown.

LEVELS = (50, 95, 99)

USUAL_WINDOWS = 150


def _or_else(values: Floats, others: Floats) -> Floats:
    return np.where(np.isnan(values), others, values)


def flow_laws(series: ResourceWindows) -> Laws:
    return {
        "T": series.T,
        **{name: series.total(name) for name in "ACW"},
        "X": series.rate("C"),
        "Q": series.rate("W"),
        # A dashboard's latency comes with no count of requests, and so with no W.
        "R": ratio(_or_else(series.rate("W"), series.rate("elapsed")), series.rate("timed")),
    }


def resource_laws(series: ResourceWindows, throughput: Floats) -> Laws:
    """`throughput` is the system's."""
    laws, busy = flow_laws(series), series.rate("B")
    return laws | {
        "servers": series.servers,
        "B": series.total("B"),
        "U": series.utilization,
        "S": ratio(busy, laws["X"]),
        "V": ratio(laws["X"], throughput),
        "D": ratio(busy, throughput),
    }


def class_flow_laws(series: ResourceWindows) -> Laws:
    """Each value is windows by classes."""
    laws = {name: series.by_class(name) for name in "ACW"}
    return laws | {
        "T": np.broadcast_to(series.T[:, None], laws["C"].shape),
        "X": ratio(laws["C"], series.seconds("C")[:, None]),
        "Q": ratio(laws["W"], series.seconds("W")[:, None]),
        "R": ratio(laws["W"], series.by_class("timed")),
    }


def class_resource_laws(series: ResourceWindows, throughputs: Floats) -> Laws:
    """`throughputs` are the system's, windows by classes."""
    laws = class_flow_laws(series) | {"B": series.by_class("B")}
    busy = ratio(laws["B"], series.seconds("B")[:, None])
    return laws | {
        "U": ratio(busy, series.servers[:, None]),
        "S": ratio(busy, laws["X"]),
        "V": ratio(laws["X"], throughputs),
        "D": ratio(busy, throughputs),
    }


class PeriodTotals:
    """From a panel of one window. Where the lengths of the inputs' windows are unknown, only ratios are given."""

    def __init__(self, whole: WindowedCounters, *, has_lengths: bool) -> None:
        self._whole, self._has_lengths = whole, has_lengths
        system = whole.system
        self._throughput = system.rate("C") if system else np.array([np.nan])
        self._throughputs = class_flow_laws(system)["X"] if system else np.full((1, len(whole.classes)), np.nan)

    def by_name(self) -> dict[str, Values]:
        """The system and each resource."""
        system = self._whole.system
        found = {SYSTEM: self._values(flow_laws(system), system, system.total("errors")) if system else {}}
        for name, series in self._whole.resources.items():
            found[name] = self._values(resource_laws(series, self._throughput), series, series.total("errors"))
            found[name] |= {"kind": series.kind, **lost_shares(series)}
        return found

    def classes(self, name: str) -> dict[str, Values]:
        series = self._whole.system if name == SYSTEM else self._whole.resources.get(name)
        if series is None or not self._whole.classes:
            return {}
        laws = class_flow_laws(series) if name == SYSTEM else class_resource_laws(series, self._throughputs)
        errors = series.by_class("errors")
        present = np.nansum([laws[symbol][0] for symbol in "ACBW" if symbol in laws], axis=0) > 0
        return {
            self._whole.classes[index]: self._values(
                {symbol: values[:, index] for symbol, values in laws.items()}, series, errors[:, index], index
            )
            for index in np.flatnonzero(present).tolist()
        }

    def _values(self, laws: Laws, series: ResourceWindows, errors: Floats, request_class: int | None = None) -> Values:
        values: Values = {symbol: known(column[0]) for symbol, column in {**laws, "errors": errors}.items()}
        values["flow_balance_error"] = known(ratio(laws["A"] - laws["C"], laws["C"])[0])
        buckets, counts = series.sparse("histogram", request_class).total()
        if len(buckets):
            values["percentiles"] = {str(level): percentile(buckets, counts, level) for level in LEVELS}
        if not self._has_lengths:
            values |= {symbol: None for symbol in (*TOTALS, "errors") if symbol in values}
        return values


def lost_shares(series: ResourceWindows) -> dict[str, float | None]:
    """The shares of the time that went to steal, iowait and throttling."""
    shares = {name: ratio(series.rate(name), series.servers) for name in ("steal", "iowait")}
    return {name: known(share[0]) for name, share in {**shares, "throttled": series.rate("throttled")}.items()}


def tidied(values: Values) -> Values:
    """Counts as whole numbers, where they are."""
    return values | {
        symbol: round(value)
        for symbol in ("A", "C", "errors", "servers")
        if (value := values.get(symbol)) is not None and abs(value - round(value)) < 1e-6 and value < 1e15
    }


def timeline(whole: WindowedCounters, interval: float | None, timing: Timing) -> Timeline:
    if not len(whole.coverage):
        return Timeline(start=(), end=(), system={}, classes={}, resources={})
    windowed = _in_windows(whole, interval)
    hidden = TOTALS if timing == "rates" else ()

    def shown(laws: Laws) -> Laws:
        return {symbol: np.full(len(values), np.nan) if symbol in hidden else values for symbol, values in laws.items()}

    system = flow_laws(windowed.system) if windowed.system else {}
    by_class = class_flow_laws(windowed.system) if windowed.system else {}
    throughput = system.get("X", np.full(len(windowed.windows), np.nan))
    start, end = (
        tuple(as_datetime(moment) if timing == "dated" else None for moment in moments)
        for moments in (windowed.windows.start, windowed.windows.end)
    )
    return Timeline(
        start=start,
        end=end,
        system=shown(system),
        classes={
            name: shown({symbol: values[:, index] for symbol, values in by_class.items()})
            for index, name in enumerate(windowed.classes)
            if by_class
        },
        resources={name: shown(resource_laws(series, throughput)) for name, series in windowed.resources.items()},
    )


def _in_windows(whole: WindowedCounters, interval: float | None) -> WindowedCounters:
    """Those asked for. Otherwise the coarsest input's own, unless they are too many, and then round ones."""
    if interval:
        return whole.in_steps(interval)
    steps = {name: series.step for name, series in {SYSTEM: whole.system, **whole.resources}.items() if series}
    coarsest = max(steps, key=steps.__getitem__)
    own = whole.like(coarsest) if whole.coverage.seconds <= USUAL_WINDOWS * steps[coarsest] else None
    if own and len(own.windows) <= 2 * USUAL_WINDOWS and own.windows.seconds >= 0.999 * whole.coverage.seconds:
        return own
    return whole.in_steps(whole.coverage.round_length(USUAL_WINDOWS, at_least=0.99 * steps[coarsest]))
