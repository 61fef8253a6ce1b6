"""Jobs joining and leaving a station.

Every job in service at a station advances at one pace, so the station keeps one clock of work done, and only its next
finish is in the calendar. The disciplines differ only in who is in service.
"""

import numpy as np

from opana.base.compiled import step
from opana.predictors.simulator.counts import SimulationCounts
from opana.predictors.simulator.loop.queues import pop_front, push_back, set_timer, start_serving, stop_serving
from opana.predictors.simulator.loop.state import NONE, Record, Records, SimulationState


@step
def catch_up(sim: SimulationState, tally: SimulationCounts, at: int) -> None:
    """Bring a station's clock and counts up to the present. Anything that changes the station starts with this."""
    station, now = sim.stations[at], sim.run[0].now
    elapsed = now - station.since
    station.since = now
    station.clock = station.clock + elapsed * station.pace if station.jobs else 0.0
    tally.busy[at] += elapsed * min(station.jobs, station.servers)
    tally.present[at] += elapsed * station.jobs
    tally.occupancy[at, min(station.jobs, tally.occupancy.shape[1] - 1)] += elapsed


@step
def reschedule(sim: SimulationState, at: int) -> None:
    """Set a station's pace and its next finish. Anything that changes the station ends with this."""
    station, run = sim.stations[at], sim.run[0]
    due = np.inf
    if station.jobs:
        station.pace = _pace(sim, station, at == run.arriving)
        if station.pace > 0:
            due = run.now + max(0.0, sim.jobs[station.serving].finish - station.clock) / station.pace
    set_timer(sim.calendar, at, due)


@step
def _pace(sim: SimulationState, station: Record, arriving: bool) -> float:
    pace = 1.0
    if arriving:
        pace = sim.curves[station.curve + min(sim.run[0].open_jobs, station.curve_length - 1)]
    elif station.curve_length:
        rate = sim.curves[station.curve + min(station.jobs, station.curve_length) - 1]
        pace = rate / min(station.jobs, station.slots)
    elif station.slots > station.servers and station.jobs > station.servers:
        pace = station.servers / station.jobs
    return pace


@step
def _count(run: Record, station: Record, change: int) -> None:
    run.mismatches += (station.jobs == station.wanted) - (station.jobs + change == station.wanted)
    station.jobs += change


@step
def join(sim: SimulationState, random: np.random.Generator, at: int, job: int) -> None:
    station = sim.stations[at]
    sim.jobs[job].station, sim.jobs[job].entered = at, sim.run[0].now
    _count(sim.run[0], station, 1)
    if station.jobs > station.slots:
        if not station.preempts:
            push_back(sim.jobs, station, job)
            return
        _preempt(sim.jobs, station, int(random.random() * station.slots))
    start_serving(sim.jobs, station, job, sim.jobs[job].work * (1 - station.transfer_share))


@step
def _preempt(jobs: Records, station: Record, rank: int) -> None:
    """Send the job with this rank in service to the front of the line.

    Only a choice at random among the servers keeps the product form for every distribution of service (Kelly, 1979).
    """
    for _ in range(rank + 1):
        job = stop_serving(jobs, station)
        jobs[job].work = jobs[job].finish - station.clock
        jobs[job].behind, station.head = station.head, job
    chosen = pop_front(jobs, station)
    for _ in range(rank):
        job = pop_front(jobs, station)
        start_serving(jobs, station, job, jobs[job].work)
    jobs[chosen].behind, station.head = station.head, chosen


@step
def finish(sim: SimulationState, tally: SimulationCounts, at: int) -> int:
    """End the service that is due. Gives the job that leaves, or NONE where it stays on at a disk."""
    station = sim.stations[at]
    job = stop_serving(sim.jobs, station)
    record = sim.jobs[job]
    if station.channel != NONE:
        if not record.transferring:
            start_serving(sim.jobs, station, job, _try_channel(sim, tally, at, record))
            return NONE
        record.transferring = sim.channel_busy[station.channel] = False
    _count(sim.run[0], station, -1)
    record.station = NONE
    tally.visits[at, record.kind] += 1
    tally.residence[at, record.kind] += sim.run[0].now - record.entered
    if station.head != NONE:
        following = pop_front(sim.jobs, station)
        start_serving(sim.jobs, station, following, sim.jobs[following].work * (1 - station.transfer_share))
    return job


@step
def _try_channel(sim: SimulationState, tally: SimulationCounts, at: int, job: Record) -> float:
    """The sector is under the head. Gives the time until the transfer ends, or until the sector comes round again."""
    station = sim.stations[at]
    seconds: float = station.rotation
    if sim.channel_busy[station.channel]:
        tally.held_up[at] += 1
        tally.work[at, job.kind] += seconds
    else:
        job.transferring = sim.channel_busy[station.channel] = True
        seconds = job.work * station.transfer_share
        tally.transferring[at] += seconds
    return seconds
