import numpy as np
import pytest

from tests.support.fitting import counted, logged


@pytest.mark.parametrize("seed", range(3))
def test_overlap_counters_agree_with_comparing_every_pair(seed):
    random = np.random.default_rng(seed)
    start = np.sort(random.choice(20_000, 400, replace=False)) / 1000
    duration = random.integers(1, 120, 400) / 1000 - 0.0005
    end, waited = (start + duration).round(6), random.random(400) < 0.3
    counters = counted(logged(start, duration, wait=waited * duration / 2))

    earlier = start < start[:, None]
    found = (earlier & (end > start[:, None])).sum(axis=1)
    alone = ((start < end[:, None]) & (end > start[:, None])).sum(axis=1) == 1
    for name, amounts in {
        "found": 1,
        "found_elapsed": duration,
        "found_squares": duration**2,
        "found_queued": waited,
        "found_first": ~((end > start[:, None]) & ((end < end[:, None]) | (earlier & (end == end[:, None])))).any(
            axis=1
        ),
    }.items():
        expected = np.bincount(found, amounts * np.ones(400))
        keys, sums = counters.sparse(name).total()
        assert (keys.tolist(), sums) == (np.flatnonzero(expected).tolist(), pytest.approx(expected[expected > 0]))
    assert np.nansum(counters["overtook"]) == (earlier & (end > end[:, None])).any(axis=1).sum()

    gaps = np.minimum(start - np.where(earlier, end, -np.inf).max(axis=1), 0.25)[alone]
    buckets, sums = counters.sparse("lone_elapsed").total()
    expected = np.bincount([round(gap * 1e6).bit_length() for gap in gaps], duration[alone])
    assert sums == pytest.approx(expected[buckets])
    assert counters.sparse("lone").amount.sum() == alone.sum()
