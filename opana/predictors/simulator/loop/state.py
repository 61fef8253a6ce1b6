"""One replication's state, as tables of records that the compiled steps change in place.

Two stations follow the network's own. Users think at one. The other holds the next arrival of each open chain, so
that a gap between arrivals is one more kind of service.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from opana.base.arrays import Floats
from opana.predictors.core.distributions import MIXTURE_FIELDS

Records = NDArray[Any]
Record = Any

NONE = -1
UNLIMITED = 1 << 40


def record_type(integers: str, floats: str = "", more: list[tuple[str, str]] | None = None) -> np.dtype[np.void]:
    fields = [(name, "i8") for name in integers.split()] + [(name, "f8") for name in floats.split()]
    return np.dtype(fields + (more or []))


# `left` and `right` link a job into a station's heap, `behind` into a line. `work` is the service still to come, and
# `finish` the station's clock when it ends. `pools` has a bit for each pool that the job is inside. Since
# `entered` it has been at station `station`, or outside pool `outside`; the other, or both, are NONE.
JOB = record_type("node kind round station outside pools left right behind transferring", "started entered work finish")

# `slots` jobs are in service at once. `clock` is the work that each has had, and runs at `pace`. `head` and `tail`
# are the line of those waiting. `wanted` is the number of jobs in the state asked about.
STATION = record_type(
    "jobs servers slots preempts serving head tail pools curve curve_length channel wanted",
    "clock pace since transfer_share rotation",
)

# A step of one class's way. Its edges start at `edge`, each with the chance of taking it or an earlier one.
NODE = record_type("station kind edge", "visits mean", MIXTURE_FIELDS)
EDGE = record_type("to", "up_to")

# A class. Its nodes run from `entry` to `end`, and `home` is where its chain thinks or arrives.
KIND = record_type("entry end home routed rounds")

POOL = record_type("free head tail")
TIMER = record_type("station", "due")
REQUEST = record_type("kind", "start end")

# `head` and `tail` are the line of jobs on their way to a station. `spare` starts the list of unused jobs.
RUN = record_type("head tail spare open_jobs mismatches logged thinking arriving", "now")


class SimulationState(NamedTuple):
    run: Records  # One record.
    jobs: Records
    stations: Records
    nodes: Records
    edges: Records
    kinds: Records
    pools: Records
    calendar: Records  # A tournament tree of timers: the stations' are its second half, and the earliest is at 1.
    curves: Floats  # Every speedup curve, end to end.
    channel_busy: NDArray[np.bool_]
    log: Records  # Empty unless requests are being recorded.
