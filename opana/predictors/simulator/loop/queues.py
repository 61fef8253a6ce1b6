"""Linked queues, heaps and the event calendar. Jobs link through their own records, so nothing is allocated."""

import numpy as np

from opana.base.compiled import inlined
from opana.predictors.simulator.loop.state import NONE, TIMER, Record, Records


@inlined
def push_back(jobs: Records, queue: Record, job: int) -> None:
    jobs[job].next = NONE
    if queue.head == NONE:
        queue.head = job
    else:
        jobs[queue.tail].next = job
    queue.tail = job


@inlined
def pop_front(jobs: Records, queue: Record) -> int:
    job: int = queue.head
    queue.head = jobs[job].next
    return job


@inlined
def _merge_heaps(jobs: Records, one: int, other: int) -> int:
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


@inlined
def start_serving(jobs: Records, station: Record, job: int, work: float) -> None:
    record = jobs[job]
    record.finish = station.clock + work
    record.left = record.right = NONE
    station.serving = _merge_heaps(jobs, station.serving, job)


@inlined
def stop_serving(jobs: Records, station: Record) -> int:
    """Take out the job that is nearest its finish."""
    job: int = station.serving
    station.serving = _merge_heaps(jobs, jobs[job].left, jobs[job].right)
    return job


def empty_calendar(timers: int) -> Records:
    calendar = np.zeros(2 << (timers - 1).bit_length(), TIMER)
    calendar["due"] = np.inf
    return calendar


@inlined
def set_timer(calendar: Records, station: int, due: float) -> None:
    slot = len(calendar) // 2 + station
    while slot:
        calendar[slot].station, calendar[slot].due = station, due
        sibling = calendar[slot ^ 1]
        earlier = sibling.due < due
        station, due = (sibling.station if earlier else station), (sibling.due if earlier else due)
        slot >>= 1
