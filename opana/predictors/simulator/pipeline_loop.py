"""The compiled event loop for a pipeline, and one replication of it.

A job that finds the first stage full waits outside. Arrivals keep their order, so only the next one is ever drawn.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from opana.base.arrays import Floats, Ints
from opana.base.compiled import fingerprint, kernel, step
from opana.predictors.core.distributions import MIXTURE_FIELDS, ErlangMixture, mixture
from opana.predictors.simulator.counts import SimulationCounts, empty_counts
from opana.predictors.simulator.loop.draws import count_response, draw_time
from opana.predictors.simulator.loop.queues import empty_calendar, set_timer
from opana.predictors.simulator.loop.state import REQUEST, UNLIMITED, Records, record_type
from opana.predictors.solvers.pipelines.pipeline import Pipeline

MOST_LEVELS = 1_000

# A stage's jobs are a ring of their starting times, which begins at `ring`. The one in service is at `head`.
STAGE = record_type("jobs capacity blocked ring head", "deliver since", MIXTURE_FIELDS)
# `gap` is the mean time between arrivals, or 0 where the first stage never starves.
RUN = record_type("logged", "now gap arrival")


class PipelineState(NamedTuple):
    run: Records
    stages: Records
    started: Floats
    calendar: Records  # The next arrival's timer follows the stages'.
    log: Records


@step
def _catch_up(pipe: PipelineState, tally: SimulationCounts, at: int) -> None:
    stage, now = pipe.stages[at], pipe.run[0].now
    elapsed, stage.since = now - stage.since, now
    tally.busy[at] += elapsed * (stage.jobs > 0 and not stage.blocked)
    tally.present[at] += elapsed * stage.jobs
    tally.occupancy[at, min(stage.jobs, tally.occupancy.shape[1] - 1)] += elapsed


@step
def _enter(pipe: PipelineState, tally: SimulationCounts, random: np.random.Generator, at: int, started: float) -> None:
    _catch_up(pipe, tally, at)
    stage = pipe.stages[at]
    place = stage.head + stage.jobs
    pipe.started[stage.ring + (place if place < stage.capacity else place - stage.capacity)] = started
    stage.jobs += 1
    if stage.jobs == 1:
        set_timer(pipe.calendar, at, pipe.run[0].now + draw_time(random, stage))


@step
def _leave(pipe: PipelineState, tally: SimulationCounts, random: np.random.Generator, at: int) -> float:
    """Gives the time at which the job started."""
    _catch_up(pipe, tally, at)
    stage = pipe.stages[at]
    started: float = pipe.started[stage.ring + stage.head]
    stage.head = stage.head + 1 if stage.head + 1 < stage.capacity else 0
    stage.jobs -= 1
    stage.blocked = False
    tally.visits[at, 0] += 1
    set_timer(pipe.calendar, at, pipe.run[0].now + draw_time(random, stage) if stage.jobs else np.inf)
    return started


@step
def _admit(pipe: PipelineState, tally: SimulationCounts, random: np.random.Generator) -> None:
    run, first = pipe.run[0], pipe.stages[0]
    while first.jobs < first.capacity and run.arrival <= run.now:
        _enter(pipe, tally, random, 0, run.arrival if run.gap else run.now)
        run.arrival += run.gap * random.standard_exponential() if run.gap else 0.0
    if run.gap:
        set_timer(pipe.calendar, len(pipe.stages), run.arrival if run.arrival > run.now else np.inf)


@step
def _end_service(pipe: PipelineState, tally: SimulationCounts, random: np.random.Generator, at: int) -> None:
    stage, run = pipe.stages[at], pipe.run[0]
    if stage.deliver < 1 and random.random() >= stage.deliver:
        started = _leave(pipe, tally, random, at)
        count_response(tally, 0, run.now - started)
        if len(pipe.log):
            entry = pipe.log[run.logged]
            entry.kind, entry.start, entry.end = 0, started, run.now
            run.logged += 1
    elif pipe.stages[at + 1].jobs < pipe.stages[at + 1].capacity:
        _enter(pipe, tally, random, at + 1, _leave(pipe, tally, random, at))
    else:
        _catch_up(pipe, tally, at)
        stage.blocked = True
        tally.held_up[at] += 1
        set_timer(pipe.calendar, at, np.inf)
        return
    while at and pipe.stages[at - 1].blocked:
        _enter(pipe, tally, random, at, _leave(pipe, tally, random, at - 1))
        at -= 1
    if not at:
        _admit(pipe, tally, random)


@step
def _run(pipe: PipelineState, tally: SimulationCounts, random: np.random.Generator, events: int, until: float) -> None:
    run = pipe.run[0]
    began = run.now
    for _ in range(events):
        at, due = pipe.calendar[1].station, pipe.calendar[1].due
        if run.logged == len(pipe.log) > 0:
            break
        run.now = min(due, until)
        if due >= until:
            break
        if at < len(pipe.stages):
            _end_service(pipe, tally, random, at)
        else:
            _admit(pipe, tally, random)
    tally.seconds[0] += run.now - began
    for at in range(len(pipe.stages)):
        _catch_up(pipe, tally, at)


def _compile(sources: int) -> Callable[[PipelineState, SimulationCounts, np.random.Generator, int, float], None]:
    def advance(
        pipe: PipelineState, tally: SimulationCounts, random: np.random.Generator, events: int, until: float
    ) -> None:
        _ = sources
        _run(pipe, tally, random, events, until)

    return kernel(advance)


_advance = _compile(fingerprint(draw_time.__module__, set_timer.__module__, SimulationCounts.__module__))


class PipelineReplication:
    """With no rate, the first stage never starves."""

    def __init__(self, line: Pipeline, rate: float | None, random: np.random.Generator) -> None:
        self.random = random
        self.levels = min(int(line.capacity.max()), MOST_LEVELS) + 2
        stages = np.zeros(len(line.stages), STAGE)
        stages[list(ErlangMixture._fields)] = [mixture(*time) for time in zip(line.service, line.scv, strict=True)]
        stages["capacity"], stages["deliver"] = line.capacity, line.deliver
        stages["ring"] = np.cumsum(line.capacity) - line.capacity
        calendar = empty_calendar(len(stages) + 1)
        if rate is None:
            # Long queues before the slowest stage would take an age to fill.
            stages["jobs"][: line.slowest + 1] = line.capacity[: line.slowest + 1]
        for at in range(line.slowest + 1) if rate is None else [len(stages)]:
            set_timer(calendar.view(np.recarray), at, 0.0)
        run = np.array([(0, 0.0, 1 / rate if rate else 0.0, 0.0)], RUN)
        self.pipe = PipelineState(run, stages, np.zeros(line.capacity.sum()), calendar, np.zeros(0, REQUEST))

    @property
    def now(self) -> float:
        return float(self.pipe.run["now"][0])

    @property
    def present(self) -> Ints:
        return self.pipe.stages["jobs"].copy()

    def empty_tally(self) -> SimulationCounts:
        return empty_counts(len(self.pipe.stages), 1, 0, self.levels)

    def run(self, steps: int) -> SimulationCounts:
        tally = self.empty_tally()
        _advance(self.pipe, tally, self.random, steps, math.inf)
        return tally

    def record(self, tally: SimulationCounts, log: Records, until: float) -> int:
        self.pipe.run["logged"] = 0
        _advance(self.pipe._replace(log=log), tally, self.random, UNLIMITED, until)
        return int(self.pipe.run["logged"][0])
