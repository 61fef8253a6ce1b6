"""The event loop: end the earliest service, send that job on, and place every job that can move.

Limits on the jobs inside sets of stations. Pools are numbered outermost first, and entered in that order.

Where a job goes next.
"""

from collections.abc import Callable

import numpy as np

from opana.base.compiled import fingerprint, kernel, step
from opana.predictors.simulator.counts import SimulationCounts
from opana.predictors.simulator.loop.draws import count_response, draw_time
from opana.predictors.simulator.loop.queues import pop_front, push_back
from opana.predictors.simulator.loop.state import NONE, Record, SimulationState
from opana.predictors.simulator.loop.stations import catch_up, finish, join, reschedule


@step
def _begin_request(
    sim: SimulationState, tally: SimulationCounts, random: np.random.Generator, job: Record, arrived: bool
) -> None:
    run = sim.run[0]
    if arrived:
        successor = run.spare
        run.spare = sim.jobs[successor].behind
        run.open_jobs += 1
        sim.jobs[successor].node = job.node
        sim.jobs[successor].work = draw_time(random, sim.nodes[job.node])
        push_back(sim.jobs, run, successor)
    job.node = follow_edge(sim, random, sim.nodes[job.node])
    job.kind = sim.nodes[job.node].kind
    job.round = 0
    job.started = run.now
    tally.arrived[job.kind] += 1


@step
def _end_request(sim: SimulationState, tally: SimulationCounts, job: Record) -> None:
    run = sim.run[0]
    count_response(tally, job.kind, run.now - job.started)
    if len(sim.log):
        entry = sim.log[run.logged]
        entry.kind, entry.start, entry.end = job.kind, job.started, run.now
        run.logged += 1


@step
def _retire(sim: SimulationState, tally: SimulationCounts, job: int) -> None:
    run = sim.run[0]
    sim.jobs[job].behind, run.spare = run.spare, job
    run.open_jobs -= 1
    if sim.stations[run.arriving].curve_length > 1:
        catch_up(sim, tally, run.arriving)
        reschedule(sim, run.arriving)


@step
def _send_on(sim: SimulationState, tally: SimulationCounts, random: np.random.Generator, job: int, origin: int) -> None:
    record, run = sim.jobs[job], sim.run[0]
    if origin >= run.thinking:
        _begin_request(sim, tally, random, record, origin == run.arriving)
    node = next_node(sim, random, record)
    if node == NONE:
        _end_request(sim, tally, record)
        node = sim.kinds[record.kind].home
    destination = sim.nodes[node].station
    if record.pools:
        leave_pools(sim, tally, job, sim.stations[destination].pools)
    if destination == run.arriving:
        _retire(sim, tally, job)
    else:
        record.node = node
        record.work = draw_time(random, sim.nodes[node])
        tally.work[destination, record.kind] += record.work
        push_back(sim.jobs, run, job)


@step
def _place_moving_jobs(sim: SimulationState, tally: SimulationCounts, random: np.random.Generator) -> None:
    run = sim.run[0]
    while run.head != NONE:
        job = pop_front(sim.jobs, run)
        at = sim.nodes[sim.jobs[job].node].station
        if enter_pools(sim, tally, job, sim.stations[at].pools):
            station = sim.stations[at]
            if station.since < run.now:
                catch_up(sim, tally, at)
            join(sim, random, at, job)
            # A job that only joins the line changes no finish.
            if station.jobs <= station.slots or station.preempts or station.curve_length:
                reschedule(sim, at)


@step
def _pass_time(run: Record, tally: SimulationCounts, until: float) -> None:
    tally.seconds[0] += until - run.now
    if not run.mismatches:
        tally.seconds_in_state[0] += until - run.now
    run.now = until


@step
def _run(sim: SimulationState, tally: SimulationCounts, random: np.random.Generator, events: int, until: float) -> int:
    run = sim.run[0]
    while True:
        _place_moving_jobs(sim, tally, random)
        if not events or run.spare == NONE or run.logged == len(sim.log) > 0:
            break
        at, due = sim.calendar[1].station, sim.calendar[1].due
        _pass_time(run, tally, min(due, until))
        if due >= until:
            break
        events -= 1
        catch_up(sim, tally, at)
        job = finish(sim, tally, at)
        if at != run.arriving:  # There the next arrival is about to join.
            reschedule(sim, at)
        if job != NONE:
            _send_on(sim, tally, random, job, at)
    for at in range(len(sim.stations)):
        catch_up(sim, tally, at)
    return events


def _compile(sources: int) -> Callable[[SimulationState, SimulationCounts, np.random.Generator, int, float], int]:
    def advance(
        sim: SimulationState, tally: SimulationCounts, random: np.random.Generator, events: int, until: float
    ) -> int:
        """Run for so many events, to that time, or until the jobs or the log run out. Gives the events left."""
        _ = sources
        return _run(sim, tally, random, events, until)

    return kernel(advance)


advance = _compile(fingerprint(__name__.rpartition(".")[0], draw_time.__module__, SimulationCounts.__module__))


@step
def leave_pools(sim: SimulationState, tally: SimulationCounts, job: int, needed: int) -> None:
    """Give up the places that the job's next station does not need. Each goes to the job that has waited longest."""
    record, run = sim.jobs[job], sim.run[0]
    missing = needed & ~record.pools
    # Where pools overlap in part, waiting for one while holding a later one could deadlock.
    kept = record.pools & needed & ((missing & -missing) - 1)
    for number in range(len(sim.pools)):
        pool = sim.pools[number]
        if (record.pools & ~kept) >> number & 1:
            if pool.head == NONE:
                pool.free += 1
            else:
                heir = pop_front(sim.jobs, pool)
                sim.jobs[heir].pools |= 1 << number
                sim.jobs[heir].outside = NONE
                tally.admission_wait[number, sim.jobs[heir].kind] += run.now - sim.jobs[heir].entered
                push_back(sim.jobs, run, heir)
    record.pools = kept


@step
def enter_pools(sim: SimulationState, tally: SimulationCounts, job: int, needed: int) -> bool:
    """Whether the job has all its places. If not, it now waits for one."""
    record = sim.jobs[job]
    for number in range(len(sim.pools)):
        pool = sim.pools[number]
        if (needed & ~record.pools) >> number & 1:
            tally.admitted[number] += 1
            if not pool.free:
                tally.delayed[number] += 1
                record.outside, record.entered = number, sim.run[0].now
                push_back(sim.jobs, pool, job)
                return False
            pool.free -= 1
            record.pools |= 1 << number
    return True


@step
def follow_edge(sim: SimulationState, random: np.random.Generator, node: Record) -> int:
    edge = node.edge
    if sim.edges[edge].up_to < 1:
        chance = random.random()
        while sim.edges[edge].up_to <= chance:
            edge += 1
    to: int = sim.edges[edge].to
    return to


@step
def next_node(sim: SimulationState, random: np.random.Generator, job: Record) -> int:
    """The next step that takes any service, or NONE when the request is done."""
    kind = sim.kinds[job.kind]
    node: int = job.node
    while kind.routed:
        node = follow_edge(sim, random, sim.nodes[node])
        if node == NONE or sim.nodes[node].mean > 0:
            return node
    while True:
        node += 1
        if node == kind.end:
            node = kind.entry + 1
            job.round += 1
            if job.round >= kind.rounds:
                return NONE
        # A fraction of a visit is the chance of one more.
        unused = sim.nodes[node].visits - job.round
        if unused >= 1 or (unused > 0 and random.random() < unused):
            return node
