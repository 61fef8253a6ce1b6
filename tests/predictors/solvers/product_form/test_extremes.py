"""Where the textbook recursions break down, beside the normalising constant in 50-digit arithmetic."""

import mpmath
import numpy as np
import pytest

import opana
from opana.predictors.solvers.product_form import methods, mva
from tests.support.separable_models import means, random_model


def one_class(users, think, **stations):
    return {"classes": {"a": {"users": users, "think": think}}, "stations": stations}


def repairman_response_time(users, think, service, servers):
    """From the birth-death chain of one station."""
    with mpmath.workdps(50):
        weight, total, jobs = mpmath.mpf(1), mpmath.mpf(1), 0
        for n in range(1, users + 1):
            weight *= mpmath.mpf(users - n + 1) * service / think / min(n, servers)
            total, jobs = total + weight, jobs + n * weight
        return float(jobs * think / (users * total - jobs))


@pytest.mark.parametrize(
    ("users", "think", "service", "servers"),
    [
        (70, 10, 4, 8),
        (80, 10, 4, 8),
        (3000, 5, 1, 500),
        (100_000, 250, 1, 400),
        (2000, 3600, 2e-9, 3),
        (500, 1e-9, 7200, 64),
    ],
)
def test_many_servers_and_users(users, think, service, servers):
    expected = repairman_response_time(users, think, service, servers)
    tables = one_class(users, think, pool={"demand": service, "servers": servers})
    for method in ("mva", "convolution"):
        assert means(tables, method).response_time == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("method", ["mva", "convolution"])
def test_equal_stations_share_100000_users(method):
    point = means(one_class(100_000, 0, **{name: {"demand": "3ns"} for name in "abcd"}), method)
    assert point.response_time == pytest.approx(100_003 * 3e-9, rel=1e-9)


@pytest.mark.parametrize("method", ["mva", "convolution", "linearizer", "schweitzer"])
def test_nanoseconds_hours_and_zero_in_one_model(method):
    point = means(one_class(1000, 1, slow={"demand": "2h"}, quick={"demand": "1ns"}, idle={"demand": 0}), method)
    assert point.throughput == pytest.approx(1 / 7200, rel=1e-6)
    assert point.stations["quick"].residence_time == pytest.approx(1e-9, rel=1e-6, abs=0)
    assert point.stations["idle"].queue_length == 0


def test_open_station_with_hundreds_of_servers_gives_erlang_c():
    blocked = 1.0
    for n in range(1, 801):
        blocked = 780 * blocked / (n + 780 * blocked)
    waiting = blocked / (1 - 780 / 800 * (1 - blocked))
    point = means({"classes": {"a": {"rate": 780}}, "stations": {"pool": {"demand": 1, "servers": 800}}})
    assert point.response_time == pytest.approx(1 + waiting / 20, rel=1e-11)


def test_a_sweep_over_users_is_one_pass(monkeypatch):
    passes, convolve = [], methods.EXACT["convolution"]
    monkeypatch.setitem(methods.EXACT, "convolution", lambda closed: passes.append(closed) or convolve(closed))
    points = opana.forecast(one_class(1, 7.125, pool={"demand": 1, "servers": 4}), users="10:100:10").points
    assert len(passes) == 1
    expected = [repairman_response_time(users, 7.125, 1, 4) for users in range(10, 101, 10)]
    assert [point.response_time for point in points] == pytest.approx(expected)


def large_model():
    return random_model(1, closed=50, stations=200, users=4000)


def test_auto_approximates_a_large_model_and_says_so():
    tables = large_model()
    point = means(tables)
    assert (point.method, point.exact) == ("linearizer", False)
    assert max(station.utilization or 0 for station in point.stations.values()) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("method", ["mva", "convolution"])
def test_an_exact_method_that_cannot_fit_is_refused_with_the_alternative(method):
    with pytest.raises(opana.OpanaError, match=r"memory.*--method linearizer"):
        means(large_model(), method)


@pytest.mark.parametrize("seed", range(40))
def test_approximate_mva_converges_on_stiff_models(seed):
    rng = np.random.default_rng(seed)
    classes = {f"c{n}": {"users": int(10 ** rng.uniform(0, 5)), "think": 10 ** rng.uniform(-3, 3)} for n in range(4)}
    stations = {
        f"s{k}": {
            "demand": {name: 10 ** rng.uniform(-4, 0) for name in classes},
            "servers": int(10 ** rng.uniform(0, 2)),
        }
        for k in range(8)
    }
    point = means({"classes": classes, "stations": stations}, "schweitzer")
    assert all(each.demand * point.throughput <= 1.001 * each.servers for each in point.stations.values())


@pytest.mark.parametrize("seed", range(6))
def test_mva_that_keeps_only_the_rows_still_needed(monkeypatch, seed):
    tables = random_model(seed, closed=1 + seed % 3, open_classes=1, users=6, plain=True)
    monkeypatch.setattr(mva, "MAX_CACHED", 0)
    found, expected = (
        [each.response_time for each in means(tables, method).classes.values()] for method in methods.EXACT
    )
    assert found == pytest.approx(expected, rel=1e-10)


def test_a_server_for_every_user_is_solved_exactly():
    tables = {"classes": {"a": {"users": 100_000, "think": 1}}, "stations": {"pool": {"demand": 1, "servers": 100_000}}}
    point = opana.forecast(tables).points[0]
    assert (point.exact, point.response_time) == (True, 1)


def test_the_distribution_of_many_users_beside_open_jobs():
    """N users who never leave an M/M/1 queue make the open jobs negative binomial, with mean (N + 1) ρ / (1 − ρ)."""
    tables = {"classes": {"a": {"users": 20_000}, "b": {"rate": 0.2}}, "stations": {"cpu": {"demand": 1}}}
    chances = opana.forecast(tables, method="convolution").points[0].stations["cpu"].queue_distribution
    assert sum(jobs * chance for jobs, chance in enumerate(chances)) == pytest.approx(20_000 + 20_001 / 4)
