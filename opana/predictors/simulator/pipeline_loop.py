"""The compiled event loop for a pipeline, and one replication of it.

A job that finds the first stage full waits outside. Arrivals keep their order, so only the next one is ever drawn.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from opana.base.arrays import Floats, Ints
from opana.base.compiled import fingerprint, inlined, kernel
from opana.predictors.core.distributions import ERLANG_MIXTURE_FIELDS, ErlangMixture, fit_erlang_mixture
from opana.predictors.simulator.counts import SimulationCounts, empty_counts
from opana.predictors.simulator.loop.queues import empty_calendar, set_timer
from opana.predictors.simulator.loop.shared_steps import draw_time, end_request
from opana.predictors.simulator.loop.state import REQUEST, UNLIMITED, Records, record_type
from opana.predictors.solvers.pipelines.pipeline import Pipeline

_MAX_LEVELS = 1_000

# A stage's jobs are a ring of their starting times, which begins at `ring`. The one in service is at `head`.
_STAGE = record_type("jobs capacity blocked ring head", "deliver since", ERLANG_MIXTURE_FIELDS)
# `gap` is the mean time between arrivals, or 0 where the first stage never starves.
_RUN = record_type("logged", "now gap arrival")


class PipelineState(NamedTuple):
    """One replication's state, which the compiled loop changes in place."""

    run: Records
    stages: Records
    started: Floats
    calendar: Records  # The next arrival's timer follows the stages'.
    log: Records


@inlined
def _catch_up(state: PipelineState, counts: SimulationCounts, k: int) -> None:
    stage, now = state.stages[k], state.run[0].now
    elapsed, stage.since = now - stage.since, now
    counts.busy[k] += elapsed * (stage.jobs > 0 and not stage.blocked)
    counts.job_seconds[k] += elapsed * stage.jobs
    counts.occupancy[k, min(stage.jobs, counts.occupancy.shape[1] - 1)] += elapsed


@inlined
def _enter(state: PipelineState, counts: SimulationCounts, random: np.random.Generator, k: int, started: float) -> None:
    _catch_up(state, counts, k)
    stage = state.stages[k]
    slot = stage.head + stage.jobs
    state.started[stage.ring + (slot if slot < stage.capacity else slot - stage.capacity)] = started
    stage.jobs += 1
    if stage.jobs == 1:
        set_timer(state.calendar, k, state.run[0].now + draw_time(random, stage))


@inlined
def _leave(state: PipelineState, counts: SimulationCounts, random: np.random.Generator, k: int) -> float:
    """Gives the time at which the job started."""
    _catch_up(state, counts, k)
    stage = state.stages[k]
    started: float = state.started[stage.ring + stage.head]
    stage.head = stage.head + 1 if stage.head + 1 < stage.capacity else 0
    stage.jobs -= 1
    stage.blocked = False
    counts.visits[k, 0] += 1
    set_timer(state.calendar, k, state.run[0].now + draw_time(random, stage) if stage.jobs else np.inf)
    return started


@inlined
def _admit(state: PipelineState, counts: SimulationCounts, random: np.random.Generator) -> None:
    run, first = state.run[0], state.stages[0]
    while first.jobs < first.capacity and run.arrival <= run.now:
        _enter(state, counts, random, 0, run.arrival if run.gap else run.now)
        run.arrival += run.gap * random.standard_exponential() if run.gap else 0.0
    if run.gap:
        set_timer(state.calendar, len(state.stages), run.arrival if run.arrival > run.now else np.inf)


@inlined
def _end_service(state: PipelineState, counts: SimulationCounts, random: np.random.Generator, k: int) -> None:
    stage, run = state.stages[k], state.run[0]
    if stage.deliver < 1 and random.random() >= stage.deliver:
        started = _leave(state, counts, random, k)
        end_request(counts, state.log, run, 0, started)
    elif state.stages[k + 1].jobs < state.stages[k + 1].capacity:
        _enter(state, counts, random, k + 1, _leave(state, counts, random, k))
    else:
        _catch_up(state, counts, k)
        stage.blocked = True
        counts.blocked[k] += 1
        set_timer(state.calendar, k, np.inf)
        return
    while k and state.stages[k - 1].blocked:
        _enter(state, counts, random, k, _leave(state, counts, random, k - 1))
        k -= 1
    if not k:
        _admit(state, counts, random)


@inlined
def _run(
    state: PipelineState, counts: SimulationCounts, random: np.random.Generator, events: int, until: float
) -> None:
    run = state.run[0]
    began = run.now
    for _ in range(events):
        k, due = state.calendar[1].station, state.calendar[1].due
        if run.logged == len(state.log) > 0:
            break
        run.now = min(due, until)
        if due >= until:
            break
        if k < len(state.stages):
            _end_service(state, counts, random, k)
        else:
            _admit(state, counts, random)
    counts.seconds[0] += run.now - began
    for k in range(len(state.stages)):
        _catch_up(state, counts, k)


def _compile(sources: int) -> Callable[[PipelineState, SimulationCounts, np.random.Generator, int, float], None]:
    def advance(
        state: PipelineState, counts: SimulationCounts, random: np.random.Generator, events: int, until: float
    ) -> None:
        _ = sources
        _run(state, counts, random, events, until)

    return kernel(advance)


# The modules, other than this one, whose steps and constants are compiled in.
_advance = _compile(fingerprint(draw_time.__module__, set_timer.__module__, SimulationCounts.__module__))


class PipelineReplication:
    """One independent run of a pipeline. With no rate, the first stage never starves."""

    def __init__(self, pipeline: Pipeline, rate: float | None, random: np.random.Generator) -> None:
        self.random = random
        self.levels = min(int(pipeline.capacity.max()), _MAX_LEVELS) + 2
        stages = np.zeros(len(pipeline.stages), _STAGE)
        stages[list(ErlangMixture._fields)] = [
            fit_erlang_mixture(*time) for time in zip(pipeline.service, pipeline.scv, strict=True)
        ]
        stages["capacity"], stages["deliver"] = pipeline.capacity, pipeline.deliver
        stages["ring"] = np.cumsum(pipeline.capacity) - pipeline.capacity
        calendar = empty_calendar(len(stages) + 1)
        if rate is None:
            # Long queues before the slowest stage would take an age to fill.
            stages["jobs"][: pipeline.slowest + 1] = pipeline.capacity[: pipeline.slowest + 1]
        for k in range(pipeline.slowest + 1) if rate is None else [len(stages)]:
            set_timer(calendar.view(np.recarray), k, 0.0)
        run = np.array([(0, 0.0, 1 / rate if rate else 0.0, 0.0)], _RUN)
        self.state = PipelineState(run, stages, np.zeros(pipeline.capacity.sum()), calendar, np.zeros(0, REQUEST))

    @property
    def now(self) -> float:
        return float(self.state.run["now"][0])

    @property
    def queue_lengths(self) -> Ints:
        return self.state.stages["jobs"].copy()

    def new_counts(self) -> SimulationCounts:
        return empty_counts(len(self.state.stages), 1, 0, self.levels)

    def run(self, events: int) -> SimulationCounts:
        counts = self.new_counts()
        _advance(self.state, counts, self.random, events, math.inf)
        return counts

    def record(self, counts: SimulationCounts, log: Records, until: float) -> int:
        self.state.run["logged"] = 0
        _advance(self.state._replace(log=log), counts, self.random, UNLIMITED, until)
        return int(self.state.run["logged"][0])
