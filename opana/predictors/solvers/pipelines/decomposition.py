"""A pipeline at full load, as a row of two-server pairs (after Gershwin, 1987, and van Vuuren and Adan, 2005).

In each pair, the upstream server's time takes in its starving and the downstream server's its blocking. Unlike the
Perros-Altiok iteration, this carries variability in both directions. It assumes that successive times are independent.
A sweep costs the sum of the capacities.

Each pair is solved exactly. Its state is the jobs downstream and each server's phase, and one job more than the
capacity stands for the upstream server being blocked. Times are passed as their first three moments.
"""

from collections.abc import Callable

import numpy as np

from opana.base.arrays import Floats, Ints
from opana.base.compiled import fingerprint, inlined, kernel, subroutine
from opana.base.wording import percent
from opana.predictors.solvers.pipelines.phases import Coxian, coxian, service_moments
from opana.predictors.solvers.pipelines.pipeline import Pipeline, PipelineSolution

MAX_SWEEPS = 5_000
MAX_WORK = 1_000_000  # Sweeps × slots.
TOLERANCE = 1e-8
MAX_PHASES = 6
MAX_DECOMPOSED_SLOTS = 10_000
HEAVY_TAIL = 4.0  # Above this scv, one long service stalls many stages at once, and their times are not independent.
# The share of the slowest stage's rate that may be lost.
LOSS_IF_REGULAR = 0.01
LOSS_IF_HEAVY = 0.1
LOSS_OTHERWISE = 0.35


class PipelineDecomposition:
    """The solver. It keeps its first fixed point, from which other capacities are solved in a few sweeps."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.service = np.array([service_moments(*time) for time in zip(pipeline.service, pipeline.scv, strict=True)])
        self.held_up: Floats | None = None

    def solve(self, pipeline: Pipeline) -> PipelineSolution | None:
        """None where the pairs do not come to agree on the throughput."""
        capacity, reach = pipeline.solved_capacity, pipeline.reach[1:]
        occupancy = np.zeros((len(capacity), capacity.max() + 1))
        held_up = np.zeros((2, len(capacity), 3)) if self.held_up is None else self.held_up.copy()
        starved, blocked = held_up
        for _ in range(min(MAX_SWEEPS, MAX_WORK // capacity[1:].sum())):
            flows, blocking = _sweep(self.service, pipeline.deliver, capacity, starved, blocked, occupancy).T
            taken_in = flows[:-1] / reach
            if np.ptp(taken_in) <= TOLERANCE * taken_in[0]:
                self.held_up = held_up if self.held_up is None else self.held_up
                later = [chances[: slots + 1] for chances, slots in zip(occupancy[1:], capacity[1:], strict=True)]
                return PipelineSolution.of(pipeline, taken_in[0], later, blocking)
        return None


def reason_to_simulate(pipeline: Pipeline, solution: PipelineSolution | None) -> str | None:
    """Why the decomposition cannot be trusted, as a clause. `solution` is None where it gave none.

    Its error is a part of the throughput that it finds lost to blocking. How large a part depends on the service times.
    """
    if solution is None:
        return "its queues are too long to decompose" if is_too_long(pipeline) else "its decomposition did not converge"
    lost = pipeline.loss(solution.throughput)
    if lost > LOSS_IF_REGULAR and pipeline.scv.min() < 1 / MAX_PHASES:
        stage = pipeline.stages[pipeline.scv.argmin()]
        return f"the service at {stage} is more regular than a decomposition can describe"
    if lost > LOSS_IF_HEAVY and pipeline.scv.max() > HEAVY_TAIL:
        return f"the service at {pipeline.stages[pipeline.scv.argmax()]} varies widely and its stages often block"
    if lost > LOSS_OTHERWISE:
        return f"it loses about {percent(lost)} of its slowest stage's rate to blocking, too much for a decomposition"
    return None


def is_too_long(pipeline: Pipeline) -> bool:
    return bool(pipeline.solved_capacity[1:].sum() > MAX_DECOMPOSED_SLOTS)


subroutine(coxian)


@inlined
def _add_time(moments: Floats, more: Floats) -> None:
    """Make `moments` those of the sum of two independent times."""
    moments[2] += 3 * (moments[1] * more[0] + moments[0] * more[1]) + more[2]
    moments[1] += 2 * moments[0] * more[0] + more[1]
    moments[0] += more[0]


@subroutine
def _time_left(server: Coxian, ending: float) -> Floats:
    """[phase, moment] Until a service ends and, with chance `ending`, is not followed by another."""
    rates, onward = server
    left = np.zeros((len(rates) + 1, 3))
    for phase in range(len(rates) - 1, -1, -1):
        for order in range(3):
            own = (order + 1) / rates[phase] * (left[phase, order - 1] if order else 1.0)
            left[phase, order] = own + onward[phase] * left[phase + 1, order]
    one, again, repeats = left[0], (1 - ending) / ending, np.empty(3)
    repeats[0] = again * one[0]
    repeats[1] = again * (one[1] + 2 * one[0] * repeats[0])
    repeats[2] = again * (one[2] + 3 * (one[1] * repeats[0] + one[0] * repeats[1]))
    for phase in range(len(rates)):
        _add_time(left[phase], repeats)
    return left


@subroutine
def _transitions(up: Coxian, deliver: float, down: Coxian, capacity: int) -> Floats:
    """[state, reach + step] The rates of a banded generator. An idle or blocked server stays in its first phase."""
    ups, downs = len(up[0]), len(down[0])
    level, reach = ups * downs, (ups + 1) * downs
    band = np.zeros(((capacity + 2) * level, 2 * reach + 1))
    for state in range(len(band)):
        jobs, upper, lower = state // level, state // downs % ups, state % downs
        if jobs <= capacity:
            rate, onward = up[0][upper], up[1][upper]
            band[state, reach + downs] += rate * onward
            band[state, reach - upper * downs] += rate * (1 - onward) * (1 - deliver)
            band[state, reach - upper * downs + level] += rate * (1 - onward) * deliver
        if jobs:
            rate, onward = down[0][lower], down[1][lower]
            band[state, reach + 1] += rate * onward
            band[state, reach - lower - level] += rate * (1 - onward)
    return band


@subroutine
def _stationary(band: Floats) -> Floats:
    """By state reduction, which never subtracts (Grassmann, Taksar and Heyman, 1985). Consumes the band."""
    reach = band.shape[1] // 2
    for state in range(len(band) - 1, 0, -1):
        lowest, leaving = max(0, state - reach), 0.0
        for to in range(lowest, state):
            leaving += band[state, reach + to - state]
        for origin in range(lowest, state):
            if band[origin, reach + state - origin]:
                band[origin, reach + state - origin] = share = band[origin, reach + state - origin] / leaving
                for to in range(lowest, state):
                    band[origin, reach + to - origin] += share * band[state, reach + to - state]
    chances = np.zeros(len(band))
    chances[0] = total = 1.0
    for state in range(1, len(band)):
        for origin in range(max(0, state - reach), state):
            chances[state] += chances[origin] * band[origin, reach + state - origin]
        total += chances[state]
        if total > 1e200 or state == len(band) - 1:
            for earlier in range(state + 1):
                chances[earlier] /= total
            total = 1.0
    return chances


@subroutine
def _solve_pair(
    up: Coxian, deliver: float, down: Coxian, starved: Floats, blocked: Floats, occupancy: Floats
) -> tuple[float, float]:
    """Gives the flow and the chance of blocking.

    Fills in the occupancy, the time starved after each job downstream, and the time blocked after each one upstream.
    """
    capacity, ups, downs = len(occupancy) - 1, len(up[0]), len(down[0])
    chances = _stationary(_transitions(up, deliver, down, capacity))
    until_arrival, until_room = _time_left(up, deliver), _time_left(down, 1.0)
    starved[:] = blocked[:] = occupancy[:] = flow = blocking = 0.0
    for state, chance in enumerate(chances):
        jobs, upper, lower = state // (ups * downs), state // downs % ups, state % downs
        occupancy[min(jobs, capacity)] += chance
        leaving = chance * down[0][lower] * (1 - down[1][lower]) * (jobs > 0)
        stopped = chance * up[0][upper] * (1 - up[1][upper]) * deliver * (jobs == capacity)
        flow += leaving
        blocking += stopped
        for order in range(3):
            starved[order] += leaving * (jobs == 1) * until_arrival[upper, order]
            blocked[order] += stopped * until_room[lower, order]
    for order in range(3):
        starved[order] /= flow
        blocked[order] *= deliver / flow
    return flow, blocking / flow


@subroutine
def _server(service: Floats, held_up: Floats) -> Coxian:
    moments = service.copy()
    _add_time(moments, held_up)
    return coxian(moments, MAX_PHASES)


def _compile(sources: int) -> Callable[[Floats, Floats, Ints, Floats, Floats, Floats], Floats]:
    def sweep(
        service: Floats, deliver: Floats, capacity: Ints, starved: Floats, blocked: Floats, occupancy: Floats
    ) -> Floats:
        """Solve each pair in turn, down the pipeline and back, updating the last three arguments, each by stage.

        Gives [stage, 2]: the flow from each stage to the next, and its chance of being blocked.
        """
        _ = sources
        last = len(service) - 1
        found = np.zeros((last + 1, 2))
        for turn in range(2 * last - 1):
            upper = min(turn, 2 * last - 2 - turn)
            lower = upper + 1
            up, down = _server(service[upper], starved[upper]), _server(service[lower], blocked[lower])
            found[upper, 0], found[upper, 1] = _solve_pair(
                up, deliver[upper], down, starved[lower], blocked[upper], occupancy[lower, : capacity[lower] + 1]
            )
        return found

    return kernel(sweep)


_sweep = _compile(fingerprint(coxian.__module__))
