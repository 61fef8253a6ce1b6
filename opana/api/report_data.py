"""Gathering what a full report shows besides the result itself."""

from typing import TYPE_CHECKING, Any, Literal

from opana.analysis.fitting.results import Fit
from opana.analysis.results import Analysis, Validation
from opana.base.errors import OpanaError
from opana.model.model import Model
from opana.planning.load_curve import LoadCurve, curve_for
from opana.planning.results import Plan
from opana.predictors.core.options import ForecastOptions
from opana.predictors.core.results import Forecast
from opana.predictors.forecasting.analytic import forecast_model
from opana.predictors.solvers.load import network_for
from opana.reports.views.analysis_verdict import is_load_table
from opana.reports.views.describe import Result
from opana.reports.views.plan_verdict import most_load
from opana.reports.views.report_data import DemandShare, ReportData

if TYPE_CHECKING:
    from opana.counters.counters import Counters

Demands = dict[str, dict[str, DemandShare]]


def report_data_for(result: Result, counters: "Counters | None" = None) -> ReportData:
    """`counters` are the measurements behind the result. What cannot be had is left out, with the reason."""
    analysis = result if isinstance(result, Analysis) else _analysis_of(counters) if counters else None
    missing: dict[Literal["curve", "validation"], str] = {}
    curve, validation = None, result if isinstance(result, Validation) else None
    try:
        if forecast := _forecast_behind(result):
            curve = _curve(result, forecast, counters)
    except OpanaError as error:
        missing["curve"] = _sentence(error)
    if curve and counters and not validation:
        try:
            validation = _held_out(counters)
        except OpanaError as error:
            missing["validation"] = _sentence(error)
    measured = _measured_demands(result) if isinstance(result, Analysis) else {}
    # What was measured for each class needs no estimate. What was not is better estimated than left as one lump.
    by_class = any(len(classes) > 1 for classes in measured.values())
    return ReportData(
        result=result,
        analysis=analysis,
        demands=_modelled_demands(curve.forecast) if curve and not by_class else measured,
        curve=curve,
        validation=validation,
        missing=missing,
    )


def _analysis_of(counters: "Counters") -> Analysis:
    from opana.analysis.analyze import analyze

    return analyze(counters)


def _held_out(counters: "Counters") -> Validation:
    from opana.analysis.validation.validate import validate_by_load

    return validate_by_load(counters)


def _forecast_behind(result: Result) -> Forecast | None:
    if isinstance(result, Forecast):
        return result
    if isinstance(result, Plan) and result.forecast:
        return result.forecast
    model = result.model if isinstance(result, Fit | Validation | Plan) else _fitted(result)
    return forecast_model(model, ForecastOptions()) if model else None


def _fitted(analysis: Analysis) -> Model | None:
    """None where the analysis has already said that its inputs cannot tell the capacity."""
    if analysis.max_throughput is None and not is_load_table(analysis):
        return None
    from opana.analysis.fitting.fit import fit

    stated: dict[str, Any] = {"users": analysis.users, "think": analysis.think}
    return fit(analysis.counters, **(stated if analysis.counters.stated else {})).model


def _curve(result: Result, forecast: Forecast, counters: "Counters | None") -> LoadCurve:
    if isinstance(result, Plan):
        return curve_for(forecast, result.objectives, counters, include=[most_load(result)[0] or 0])
    objectives = tuple(dict.fromkeys(check.objective for check in getattr(result, "checks", ()) if result is forecast))
    return curve_for(forecast, objectives, counters, result if isinstance(result, Validation) else None)


def _modelled_demands(forecast: Forecast) -> Demands:
    model, point = forecast.model, forecast.points[len(forecast.points) // 2]
    if model.pipeline is not None:
        return {stage: {"jobs": DemandShare(use.demand, 1)} for stage, use in point.stations.items() if use.demand}
    network = network_for(model)
    shares = [(point.classes[kind].throughput or 0) / (point.throughput or 1) for kind in network.classes]
    demands = {
        station: {
            kind: DemandShare(seconds * (1 - background), share)
            for kind, seconds, share in zip(network.classes, by_class, shares, strict=True)
            if seconds and share
        }
        for station, by_class, background in zip(
            network.stations, network.demand.tolist(), network.background.tolist(), strict=True
        )
    }
    # A disk's demand takes in its missed rotations, which only a solution tells.
    for station, by_class in demands.items():
        if model.stations[station].rps and by_class:
            stretch = (point.stations[station].demand or 0) / sum(d.seconds * d.share for d in by_class.values())
            demands[station] = {kind: DemandShare(d.seconds * stretch, d.share) for kind, d in by_class.items()}
    return {station: by_class for station, by_class in demands.items() if by_class}


def _measured_demands(analysis: Analysis) -> Demands:
    total = analysis.system.C or 0
    shares = {kind: flow.C / total for kind, flow in analysis.classes.items() if flow.C and total}
    demands = {}
    for name, resource in analysis.resources.items():
        by_class = {k: DemandShare(use.D, shares[k]) for k, use in resource.classes.items() if use.D and k in shares}
        if by_class or resource.D:
            demands[name] = by_class or {"all": DemandShare(resource.D or 0, 1)}
    return demands


def _sentence(error: OpanaError) -> str:
    text = str(error).rstrip(".")
    return f"{text[:1].upper()}{text[1:]}."
