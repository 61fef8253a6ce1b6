import numpy as np
import pytest

import opana
from opana.collectors.counting.requests import plan, store
from opana.counters.rows import filled_columns
from opana.counters.schema import MAP_COLUMNS, SUM_COLUMNS
from tests.support.served import request_table, stepped_arrivals


def test_busy_time_and_concurrency_worked_by_hand():
    counters = opana.read(request_table([0.001, 1.001, 6.001], [2, 3, 1]))
    assert np.nansum(counters["B"]) == pytest.approx(5)
    present, seconds = counters.sparse("concurrency_time").total()
    assert dict(zip(present, seconds, strict=True)) == pytest.approx({0: 2, 1: 4, 2: 1})


def test_spilling_and_partitions_change_no_counter(monkeypatch):
    random = np.random.default_rng(0)
    start = random.permutation(stepped_arrivals(random, [40, 10, 60, 30, 50, 20]))
    duration = np.where(random.random(len(start)) < 0.01, 25, random.exponential(0.05, len(start)))
    logs = [request_table(start[n::5], duration[n::5], f"{n}.csv") for n in range(5)]
    whole = opana.read(logs, interval=7)
    monkeypatch.setattr(store, "RUN_LENGTH", 100)
    monkeypatch.setattr(plan, "PARTITION_VISITS", 150)
    partitioned = opana.read(logs, interval=7)
    partitioned = partitioned.in_windows(whole.coverage().grid(7))
    for column in filled_columns(whole.table, SUM_COLUMNS):
        assert np.nan_to_num(partitioned[column]) == pytest.approx(np.nan_to_num(whole[column]), abs=1e-5), column
    for column in filled_columns(whole.table, MAP_COLUMNS):
        assert partitioned.sparse(column).total()[1] == pytest.approx(whole.sparse(column).total()[1], abs=1e-5), column


def test_a_silence_in_steady_traffic_is_unobserved():
    start = np.append(np.arange(600), np.arange(6000, 6600)) / 10
    result = opana.analyze(request_table(start, np.full(1200, 0.1)))
    assert (result.system.T, result.system.X) == pytest.approx((120, 10))
    assert [warning.code for warning in result.warnings] == ["gaps"]


def test_a_quiet_site_has_no_gaps():
    start = np.sort(np.random.default_rng(1).uniform(0, 86400, 300))
    assert pytest.approx(np.ptp(start), abs=1) == opana.analyze(request_table(start, np.full(300, 0.1))).system.T


def test_too_many_windows_are_refused():
    with pytest.raises(opana.OpanaError, match="limit is 1,000,000"):
        opana.read(request_table([0, 86400], [1, 1]), interval="1ms")
