"""One measured load, and what the model predicts for it."""

from collections.abc import Iterator, Mapping

from opana.analysis.laws import PeriodTotals, Values
from opana.analysis.population import complete_population, measured_users
from opana.analysis.results import Comparison, ValidationTrial
from opana.analysis.tiers import like_hosts
from opana.analysis.validation.tolerances import UTILIZATION_FLOOR, Tolerances
from opana.analysis.windowed import WindowedCounters
from opana.base.errors import OpanaError
from opana.base.warnings import ResultWarning
from opana.base.wording import listed, percent
from opana.counters.counters import Counters
from opana.counters.schema import SYSTEM
from opana.model.model import Model
from opana.predictors.core.network import Load
from opana.predictors.core.options import ForecastOptions
from opana.predictors.core.results import Forecast, Interval
from opana.predictors.forecasting.analytic import forecast_model

SATURATED = 0.95
UNKNOWN_CLASSES = 0.02


def run_trial(
    name: str, model: Model, counters: Counters, tolerances: Tolerances, users: float | None, think: float | None
) -> tuple[ValidationTrial, list[ResultWarning]]:
    whole = WindowedCounters.of(counters)
    totals = PeriodTotals(whole, has_lengths=counters.timing != "rates")
    measured = totals.by_name()
    system = measured.pop(SYSTEM)
    if not system.get("X"):
        cause = "there are no requests to predict"
        raise OpanaError(cause, "Add a request log.", path=listed(origin.path for origin in counters.origins))
    mix, warnings = _mix(model, totals.classes(SYSTEM))
    load = _load(model, system, mix, measured_users(whole.system) if users is None else users, think)
    forecast = forecast_model(model, ForecastOptions(loads=(load,)))
    busy = _utilizations(whole, measured)
    full = [n for n, share in busy.items() if share >= SATURATED and measured.get(n, {}).get("kind") != "parallel_disk"]
    if full and load.users is None:
        warnings.append(_saturated(full))
        interval = forecast.max_throughput_interval
        comparisons = [_compare("throughput", forecast.max_throughput, system["X"], tolerances, interval)]
    else:
        comparisons = list(_comparisons(forecast, system, busy, tolerances))
    trial = ValidationTrial(
        name=name, rate=system["X"], users=load.users, seconds=system["T"], comparisons=tuple(comparisons)
    )
    return trial, warnings


def _mix(model: Model, classes: Mapping[str, Values]) -> tuple[dict[str, float] | None, list[ResultWarning]]:
    rates = {name: own["X"] or 0.0 for name, own in classes.items()}
    shared = {name: rate for name, rate in rates.items() if name in model.sources and rate}
    if not rates or (len(model.sources) == 1 and not shared):
        return None, []
    mix = {name: shared.get(name, 0.0) / sum(shared.values()) for name in model.sources} if shared else None
    if (missing := 1 - sum(shared.values()) / sum(rates.values())) < UNKNOWN_CLASSES:
        return mix, []
    names = listed(sorted(rates.keys() - shared))
    warning = ResultWarning(
        "unknown-classes",
        f"{percent(missing)} of the requests are of classes that the model lacks: {names}.",
        "They were predicted as if they cost what the others do.",
        "Use the same --class flags as for the fit.",
        missing,
    )
    return mix, [warning]


def _load(model: Model, system: Values, mix: dict[str, float] | None, users: float | None, think: float | None) -> Load:
    """Think time belongs to the load, so it is the measured one where that can be told."""
    population = complete_population(system["X"], system["R"], users, think)
    is_closed = model.population is not None or all(model.classes[name].users is not None for name in model.sources)
    if not population.users or population.users < 0.5 or (population.think is None and not is_closed):
        return Load(rate=system["X"], mix=mix)
    whole_users = round(population.users)
    if population.think is None or population.response_time is None:
        return Load(users=whole_users, think=population.think, mix=mix)
    # A mean of users is no whole number. The pause takes up the difference, so that the load on offer stays.
    cycle = (population.think + population.response_time) * whole_users / population.users
    return Load(users=whole_users, think=max(cycle - population.response_time, 0.0), mix=mix)


def _utilizations(whole: WindowedCounters, measured: Mapping[str, Values]) -> dict[str, float]:
    """By resource, and by tier."""
    busy = {name: own["U"] for name, own in measured.items() if own["U"] is not None}
    for tier, members in like_hosts(whole).items():
        if shares := [busy[name] for name in members if name in busy]:
            busy[tier] = sum(shares) / len(shares)
    return busy


def _comparisons(
    forecast: Forecast, system: Values, busy: Mapping[str, float], tolerances: Tolerances
) -> Iterator[Comparison]:
    (point,) = forecast.points
    intervals = point.intervals or {}
    throughput = point.throughput if point.stable else forecast.max_throughput
    yield _compare("throughput", throughput, system["X"], tolerances, intervals.get("throughput"))
    for name, station in point.stations.items():
        if name in busy and station.utilization is not None:
            yield _compare("utilization", station.utilization, busy[name], tolerances, station=name)
    if system["R"]:
        yield _compare("response_time", point.response_time, system["R"], tolerances, intervals.get("response_time"))
    predicted = (point.percentiles or {}).get("95")
    if (p95 := system.get("percentiles", {}).get("95")) and (predicted is not None or not point.stable):
        yield _compare("p95", predicted, p95, tolerances)


def _compare(
    quantity: str,
    predicted: float | None,
    measured: float,
    tolerances: Tolerances,
    interval: Interval | None = None,
    station: str | None = None,
) -> Comparison:
    allowed = max(tolerances[quantity] * measured, UTILIZATION_FLOOR if station else 1e-9 * measured)
    return Comparison(
        quantity=quantity,
        station=station,
        predicted=predicted,
        interval=interval,
        measured=measured,
        error=predicted / measured - 1 if predicted is not None and measured else None,
        tolerance=tolerances[quantity],
        passed=predicted is not None and abs(predicted - measured) <= allowed,
    )


def _saturated(names: list[str]) -> ResultWarning:
    return ResultWarning(
        "measured-at-saturation",
        f"{listed(names)} was full in the measurement, so its throughput is set beside the predicted capacity.",
        "Response time at saturation depends on how many users there were, and is not compared.",
        "Give --users and --think to compare it too.",
    )
