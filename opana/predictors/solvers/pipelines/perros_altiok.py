"""The Perros-Altiok iteration, with deliver probabilities and phase-type service, and the two tests of its answer.

Source: Krishnamurthy and Chamberlain, "Analytic performance models for bounded queueing systems" (2008).
Assumes: Poisson arrivals at every stage. A stage has one slot more than its capacity, for the job blocked upstream.

Equation 3 is taken with the rate carried, not the rate offered, which makes two exponential stages exact. Behind a
long queue the throughput equals the slowest stage's to every digit, so it is the offered rates that are iterated.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from opana.base.arrays import Floats
from opana.base.errors import OpanaError
from opana.predictors.solvers.pipelines.phases import coxian, service_moments
from opana.predictors.solvers.pipelines.pipeline import Pipeline, PipelineSolution

MAX_PHASES = 20
MAX_TOTAL_PHASES = 200
MAX_STAGES = 20
MAX_SWEEPS = 2_000
TOLERANCE = 1e-8
HEAVY_TAIL = 2.0  # The scv from which test 2 allows no blocking.
NO_BLOCKING = 1e-6
TEST_1_SLACK = 1e-6
MAX_OFFERED = 1e9  # As a multiple of the rate carried.


@dataclass(frozen=True, eq=False)
class _PhaseType:
    """A phase-type distribution of time."""

    start: Floats  # [phase]
    rates: Floats  # [phase, phase] A generator whose rows leak into the end of service.

    @classmethod
    def of(cls, mean: float, scv: float) -> "_PhaseType":
        rates, onward = coxian(service_moments(mean, scv), MAX_PHASES)
        return cls(np.eye(len(rates))[0], np.diag(-rates) + np.diag((rates * onward)[:-1], 1))

    @cached_property
    def stays(self) -> Floats:
        """[phase, phase] The time spent in the second, from a start in the first."""
        return np.linalg.inv(-self.rates).astype(float)

    @property
    def mean(self) -> float:
        return float((self.start @ self.stays).sum())

    @property
    def mean_square(self) -> float:
        return 2 * float((self.start @ self.stays @ self.stays).sum())

    def followed_by(self, other: "_PhaseType", chances: Floats) -> "_PhaseType":
        """This time and then, with these chances of starting in each of its phases, the other."""
        handover = np.outer(-self.rates.sum(axis=1), chances)
        rates = np.block([[self.rates, handover], [np.zeros(handover.T.shape), other.rates]])
        return _PhaseType(np.append(self.start, np.zeros(len(chances))), rates)


@dataclass(frozen=True, eq=False)
class _LossQueue:
    """One server with phase-type service and Poisson arrivals, which are lost when it is full (Neuts, 1981)."""

    arrival_rate: float
    chances: Floats  # Of 0, 1… jobs, up to the room that it has.
    fills_queue: Floats  # [phase] The chance that a job let in fills it, by the phase that it finds.

    @property
    def throughput(self) -> float:
        return self.arrival_rate * float(self.chances[:-1].sum())


class PerrosAltiok:
    """The solver. It keeps its offered rates, from which other capacities are solved in a few sweeps."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.own = [_PhaseType.of(*time) for time in zip(pipeline.service, pipeline.scv, strict=True)]
        if len(self.own) > MAX_STAGES or sum(len(time.start) for time in self.own) > MAX_TOTAL_PHASES:
            most = f"{MAX_STAGES} stages, with {MAX_TOTAL_PHASES} phases of service among them"
            raise OpanaError(f"--method perros-altiok takes at most {most}", "Use --method auto.")
        self.offered = pipeline.reach / pipeline.demand.max()  # Equation 1.
        self.effective = list(self.own)  # With the blocking that follows service.
        self.queues: dict[int, _LossQueue] = {}

    def solve(self, pipeline: Pipeline) -> PipelineSolution:
        """At full load."""
        later = range(1, len(pipeline.stages))
        for _ in range(MAX_SWEEPS):
            idle = 0.0  # For each job, at the stage before.
            for stage in later:
                self.offered[stage] = pipeline.deliver[stage - 1] / (pipeline.service[stage - 1] + idle)
                queue = self._queue(pipeline, stage)
                idle = queue.chances[0] / queue.throughput
            for stage in reversed(later):
                self._pass_blocking_back(pipeline, stage)
            taken_in = [1 / self.effective[0].mean, *(self.queues[at].throughput / pipeline.reach[at] for at in later)]
            if np.ptp(taken_in) <= TOLERANCE * taken_in[0]:
                return self._solution(pipeline, taken_in[0])
        raise OpanaError("the Perros-Altiok iteration did not converge", "Use --method auto.")

    def solve_at(self, pipeline: Pipeline, rate: float) -> PipelineSolution:
        """Below full load. Jobs that the first stage cannot hold wait before it, and count as its own."""
        for stage in range(len(pipeline.stages) - 1, 0, -1):
            self._offer_enough(pipeline, stage, rate * pipeline.reach[stage])
            self._pass_blocking_back(pipeline, stage)
        solution, first = self._solution(pipeline, rate), self.effective[0]
        waiting = rate**2 * first.mean_square / (2 * (1 - rate * first.mean))
        lengths = np.append(rate * first.mean + waiting, solution.queue_lengths[1:])
        return replace(solution, queue_lengths=lengths, occupancy=(None, *solution.occupancy[1:]))

    def tests(self, pipeline: Pipeline, solution: PipelineSolution) -> dict[str, bool]:
        """Of the pipeline last solved. Test 1 bounds a stage by what it would carry with the queue before it added."""
        arriving = np.append(1 / pipeline.service[0], self.offered[1:]) * pipeline.deliver
        joined = pipeline.solved_capacity[:-1] + pipeline.solved_capacity[1:]
        bounds = [_solve_loss_queue(*queue).throughput for queue in zip(arriving, self.own[1:], joined, strict=False)]
        return {
            "test_1": bool((solution.throughput * pipeline.reach[1:] <= (1 + TEST_1_SLACK) * np.array(bounds)).all()),
            "test_2": not ((pipeline.scv >= HEAVY_TAIL) & (solution.blocking > NO_BLOCKING)).any(),
        }

    def _queue(self, pipeline: Pipeline, stage: int) -> _LossQueue:
        return _solve_loss_queue(self.offered[stage], self.effective[stage], pipeline.solved_capacity[stage] + 1)

    def _pass_blocking_back(self, pipeline: Pipeline, stage: int) -> None:
        self.queues[stage] = self._queue(pipeline, stage)
        chances = pipeline.deliver[stage - 1] * self.queues[stage].fills_queue
        self.effective[stage - 1] = self.own[stage - 1].followed_by(self.effective[stage], chances)

    def _offer_enough(self, pipeline: Pipeline, stage: int, carried: float) -> None:
        from scipy.optimize import brentq

        def surplus(log_excess: float) -> float:
            self.offered[stage] = carried * math.exp(log_excess)
            return self._queue(pipeline, stage).throughput / carried - 1

        if surplus(math.log(MAX_OFFERED)) > 0 > surplus(0.0):
            surplus(brentq(surplus, 0.0, math.log(MAX_OFFERED)))

    def _solution(self, pipeline: Pipeline, throughput: float) -> PipelineSolution:
        queues = [self.queues[stage] for stage in range(1, len(pipeline.stages))]
        occupancy = [np.append(queue.chances[:-2], queue.chances[-2:].sum()) for queue in queues]
        blocking = np.array([*(queue.fills_queue.sum() for queue in queues), 0])
        return PipelineSolution.of(pipeline, throughput, occupancy, blocking)


def _solve_loss_queue(arrival_rate: float, service: _PhaseType, room: int) -> _LossQueue:
    """`room` is 2 or more. Each level's chances are those of the level below times one matrix."""
    size = len(service.start)
    growth = np.linalg.inv(np.eye(size) - service.start - service.rates / arrival_rate).astype(float)
    levels, logs = _powers(service.start, np.abs(growth), room)
    weights = np.exp(logs - logs.max())
    full = arrival_rate * weights[-1] * (levels[-1] @ service.stays).sum()
    chances = np.append(weights, full) / (weights.sum() + full)
    return _LossQueue(arrival_rate, chances, levels[-1] * weights[-1] / weights.sum())


def _powers(row: Floats, matrix: Floats, count: int) -> tuple[Floats, Floats]:
    """row × matrixⁿ for n below `count`, each scaled to sum to 1, and the logarithms of their sums."""
    rows, logs, log_scale = row[None], np.zeros(1), 0.0
    while len(rows) < count:
        further = rows @ matrix
        sums = further.sum(axis=1)
        rows, logs = np.vstack([rows, further / sums[:, None]]), np.append(logs, logs + log_scale + np.log(sums))
        matrix = matrix @ matrix
        log_scale, matrix = 2 * log_scale + np.log(matrix.max()), matrix / matrix.max()
    return rows[:count], logs[:count]
