"""Estimates and a load, and the Model that they make."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from opana.analysis.fitting.bootstrap import interval
from opana.analysis.fitting.drift import NINETY
from opana.analysis.fitting.estimate import StationEstimate
from opana.analysis.fitting.results import Scalability
from opana.base.arrays import Floats, ratio
from opana.base.warnings import ResultWarning
from opana.base.wording import duration, percent
from opana.model.model import (
    MAX_MARGIN,
    ByClass,
    JobClass,
    Limit,
    Margins,
    Model,
    Observed,
    Population,
    Station,
    Uncertainty,
)

DIGITS = 4
LEAST_TIME = 1e-9  # A model's class must need some time somewhere.
SCV_MARGIN, MOST_SCV_MARGIN = 0.1, 0.5


@dataclass(frozen=True, eq=False, kw_only=True)
class CandidateModel:
    classes: tuple[str, ...]
    rates: Floats  # [C]
    response_times: Floats  # [C] NaN where unknown.
    stations: tuple[StationEstimate, ...] = ()
    requests: Floats | None = None  # [C]
    pool: StationEstimate | None = None  # Its slots hold jobs while they are at the stations named `inside`.
    inside: tuple[str, ...] = ()
    population: Population | None = None
    arrival_scv: float = 1.0
    peak_throughput: float | None = None
    scalability: Scalability | None = None
    warnings: tuple[ResultWarning, ...] = ()

    @property
    def mix(self) -> Floats:
        return ratio(self.rates, self.rates.sum(), 1 / len(self.rates))

    @property
    def response_time(self) -> float | None:
        timed = ~np.isnan(self.response_times)
        return float(np.average(self.response_times[timed], weights=self.mix[timed])) if timed.any() else None


def model_of(draft: CandidateModel) -> Model:
    rates = draft.rates if draft.rates.any() else draft.mix
    bursts = 1.0 if draft.population else rounded(draft.arrival_scv, 3)
    stations, classes = draft.stations, draft.classes
    margins = {each.name: _margins(each, draft) for each in stations if each.replicates is not None}
    limits = {} if draft.pool is None else {draft.pool.name: Limit(draft.pool.servers or 1, draft.inside)}
    idle = np.where(np.sum([each.demand for each in stations], axis=0) > 0, 0.0, LEAST_TIME)
    return Model(
        classes={
            name: JobClass(rate=rounded(x, 6), arrival_scv=bursts) for name, x in zip(classes, rates, strict=True)
        },
        stations={each.name: _station(each, classes, idle * (each is stations[0])) for each in stations},
        limits=limits,
        population=draft.population,
        observed=_observed(draft),
        uncertainty=Uncertainty(margins, _by_name(classes, draft.mix) if len(classes) > 1 else {}) if margins else None,
        warnings=draft.warnings,
        comments=_comments(draft),
    )


def rounded(value: float, digits: int = DIGITS) -> float:
    return float(f"{value:.{digits}g}")


def _by_name(classes: tuple[str, ...], values: Floats, digits: int = DIGITS) -> dict[str, float]:
    return {name: rounded(value, digits) for name, value in zip(classes, values, strict=True)}


def _by_class(classes: tuple[str, ...], values: Floats, digits: int = DIGITS) -> ByClass:
    named = _by_name(classes, values, digits)
    return named if len(set(named.values())) > 1 else named[classes[0]]


def _station(estimate: StationEstimate, classes: tuple[str, ...], least: Floats) -> Station:
    visits = estimate.visits
    return Station(
        demand=_by_class(classes, estimate.demand + least, 6 if estimate.replicates is None else DIGITS),
        visits=None if visits is None else _by_class(classes, np.where(visits > 0, visits, 1.0 * (least > 0))),
        scv=1.0 if estimate.scv is None else _by_class(classes, np.nan_to_num(estimate.scv, nan=1.0).round(3), 3),
        servers=estimate.servers or 1,
        kind=estimate.kind,
        speedup=estimate.speedup,
        background=round(estimate.background, 4),
    )


def _margins(estimate: StationEstimate, draft: CandidateModel) -> Margins:
    def margin(replicates: Floats, value: Floats) -> Floats:
        low, high = interval(replicates)
        return np.minimum(ratio((high - low) / 2, value, 0.0), MAX_MARGIN)

    assert estimate.replicates is not None
    # Demand put too low means background put too high, and the two errors partly cancel in a forecast.
    others = estimate.background if estimate.background_replicates is None else estimate.background_replicates[:, None]
    drawn = estimate.replicates * (1 - estimate.background) / (1 - others)
    total = rounded(float(margin(drawn @ draft.mix, estimate.demand @ draft.mix)), 2)
    several = len(draft.classes) > 1
    return Margins(
        demand=_by_name(draft.classes, margin(drawn, estimate.demand), 2) if several else total,
        total=total if several else None,
        drift=rounded(min(estimate.drift, MAX_MARGIN), 2),
        extrapolation=rounded(min(estimate.extrapolation, MAX_MARGIN), 2),
        scv=_scv_margin(estimate, draft) if estimate.kind == "fcfs" else 0.0,
    )


def _scv_margin(estimate: StationEstimate, draft: CandidateModel) -> float:
    """A mean square rests on the few longest jobs. Its error is taken as that of lognormal times."""
    if estimate.scv is None or draft.requests is None:
        return SCV_MARGIN
    spread = 1 + np.nan_to_num(estimate.scv, nan=1.0)
    squares = draft.mix * estimate.demand**2 * spread
    variance = ratio(squares**2 @ ((spread**4 - 1) / np.maximum(draft.requests, 1)), squares.sum() ** 2, 0.0)
    return rounded(min(math.hypot(SCV_MARGIN, NINETY * math.sqrt(variance)), MOST_SCV_MARGIN), 2)


def _observed(draft: CandidateModel) -> Observed | None:
    if not draft.rates.any():
        return None
    measured = (*draft.stations, *filter(None, [draft.pool]))
    busy = {each.name: rounded(min(each.utilization, 1)) for each in measured if each.utilization is not None}
    return Observed(
        throughput=rounded(draft.rates.sum(), 6),
        response_time=draft.response_time and rounded(draft.response_time),
        utilization=busy or None,
        peak_throughput=draft.peak_throughput and rounded(draft.peak_throughput),
    )


def _comments(draft: CandidateModel) -> Mapping[str, str]:
    comments = {
        f"classes.{draft.classes[0]}": "Requests a second, as measured.",
        "population": "The load test's users. They issue the classes in the proportions of their rates.",
        "observed": "What the system was doing when measured. Forecasts say how far beyond it they go.",
        "uncertainty": (
            "90% margins, as shares of each value: demand and total for sampling, drift for changes of speed in time, "
            "and extrapolation for what saturation may do that this load did not."
        ),
    }
    if draft.pool:
        comments[f"limits.{draft.pool.name}"] = "A request holds one of these slots for all its time at these stations."
    return comments | {f"stations.{each.name}": _describe(each) for each in draft.stations}


def _describe(estimate: StationEstimate) -> str:
    parts = [f"From {estimate.estimator}."]
    if math.isfinite(error := estimate.held_out_errors.get(estimate.estimator, math.nan)):
        parts.append(f"Its error on held-out windows was {percent(error)}.")
    if estimate.utilization is not None:
        parts.append(f"It was {percent(estimate.utilization)} busy.")
    if estimate.idle_cost:
        parts.append(f"Demands leave out {duration(estimate.idle_cost)} that a request costs only on an idle machine.")
    if estimate.servers is None and estimate.kind != "delay" and not estimate.speedup:
        parts.append("The inputs do not say how many servers it has, so it stands as one.")
    return " ".join(parts)
