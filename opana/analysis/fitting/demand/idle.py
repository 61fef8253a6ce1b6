"""Idle cost: what a request takes only because the machine was idle, to wake a core and refill its caches.

Under load there are no idle gaps, so this cost is no part of the demand at saturation. It is read from requests that
ran alone, as the time that those after a long gap take beyond those after a short one. Only requests of one class in
one window are compared, so neither the mix nor a change of load can pass for it.
"""

from collections.abc import Iterator

import numpy as np

from opana.analysis.fitting.demand.alignment import AlignedWindows
from opana.analysis.fitting.resource_series import ResourceSeries
from opana.base.arrays import Floats, Ints, ratio
from opana.base.warnings import ResultWarning
from opana.base.wording import duration

# A machine cools over some such time. The one that fits best is used.
COOLING_TIMES = (0.001, 0.002, 0.004, 0.008, 0.016)
MIN_LONE = 30
MIN_Z_SCORE = 3.0  # Standard errors.
# More than these in the log is a wait, such as for a new connection, and no work.
MAX_SECONDS, MAX_SHARE = 0.002, 0.25
NOTABLE_SHARE = 0.15  # Of the demand.


def wake_up_time(requests: ResourceSeries, aligned: AlignedWindows, servers: float) -> Floats:
    """[N] The busy time that went on waking up."""
    wakings = aligned.counts.sum(axis=1) * (1 - aligned.busy / aligned.seconds / servers).clip(0, 1)
    most = min(MAX_SHARE * float(ratio(aligned.busy.sum(), wakings.sum(), 0.0)), MAX_SECONDS)
    spent: Floats = wakings * min(_cost_of_waking(requests), most)
    return spent


def work_outside(demand: Floats, replicates: Floats, unqueued_times: Floats) -> float:
    """Seconds of demand beyond the request's own time, from the classes that do not plainly wait elsewhere."""
    beyond = demand - unqueued_times
    error = replicates.std(axis=0) + 0.01 * demand + 1e-12
    weight = (beyond > -2 * error) / error**2
    return max(float(ratio(weight @ beyond, weight.sum(), 0.0)), 0.0)


def idle_warnings(name: str, cost: float, measured: float) -> Iterator[ResultWarning]:
    if cost > NOTABLE_SHARE * measured:
        yield ResultWarning(
            "idle-cost",
            f"About {duration(cost)} of the {duration(measured)} of {name} that a request took went on waking an "
            "idle machine.",
            "A busy machine does not pay that, so the model leaves it out of the demand.",
            "A measurement at a heavier load would narrow the intervals.",
            size=cost / measured,
        )


def _cost_of_waking(requests: ResourceSeries) -> float:
    """Mean seconds, for a request that finds the machine idle. 0 unless the log clearly shows it."""
    if not (requests.has_overlap and requests.has("lone_elapsed")):
        return 0.0
    lone = requests.rows.sparse("lone")
    times, rows = requests.rows.sparse("lone_elapsed"), len(requests.rows)
    count, total = (np.bincount(each.row, each.amount, rows).astype(float) for each in (lone, times))
    weight = _precision(requests, count, total)[requests.column]

    best, cost = MIN_Z_SCORE, 0.0
    for cooling in COOLING_TIMES:
        cold = _coldness(lone.key, cooling)
        usual = ratio(np.bincount(lone.row, lone.amount * cold, rows), count, 0.0)
        information = float(np.sum(weight[lone.row] * lone.amount * (cold - usual[lone.row]) ** 2))
        moment = float(np.sum(weight[times.row] * times.amount * (_coldness(times.key, cooling) - usual[times.row])))
        if information > 0 and (evidence := moment / np.sqrt(information)) > best:
            best, cost = evidence, moment / information * float(cold @ lone.amount / lone.amount.sum())
    return cost


def _coldness(bucket: Ints, cooling: float) -> Floats:
    gap = 0.75e-6 * 2.0**bucket
    return gap / (gap + cooling)


def _precision(requests: ResourceSeries, count: Floats, total: Floats) -> Floats:
    """[C + 1] One over the variance of each class's lone times within a window."""
    size = len(requests.classes) + 1
    scatter = np.nan_to_num(requests.rows["lone_squares"]) - ratio(total**2, count, 0.0)
    freedom = np.bincount(requests.column, np.maximum(count - 1, 0), size)
    variance = ratio(np.bincount(requests.column, scatter, size), freedom, 0.0)
    return np.where((freedom >= MIN_LONE) & (variance > 1e-14), ratio(1.0, variance, 0.0), 0.0)
