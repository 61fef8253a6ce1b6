"""Values typed by hand: deriving whatever the laws determine, and finding what contradicts them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from opana.base.errors import OpanaError
from opana.base.warnings import ResultWarning
from opana.base.wording import duration, number, percent
from opana.counters.schema import SYSTEM

Key = tuple[str, str]  # A resource and a symbol.
Stated = Mapping[str, Mapping[str, float]]

ROUNDING = 0.02  # Typed values are rounded, so laws are held to this.
_BUSY = "servers × U"


@dataclass(frozen=True)
class _Law:
    name: str
    product: Key
    factors: tuple[Key, Key]


def derive_values(stated: Stated, users: float | None, think: float | None) -> tuple[Stated, list[ResultWarning]]:
    """Every value by resource and symbol, the system's among them. Impossible ones raise OpanaError."""
    values = {(name, symbol): value for name, own in stated.items() for symbol, value in own.items()}
    resources = [name for name in stated if name != SYSTEM]
    periods = {own["T"] for own in stated.values() if "T" in own}
    period = values.get((SYSTEM, "T"), periods.pop() if len(periods) == 1 else None)
    defaults = {(name, "T"): period for name in (SYSTEM, *resources) if period is not None}
    values = defaults | {(name, "servers"): 1.0 for name in resources} | values
    laws = list(_laws(resources))
    warnings = []
    _propagate(values, laws)
    if unbalanced := [name for name in (SYSTEM, *resources) if (name, "A") in values and (name, "C") not in values]:
        values |= {(name, "C"): values[name, "A"] for name in unbalanced}
        warnings.append(
            ResultWarning("flow-balance-assumed", "Where only arrivals are given, as many are taken to complete.")
        )
        _propagate(values, laws)
    warnings += _general_response_time(values, resources)
    _propagate(values, laws)
    if users and think is not None and (response := values.get((SYSTEM, "R"))):
        values.setdefault((SYSTEM, "X"), users / (response + think))
        _propagate(values, laws)
    _refuse_impossible(values, resources)
    derived: dict[str, dict[str, float]] = {name: {} for name in (SYSTEM, *resources)}
    for (name, symbol), value in values.items():
        if symbol != _BUSY:
            derived[name][symbol] = value
    return derived, [*warnings, *_contradiction_warnings(values, laws)]


def _laws(resources: list[str]) -> Iterator[_Law]:
    def law(title: str, name: str, *symbols: str) -> _Law:
        product, first, second = ((SYSTEM, s[0]) if s.endswith("0") else (name, s) for s in symbols)
        return _Law(title, product, (first, second))

    for name in (SYSTEM, *resources):
        yield law("the definition of throughput", name, "C", "X", "T")
        yield law("the definition of queue length", name, "W", "Q", "T")
        yield law("the definition of response time", name, "W", "R", "C")
        yield law("Little's law", name, "Q", "X", "R")
    for name in resources:
        yield law("the definition of utilization", name, _BUSY, "U", "servers")
        yield law("the definition of utilization", name, "B", _BUSY, "T")
        yield law("the definition of service time", name, "B", "S", "C")
        yield law("the utilization law", name, _BUSY, "X", "S")
        yield law("the forced-flow law", name, "X", "V", "X0")
        yield law("the definition of demand", name, "D", "V", "S")
        yield law("the service-demand law", name, _BUSY, "D", "X0")


def _propagate(values: dict[Key, float], laws: list[_Law]) -> None:
    """Counts over a period that nobody stated still give V and D, so those are taken from them directly."""
    known = -1
    while known < len(values):
        known = len(values)
        for law in laws:
            first, second = law.factors
            if first in values and second in values:
                values.setdefault(law.product, values[first] * values[second])
            for wanted, other in ((first, second), (second, first)):
                if law.product in values and values.get(other):
                    values.setdefault(wanted, values[law.product] / values[other])
        if (requests := values.get((SYSTEM, "C"))) and (SYSTEM, "T") not in values:
            counts = [(key, value) for key, value in values.items() if key[0] != SYSTEM and key[1] in ("C", "B")]
            for (name, symbol), value in counts:
                values.setdefault((name, "V" if symbol == "C" else "D"), value / requests)


def _general_response_time(values: dict[Key, float], resources: list[str]) -> list[ResultWarning]:
    """R = Σ V × R over the resources. Some may be unlisted, so a stated R may be more than the sum, but not less."""
    throughput = values.get((SYSTEM, "X"))
    parts: list[float | None] = []
    for name in resources:
        if throughput and (name, "Q") in values:
            parts.append(values[name, "Q"] / throughput)
        else:
            parts.append(values[name, "V"] * values[name, "R"] if {(name, "V"), (name, "R")} <= values.keys() else None)
    total = sum(part for part in parts if part is not None)
    if parts and None not in parts:
        values.setdefault((SYSTEM, "R"), total)
    if total <= (response := values.get((SYSTEM, "R"), math.inf)) * (1 + ROUNDING):
        return []
    seen = f"By the general response-time law R is at least {duration(total)}, but it is {duration(response)}."
    return [_contradiction_warning(seen, total / response - 1 if response else None)]


def _refuse_impossible(values: Mapping[Key, float], resources: list[str]) -> None:
    if not all(map(math.isfinite, values.values())):
        raise OpanaError("these values are too large to work with", "Check them and their units.")
    for name in resources:
        if (busy := values.get((name, "U"), 0.0)) > 1 + ROUNDING:
            remedy = "Check the values and their units, or give its servers in a column or with --servers."
            raise OpanaError(f"these values are impossible: they make {name} {percent(busy)} busy", remedy)


def _contradiction_warnings(values: Mapping[Key, float], laws: list[_Law]) -> list[ResultWarning]:
    found: dict[str, ResultWarning] = {}
    for law in laws:
        if {law.product, *law.factors} <= values.keys():
            name, value, implied = law.product[0], values[law.product], math.prod(values[key] for key in law.factors)
            if name not in found and not math.isclose(value, implied, rel_tol=ROUNDING):
                words = [s if owner == name else f"the system's {s}" for owner, s in law.factors]
                seen = (
                    f"The values for {name} contradict {law.name}: {' × '.join(words)} is {number(implied)}, "
                    f"but {law.product[1]} is {number(value)}."
                )
                found[name] = _contradiction_warning(seen, implied / value - 1 if value else None)
    for (name, symbol), service in values.items():
        if symbol == "S" and name not in found and values.get((name, "R"), math.inf) * (1 + ROUNDING) < service:
            seen = f"The values for {name} contradict each other: a visit's time R is less than its service S."
            found[name] = _contradiction_warning(seen, None)
    return list(found.values())


def _contradiction_warning(seen: str, size: float | None) -> ResultWarning:
    matters = "One of the values is wrong, and so is whatever was derived from it."
    remedy = "Check their units, and that all are of the same period."
    return ResultWarning("contradiction", seen, matters, remedy, size)
