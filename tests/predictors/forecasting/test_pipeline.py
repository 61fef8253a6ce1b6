"""Which method answers for a pipeline, and what the forecast then says."""

import pytest
from pytest import approx

import opana
from tests.support.simulated import codes, pipeline


def test_a_small_pipeline_is_exact_with_the_gain_of_one_more_slot():
    result = opana.forecast(pipeline((1, 1, 9), (1, 1, 5)))
    assert (result.points[0].method, result.points[0].exact, result.warnings) == ("markov-chain", True, ())
    assert result.max_throughput == approx(6 / 7)
    assert result.pipeline.buffer_gains == approx({"s0": 0, "s1": 7 / 8 - 6 / 7})


@pytest.mark.parametrize("method", ["auto", "perros-altiok"])
def test_one_more_slot_helps_most_at_the_pinch(method):
    result = opana.forecast(pipeline(*[(1, 1, slots) for slots in (1, 20, 20, 2, 20, 20)]), method=method)
    assert not result.points[0].exact
    assert result.pipeline.best_buffer == "s3"
    longer = opana.forecast(result.model, method=method, set={"stations.s3.capacity": 3})
    assert result.pipeline.buffer_gains["s3"] == approx(longer.max_throughput - result.max_throughput, rel=1e-4)


def test_no_slot_helps_a_pipeline_that_runs_at_its_slowest_stages_rate():
    result = opana.forecast(pipeline((1, 1, 50), (10, 1, 50), (1, 1, 50), (1, 1, 50)))
    assert (result.bottleneck, result.max_throughput, result.pipeline.best_buffer) == ("s1", approx(0.1), None)


@pytest.mark.parametrize(
    ("stages", "because"),
    [
        ([(1, 0, 2)] * 3, "more regular"),
        ([(1, 10, 4)] * 6, "varies widely"),
        ([(1, 1, 1)] * 12, "too much"),
    ],
)
def test_an_unreliable_decomposition_gives_way_to_the_simulator_and_says_why(stages, because):
    result = opana.forecast(pipeline(*stages))
    assert (result.points[0].method, codes(result)) == ("simulation", ["pipeline-simulated"])
    assert because in result.warnings[0].message


def test_constant_stages_lose_nothing_and_gain_nothing():
    result = opana.forecast(pipeline((1, 0, 2), (2, 0, 2), (1, 0, 1)))
    assert (result.max_throughput, result.pipeline.best_buffer) == (approx(0.5, rel=1e-3), None)


@pytest.mark.parametrize(
    ("stages", "passed"),
    [
        ([(1, 1, 10), (1, 5, 10)], {"test_1": True, "test_2": True}),
        ([(1, 2, 10), (1, 1, 10)], {"test_1": True, "test_2": False}),
        ([(1, 2, 10), (0.01, 1, 10)], {"test_1": True, "test_2": True}),
        ([(1, 1, 1), (0.01, 1, 3, 1), (1, 20, 3), (0.01, 1, 9)], {"test_1": False, "test_2": True}),
    ],
)
def test_the_papers_two_tests(stages, passed):
    result = opana.forecast(pipeline(*stages), method="perros-altiok")
    assert result.pipeline.tests == passed
    assert codes(result) == ["pipeline-test-failed"] * (not all(passed.values()))


@pytest.mark.parametrize("method", ["auto", "perros-altiok"])
def test_at_a_given_rate_roomy_stages_are_queues_in_tandem(method):
    model = pipeline((1, 1, 2, 0.5), (1.2, 1, 60))
    idle, carried, overloaded = opana.forecast(model, method=method, rate=[0, 0.5, 2]).points
    assert (idle.throughput, idle.stable) == (0, True)
    assert carried.response_time == approx(1 / 0.5 + 0.5 * 1.2 / 0.7, rel=0.04)
    assert (overloaded.stable, overloaded.response_time, overloaded.overload.load) == (False, None, approx(2))


@pytest.mark.parametrize("method", ["auto", "perros-altiok"])
def test_a_stage_that_delivers_nothing_ends_the_pipeline(method):
    result = opana.forecast(pipeline((2, 0, 3, 0), (50, 1, 1)), method=method)
    assert (result.max_throughput, result.points[0].response_time) == approx((0.5, 6))


@pytest.mark.parametrize(
    ("stages", "method", "says"),
    [
        ([(1, 1, 1)] * 2, "mva", "is for networks"),
        ([(1, 1, 1)] * 30, "perros-altiok", "at most 20 stages"),
        ([(1, 1, 900_000)] * 2, "auto", "the limit is 1,000,000"),
    ],
)
def test_refusals(stages, method, says):
    with pytest.raises(opana.OpanaError, match=says):
        opana.forecast(pipeline(*stages), method=method)
