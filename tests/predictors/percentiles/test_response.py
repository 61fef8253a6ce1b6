"""Percentiles against closed forms, Markov chains and the simulator."""

import math
import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import opana
from opana.predictors.percentiles.response import response_percentiles
from opana.predictors.solvers.load import network_for
from opana.predictors.solvers.solve import solve

LEVELS = (10, 50, 95, 99, 99.9)
SHARES = np.array(LEVELS) / 100


def percentiles(classes, stations, levels=LEVELS):
    network = network_for(opana.Model.from_dict({"format": 1, "classes": classes, "stations": stations}))
    return response_percentiles(network, solve(network), levels)


def lone(load, **station):
    return percentiles({"a": load}, {"s": {"service": 1.0, **station}})


def inverted(cdf, high=1e3):
    return [optimize.brentq(lambda t, share=share: cdf(t) - share, 1e-9, high) for share in SHARES]


@pytest.mark.parametrize("rate", [0, 0.01, 0.7, 0.9999])
def test_one_server_in_order_is_exponential(rate):
    found = lone({"rate": rate}, kind="fcfs")
    assert found.overall == pytest.approx(-np.log1p(-SHARES) / (1 - rate), rel=1e-4)
    assert found.exact


@pytest.mark.parametrize(("servers", "rate"), [(4, 3.3), (200, 190)])
def test_many_servers_follow_erlang(servers, rate):
    blocked = stats.poisson.pmf(servers, rate) / stats.poisson.cdf(servers, rate)
    waits, spare = blocked / (1 - rate / servers * (1 - blocked)), servers - rate

    def cdf(t):
        return 1 - math.exp(-t) - waits * (math.exp(-spare * t) - math.exp(-t)) / (1 - spare)

    assert lone({"rate": rate}, kind="fcfs", servers=servers).overall == pytest.approx(inverted(cdf), rel=1e-4)


def test_constant_service_follows_erlangs_formula():
    def cdf(t, rate=0.6):
        terms = ((rate * (k - t + 1)) ** k / math.factorial(k) * math.exp(-rate * (k - t + 1)) for k in range(int(t)))
        return (1 - rate) * sum(terms)

    assert lone({"rate": 0.6}, kind="fcfs", scv=0).overall == pytest.approx(inverted(cdf, 12), rel=2e-3)


def test_bursts_at_an_exponential_server_follow_the_gi_m_1_root():
    first = (1 + math.sqrt(3 / 5)) / 2
    phases = [(chance, 2 * chance * 0.6) for chance in (first, 1 - first)]
    root = optimize.brentq(lambda x: sum(p * rate / (rate + 1 - x) for p, rate in phases) - x, 0, 0.999)
    found = lone({"rate": 0.6, "arrival_scv": 4}, kind="fcfs")
    assert found.overall == pytest.approx(-np.log1p(-SHARES) / (1 - root), rel=1e-4)


@pytest.mark.parametrize("rate", [0.05, 0.5, 0.9])
def test_sharing_matches_the_markov_chain_of_one_tagged_job(rate):
    others = np.arange(size := round(-35 / math.log(rate)))
    generator = (
        np.diag(np.full(size - 1, rate), 1) + np.diag(others[1:] / (others[1:] + 1), -1) - (1 + rate) * np.eye(size)
    )
    # Made symmetric, so that its eigenvalues are reliable.
    scale = np.sqrt((others + 1) * rate**others)
    speeds, shapes = np.linalg.eigh(generator * scale[:, None] / scale)
    weights = ((1 - rate) * rate**others / scale) @ shapes * (scale @ shapes)
    found = lone({"rate": rate})
    assert found.overall == pytest.approx(inverted(lambda t: 1 - weights @ np.exp(speeds * t)), rel=1e-3)
    assert found.exact


def test_preemption_gives_a_busy_period():
    def density(t, rate=0.5):
        return special.ive(1, 2 * t * math.sqrt(rate)) * math.exp(-t * (1 - math.sqrt(rate)) ** 2) / t / math.sqrt(rate)

    expected = inverted(lambda t: integrate.quad(density, 0, t)[0], 100)
    assert lone({"rate": 0.5}, kind="lcfs").overall == pytest.approx(expected, rel=1e-4)


def test_a_line_of_equal_servers_gives_an_erlang_time():
    found = percentiles({"a": {"rate": 0.5}}, {name: {"service": 1.0, "kind": "fcfs"} for name in "xyz"})
    assert found.overall == pytest.approx(stats.gamma.ppf(SHARES, 3, scale=2), rel=1e-4)
    assert found.exact


@pytest.mark.parametrize(("users", "think"), [(8, 6), (1000, 900), (100_000, 10)])
def test_users_at_one_server_wait_for_those_they_find(users, think):
    thinking = np.arange(min(users, 3000))
    chances = stats.poisson.pmf(thinking, think) / stats.poisson.cdf(users - 1, think)
    expected = inverted(lambda t: chances @ stats.gamma.cdf(t, users - thinking), 1e6)
    assert lone({"users": users, "think": think}, kind="fcfs").overall == pytest.approx(expected, rel=5e-3)


def test_constant_times_of_several_classes_are_steps():
    stations = {"s": {"kind": "delay", "scv": 0, "demand": {"quick": 1.0, "slow": 7.0}}}
    found = percentiles({"quick": {"rate": 96}, "slow": {"rate": 4}}, stations)
    assert found.overall == pytest.approx([1, 1, 1, 7, 7], rel=1e-5)
    assert found.by_class == pytest.approx(np.tile([1, 7], (5, 1)))


def test_a_fraction_of_a_visit_is_a_chance():
    found = lone({"rate": 1}, kind="delay", visits=0.2)
    assert found.overall == pytest.approx([0, 0, *np.log(0.2 / (1 - SHARES[2:]))], rel=1e-4)


def test_a_loop_in_the_routing_gives_a_geometric_sum():
    found = lone({"rate": 1, "routing": {"start": {"s": 1}, "s": {"s": 0.75}}}, kind="delay")
    assert found.overall == pytest.approx(-4 * np.log1p(-SHARES), rel=1e-4)


def test_many_short_stations_taken_together_keep_the_sum():
    found = percentiles({"a": {"rate": 1}}, {f"s{k}": {"service": 1.0, "kind": "delay"} for k in range(40)})
    assert found.overall == pytest.approx(stats.gamma.ppf(SHARES, 40), rel=1e-4)


def shop(scv):
    return {
        "classes": {"items": {"rate": 84}, "search": {"rate": 42}, "checkout": {"rate": 14}},
        "stations": {
            "cpu": {"demand": {"items": 0.002, "search": 0.007, "checkout": 0.017}, "scv": scv},
            "payment": {"kind": "delay", "demand": {"checkout": 0.04}, "scv": 0.1},
        },
    }


POOL = {
    "classes": {"thumb": {"rate": 110}, "render": {"rate": 25}},
    "stations": {"workers": {"kind": "fcfs", "servers": 4, "demand": {"thumb": 0.01, "render": 0.07}, "scv": 0.5}},
}


@pytest.mark.parametrize(
    ("tables", "load"),
    [
        (shop(0.2), {}),
        (shop(3), {}),
        (shop(1), {"users": 16, "think": 0}),
        (POOL, {}),
        (POOL, {"users": 95, "think": 0.5}),
    ],
)
def test_models_like_fitted_ones_agree_with_the_simulator(tables, load):
    model = opana.Model.from_dict({"format": 1, **tables})
    found, simulated = opana.forecast(model, **load).points[0], opana.simulate(model, precision=0.03, **load).points[0]
    assert found.percentiles["95"] == pytest.approx(simulated.percentiles["95"], rel=0.08)
    for name, each in found.classes.items():
        assert each.percentiles["95"] == pytest.approx(simulated.classes[name].percentiles["95"], rel=0.15)


def test_a_small_forecast_needs_no_heavy_library():
    code = (
        "import sys, opana; assert opana.forecast('samples/airline.toml').points[0].percentiles['95']; "
        "print({'scipy', 'numba', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"
