"""What must hold for every product-form model, on seeded random ones."""

import numpy as np
import pytest

import opana
from opana.model.model import Model
from opana.predictors.solvers.load import network_for
from opana.predictors.solvers.product_form.bounds import asymptotic_bounds, balanced_bounds
from tests.support.separable_models import means, random_model

METHODS = ["mva", "convolution", "linearizer", "schweitzer"]


def any_model(seed):
    return random_model(seed, closed=1 + seed % 3, open_classes=seed % 4 // 2, stations=2 + seed % 5, users=9, load=0.7)


@pytest.mark.parametrize("seed", range(30))
def test_mva_and_convolution_agree(seed):
    one, other = (means(any_model(seed), method) for method in ("mva", "convolution"))
    for name, found in one.classes.items():
        assert found.response_time == pytest.approx(other.classes[name].response_time, rel=1e-10)
    for name, found in one.stations.items():
        assert found.queue_length == pytest.approx(other.stations[name].queue_length, rel=1e-10)


@pytest.mark.parametrize("seed", range(20))
def test_littles_law_at_every_station(seed):
    """The mean of each distribution owes nothing to the residence times that it is compared with."""
    point = opana.forecast(any_model(seed), method="convolution").points[0]
    for station in point.stations.values():
        jobs = np.arange(len(station.queue_distribution)) @ station.queue_distribution
        assert jobs == pytest.approx(point.throughput * station.residence_time, rel=1e-9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(8))
def test_queue_lengths_sum_to_the_population(seed, method):
    tables = random_model(seed, closed=1 + seed % 3, stations=5, users=12)
    point = means(tables, method)
    thinking = sum(point.classes[name].throughput * part["think"] for name, part in tables["classes"].items())
    assert sum(station.queue_length for station in point.stations.values()) + thinking == pytest.approx(point.users)


@pytest.mark.parametrize("seed", range(60))
def test_results_lie_within_the_bounds(seed):
    shapes = [{"closed": 1, "users": 30, "plain": True}, {"closed": 0, "open_classes": 2, "load": 0.49, "plain": True}]
    tables = random_model(seed, **shapes[seed % 2]) if seed < 30 else any_model(seed)
    network, point = network_for(Model.from_dict(tables)), means(tables)
    found = [bounds for bounds in (asymptotic_bounds(network), balanced_bounds(network)) if bounds]
    assert len(found) >= (2 if seed < 30 else 1)
    for bounds in found:
        for value, (low, high) in [(point.throughput, bounds.throughput), (point.response_time, bounds.response_time)]:
            assert low * (1 - 1e-9) <= value <= (high or np.inf) * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_a_flow_equivalent_centre_changes_nothing_for_one_class(seed):
    tables = random_model(seed, closed=seed % 4 > 0, open_classes=seed % 4 == 0, stations=5, users=40, load=0.9)
    chosen = np.random.default_rng(seed).choice(list(tables["stations"]), 1 + seed % 5, replace=False).tolist()
    smaller = opana.flow_equivalent(tables, chosen)
    before, after = means(tables), means(smaller.to_dict())
    assert not smaller.warnings
    assert after.response_time == pytest.approx(before.response_time, rel=1e-9)
    assert means(tables, "fesc").response_time == pytest.approx(before.response_time, rel=1e-9)
    inside = sum(before.stations[name].queue_length for name in chosen)
    assert after.stations["subsystem"].queue_length == pytest.approx(inside, rel=1e-9)


@pytest.mark.parametrize("plain", [True, False], ids=["single servers", "several servers and curves"])
def test_linearizer_is_within_one_percent_on_average(plain):
    errors = {"linearizer": [], "schweitzer": []}
    for seed in range(30):
        tables = random_model(seed, closed=2 + seed % 2, stations=3 + seed % 4, users=10, plain=plain)
        exact = means(tables, "mva")
        for method, found in errors.items():
            classes = means(tables, method).classes
            found += [abs(classes[name].response_time / each.response_time - 1) for name, each in exact.classes.items()]
    assert np.mean(errors["linearizer"]) < 0.01
    assert np.mean(errors["linearizer"]) < np.mean(errors["schweitzer"]) < 0.05
