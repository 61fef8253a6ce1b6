"""The exact methods beside the BCMP formula summed over every state."""

import math

import pytest

from opana.model.model import Model
from opana.predictors.solvers.load import network_for
from opana.predictors.solvers.product_form.states import StateProbabilities
from tests.support.separable_models import Enumeration, means, random_model


def with_factors(seed, factors, **shape):
    return {**random_model(seed, **shape), "arrivals": {"factors": factors}}


KINDS = {
    "one class": lambda seed: (random_model(seed, closed=1, stations=4, users=7), 0),
    "three classes": lambda seed: (random_model(seed, closed=3, users=3), 0),
    "open": lambda seed: (random_model(seed, closed=0, open_classes=1), 20),
    "mixed": lambda seed: (random_model(seed, closed=1, open_classes=1, stations=2), 24),
    "mixed, two closed": lambda seed: (random_model(seed, open_classes=1, stations=2, users=2), 22),
    "arrivals that stop": lambda seed: (
        with_factors(seed, [1, 2, 0.5, 0], closed=1, open_classes=2, users=2, load=3),
        3,
    ),
    "arrivals that slow": lambda seed: (with_factors(seed, [9, 4, 1], closed=0, open_classes=1, stations=2), 30),
}


@pytest.fixture(scope="module", params=[(kind, seed) for kind in KINDS for seed in range(6)], ids=str)
def truth(request):
    kind, seed = request.param
    return Enumeration(*KINDS[kind](seed))


@pytest.mark.parametrize("method", ["mva", "convolution"])
def test_means(truth, method):
    point = means(truth.tables, method)
    assert point.exact
    for c, found in enumerate(point.classes.values()):
        assert found.throughput == pytest.approx(truth.throughput(c), rel=1e-9)
        assert found.response_time == pytest.approx(truth.jobs_inside(c) / truth.throughput(c), rel=1e-9)
    for k, station in enumerate(point.stations.values()):
        queue = sum(jobs * chance for (jobs,), chance in truth.joint([k]).items())
        assert station.queue_length == pytest.approx(queue, rel=1e-9)


def test_states(truth):
    states = StateProbabilities(network_for(Model.from_dict(truth.tables)))
    assert states.log_normalising_constant() == pytest.approx(math.log(truth.constant), abs=1e-9)
    for k, found in enumerate(states.distributions()):
        expected = truth.joint([k])
        assert found == pytest.approx([expected[(jobs,)] for jobs in range(len(found))], abs=1e-10)
        assert sum(found) == pytest.approx(1)
    joint = truth.joint([0, 1])
    for first, second in [(0, 0), (1, 0), (1, 2), (3, 1), (0, 10**9)]:
        assert states.probability({0: first, 1: second}) == pytest.approx(joint[first, second], abs=1e-10)
