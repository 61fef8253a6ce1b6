import pytest

import opana
from opana.counters.counters import Counters


def typed(**rows):
    return Counters(stated=rows)


def test_the_airline_from_one_row():
    result = opana.analyze(typed(directory={"V": 10, "S": 0.005, "U": 0.8}), users=1000, think=60)
    assert (result.system.X, result.system.R, result.max_throughput) == pytest.approx((16, 2.5, 20))
    assert result.knee == pytest.approx(1201)
    assert not result.warnings


def test_a_negative_response_time_is_refused():
    with pytest.raises(opana.OpanaError, match=r"impossible.*at most 16.7"):
        opana.analyze(typed(system={"X": 32}), users=1000, think=60)


def test_more_than_fully_busy_is_refused():
    with pytest.raises(opana.OpanaError, match="160% busy"):
        opana.analyze(typed(system={"X": 32}, directory={"V": 10, "S": 0.005}))


def test_the_general_response_time_law():
    result = opana.analyze(typed(cpu={"V": 3, "R": 0.1}, disk={"V": 2, "R": 0.25}), users=18, think=1)
    assert (result.system.R, result.system.X, result.resources["disk"].Q) == pytest.approx((0.8, 10, 5))


def test_counters_share_one_period():
    result = opana.analyze(typed(system={"T": 100, "C": 50}, disk={"C": 200, "B": 40}))
    disk = result.resources["disk"]
    assert (disk.U, disk.S, disk.V, disk.D) == pytest.approx((0.4, 0.2, 4, 0.8))


def test_demands_alone_rank_the_resources():
    result = opana.analyze(typed(cpu={"D": 0.1, "servers": 4}, disk={"D": 0.05}))
    assert (result.bottleneck, result.max_throughput) == ("disk", 20)


def test_values_that_contradict_a_law_are_reported():
    (warning,) = opana.analyze(typed(disk={"X": 10, "S": 0.05, "U": 0.8})).warnings
    assert warning.code == "contradiction"
    assert "utilization law" in warning.seen
