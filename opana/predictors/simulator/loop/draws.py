"""Compiled steps that the network's loop and the pipeline's share: drawing a time, and counting a response."""

from typing import Any

import numpy as np

from opana.base.compiled import step
from opana.predictors.simulator.counts import BUCKETS, DROPPED_BITS, FIRST_BUCKET, SimulationCounts


@step
def draw_time(random: np.random.Generator, time: Any) -> float:
    """`time` is a record with the fields of a Mixture."""
    phases: float = time.phases_1
    scale: float = time.scale_1
    if time.first < 1 and random.random() >= time.first:
        phases, scale = time.phases_2, time.scale_2
    if phases == 1:
        return scale * random.standard_exponential()
    return scale * random.standard_gamma(phases) if phases else scale


@step
def count_response(tally: SimulationCounts, kind: int, seconds: float) -> None:
    bucket = min(max((np.float64(seconds).view(np.int64) >> DROPPED_BITS) - FIRST_BUCKET, 0), BUCKETS - 1)
    bucket = bucket * tally.histogram.shape[1] // BUCKETS
    tally.completed[kind] += 1
    tally.response[kind] += seconds
    tally.histogram[kind, bucket] += 1
    tally.bucket_sums[kind, bucket] += seconds
