"""Flow balance: as many jobs complete as arrive.

Bursty arrivals, by the index of dispersion: the variance of a count over its mean, which is 1 for Poisson arrivals. A
load that rises and falls is not bursty. So the variance is taken from how far each change in the count is undone by the
next: noise of variance v gives successive changes a covariance of −v, and a change of level gives them none.
"""

import numpy as np

from opana.analysis.windowed import WindowedCounters
from opana.base.arrays import Floats
from opana.base.warnings import ResultWarning
from opana.base.wording import duration, number, percent
from opana.counters.schema import SYSTEM

LARGEST_ERROR = 0.05
FEWEST_JOBS = 10
MOST_NAMED = 3

BURSTY = 1.5
STANDARD_ERRORS = 3.5
FEWEST_WINDOWS = 30
STAMP = 0.001  # Seconds.
SWINGS = 0.25  # Of the number present. A load that swings by half within a window makes arrivals find this many more.
LONGEST_SCALE = 5.0  # Seconds. Swings slower than this are changes of load, to be planned for as peaks.


def flow_balance(whole: WindowedCounters) -> list[ResultWarning] | None:
    every = {SYSTEM: whole.system, **whole.resources}
    flows = {name: (series.total("A")[0], series.total("C")[0]) for name, series in every.items() if series}
    flows = {name: (arrived, done) for name, (arrived, done) in flows.items() if arrived + done > 0}
    off = [name for name, (a, c) in flows.items() if abs(a - c) > max(LARGEST_ERROR * c, FEWEST_JOBS)]
    return [_caveat(name, *flows[name]) for name in off[:MOST_NAMED]] if flows else None


def _caveat(name: str, arrived: float, completed: float) -> ResultWarning:
    error = (arrived - completed) / max(completed, 1)
    effect = (
        "Work was piling up, so the load on offer was above the throughput and response times were still rising."
        if error > 0
        else "A backlog was draining, so the throughput overstates the load on offer."
    )
    return ResultWarning(
        "flow-imbalance",
        f"{number(arrived)} jobs arrived at {'the system' if name == SYSTEM else name} and {number(completed)} "
        f"completed, a difference of {percent(abs(error))}.",
        effect,
        "Measure a longer or steadier period.",
        error,
    )


def bursty_arrivals(whole: WindowedCounters) -> list[ResultWarning] | None:
    if whole.system is None:
        return None
    if whole.system.step > LONGEST_SCALE:
        return _from_crowding(whole.only().like(SYSTEM))
    step = max(round(whole.system.step), 1)
    windowed = whole.only().over(whole.only().like(SYSTEM).windows.grid(step))
    assert windowed.system is not None
    arrivals = windowed.system.total("A")
    counts = np.where(np.isnan(arrivals), windowed.system.total("C"), arrivals)
    counts = np.where(np.isclose(windowed.system.T, step, rtol=0.02), counts, np.nan)
    # A mark where windows do not follow one another keeps them from being compared.
    counts = np.insert(counts, np.flatnonzero(windowed.windows.start[1:] > windowed.windows.end[:-1]) + 1, np.nan)
    scales = {size * step: _index(counts, size) for size in (1, 2, 4) if size * step <= LONGEST_SCALE}
    if not (measured := {scale: found for scale, found in scales.items() if found}):
        return None
    for scale, (index, error) in measured.items():
        if index >= BURSTY and index - STANDARD_ERRORS * error > 1:
            return [_bursts_warning(index, f"in {duration(scale)}")]
    return []


def _from_crowding(windowed: WindowedCounters) -> list[ResultWarning] | None:
    """For windows too long to show bursts. Poisson arrivals find as many present as there are on average, and
    arrivals in batches find (index − 1) / 2 more. Bursts that last longer than a request are understated."""
    assert windowed.system is not None
    found, size = windowed.system.sparse("found"), len(windowed.windows)
    arrived, met = (np.bincount(found.row, found.amount * found.key**power, size) for power in (0, 1))
    # Requests logged as taking no time meet those with the same stamp.
    present = windowed.system.rate("W") + STAMP * windowed.system.rate("C")
    usable = (arrived > 0) & np.isfinite(present)
    if usable.sum() < FEWEST_WINDOWS:
        return None
    extra, weights = met[usable] / arrived[usable] - present[usable], arrived[usable]
    mean = float(np.average(extra, weights=weights))
    error = np.sqrt(np.sum((weights * (extra - mean)) ** 2)) / weights.sum()
    chance = max(STANDARD_ERRORS * error, SWINGS * np.average(present[usable], weights=weights))
    return [_bursts_warning(1 + 2 * mean, "from moment to moment")] if mean > max((BURSTY - 1) / 2, chance) else []


def _index(counts: Floats, size: int) -> tuple[float, float] | None:
    """The index of dispersion in windows of `size` counts, and its standard error."""
    if len(counts) < FEWEST_WINDOWS * size:
        return None
    sums = np.convolve(counts, np.ones(size), "valid")
    before, middle, after = sums[: -2 * size], sums[size:-size], sums[2 * size :]
    undone = (middle - before) * (middle - after)
    usable = np.isfinite(undone)
    if usable.sum() < (FEWEST_WINDOWS - 3) * size or not (mean := middle[usable].mean()):
        return None
    # Neighbouring terms share their counts, so the error comes from blocks of them.
    blocks = np.array([block.mean() for block in np.array_split(undone[usable], usable.sum() // (3 * size))])
    return float(undone[usable].mean() / mean), float(blocks.std(ddof=1) / np.sqrt(len(blocks)) / mean)


def _bursts_warning(index: float, when: str) -> ResultWarning:
    return ResultWarning(
        "bursty-arrivals",
        f"Requests arrive in bursts: their count {when} varies {number(index, 2)} times as much as it would by chance.",
        f"Near saturation, waits are about {number((index + 1) / 2, 2)} times as long for it. "
        "A fitted model allows for that; capacity is not affected.",
        "Spread scheduled jobs and retries with jitter.",
        index,
    )
