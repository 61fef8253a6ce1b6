"""What-ifs and sweeps around the forecast of a pipeline.

The forecast of a pipeline, by the method asked for or by the best one that fits it.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from opana.base.errors import OpanaError
from opana.base.progress import report_progress
from opana.base.warnings import ResultWarning, distinct
from opana.model.changes import with_values
from opana.model.model import Model
from opana.predictors.core.network import Load
from opana.predictors.core.options import LEVELS, ForecastOptions
from opana.predictors.core.results import Baseline, Forecast, Point
from opana.predictors.forecasting.cases import once_each
from opana.predictors.solvers.pipelines.chain import is_small, solve_chain
from opana.predictors.solvers.pipelines.perros_altiok import PerrosAltiok
from opana.predictors.solvers.pipelines.pipeline import Pipeline, PipelineSolution, pipeline_of
from opana.predictors.solvers.pipelines.points import (
    buffer_gains,
    findings,
    line_forecast,
    line_point,
    transit_percentiles,
    unsolved_point,
)

PipelineSolver = Callable[[Model, Sequence[float] | None], Forecast]

_FAILED_TESTS = {
    "test_1": "a stage carries more than it could even with the queue before it added to its own",
    "test_2": "a stage with an scv of 2 or more is blocked, so the arrivals after it are far from Poisson",
}


def answer_pipeline(model: Model, options: ForecastOptions, solver: PipelineSolver) -> Forecast:
    """`solver` takes a pipeline and its arrival rates, or None for a first stage that never starves."""
    if options.state or any(load != Load(rate=load.rate) for load in options.loads):
        raise OpanaError("a pipeline has no classes, users or load of its own", "Ask with --rate and --set only.")
    rates = [load.rate for load in options.loads if load.rate is not None] or None
    forecasts = []
    for settings in options.settings:
        forecast = solver(with_values(model, settings), rates)
        forecasts.append(
            replace(forecast, points=tuple(replace(point, settings=settings) for point in forecast.points))
        )
        if len(options.settings) > 1:
            report_progress("Solving", len(forecasts), len(options.settings))
    whole = replace(
        forecasts[0],
        points=tuple(point for forecast in forecasts for point in forecast.points),
        warnings=distinct(once_each(forecast.warnings for forecast in forecasts), model.warnings),
        loads=options.loads,
    )
    if not options.settings[0]:
        return whole
    before = solver(model, rates and rates[:1])
    baseline = Baseline(bottleneck=before.bottleneck, max_throughput=before.max_throughput, point=before.points[0])
    return replace(whole, baseline=baseline, bottleneck_moved=before.bottleneck != whole.bottleneck)


def forecast_pipeline(
    model: Model, method: str, rates: Sequence[float] | None = None, levels: tuple[float, ...] = LEVELS
) -> Forecast:
    """With no rates, its one point is at full load: the first stage never starves."""
    if method == "auto":
        return _by_best_method(model, rates or (), levels)
    if method == "perros-altiok":
        return _by_perros_altiok(model, rates or (), levels)
    raise OpanaError(f"--method {method} is for networks, and this is a pipeline", "Use auto or perros-altiok.")


def _point(
    line: Pipeline, flow: PipelineSolution, method: str, levels: tuple[float, ...], rate: float | None = None
) -> Point:
    return line_point(line, flow, method, rate, transit_percentiles(line, flow, levels))


def _by_perros_altiok(model: Model, rates: Sequence[float], levels: tuple[float, ...]) -> Forecast:
    line, method = pipeline_of(model), "perros-altiok"
    iteration = PerrosAltiok(line)
    flow = iteration.solve(line)
    tests = iteration.tests(line, flow)
    gains = buffer_gains(line, flow, iteration.solve)
    points = [
        unsolved_point(line, method, rate, flow.throughput)
        or _point(line, iteration.solve_at(line, rate), method, levels, rate)
        for rate in rates
    ]
    warnings = tuple(
        ResultWarning(
            "pipeline-test-failed",
            f"The Perros-Altiok answer fails {test.replace('_', ' ')}: {seen}.",
            "Its throughput may be more than 10% too high.",
            "Use --method auto.",
        )
        for test, seen in _FAILED_TESTS.items()
        if not tests[test]
    )
    forecast = line_forecast(model, _point(line, flow, method, levels), points)
    return replace(forecast, pipeline=findings(tests, gains), warnings=warnings)


def _by_best_method(model: Model, rates: Sequence[float], levels: tuple[float, ...]) -> Forecast:
    line = pipeline_of(model)
    if is_small(line):
        flow = solve_chain(line)
        full_load = replace(_point(line, flow, "markov-chain", levels), exact=True)
        return _completed(model, full_load, buffer_gains(line, flow, solve_chain), None, rates, levels)
    from opana.predictors.solvers.pipelines.decomposition import PipelineDecomposition, doubt, is_too_long

    decomposition = PipelineDecomposition(line)
    found = None if is_too_long(line) else decomposition.solve(line)
    gains = buffer_gains(line, found, decomposition.solve) if found else {}
    decomposed = _point(line, found, "decomposition", levels) if found else None
    return _completed(model, decomposed, gains, doubt(line, found), rates, levels)


def _completed(
    model: Model,
    calculated: Point | None,
    gains: dict[str, float],
    doubt: str | None,
    rates: Sequence[float],
    levels: tuple[float, ...],
) -> Forecast:
    """With whatever has to be simulated: a full load that is in doubt, and every load below it."""
    if calculated and not doubt and not rates:
        return replace(line_forecast(model, calculated, ()), pipeline=findings({}, gains))
    from opana.predictors.simulator.pipeline import simulate_the_rest

    return simulate_the_rest(model, calculated, gains, doubt, rates, levels)
