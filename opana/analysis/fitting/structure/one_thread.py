"""One thread on several cores, as with an event loop: requests queue for one another while cores stand idle."""

from dataclasses import replace

import numpy as np

from opana.analysis.fitting.candidate import CandidateModel
from opana.analysis.fitting.estimate import StationEstimate
from opana.analysis.fitting.resource_series import ResourceSeries
from opana.base.arrays import ratio
from opana.base.warnings import ResultWarning

FEWEST = 30
CONVINCING = 5.0  # Standard errors.
LEAST_MATCH, MOST_MATCH = 0.6, 1.6  # Of the wait that one thread would cause.
FULLEST = 0.8  # Of one core. Beyond it, later arrivals slow a request on shared cores as much.


def with_one_thread(draft: CandidateModel, name: str, requests: ResourceSeries) -> CandidateModel:
    """With a limit of one around the processors of this name, if the times call for it."""
    cpu = next((each for each in draft.stations if each.name == name), None)
    if cpu is None or draft.arrival_scv > 1 or cpu.top_rate <= 1 or not (thread := _thread(cpu, requests)):
        return draft
    # Other work has the other cores, and does not slow the thread.
    alone = replace(cpu, background=0.0, background_replicates=None)
    stations = tuple(alone if each is cpu else each for each in draft.stations)
    return replace(draft, stations=stations, pool=thread, inside=(name,))


def _thread(cpu: StationEstimate, requests: ResourceSeries) -> StationEstimate | None:
    """A pool of one slot, where a request that found just one other waited for the rest of its work."""
    if not requests.has_overlap or (busy := float(cpu.demand @ requests.rates)) > FULLEST:
        return None
    count, total, squares = (requests.by_key(name, 3)[:, :2] for name in ("found", "found_elapsed", "found_squares"))
    if not (seen := (count >= FEWEST).all(axis=1)).any():
        return None
    mean = total[seen] / count[seen]
    precision = 1 / (((squares[seen] / count[seen] - mean**2) / count[seen]).sum(axis=1) + 1e-12)
    lost = float(np.average(mean[:, 1] - mean[:, 0], weights=precision))
    # The work still to do that an arrival meets, for each request present.
    spread = np.nan_to_num(1.0 if cpu.scv is None else cpu.scv, nan=1.0)
    unqueued = ratio(total[:, 0], count[:, 0], 0.0)
    match = ratio(lost * (requests.rates @ unqueued), requests.rates @ (cpu.demand**2 * (1 + spread)) / 2, 0.0)
    if lost * np.sqrt(precision.sum()) < CONVINCING or not LEAST_MATCH < match < MOST_MATCH:
        return None
    warning = ResultWarning(
        "one-thread",
        f"Requests queued for one another while cores of {cpu.name} were idle, as they do in a single thread.",
        f"The model lets them use one of its {cpu.servers} cores at a time.",
        "Run a process for each core, or look for a lock.",
    )
    return replace(
        cpu,
        name="thread",
        kind="fcfs",
        servers=1,
        background=0.0,
        background_replicates=None,
        utilization=busy,
        warnings=(warning,),
    )
