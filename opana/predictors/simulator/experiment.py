"""Replications run side by side, a stretch at a time, until they agree closely enough.

The number of replications and the length of each stretch are fixed, so the cores change nothing but the wait.

What networks and pipelines alike estimate from an experiment.

The experiments behind one answer: they share its time limit, and are summed up together.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from operator import methodcaller
from typing import Protocol

import numpy as np

from opana.base.arrays import Floats, known, ratio
from opana.base.errors import OpanaError
from opana.base.progress import report_progress
from opana.base.threads import usable_cores
from opana.base.warnings import ResultWarning
from opana.base.wording import percent
from opana.predictors.core.network import Percentiles
from opana.predictors.core.results import Interval, Point, SimulationRun
from opana.predictors.simulator.counts import SimulationCounts, percentiles, total
from opana.predictors.simulator.settings import SimulationSettings

REPLICATIONS = 32
STUDENT_T = 1.6955  # The 95th percentile, with REPLICATIONS − 1 degrees of freedom.
WARM_UP = 0.1  # At least this share of every replication is discarded.
FIRST_STRETCH = 1_000
LONGEST_STRETCH = 250_000  # The time limit and Ctrl-C are noticed between stretches.
LEAST_REQUESTS = 2_000  # In each replication.
LEAST_CYCLES = 50  # How many times the slowest class must go round, thinking included.

METHOD = "simulation"

MAX_EXPERIMENTS = 3_000
LEAST_SECONDS = 1e-6


class Runner(Protocol):
    def run(self, steps: int) -> SimulationCounts: ...


@dataclass(frozen=True, eq=False)
class ReplicationBatch:
    """The same stretch of every replication."""

    steps: int
    tally: SimulationCounts  # Of them all.
    seconds: Floats  # [replication]
    completed: Floats
    response: Floats

    @property
    def throughput_error(self) -> float:
        return _relative_error(self.completed, self.seconds)

    @property
    def response_error(self) -> float:
        return _relative_error(self.response, self.completed)

    @property
    def error(self) -> float:
        return max(self.throughput_error, self.response_error)


@dataclass(frozen=True, eq=False)
class Experiment:
    sample: ReplicationBatch  # Without the warm-up.
    long_enough: bool  # For the warm-up to have done its job.
    timed_out: bool
    seconds: float  # Of real time.


def random_streams(seed: int) -> list[np.random.Generator]:
    return [np.random.Generator(np.random.SFC64(child)) for child in np.random.SeedSequence(seed).spawn(REPLICATIONS)]


def run_experiment(
    runners: Sequence[Runner],
    settings: SimulationSettings,
    cycle: Callable[[SimulationCounts], float],
    hopeless: Callable[[Experiment], bool] = lambda _: False,
) -> Experiment:
    """`cycle` gives the slowest class's time round the system. `hopeless` may end the runs after any stretch."""
    with ThreadPoolExecutor(settings.cores or usable_cores()) as threads:
        stretches = (_run_stretch(threads, runners, steps) for steps in _stretch_lengths())
        blocks, discarded = [], next(stretches).steps
        # The clock starts once the kernel is compiled.
        started, shown = time.monotonic(), 0.0
        while True:
            blocks.append(next(stretches))
            warm_up = WARM_UP * (discarded + sum(block.steps for block in blocks))
            if len(blocks) > 1 and blocks[-2].steps < warm_up:
                blocks[-2:] = [_joined(blocks[-2:])]
            while len(blocks) > 1 and discarded < warm_up:
                discarded += blocks.pop(0).steps
            sample = _joined(blocks)
            length = _share_of_least_length(sample, cycle(sample.tally))
            done = min(length, (settings.precision / sample.error) ** 2 if sample.error else 1.0)
            seconds = time.monotonic() - started
            spent = seconds / settings.time_limit
            experiment = Experiment(sample, long_enough=length >= 1, timed_out=done < 1 <= spent, seconds=seconds)
            if hopeless(experiment) or max(done, spent) >= 1:
                report_progress(settings.task, 1.0, 1.0)
                return experiment
            shown = max(shown, done, spent)
            report_progress(settings.task, shown, 1.0)


def _stretch_lengths() -> Iterator[int]:
    """Each adds half to what has been run."""
    so_far = 0
    while True:
        steps = min(max(FIRST_STRETCH, so_far // 2), LONGEST_STRETCH)
        so_far += steps
        yield steps


def _run_stretch(threads: ThreadPoolExecutor, runners: Sequence[Runner], steps: int) -> ReplicationBatch:
    sums = []

    def noted(tally: SimulationCounts) -> SimulationCounts:
        sums.append((tally.seconds[0], tally.completed.sum(), tally.response.sum()))
        return tally

    # Each tally is let go once it is added, since with many classes they are large.
    whole = total(map(noted, threads.map(methodcaller("run", steps), runners)))
    return ReplicationBatch(steps, whole, *np.array(sums).T)


def _joined(stretches: Sequence[ReplicationBatch]) -> ReplicationBatch:
    sums = np.sum([(stretch.seconds, stretch.completed, stretch.response) for stretch in stretches], axis=0)
    return ReplicationBatch(
        sum(stretch.steps for stretch in stretches), total(stretch.tally for stretch in stretches), *sums
    )


def _share_of_least_length(sample: ReplicationBatch, cycle: float) -> float:
    cycles = float(ratio(sample.seconds.mean(), cycle, math.inf))
    return min(float(sample.completed.mean()) / LEAST_REQUESTS, cycles / LEAST_CYCLES)


def _relative_error(above: Floats, below: Floats) -> float:
    """Half the 90% interval of Σ above / Σ below, as a share of it, by the delta method."""
    if not below.any():
        return math.inf
    if not above.any():
        return 0.0
    residuals = above / above.mean() - below / below.mean()
    return STUDENT_T * float(residuals.std(ddof=1)) / math.sqrt(len(above))


@dataclass(frozen=True, eq=False)
class SimulatedPoint:
    point: Point
    experiment: Experiment | None = None  # None where there was nothing to run.
    warnings: tuple[ResultWarning, ...] = ()


def intervals(point: Point, sample: ReplicationBatch) -> dict[str, Interval]:
    return {
        "throughput": _around(point.throughput, sample.throughput_error),
        "response_time": _around(point.response_time, sample.response_error),
    }


def _around(mean: float | None, error: float) -> Interval:
    return (None, None) if mean is None else (mean * max(0.0, 1 - error), known(mean * (1 + error)))


def response_percentiles(tally: SimulationCounts, levels: tuple[float, ...]) -> Percentiles:
    overall = percentiles(tally.histogram.sum(axis=0), tally.bucket_sums.sum(axis=0), levels)
    by_class = [percentiles(*buckets, levels) for buckets in zip(tally.histogram, tally.bucket_sums, strict=True)]
    return Percentiles(levels, overall, np.column_stack(by_class))


def queue_distribution(tally: SimulationCounts, station: int) -> tuple[float, ...] | None:
    """None where the queue outgrew the levels that are counted."""
    seconds = tally.occupancy[station]
    if seconds[-1] or not seconds.any():
        return None
    return tuple((np.trim_zeros(seconds, "b") / seconds.sum()).tolist())


@dataclass
class ExperimentSeries:
    settings: SimulationSettings
    planned: int  # How many experiments are still to come.
    seconds: float = 0.0
    jobs: int = 0
    errors: list[float] = field(default_factory=list)
    timed_out: bool = False
    warm: bool = True
    warnings: dict[str, ResultWarning] = field(default_factory=dict)  # The latest of each code.

    def __post_init__(self) -> None:
        if self.planned > MAX_EXPERIMENTS:
            cause = f"this takes {self.planned:,} simulations, and the limit is {MAX_EXPERIMENTS:,}"
            raise OpanaError(cause, "Use longer steps, or `opana forecast` for the whole sweep.")

    def run(self, simulate: Callable[[SimulationSettings], SimulatedPoint], *, aside: float | None = None) -> Point:
        """With an even share of the time left. `aside` is the precision of one that is not itself reported."""
        share = max(self.settings.time_limit - self.seconds, LEAST_SECONDS) / max(self.planned, 1)
        self.planned -= 1
        simulated = simulate(replace(self.settings, time_limit=share, precision=aside or self.settings.precision))
        if experiment := simulated.experiment:
            self.seconds += experiment.seconds
            self.jobs += int(experiment.sample.completed.sum())
            self.timed_out |= experiment.timed_out
            self.warm &= experiment.long_enough or not experiment.timed_out
            if simulated.point.stable and aside is None:
                self.errors.append(experiment.sample.error)
                self.warnings |= {warning.code: warning for warning in simulated.warnings}
        return simulated.point

    def summary(self) -> SimulationRun:
        return SimulationRun(
            seed=self.settings.seed,
            replications=REPLICATIONS if self.jobs else 0,
            jobs=self.jobs,
            precision=known(max(self.errors, default=None)),
            timed_out=self.timed_out,
        )

    def cautions(self) -> tuple[ResultWarning, ...]:
        return (*self._cut_short(), *self.warnings.values())

    def _cut_short(self) -> tuple[ResultWarning, ...]:
        remedy = "Give `opana simulate` a longer --time-limit."
        if not self.warm:
            seen = "The time limit ended the simulation before it had warmed up."
            return (
                ResultWarning("simulation-not-warm", seen, "The figures may lie well outside their intervals.", remedy),
            )
        if not self.timed_out:
            return ()
        error, asked = max(self.errors, default=0.0), self.settings.precision
        reached = f" at a precision of {percent(error)}, not {percent(asked)}" if error > asked else ""
        seen = f"The time limit ended the simulation{reached}."
        return (
            ResultWarning("simulation-cut-short", seen, "Another run with this seed may differ.", remedy, known(error)),
        )
