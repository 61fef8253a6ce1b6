"""Each method for pipelines against closed forms, and against the others."""

import numpy as np
import pytest
from pytest import approx
from scipy.stats import erlang

import opana
from opana.predictors.solvers.pipelines.decomposition import PipelineDecomposition
from opana.predictors.solvers.pipelines.markov_chain import solve_markov_chain
from opana.predictors.solvers.pipelines.perros_altiok import PerrosAltiok
from opana.predictors.solvers.pipelines.pipeline import pipeline_of
from tests.support.simulated import pipeline, simulated

SOLVERS = {
    "chain": solve_markov_chain,
    "decomposition": lambda stages: PipelineDecomposition(stages).solve(stages),
    "perros-altiok": lambda stages: PerrosAltiok(stages).solve(stages),
}
each_solver = pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)


def random_pipeline(seed, stages=3, scvs=(0.5, 1, 2, 4)):
    random = np.random.default_rng(seed)
    return pipeline(
        *(
            (random.uniform(0.7, 1.3), random.choice(scvs), int(random.integers(1, 5)), random.choice([1, 1, 0.7]))
            for _ in range(stages)
        )
    )


@each_solver
@pytest.mark.parametrize(("service", "capacity", "deliver"), [(1, 5, 1), (2, 3, 1), (0.3, 1, 1), (3, 4, 0.4)])
def test_two_exponential_stages_are_a_queue_with_one_slot_more(solve, service, capacity, deliver):
    chances = (deliver * service) ** np.arange(capacity + 2.0)
    chances /= chances.sum()
    solution = solve(pipeline_of(pipeline((1, 1, 1, deliver), (service, 1, capacity))))
    assert solution.throughput == approx(1 - chances[-1])
    assert solution.occupancy[1] == approx([*chances[:-2], chances[-2:].sum()])
    assert solution.blocking == approx([chances[-2] / (1 - chances[-1]), 0])


def test_three_equal_stages_without_queues_give_hunts_22_in_39():
    assert solve_markov_chain(pipeline_of(pipeline(*[(1, 1, 1)] * 3))).throughput == approx(22 / 39)


@pytest.mark.parametrize("seed", range(4))
def test_a_pipeline_reversed_has_the_same_throughput(seed):
    random = np.random.default_rng(seed)
    service, scv, queues = random.uniform(0.5, 2, 3), random.choice([0.4, 1, 5], 3), random.integers(1, 4, 2).tolist()
    forward = pipeline(*zip(service, scv, [1, *queues], strict=True))
    backward = pipeline(*zip(service[::-1], scv[::-1], [1, *queues[::-1]], strict=True))
    assert solve_markov_chain(pipeline_of(forward)).throughput == approx(
        solve_markov_chain(pipeline_of(backward)).throughput
    )


@pytest.mark.parametrize("scv", [0.3, 0.5, 7.5])
def test_phase_type_service_after_a_poisson_stage_is_exact_in_every_method(scv):
    stages = pipeline_of(pipeline((1, 1, 1, 0.8), (1.1, scv, 4)))
    exact, *others = (solve(stages) for solve in SOLVERS.values())
    for solution in others:
        assert (solution.throughput, *solution.blocking, *solution.occupancy[1]) == approx(
            (exact.throughput, *exact.blocking, *exact.occupancy[1])
        )


@pytest.mark.parametrize("seed", range(12))
def test_the_decomposition_is_close_to_the_chain(seed):
    stages = pipeline_of(random_pipeline(seed, stages=4))
    assert PipelineDecomposition(stages).solve(stages).throughput == approx(
        solve_markov_chain(stages).throughput, rel=0.025
    )


@pytest.mark.parametrize("seed", range(5))
def test_the_simulator_agrees_with_the_chain(seed):
    model = random_pipeline(seed)
    point, exact = simulated(model, precision=0.005), solve_markov_chain(pipeline_of(model))
    stages = point.stations.values()
    assert point.throughput == approx(exact.throughput, rel=0.0125)
    assert [stage.blocking_probability for stage in stages] == approx(exact.blocking, abs=0.01)
    for stage, chances in zip(stages, exact.occupancy, strict=True):
        assert stage.queue_distribution == approx(chances, abs=0.01)


def test_a_lone_exponential_stage_has_the_percentiles_of_an_erlang_time():
    percentiles = opana.forecast(pipeline((2, 1, 3))).points[0].percentiles
    assert percentiles == approx({str(level): erlang.ppf(level / 100, 3, scale=2) for level in (50, 95, 99)})


def test_the_calculated_p95_is_on_average_within_15_percent_of_the_simulated_one():
    pairs = [(opana.forecast(model).points[0], simulated(model)) for model in map(random_pipeline, range(6))]
    assert np.mean([abs(ours.percentiles["95"] / right.percentiles["95"] - 1) for ours, right in pairs]) < 0.15


@each_solver
def test_a_stage_far_slower_than_the_rest_sets_the_pace_without_overflow(solve):
    solution = solve(pipeline_of(pipeline((1e-6, 1, 1), (100, 5, 400))))
    assert (solution.throughput, solution.queue_lengths[1], solution.blocking[0]) == approx((0.01, 400, 1))


@pytest.mark.parametrize("method", ["auto", "perros-altiok"])
def test_very_long_queues_are_full_before_the_slowest_stage_and_short_after_it(method):
    stages = opana.forecast(pipeline((1, 1, 1), (2, 1, 100_000), (1, 1, 65_536)), method=method).points[0].stations
    assert (stages["s1"].queue_length, stages["s2"].queue_length) == approx((100_000 - 0.5, 1), abs=1e-3)
