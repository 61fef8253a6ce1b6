"""Service times as Coxian chains of exponential phases. Plain enough for numba to compile where it needs them."""

import math

import numpy as np

from opana.base.arrays import Floats
from opana.predictors.core.distributions import fit_erlang_mixture

# The rate of each phase, and the chance of going on from it to the next. Service starts in the first.
Coxian = tuple[Floats, Floats]


def phase_count(scv: float) -> float:
    """How many phases a service time takes. A constant one has no end of them."""
    return 2.0 if scv > 1 else fit_erlang_mixture(1.0, scv).phases_1 or math.inf


def service_moments(mean: float, scv: float) -> Floats:
    """The first three moments."""
    first, phases_1, scale_1, phases_2, scale_2 = fit_erlang_mixture(mean, scv)
    rising = np.arange(3, dtype=np.float64)
    if not phases_1:
        return mean ** (rising + 1.0)
    moments: Floats = first * np.cumprod((phases_1 + rising) * scale_1)
    return moments + (1 - first) * np.cumprod((phases_2 + rising) * scale_2)


def coxian(moments: Floats, max_phases: int) -> Coxian:
    """Matches two moments, and the third too where the scv is above 1. Exact for a model's own service times."""
    mean = moments[0]
    second, third = moments[1] / (2 * mean**2), moments[2] / (6 * mean**3)
    scv = max(2 * second - 1, 1 / max_phases)
    if scv > 1 + 1e-6:
        # Two phases cannot have a third moment below this (Telek and Heindl, 2002).
        total = (max(third, 1.001 * second**2) - second) / (second - 1)
        long = (total + math.sqrt(total**2 - 4 * (total - second))) / 2
        short = (total - second) / long
        return np.array([1 / (short * mean), 1 / (long * mean)]), np.array([(1 - short) / long, 0.0])
    phases = math.ceil(1 / scv - 1e-6)
    onward = np.ones(phases)
    onward[-1] = fewer = 0.0
    if phases > 1:
        fewer = max(0.0, (phases * scv - math.sqrt(max(0.0, phases * (1 + scv) - phases**2 * scv))) / (1 + scv))
        onward[-2] = 1 - fewer
    return np.full(phases, (phases - fewer) / mean), onward
