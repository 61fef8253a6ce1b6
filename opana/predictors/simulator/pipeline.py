"""A pipeline by simulation: on request, and where `auto` cannot trust its decomposition.

What `auto` leaves to the simulator: a full load whose decomposition is in doubt, and every load below it.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from opana.base.arrays import known, ratio
from opana.base.errors import OpanaError
from opana.base.warnings import ResultWarning
from opana.model.model import Model
from opana.predictors.core.results import Forecast, Point
from opana.predictors.simulator import experiment as estimates
from opana.predictors.simulator.counts import SimulationCounts
from opana.predictors.simulator.experiment import (
    METHOD,
    ExperimentSeries,
    SimulatedPoint,
    random_streams,
    run_experiment,
)
from opana.predictors.simulator.pipeline_loop import PipelineReplication
from opana.predictors.simulator.recording import LoadStep
from opana.predictors.simulator.settings import SimulationSettings
from opana.predictors.solvers.pipelines.pipeline import Pipeline, PipelineSolution, pipeline_of
from opana.predictors.solvers.pipelines.points import findings, line_forecast, line_point, unsolved_point

JOBS = "jobs"  # The class of every line in a pipeline's log.

SETTINGS = SimulationSettings(precision=0.02, time_limit=30.0)
LEAST_LOSS = 0.001  # A simulation this short cannot tell a smaller one from none.


def simulate_pipeline(
    model: Model, rates: Sequence[float] | None, series: ExperimentSeries, levels: tuple[float, ...]
) -> Forecast:
    line = pipeline_of(model)
    full_load = series.run(partial(simulate_line, line, None, levels))
    forecast = line_forecast(model, full_load, points_at(line, rates or (), full_load, series, levels))
    return replace(forecast, pipeline=findings({}, {}))


def points_at(
    line: Pipeline, rates: Sequence[float], full_load: Point, series: ExperimentSeries, levels: tuple[float, ...]
) -> list[Point]:
    most = full_load.throughput or 0.0
    return [
        unsolved_point(line, METHOD, rate, most) or series.run(partial(simulate_line, line, rate, levels))
        for rate in rates
    ]


def simulate_line(
    line: Pipeline, rate: float | None, levels: tuple[float, ...], settings: SimulationSettings
) -> SimulatedPoint:
    replications = [PipelineReplication(line, rate, random) for random in random_streams(settings.seed)]
    experiment = run_experiment(replications, settings, _cycle)
    tally = experiment.sample.tally
    times = estimates.response_percentiles(tally, levels).overall
    percentiles = {f"{level:g}": known(time) for level, time in zip(levels, times, strict=True)}
    point = line_point(line, _flow(line, tally, rate), METHOD, rate, percentiles)
    return SimulatedPoint(replace(point, intervals=estimates.intervals(point, experiment.sample)), experiment)


def line_step(line: Pipeline, rate: float | None, random: np.random.Generator) -> LoadStep:
    if rate == 0:
        raise OpanaError("a load of 0 leaves nothing to record", "Give a rate above 0.")
    stages = {name: at for at, name in enumerate(line.stages)}
    replication = PipelineReplication(line, rate, random)
    return LoadStep(replication, _cycle, (JOBS,), stages, np.ones_like(line.capacity), np.zeros(len(stages)))


def _cycle(tally: SimulationCounts) -> float:
    return float(ratio(tally.present.sum(), tally.completed[0], 0.0))


def _flow(line: Pipeline, tally: SimulationCounts, rate: float | None) -> PipelineSolution:
    seconds = tally.seconds[0]
    lengths = tally.present / seconds
    occupancy = [
        spent[: slots + 1] / seconds if slots < len(spent) - 1 else None
        for spent, slots in zip(tally.occupancy, line.capacity, strict=True)
    ]
    if rate is not None:
        # Jobs that wait outside the first stage count as its own.
        lengths[0], occupancy[0] = max(lengths[0], tally.response[0] / seconds - lengths[1:].sum()), None
    blocking = np.append(np.minimum(ratio(tally.held_up[:-1], tally.visits[1:, 0]), 1.0), 0.0)
    return PipelineSolution(float(tally.completed[0] / seconds), lengths, tuple(occupancy), blocking)


def simulate_the_rest(
    model: Model,
    calculated: Point | None,
    gains: dict[str, float],
    doubt: str | None,
    rates: Sequence[float],
    levels: tuple[float, ...],
) -> Forecast:
    line, series = pipeline_of(model), ExperimentSeries(SETTINGS, planned=len(rates) + bool(doubt))
    full_load = calculated if calculated and not doubt else series.run(partial(simulate_line, line, None, levels))
    forecast = line_forecast(model, full_load, points_at(line, rates, full_load, series, levels))
    notes = []
    if doubt:
        matters = "What one more slot gains is only an estimate." if gains else ""
        remedy = "`opana simulate` takes a --precision and a --seed."
        notes.append(
            ResultWarning("pipeline-simulated", f"This pipeline was simulated, because {doubt}.", matters, remedy)
        )
    if doubt and calculated:
        # A slot wins back a share of what blocking loses. The decomposition has the share nearer right than the loss.
        lost, thought_lost = (line.loss(point.throughput or 0.0) for point in (full_load, calculated))
        gains = {stage: gain * lost / thought_lost if lost > LEAST_LOSS else 0.0 for stage, gain in gains.items()}
    run = series.summary() if series.jobs else None
    return replace(forecast, pipeline=findings({}, gains), simulation=run, warnings=(*notes, *series.cautions()))
