"""Forecasts by simulation, with the same options and results as those by calculation."""

from dataclasses import replace
from functools import partial

from opana.base.warnings import unique_warnings
from opana.model.changes import with_values
from opana.model.model import Model
from opana.predictors.core.network import OWN_LOAD
from opana.predictors.core.options import ForecastOptions
from opana.predictors.core.results import Forecast, Interval, Point
from opana.predictors.core.uncertainty import bounding_networks
from opana.predictors.forecasting.cases import Case, SolvedPoint, forecast_cases
from opana.predictors.forecasting.pipeline import forecast_pipeline
from opana.predictors.simulator.experiment import ExperimentSeries
from opana.predictors.simulator.network import simulate_network
from opana.predictors.simulator.pipeline import pipeline_load_step, simulate_pipeline
from opana.predictors.simulator.recording import Recording, record_networks, record_steps
from opana.predictors.simulator.settings import SimulationSettings
from opana.predictors.solvers.load import network_for
from opana.predictors.solvers.pipelines.pipeline import pipeline_of

# The ends of a fitted model's interval lie far apart, so they need not be known as closely as its middle.
PRECISION_OF_ENDS = 0.03


def simulate_model(model: Model, options: ForecastOptions, settings: SimulationSettings) -> Forecast:
    series = ExperimentSeries(settings, planned=_count_experiments(model, options))
    if model.pipeline is None:
        forecast = forecast_cases(model, options, partial(_simulate_case, options=options, series=series))
    else:
        forecast = forecast_pipeline(model, options, partial(simulate_pipeline, series=series, levels=options.levels))
    return replace(
        forecast, simulation=series.summary(), warnings=unique_warnings(series.all_warnings(), forecast.warnings)
    )


def record_model(model: Model, options: ForecastOptions, duration: float, interval: float, seed: int) -> Recording:
    """The forecast's points one after another, as the steps of a load test."""
    cases = [
        (changed, load) for changed in map(partial(with_values, model), options.settings) for load in options.loads
    ]
    if model.pipeline is None:
        return record_networks([network_for(*case) for case in cases], duration=duration, interval=interval, seed=seed)
    steps = [partial(pipeline_load_step, pipeline_of(changed), load.rate) for changed, load in cases]
    return record_steps(steps, duration, interval, seed)


def _count_experiments(model: Model, options: ForecastOptions) -> int:
    """One for each point and for the baseline, with a pipeline's full load or the ends of a fitted model's interval."""
    changes_load, changes_values = options.loads != (OWN_LOAD,), bool(options.settings[0])
    if model.pipeline is not None:
        return (len(options.loads) + changes_load) * len(options.settings) + changes_values * (1 + changes_load)
    points = len(options.loads) * len(options.settings)
    return points * (3 if model.uncertainty else 1) + (changes_load or changes_values)


def _simulate_case(case: Case, options: ForecastOptions, series: ExperimentSeries) -> SolvedPoint:
    point = series.run(partial(simulate_network, case.network, options=options))
    if point.intervals and not case.is_baseline and (ends := bounding_networks(case.model, case.network)):
        precision = max(series.settings.precision, PRECISION_OF_ENDS)
        best, worst = (
            series.run(partial(simulate_network, end, options=options), own_precision=precision) for end in ends
        )
        widened = {name: _widen_interval(own, best, worst, name) for name, own in point.intervals.items()}
        point = replace(point, intervals=widened)
    return point, ()


def _widen_interval(own: Interval, best: Point, worst: Point, quantity: str) -> Interval:
    """The sampling error, widened to what the model's own uncertainty allows. An overloaded end has no time."""
    values = [*own, getattr(best, quantity), getattr(worst, quantity)]
    found = [value for value in values if value is not None]
    return min(found, default=None), None if None in values else max(found)
