"""The Perros-Altiok iteration, with deliver probabilities and phase-type service, and the two tests of its answer.

Source: Krishnamurthy and Chamberlain, "Analytic performance models for bounded queueing systems" (2008).
Assumes: Poisson arrivals at every stage. A stage has one place more than its capacity, for the job blocked upstream.

Equation 3 is taken with the rate carried, not the rate offered, which makes two exponential stages exact. Behind a
long queue the throughput equals the slowest stage's to every digit, so it is the offered rates that are iterated.

One server with phase-type service and Poisson arrivals, which are lost when it is full (Neuts, 1981).
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from opana.base.arrays import Floats
from opana.base.errors import OpanaError
from opana.predictors.solvers.pipelines.phases import coxian, service_moments
from opana.predictors.solvers.pipelines.pipeline import Pipeline, PipelineSolution

MOST_PHASES_IN_ALL = 200
MOST_STAGES = 20
MOST_SWEEPS = 2_000
TOLERANCE = 1e-8
HEAVY_TAIL = 2.0  # The scv from which test 2 allows no blocking.
NO_BLOCKING = 1e-6
TEST_1_SLACK = 1e-6
MOST_OFFERED = 1e9  # As a multiple of the rate carried.

MOST_PHASES = 20


@dataclass(frozen=True, eq=False)
class LossyQueue:
    arrival_rate: float
    chances: Floats  # Of 0, 1… jobs, up to the room that it has.
    taking_last_place: Floats  # [phase] The chance that a job let in fills it, by the phase that it finds.

    @property
    def throughput(self) -> float:
        return self.arrival_rate * float(self.chances[:-1].sum())


class PerrosAltiok:
    """Keeps its offered rates, from which a line with another capacity is solved in a few sweeps."""

    def __init__(self, line: Pipeline) -> None:
        self.own = [PhaseType.of(*time) for time in zip(line.service, line.scv, strict=True)]
        if len(self.own) > MOST_STAGES or sum(len(time.start) for time in self.own) > MOST_PHASES_IN_ALL:
            most = f"{MOST_STAGES} stages, with {MOST_PHASES_IN_ALL} phases of service among them"
            raise OpanaError(f"--method perros-altiok takes at most {most}", "Use --method auto.")
        self.offered = line.reach / line.demand.max()  # Equation 1.
        self.effective = list(self.own)  # With the blocking that follows service.
        self.queues: dict[int, LossyQueue] = {}

    def solve(self, line: Pipeline) -> PipelineSolution:
        """At full load."""
        later = range(1, len(line.stages))
        for _ in range(MOST_SWEEPS):
            idle = 0.0  # For each job, at the stage before.
            for stage in later:
                self.offered[stage] = line.deliver[stage - 1] / (line.service[stage - 1] + idle)
                queue = self._queue(line, stage)
                idle = queue.chances[0] / queue.throughput
            for stage in reversed(later):
                self._pass_blocking_back(line, stage)
            taken_in = [1 / self.effective[0].mean, *(self.queues[at].throughput / line.reach[at] for at in later)]
            if np.ptp(taken_in) <= TOLERANCE * taken_in[0]:
                return self._flow(line, taken_in[0])
        raise OpanaError("the Perros-Altiok iteration did not converge", "Use --method auto.")

    def solve_at(self, line: Pipeline, rate: float) -> PipelineSolution:
        """Below full load. Jobs that the first stage cannot hold wait before it, and count as its own."""
        for stage in range(len(line.stages) - 1, 0, -1):
            self._offer_enough(line, stage, rate * line.reach[stage])
            self._pass_blocking_back(line, stage)
        flow, first = self._flow(line, rate), self.effective[0]
        waiting = rate**2 * first.mean_square / (2 * (1 - rate * first.mean))
        lengths = np.append(rate * first.mean + waiting, flow.queue_lengths[1:])
        return replace(flow, queue_lengths=lengths, occupancy=(None, *flow.occupancy[1:]))

    def tests(self, line: Pipeline, flow: PipelineSolution) -> dict[str, bool]:
        """Of the line last solved. Test 1 bounds a stage by what it would carry with the queue before it added."""
        arriving = np.append(1 / line.service[0], self.offered[1:]) * line.deliver
        joined = line.shortened().capacity[:-1] + line.shortened().capacity[1:]
        bounds = [solve_lossy(*queue).throughput for queue in zip(arriving, self.own[1:], joined, strict=False)]
        return {
            "test_1": bool((flow.throughput * line.reach[1:] <= (1 + TEST_1_SLACK) * np.array(bounds)).all()),
            "test_2": not ((line.scv >= HEAVY_TAIL) & (flow.blocking > NO_BLOCKING)).any(),
        }

    def _queue(self, line: Pipeline, stage: int) -> LossyQueue:
        return solve_lossy(self.offered[stage], self.effective[stage], line.shortened().capacity[stage] + 1)

    def _pass_blocking_back(self, line: Pipeline, stage: int) -> None:
        self.queues[stage] = self._queue(line, stage)
        chances = line.deliver[stage - 1] * self.queues[stage].taking_last_place
        self.effective[stage - 1] = self.own[stage - 1].followed_by(self.effective[stage], chances)

    def _offer_enough(self, line: Pipeline, stage: int, carried: float) -> None:
        from scipy.optimize import brentq

        def surplus(log_excess: float) -> float:
            self.offered[stage] = carried * math.exp(log_excess)
            return self._queue(line, stage).throughput / carried - 1

        if surplus(math.log(MOST_OFFERED)) > 0 > surplus(0.0):
            surplus(brentq(surplus, 0.0, math.log(MOST_OFFERED)))

    def _flow(self, line: Pipeline, throughput: float) -> PipelineSolution:
        queues = [self.queues[stage] for stage in range(1, len(line.stages))]
        occupancy = [np.append(queue.chances[:-2], queue.chances[-2:].sum()) for queue in queues]
        return PipelineSolution.of(
            line, throughput, occupancy, np.array([*(queue.taking_last_place.sum() for queue in queues), 0])
        )


@dataclass(frozen=True, eq=False)
class PhaseType:
    start: Floats  # [phase]
    rates: Floats  # [phase, phase] A generator whose rows leak into the end of service.

    @classmethod
    def of(cls, mean: float, scv: float) -> "PhaseType":
        rates, onward = coxian(service_moments(mean, scv), MOST_PHASES)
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

    def followed_by(self, other: "PhaseType", chances: Floats) -> "PhaseType":
        """This time and then, with these chances of starting in each of its phases, the other."""
        handover = np.outer(-self.rates.sum(axis=1), chances)
        rates = np.block([[self.rates, handover], [np.zeros(handover.T.shape), other.rates]])
        return PhaseType(np.append(self.start, np.zeros(len(chances))), rates)


def solve_lossy(arrival_rate: float, service: PhaseType, room: int) -> LossyQueue:
    """`room` is 2 or more. Each level's chances are those of the level below times one matrix."""
    size = len(service.start)
    growth = np.linalg.inv(np.eye(size) - service.start - service.rates / arrival_rate).astype(float)
    levels, logs = _powers(service.start, np.abs(growth), room)
    weights = np.exp(logs - logs.max())
    full = arrival_rate * weights[-1] * (levels[-1] @ service.stays).sum()
    return LossyQueue(
        arrival_rate, np.append(weights, full) / (weights.sum() + full), levels[-1] * weights[-1] / weights.sum()
    )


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
