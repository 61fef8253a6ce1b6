"""Two-moment fits: the distribution that a mean and a squared coefficient of variation (scv) stand for.

Mixed Erlang below an scv of 1, exponential at 1, and hyperexponential with balanced means above it: Tijms, A First
Course in Stochastic Models (2003), appendix B. One fit takes arrays, for integrating. The other takes one time, and
gives whole phases and true constants, for drawing from and for Markov chains. They round differently.
"""

import math
from typing import NamedTuple

import numpy as np

from opana.base.arrays import Floats, ratio

_MIN_SCV = 1e-14
_CONSTANT_BELOW = 1e-12


class GammaMixture(NamedTuple):
    """A mixture of gamma distributions, which lie along the last axis."""

    weight: Floats
    mean: Floats
    scv: Floats

    def moments(self) -> tuple[Floats, Floats]:
        """The mixture's mean and variance."""
        mean = (self.weight * self.mean).sum(axis=-1)
        return mean, (self.weight * (self.mean**2 * self.scv + (self.mean - mean[..., None]) ** 2)).sum(axis=-1)

    def is_exponential(self, mean: float) -> bool:
        return bool((np.abs(self.mean / mean - 1) + np.abs(self.scv - 1)).max() < 1e-9)

    def third_moment(self) -> Floats:
        third: Floats = (self.weight * self.mean**3 * (1 + self.scv) * (1 + 2 * self.scv)).sum(axis=-1)
        return third


def fit_gamma_mixture(mean: Floats, scv: Floats) -> GammaMixture:
    low, high = np.clip(scv, _MIN_SCV, 1), np.maximum(scv, 1)
    phases = np.maximum(np.ceil(1 / low), 2)
    one_fewer = np.clip((phases * low - np.sqrt(np.maximum(phases * (1 + low - phases * low), 0))) / (1 + low), 0, 1)
    counts = np.stack([phases - 1, phases], axis=-1)
    smooth = (scv <= 1)[..., None]
    first = np.where(scv <= 1, one_fewer, (1 + np.sqrt((high - 1) / (high + 1))) / 2)
    weight = np.stack([first, 1 - first], axis=-1)
    relative = np.where(smooth, counts / (phases - one_fewer)[..., None], ratio(0.5, weight, 0.0))
    return GammaMixture(weight, mean[..., None] * relative, np.where(smooth, 1 / counts, 1))


class ErlangMixture(NamedTuple):
    """A mixture of two Erlang distributions. No phases stand for the constant `scale_1`.

    With chance `first`, it is the sum of `phases_1` exponential times of mean `scale_1`; otherwise the second branch.
    """

    first: float
    phases_1: float
    scale_1: float
    phases_2: float
    scale_2: float


ERLANG_MIXTURE_FIELDS = [(name, "f8") for name in ErlangMixture._fields]


def fit_erlang_mixture(mean: float, scv: float) -> ErlangMixture:
    if scv < _CONSTANT_BELOW:
        return ErlangMixture(1.0, 0.0, mean, 0.0, mean)
    if scv > 1:
        first = (1 + math.sqrt((scv - 1) / (scv + 1))) / 2
        second = 1 / (2 * (scv + 1) * first)  # 1 − first, without the cancellation.
        return ErlangMixture(first, 1.0, mean / (2 * first), 1.0, mean / (2 * second))
    phases = float(math.ceil(1 / scv - 1e-9))
    fewer = (phases * scv - math.sqrt(max(0.0, phases * (1 + scv) - phases**2 * scv))) / (1 + scv)
    fewer = fewer if phases > 1 and fewer > 1e-9 else 0.0
    scale = mean / (phases - fewer)
    return ErlangMixture(1 - fewer, phases, scale, phases - 1, scale)


def draw_residual_times(time: ErlangMixture, count: int, random: np.random.Generator) -> Floats:
    """What is left of `count` such times that are found under way, so that users do not all start in step."""
    whole = np.full(count, time.scale_1)
    if time.phases_1 and time.scale_1:
        weight_1 = time.first * time.phases_1 * time.scale_1
        weight_2 = (1 - time.first) * time.phases_2 * time.scale_2
        first = random.random(count) * (weight_1 + weight_2) < weight_1
        phases = np.where(first, time.phases_1, time.phases_2)
        whole = random.gamma(phases + 1, np.where(first, time.scale_1, time.scale_2))
    left: Floats = whole * random.random(count)
    return left
