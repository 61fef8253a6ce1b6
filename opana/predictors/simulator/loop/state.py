"""One replication's state, as tables of records that the compiled steps change in place.

Two stations follow the network's own. Users think at one. The other holds the next arrival of each open chain, so
that a gap between arrivals is one more kind of service.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from opana.base.arrays import Floats
from opana.predictors.core.distributions import ERLANG_MIXTURE_FIELDS

Records = NDArray[Any]
Record = Any

NONE = -1
UNLIMITED = 1 << 40


def record_type(integers: str, floats: str = "", more: list[tuple[str, str]] | None = None) -> np.dtype[np.void]:
    fields = [(name, "i8") for name in integers.split()] + [(name, "f8") for name in floats.split()]
    return np.dtype(fields + (more or []))


# `left` and `right` link a job into a station's heap, `next` into a queue. `work` is the service still to come, and
# `finish` the station's clock when it ends. `pools` has a bit for each pool that the job is inside. Since
# `entered` it has been at station `station`, or outside pool `outside`; the other, or both, are NONE.
JOB = record_type(
    "node job_class round station outside pools left right next transferring", "started entered work finish"
)

# `slots` jobs are in service at once. `clock` is the work that each has had, and runs at `speed`. `head` and `tail`
# are the queue of those waiting. `wanted` is the number of jobs in the state asked about.
STATION = record_type(
    "jobs servers slots preempts serving head tail pools curve curve_length channel wanted",
    "clock speed since transfer_share rotation",
)

# A step of one class's route. Its edges start at `edge`, each with the chance of taking it or an earlier one.
NODE = record_type("station job_class edge", "visits mean", ERLANG_MIXTURE_FIELDS)
EDGE = record_type("to", "up_to")

# A class. Its nodes run from `entry` to `end`, and `home` is where its chain thinks or arrives.
JOB_CLASS = record_type("entry end home routed rounds")

POOL = record_type("free head tail")
TIMER = record_type("station", "due")
REQUEST = record_type("job_class", "start end")

# `head` and `tail` are the queue of jobs on their way to a station. `spare` starts the list of unused jobs.
RUN = record_type("head tail spare open_jobs mismatches logged thinking arriving", "now")


class SimulationState(NamedTuple):
    """The tables of one replication of a network."""

    run: Records  # One record.
    jobs: Records
    stations: Records
    nodes: Records
    edges: Records
    classes: Records
    pools: Records
    calendar: Records  # A tournament tree of timers: the stations' are its second half, and the earliest is at 1.
    curves: Floats  # Every speedup curve, end to end.
    channel_busy: NDArray[np.bool_]
    log: Records  # Empty unless requests are being recorded.
