"""The search for the most load that meets the objectives. Each gets no easier to meet as the load grows."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from opana.model.model import MAX_USERS
from opana.planning.system import LoadOutcome, PlannedSystem
from opana.predictors.solvers.capacity import overload_of, throughput_limits

_Evaluate = Callable[[float], LoadOutcome]

_PRECISION = 1e-6
_IDLE = 1e-7  # A utilization.
_PLATEAU = 1e-4  # An objective's value that moves less when a saturating load doubles will move no further.


@dataclass(frozen=True)
class MaxLoad:
    """The most load that meets the objectives, and the system under it."""

    load: float  # 0 where no load meets the objectives, and infinite where any does.
    outcome: LoadOutcome  # At that load, or else at the lightest or the heaviest tried.

    @property
    def bottleneck(self) -> str | None:
        return None if math.isinf(self.load) else self.outcome.tightest.station or self.outcome.point.bottleneck


def find_max_load(system: PlannedSystem, guess: float = 0.0) -> MaxLoad:
    """A `guess` near the answer saves time."""
    evaluate = cache(system.evaluate)
    fewest = max(int(np.count_nonzero(system.network.users)), 1)
    lightest = evaluate(fewest if system.unit == "users" else _IDLE / float(system.network.demand.max()))
    if not lightest.met:
        return MaxLoad(0, lightest)
    ranked = throughput_limits(system.network_at(system.load or 1))
    if not ranked:
        return MaxLoad(math.inf, lightest)
    if system.unit == "users":
        saturating = ranked[0].throughput * (system.network.think.max() + (lightest.point.response_time or 0))
        low, high = _bracket_by_doubling(evaluate, lightest, math.ceil(guess or saturating), saturating, MAX_USERS)
    elif overload := overload_of(system.network_at(1.0)):
        low, high = lightest, evaluate((1 + _PRECISION) / overload.load)
    else:
        saturating = ranked[0].throughput
        low, high = _bracket_by_doubling(evaluate, lightest, guess or saturating, saturating, math.inf)
    if high.met:
        return MaxLoad(math.inf, high)
    found = _max_users(evaluate, low, high) if system.unit == "users" else _max_rate(evaluate, low, high)
    return MaxLoad(found.load, found)


def _bracket_by_doubling(
    evaluate: _Evaluate, low: LoadOutcome, start: float, saturating: float, most: float
) -> tuple[LoadOutcome, LoadOutcome]:
    """A load that meets the objectives and a higher one that does not, unless none is found."""
    high = evaluate(min(max(start, low.load + 1), most))
    while high.met and high.load < most:
        steady = all(b <= a * (1 + _PLATEAU) for a, b in zip(low.limit_ratios, high.limit_ratios, strict=True))
        if steady and low.load > 4 * saturating:
            break
        low, high = high, evaluate(min(2 * high.load, most))
    return low, high


def _slack(outcome: LoadOutcome) -> float:
    """Above 0 where the objectives are met. For a lone queue it is a straight line in the rate."""
    return min(1 / max(*outcome.limit_ratios, 1e-9), 100.0) - 1


def _max_rate(evaluate: _Evaluate, low: LoadOutcome, high: LoadOutcome) -> LoadOutcome:
    from scipy.optimize import brentq

    if _slack(low) <= 0:
        return low
    rate = brentq(lambda x: _slack(evaluate(x)), low.load, high.load, xtol=1e-12 * high.load, rtol=_PRECISION / 10)
    # The root may lie a hair on the wrong side.
    nearby = (evaluate(float(f"{rate * (1 - back):.7g}")) for back in (0, _PRECISION, 1e-4, 1e-2))
    return next((each for each in nearby if each.met), low)


def _max_users(evaluate: _Evaluate, low: LoadOutcome, high: LoadOutcome) -> LoadOutcome:
    """Interpolation, with a halving whenever that has not halved the range itself."""
    halve = False
    while (width := high.load - low.load) > 1:
        above, below = _slack(low), _slack(high)
        share = 0.5 if halve or above <= below else above / (above - below)
        middle = evaluate(int(low.load + min(max(round(share * width), 1), width - 1)))
        low, high = (middle, high) if middle.met else (low, middle)
        halve = not halve and high.load - low.load > width / 2
    return low
