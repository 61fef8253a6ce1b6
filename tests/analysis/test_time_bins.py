"""Windows averaged into equal bins of time."""

import numpy as np
import pytest

from opana.analysis.results import Timeline
from opana.analysis.time_bins import time_bins
from opana.base.times import as_datetime


def timeline(starts, ends):
    start, end = (tuple(map(as_datetime, moments)) for moments in (starts, ends))
    return Timeline(start=start, end=end, system={}, classes={}, resources={})


def test_response_time_is_a_mean_over_requests_and_utilization_over_time():
    bins = time_bins(timeline([0, 1, 4, 6], [1, 4, 6, 8]), 2)
    laws = {"R": np.array([10.0, 2, 5, np.nan]), "C": np.array([1.0, 7, 3, 0]), "U": np.array([1.0, 0, 0.2, 0.4])}
    assert bins.means(laws, "R") == pytest.approx([3, 5])
    assert bins.means(laws, "U") == pytest.approx([0.25, 0.3])


def test_time_that_was_not_observed_stays_unknown():
    bins = time_bins(timeline([0, 1, 4], [1, 2, 5]), 36)
    np.testing.assert_array_equal(bins.means({"X": np.array([3.0, 0, 7])}, "X"), [3, 0, np.nan, np.nan, 7])


def test_a_long_window_leaves_no_gap():
    bins = time_bins(timeline([0, 1, 2], [1, 2, 6]), 36)
    np.testing.assert_array_equal(bins.means({"X": np.array([1.0, 2, 3])}, "X"), [1, 2, 3, 3, 3, 3])
