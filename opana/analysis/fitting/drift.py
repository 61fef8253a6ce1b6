"""How much a station's speed wandered while it was measured."""

from collections.abc import Iterator

import numpy as np

from opana.base.arrays import Floats
from opana.base.warnings import ResultWarning
from opana.base.wording import percent

DRIFT = "speed-drift"
STRETCHES = 8
FEWEST_IN_STRETCH = 3
NINETY = 1.645  # Standard deviations that hold 90%.
BEYOND_CHANCE = 3.0  # The variance between stretches over what that within them predicts.
NOTABLE = 0.10


def drift_margin(taken: Floats, expected: Floats) -> float:
    """From the time that each window's work took, and that it should have. Sampling noise is taken out."""
    usable = expected > 0.1 * expected.mean()
    taken, expected = taken[usable], expected[usable]
    stretches = min(STRETCHES, len(taken) // FEWEST_IN_STRETCH)
    if stretches < 3:
        return 0.0
    # Chance moves a window's work by the square root of its size. One odd window is no drift, so each is bounded.
    surplus = (taken - expected * taken.sum() / expected.sum()) / np.sqrt(expected)
    reach = 6 * np.median(np.abs(surplus - np.median(surplus)))
    surplus = surplus.clip(np.median(surplus) - reach, np.median(surplus) + reach)
    stretch = np.arange(len(taken)) * stretches // len(taken)
    sizes = np.bincount(stretch, expected)
    slowness = np.bincount(stretch, surplus * np.sqrt(expected)) / sizes
    within = np.sum((surplus - slowness[stretch] * np.sqrt(expected)) ** 2) / (len(taken) - stretches)
    between = sizes @ (slowness - np.average(slowness, weights=sizes)) ** 2 / (stretches - 1)
    if between <= (BEYOND_CHANCE + 20 / len(taken)) * within:
        return 0.0
    return float(np.expm1(NINETY * np.sqrt((between - within) / sizes.mean())))


def drift_warnings(name: str, margin: float) -> Iterator[ResultWarning]:
    if margin > NOTABLE:
        yield ResultWarning(
            DRIFT,
            f"The time that {name} needed for the same work wandered by {percent(margin)} either way.",
            "Its capacity wanders as much, and the intervals allow for that.",
            "Plan for the low end, or measure on a machine that has no noisy neighbours.",
            size=margin,
        )
