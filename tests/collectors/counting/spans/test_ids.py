import numpy as np
import pytest

from opana.collectors.counting.spans.ids import IdIndex


@pytest.mark.parametrize("size", [0, 1, 5000])
@pytest.mark.parametrize("repeats", [False, True])
def test_an_index_finds_each_ids_first_place(size, repeats):
    draw = np.random.default_rng(size)
    pool = draw.integers(2**64, size=2 * size + 1, dtype=np.uint64)
    ids = draw.choice(pool, size, replace=repeats)
    first = {value: position for position, value in reversed(list(enumerate(ids.tolist())))}
    index = IdIndex(ids)
    assert index.find(pool).tolist() == [first.get(value, -1) for value in pool.tolist()]
    assert index.has_repeats == (len(first) < size)
