"""Steady windows: long enough for their rates to mean something, so that light load can be compared with heavy."""

from dataclasses import dataclass

import numpy as np

from opana.analysis.windowed import ResourceWindows, WindowedCounters
from opana.base.arrays import Floats, ratio
from opana.counters.schema import SYSTEM
from opana.counters.windows import Windows

MAX_WINDOWS = 400
MIN_WINDOWS = 12
MIN_SECONDS = 5.0  # Seconds, so that a clock a little off moves little work across edges.
REQUESTS_IN_WINDOW = 30
RESPONSE_TIMES_IN_WINDOW = 20  # A window lasts this many response times, so that few requests cross its edges.
MAX_RESOURCES = 6


@dataclass(frozen=True, eq=False)
class SteadyWindows:
    """Counters in windows that each hold enough requests to stand for one load."""

    windowed: WindowedCounters  # Of the system and the busiest resources.
    system: ResourceWindows
    throughput: Floats
    class_rates: Floats  # Windows by classes. The last column is of the requests that have no class.


def steady_windows(whole: WindowedCounters, fewest: int = MIN_WINDOWS) -> SteadyWindows | None:
    """None where the counters hold no requests, or too few of such windows."""
    if whole.system is None or not (throughput := whole.system.rate("C")[0]) > 0:
        return None
    busiest = sorted(whole.resources, key=lambda name: _busiest_first(whole.resources[name]))[:MAX_RESOURCES]
    steps = {SYSTEM: whole.system.step, **{name: whole.resources[name].step for name in busiest}}
    coarsest = max(steps, key=steps.__getitem__)
    response = np.nan_to_num(whole.system.rate("W")[0] / throughput)
    wanted = min(max(MIN_SECONDS, RESPONSE_TIMES_IN_WINDOW * response), whole.coverage.seconds / (2 * fewest))
    length = max(wanted, REQUESTS_IN_WINDOW / throughput, whole.coverage.seconds / MAX_WINDOWS)
    windowed = whole.only(*busiest)
    windows = _join_neighbours(windowed.in_windows_of(coarsest).windows, length)
    requests = windowed.over(windows).system
    assert requests is not None
    windowed = windowed.over(windows[(0.5 * np.median(requests.T) <= requests.T) & (requests.total("C") > 0)])
    if len(windowed.windows) < fewest or (system := windowed.system) is None:
        return None
    rates = np.nan_to_num(ratio(system.by_class("C"), system.seconds("C")[:, None]))
    total = system.rate("C")
    unclassed = (total - rates.sum(axis=1)).clip(min=0).round(9)
    return SteadyWindows(windowed, system, total, np.column_stack([rates, unclassed]))


def _busiest_first(resource: ResourceWindows) -> tuple[float, float]:
    return -np.nan_to_num(resource.utilization[0]), -np.nan_to_num(resource.rate("B")[0])


def _join_neighbours(windows: Windows, length: float) -> Windows:
    """Neighbours joined until each is about this long, never across a longer gap."""
    run = np.cumsum(np.append(0, windows.start[1:] - windows.end[:-1] > length))
    run_start = windows.start[np.searchsorted(run, run)]
    step = float(np.median(windows.end - windows.start))
    cell = ((windows.start + windows.end) / 2 - run_start) // (step * max(np.ceil(length / step - 0.05), 1))
    first = np.flatnonzero(np.append(True, (np.diff(cell) != 0) | (np.diff(run) != 0)))
    return Windows(windows.start[first], windows.end[np.append(first[1:], len(windows)) - 1])
