"""The operational laws (Denning and Buzen, 1978), over the whole period and in each window.

X = C / T.  U = B / (servers × T).  S = B / C.  Q = W / T.  R = W / C, which is Little's law.
V = X / the system's X, the forced-flow law.  D = V × S = servers × U / the system's X, the service-demand law.
They are identities between measured quantities, and assume nothing.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from opana.analysis.results import Timeline
from opana.analysis.windowed import ResourceWindows, WindowedCounters
from opana.base.arrays import Floats, finite_or_none, ratio
from opana.base.errors import OpanaError
from opana.base.times import as_datetime
from opana.base.warnings import ResultWarning
from opana.base.wording import duration, number
from opana.counters.histogram import percentile
from opana.counters.schema import SYSTEM

Laws = dict[str, Floats]  # By symbol.
Values = dict[str, Any]  # By symbol, with None for unknown.

TOTALS = ("T", "A", "C", "B", "W")
PERCENTILES = (50, 95, 99)
TIMELINE_WINDOWS = 150
USERS_TOLERANCE = 0.05  # How far the response-time law may be off before it counts as contradicted.


@dataclass(frozen=True)
class MeasuredPopulation:
    """The users of a measurement, their think time and their response time, as far as these are known."""

    users: float | None = None
    think: float | None = None
    response_time: float | None = None
    warnings: tuple[ResultWarning, ...] = ()


class PeriodTotals:
    """The laws over the whole period, as plain values. Only ratios, where the windows' lengths are unknown."""

    def __init__(self, whole: WindowedCounters) -> None:
        self._whole, system = whole, whole.system
        self._throughput = system.rate("C") if system else np.array([np.nan])
        self._throughputs = _class_flow_laws(system)["X"] if system else np.full((1, len(whole.classes)), np.nan)

    def by_name(self) -> dict[str, Values]:
        """The system and each resource."""
        system = self._whole.system
        found = {SYSTEM: self._values(flow_laws(system), system, system.total("errors")) if system else {}}
        for name, resource in self._whole.resources.items():
            found[name] = self._values(_resource_laws(resource, self._throughput), resource, resource.total("errors"))
            found[name] |= {"kind": resource.kind, **lost_time_shares(resource)}
        return found

    def classes(self, name: str) -> dict[str, Values]:
        resource = self._whole.system if name == SYSTEM else self._whole.resources.get(name)
        if resource is None or not self._whole.classes:
            return {}
        laws = _class_flow_laws(resource) if name == SYSTEM else _class_resource_laws(resource, self._throughputs)
        errors = resource.by_class("errors")
        present = np.nansum([laws[symbol][0] for symbol in "ACBW" if symbol in laws], axis=0) > 0
        return {
            self._whole.classes[index]: self._values(
                {symbol: values[:, index] for symbol, values in laws.items()}, resource, errors[:, index], index
            )
            for index in np.flatnonzero(present).tolist()
        }

    def _values(
        self, laws: Laws, resource: ResourceWindows, errors: Floats, request_class: int | None = None
    ) -> Values:
        values: Values = {symbol: finite_or_none(column[0]) for symbol, column in {**laws, "errors": errors}.items()}
        values["flow_balance_error"] = finite_or_none(ratio(laws["A"] - laws["C"], laws["C"])[0])
        buckets, counts = resource.sparse("histogram", request_class).total()
        if len(buckets):
            values["percentiles"] = {str(level): percentile(buckets, counts, level) for level in PERCENTILES}
        if self._whole.timing == "rates":
            values |= {symbol: None for symbol in (*TOTALS, "errors") if symbol in values}
        return values


def flow_laws(resource: ResourceWindows) -> Laws:
    present = resource.rate("W")
    return {
        "T": resource.T,
        **{name: resource.total(name) for name in "ACW"},
        "X": resource.rate("C"),
        "Q": present,
        # A dashboard's latency comes with no count of requests, and so with no W.
        "R": ratio(np.where(np.isnan(present), resource.rate("elapsed"), present), resource.rate("timed")),
    }


def _resource_laws(resource: ResourceWindows, throughput: Floats) -> Laws:
    """`throughput` is the system's."""
    laws, busy = flow_laws(resource), resource.rate("B")
    return laws | {
        "servers": resource.servers,
        "B": resource.total("B"),
        "U": resource.utilization,
        "S": ratio(busy, laws["X"]),
        "V": ratio(laws["X"], throughput),
        "D": ratio(busy, throughput),
    }


def _class_flow_laws(resource: ResourceWindows) -> Laws:
    """Each value is windows by classes."""
    laws = {name: resource.by_class(name) for name in "ACW"}
    return laws | {
        "T": np.broadcast_to(resource.T[:, None], laws["C"].shape),
        "X": ratio(laws["C"], resource.seconds("C")[:, None]),
        "Q": ratio(laws["W"], resource.seconds("W")[:, None]),
        "R": ratio(laws["W"], resource.by_class("timed")),
    }


def _class_resource_laws(resource: ResourceWindows, throughputs: Floats) -> Laws:
    """`throughputs` are the system's, windows by classes."""
    laws = _class_flow_laws(resource) | {"B": resource.by_class("B")}
    busy = ratio(laws["B"], resource.seconds("B")[:, None])
    return laws | {
        "U": ratio(busy, resource.servers[:, None]),
        "S": ratio(busy, laws["X"]),
        "V": ratio(laws["X"], throughputs),
        "D": ratio(busy, throughputs),
    }


def lost_time_shares(resource: ResourceWindows) -> dict[str, float | None]:
    """The shares of the time that went to steal, iowait and throttling."""
    shares = {name: ratio(resource.rate(name), resource.servers) for name in ("steal", "iowait")}
    return {
        name: finite_or_none(share[0]) for name, share in {**shares, "throttled": resource.rate("throttled")}.items()
    }


def with_whole_counts(values: Values) -> Values:
    """Counts as whole numbers, where they are."""
    return values | {
        symbol: round(value)
        for symbol in ("A", "C", "errors", "servers")
        if (value := values.get(symbol)) is not None and abs(value - round(value)) < 1e-6 and value < 1e15
    }


def timeline(whole: WindowedCounters, interval: float | None) -> Timeline:
    """The laws in each window."""
    if not len(whole.coverage):
        return Timeline(start=(), end=(), system={}, classes={}, resources={})
    windowed = _timeline_windows(whole, interval)
    hidden = TOTALS if whole.timing == "rates" else ()

    def shown(laws: Laws) -> Laws:
        return {symbol: np.full(len(values), np.nan) if symbol in hidden else values for symbol, values in laws.items()}

    system = flow_laws(windowed.system) if windowed.system else {}
    by_class = _class_flow_laws(windowed.system) if windowed.system else {}
    throughput = system.get("X", np.full(len(windowed.windows), np.nan))
    start, end = (
        tuple(as_datetime(moment) if whole.timing == "dated" else None for moment in moments)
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
        resources={name: shown(_resource_laws(resource, throughput)) for name, resource in windowed.resources.items()},
    )


def _timeline_windows(whole: WindowedCounters, interval: float | None) -> WindowedCounters:
    """Those asked for. Otherwise the coarsest input's own, unless they are too many, and then round ones."""
    if interval:
        return whole.in_steps(interval)
    steps = {name: resource.step for name, resource in {SYSTEM: whole.system, **whole.resources}.items() if resource}
    coarsest = max(steps, key=steps.__getitem__)
    own = whole.in_windows_of(coarsest) if whole.coverage.seconds <= TIMELINE_WINDOWS * steps[coarsest] else None
    if own and len(own.windows) <= 2 * TIMELINE_WINDOWS and own.windows.seconds >= 0.999 * whole.coverage.seconds:
        return own
    return whole.in_steps(whole.coverage.round_length(TIMELINE_WINDOWS, at_least=0.99 * steps[coarsest]))


def measured_users(system: ResourceWindows | None) -> float | None:
    """A load test's mean number of users over the whole period."""
    return finite_or_none(system.rate("user_time")[0]) if system else None


def complete_population(
    throughput: float | None, response: float | None, users: float | None, think: float | None
) -> MeasuredPopulation:
    """By the interactive response-time law, users = X × (R + think), any two of the three give the third."""
    if not throughput:
        return MeasuredPopulation(users, think, response)
    if users is None:
        implied = None if think is None or response is None else throughput * (response + think)
        return MeasuredPopulation(implied, think, response)
    cycle = users / throughput
    if think is None:
        if response is not None and response > cycle * (1 + USERS_TOLERANCE):
            return MeasuredPopulation(users, None, response, (_too_few_users_warning(users, throughput * response),))
        return MeasuredPopulation(users, None if response is None else max(cycle - response, 0.0), response)
    if cycle < think * (1 - 1e-9):
        cause = (
            f"these values are impossible: {number(users)} users who think for {duration(think)} can make at most "
            f"{number(users / think)} requests a second, and the throughput is {number(throughput)}"
        )
        raise OpanaError(cause, "Check --users, --think and the measurements: one of them is wrong.")
    if response is None or math.isclose(response + think, cycle, rel_tol=USERS_TOLERANCE):
        return MeasuredPopulation(users, think, max(cycle - think, 0.0) if response is None else response)
    warning = ResultWarning(
        "contradiction",
        f"The values contradict the response-time law: X × (R + think) is {number(throughput * (response + think))} "
        f"users, not {number(users)}.",
        remedy="Leave out --think or --users, and the law gives it.",
        size=(response + think) / cycle - 1,
    )
    return MeasuredPopulation(users, think, response, (warning,))


def _too_few_users_warning(users: float, present: float) -> ResultWarning:
    return ResultWarning(
        "contradiction",
        f"{number(present)} requests were under way on average, from only {number(users)} users.",
        "That contradicts the response-time law, unless users send several at once, so there is no think time to give.",
        size=present / users - 1 if users else None,
    )
