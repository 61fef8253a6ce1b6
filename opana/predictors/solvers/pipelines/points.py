"""From what a method found for a line to the points and the forecast.

Where one more slot in a queue helps most.

Percentiles of a job's time in a line, from each stage's occupancy. An approximation from two moments. A job spends at a
stage one holding time for each job there, itself included. The stages are taken as independent, and the whole time, for
the jobs that leave from any one stage, as gamma, or as lognormal where its scv is above 1.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from opana.base.arrays import Floats, known
from opana.model.model import Model
from opana.predictors.core.results import Forecast, Overload, PipelineDiagnostics, Point, StationPoint
from opana.predictors.solvers.pipelines.pipeline import Pipeline, PipelineSolution

LONGEST_SHOWN = 1_000  # A longer queue's distribution is left out.

MOST_TRIED = 20
NO_GAIN = 1e-6  # Of the throughput. Less is within the iterations' own tolerance.

LEAST_SCV = 1e-9


def line_point(
    line: Pipeline,
    flow: PipelineSolution,
    method: str,
    rate: float | None = None,
    percentiles: Mapping[str, float | None] | None = None,
) -> Point:
    """A job's time runs until it leaves the last stage, or one that does not deliver it."""
    stations = {
        name: StationPoint(
            utilization=min(1.0, float(flow.throughput * line.demand[at])),
            queue_length=known(flow.queue_lengths[at]),
            residence_time=known(flow.queue_lengths[at] / flow.throughput) if flow.throughput else None,
            throughput=float(flow.throughput * line.reach[at]),
            demand=float(line.demand[at]),
            servers=1,
            blocking_probability=known(flow.blocking[at]),
            queue_distribution=None if chances is None or len(chances) > LONGEST_SHOWN + 1 else tuple(chances.tolist()),
        )
        for at, (name, chances) in enumerate(zip(line.stages, flow.occupancy, strict=True))
    }
    return Point(
        users=None,
        rate=rate,
        method=method,
        exact=False,
        stable=True,
        throughput=flow.throughput,
        response_time=known(flow.queue_lengths.sum() / flow.throughput) if flow.throughput else None,
        percentiles=percentiles,
        intervals=None,
        classes={},
        stations=stations,
        bottleneck=line.stages[line.slowest],
    )


def unsolved_point(line: Pipeline, method: str, rate: float, most: float) -> Point | None:
    """The point of a rate that needs no solving: none at all, or more than the line can take in."""
    if 0 < rate < most:
        return None
    lengths = np.full(len(line.stages), np.nan if rate else 0.0)
    point = line_point(line, PipelineSolution(min(rate, most), lengths, (None,) * len(lengths), lengths), method, rate)
    overload = Overload(station=line.stages[line.slowest], load=rate / most)
    return replace(point, stable=False, overload=overload) if rate else point


def line_forecast(model: Model, full_load: Point, points: Sequence[Point]) -> Forecast:
    """With no points at given rates, the one at full load is the answer."""
    return Forecast(
        bottleneck=full_load.bottleneck,
        max_throughput=full_load.throughput,
        max_throughput_interval=(full_load.intervals or {}).get("throughput"),
        points=tuple(points or [full_load]),
        model=model,
    )


def buffer_gains(
    line: Pipeline, flow: PipelineSolution, solve: Callable[[Pipeline], PipelineSolution | None]
) -> dict[str, float]:
    """Jobs a second, by solving again. In a long line, only for the queues that are most often both full and empty."""
    promise = [0.0 if chances is None else chances[0] * chances[-1] for chances in flow.occupancy[1:]]
    gains = {line.stages[0]: 0.0}  # It never starves.
    at_its_best = line.loss(flow.throughput) <= NO_GAIN
    for stage in sorted(1 + np.argsort(promise)[-MOST_TRIED:]):
        if longer := flow if at_its_best else solve(line.with_one_more_slot(stage)):
            gain = longer.throughput - flow.throughput
            gains[line.stages[stage]] = gain if gain > NO_GAIN * flow.throughput else 0.0
    return gains


def findings(tests: Mapping[str, bool], gains: Mapping[str, float]) -> PipelineDiagnostics:
    best = max(gains, key=gains.__getitem__) if any(gains.values()) else None
    return PipelineDiagnostics(tests=tests, buffer_gains=gains, best_buffer=best)


def transit_percentiles(line: Pipeline, flow: PipelineSolution, levels: tuple[float, ...]) -> dict[str, float | None]:
    means = flow.queue_lengths / (flow.throughput * line.reach)
    mean, variance = np.cumsum(means), np.cumsum(_variances(line, flow, means))
    scv, leaving = np.maximum(variance / mean**2, LEAST_SCV), line.reach * (1 - line.deliver)
    wanted = np.array(levels) / 100
    # By Markov's inequality, no percentile lies above this.
    low, high = np.zeros(len(levels)), leaving @ mean / (1 - wanted)
    for _ in range(50):
        middle = (low + high) / 2
        below = _chance_within(middle[:, None] / mean, scv) @ leaving < wanted
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return {f"{level:g}": float(time) for level, time in zip(levels, high, strict=True)}


def _chance_within(means: Floats, scv: Floats) -> Floats:
    """That a time is at most so many times its mean."""
    from scipy.special import gammainc, ndtr

    spread = np.sqrt(np.log1p(scv))
    lognormal = ndtr(np.log(means) / spread + spread / 2)
    return np.where(scv > 1 + LEAST_SCV, lognormal, gammainc(1 / scv, means / scv))


def _variances(line: Pipeline, flow: PipelineSolution, means: Floats) -> Floats:
    variances = np.zeros(len(means))
    onward_mean = onward_variance = 0.0
    for at in reversed(range(len(means))):
        jobs, spread, holding = _jobs_met(flow.occupancy[at], means[at], line.service[at])
        # The more a stage is blocked, the more its pace varies as the next one's does.
        own, deliver = min(1.0, line.service[at] / holding), line.deliver[at]
        inherited = deliver * (onward_variance + (1 - deliver) * onward_mean**2)
        onward_mean, onward_variance = holding, own * line.service[at] ** 2 * line.scv[at] + (1 - own) * inherited
        variances[at] = spread * holding**2 + jobs * onward_variance
    return variances


def _jobs_met(occupancy: Floats | None, mean: float, service: float) -> tuple[float, float, float]:
    """Their mean and variance, and the mean time for which each holds the server. An unbounded queue is geometric."""
    if occupancy is None:
        return mean / service, mean / service * (mean / service - 1), service
    counts, chances = np.arange(1, len(occupancy)), occupancy[1:] / occupancy[1:].sum()
    jobs = float(chances @ counts)
    return jobs, float(chances @ (counts - jobs) ** 2), mean / jobs
