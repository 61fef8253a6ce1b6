"""Logarithmic histograms of times. Bucket k holds the times from 2^(k/8) up to 2^((k+1)/8) seconds, a step of 9%."""

import numpy as np

from opana.base.arrays import Floats, Ints

BUCKETS_PER_DOUBLING = 8
ZERO_BUCKET = -24 * BUCKETS_PER_DOUBLING  # Times under 60 ns, which logs write as 0.


def bucket_of(seconds: Floats) -> Ints:
    shortest = 2.0 ** (ZERO_BUCKET / BUCKETS_PER_DOUBLING)
    buckets: Ints = np.floor(np.log2(np.maximum(seconds, shortest)) * BUCKETS_PER_DOUBLING).astype(np.int64)
    return buckets


def bucket_time(buckets: Ints, position: float | Floats = 0.5) -> Floats:
    """The time at a position from 0 to 1 within each bucket."""
    return np.where(buckets <= ZERO_BUCKET, 0.0, 2.0 ** ((buckets + position) / BUCKETS_PER_DOUBLING))


def percentile(buckets: Ints, counts: Floats, level: float) -> float | None:
    """From sorted buckets and their counts; `level` runs from 0 to 100."""
    if not len(buckets):
        return None
    running = np.cumsum(counts)
    rank = running[-1] * level / 100
    index = min(int(np.searchsorted(running, rank)), len(buckets) - 1)
    return float(bucket_time(buckets[index], 1 - (running[index] - rank) / counts[index]))
