"""Lines, heaps and the calendar. Jobs are linked through their own records, so nothing is ever allocated."""

import numpy as np

from opana.base.compiled import step
from opana.predictors.simulator.loop.state import NONE, TIMER, Record, Records


@step
def push_back(jobs: Records, line: Record, job: int) -> None:
    jobs[job].behind = NONE
    if line.head == NONE:
        line.head = job
    else:
        jobs[line.tail].behind = job
    line.tail = job


@step
def pop_front(jobs: Records, line: Record) -> int:
    job: int = line.head
    line.head = jobs[job].behind
    return job


@step
def merge(jobs: Records, one: int, other: int) -> int:
    """The root of two skew heaps made one, with the earliest finish on top (Sleator and Tarjan, 1986)."""
    root = parent = NONE
    while one != NONE and other != NONE:
        if jobs[other].finish < jobs[one].finish:
            one, other = other, one
        if parent == NONE:
            root = one
        else:
            jobs[parent].left = one
        parent, one = one, jobs[one].right
        jobs[parent].right = jobs[parent].left
    rest = max(one, other)
    if parent == NONE:
        return rest
    jobs[parent].left = rest
    return root


@step
def start_serving(jobs: Records, station: Record, job: int, work: float) -> None:
    record = jobs[job]
    record.finish = station.clock + work
    record.left = record.right = NONE
    station.serving = merge(jobs, station.serving, job)


@step
def stop_serving(jobs: Records, station: Record) -> int:
    """Take out the job that is nearest its finish."""
    job: int = station.serving
    station.serving = merge(jobs, jobs[job].left, jobs[job].right)
    return job


def empty_calendar(timers: int) -> Records:
    calendar = np.zeros(2 << (timers - 1).bit_length(), TIMER)
    calendar["due"] = np.inf
    return calendar


@step
def set_timer(calendar: Records, station: int, due: float) -> None:
    place = len(calendar) // 2 + station
    while place:
        calendar[place].station, calendar[place].due = station, due
        rival = calendar[place ^ 1]
        earlier = rival.due < due
        station, due = (rival.station if earlier else station), (rival.due if earlier else due)
        place >>= 1
