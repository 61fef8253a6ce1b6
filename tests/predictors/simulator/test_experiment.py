"""What a simulation promises about itself: its intervals, its seed, its limits."""

import numpy as np
import pytest
from pytest import approx

import opana
from opana.base.progress import watching_progress
from opana.predictors.core.distributions import fit_erlang_mixture
from tests.support.separable_models import random_model
from tests.support.simulated import codes, network, one_queue, pipeline, simulated


def behind_a_lock(rate):
    stations = {"first": {"service": 1}, "second": {"service": 1}}
    return network({"jobs": {"rate": rate}}, stations, limits={"lock": {"jobs": 1, "stations": list(stations)}})


def test_nine_intervals_in_ten_hold_the_exact_answer():
    held = []
    for seed in range(120):
        tables = random_model(seed, closed=seed % 3, open_classes=1, stations=2, load=0.6)
        for part in tables["classes"].values():
            if part.get("think") == 0:
                part["think"] = 1  # With none, an lcfs station has no one steady state.
        model = opana.Model.from_dict(tables)
        point, exact = simulated(model, seed=seed, precision=0.02), opana.forecast(model).points[0]
        held.append([low <= getattr(exact, name) <= high for name, (low, high) in point.intervals.items()])
    # Two and a half standard deviations of the binomial.
    assert np.mean(held, axis=0) == approx([0.9, 0.9], abs=0.07)


@pytest.mark.parametrize("model", [one_queue(0.7, scv=2), pipeline((1, 1, 2), (1, 2, 3))])
def test_a_seed_gives_one_result_on_any_number_of_cores(model):
    one, several, other = (
        opana.simulate(model, seed=seed, cores=cores, precision=0.05).to_dict()
        for seed, cores in [(5, 1), (5, 3), (6, 1)]
    )
    assert one == several
    assert one["points"] != other["points"]


def test_it_runs_until_the_precision_asked_for():
    rough, fine = (opana.simulate(one_queue(0.7), precision=share).simulation for share in ("5%", 0.005))
    assert fine.precision <= 0.005 < rough.precision <= 0.05
    assert fine.jobs > 4 * rough.jobs
    assert not fine.timed_out


def test_the_warm_up_is_discarded():
    # All the users start out thinking, and it takes thousands of requests for their queue to build.
    model = network({"people": {"users": 400, "think": 300}}, {"cpu": {"service": 1}})
    assert simulated(model, precision=0.02).response_time == approx(100, rel=0.02)


def test_jobs_buried_at_an_lcfs_station_count_in_the_mean_and_are_reported():
    # The job that finishes comes straight back, so the three beneath it never run.
    result = opana.simulate(network({"batch": {"users": 4}}, {"cpu": {"service": 1, "kind": "lcfs"}}))
    assert result.points[0].response_time == approx(4, rel=0.025)
    assert (codes(result), result.warnings[0].size) == (["requests-starve"], approx(0.75, rel=0.01))


def test_an_lcfs_order_that_cannot_change_is_reported():
    model = network({"batch": {"users": 1}, "web": {"rate": 0.2}}, {"cpu": {"service": 1, "kind": "lcfs"}})
    assert codes(opana.simulate(model)) == ["order-never-changes"]


def test_a_run_cut_short_says_so():
    result = opana.simulate(one_queue(0.9), precision=1e-5, time_limit="1ms")
    assert result.simulation.timed_out
    assert codes(result) == ["simulation-not-warm"]


def test_progress_rises_to_its_end():
    shown = []
    with watching_progress(lambda task, done, total: shown.append(done / total)):
        simulated(one_queue(0.7))
    assert len(shown) > 2
    assert shown == sorted(shown)
    assert shown[-1] == 1


def test_an_overloaded_station_is_a_result():
    point = simulated(one_queue(1.25))
    assert (point.stable, point.response_time, point.overload.station) == (False, None, "cpu")
    assert (point.overload.load, point.throughput) == approx((1.25, 1))


def test_an_overloaded_limit_is_seen_in_its_backlog():
    point = simulated(behind_a_lock(0.6))
    assert (point.stable, point.overload.station) == (False, "lock")
    assert point.overload.load == approx(1.2, rel=0.02)


def test_a_limit_at_its_very_edge_is_not_called_stable():
    assert not simulated(behind_a_lock(0.5), time_limit="1ms").stable


def test_no_load_and_a_class_too_rare_to_be_seen_have_no_response_time():
    model = network({"usual": {"rate": 0.5}, "rare": {"rate": 1e-12}}, {"cpu": {"service": 1}})
    idle, busy = opana.simulate(model, scale=[0, 1]).points
    assert (idle.throughput, idle.response_time) == (0, None)
    assert busy.classes["rare"].response_time is None
    assert busy.response_time == approx(2, rel=0.025)


def test_hundreds_of_classes_keep_their_percentiles():
    model = network({f"class{n}": {"rate": 0.005} for n in range(100)}, {"cpu": {"service": 1, "kind": "fcfs"}})
    assert simulated(model).percentiles["95"] == approx(-2 * np.log(0.05), rel=0.03)


def test_a_models_own_uncertainty_widens_the_interval():
    stations = {"cpu": {"demand": 1}}
    model = network({"jobs": {"rate": 0.5}}, stations, uncertainty={"stations": {"cpu": {"demand": 0.2}}})
    expected = opana.forecast(model).points[0].intervals["response_time"]
    assert simulated(model).intervals["response_time"] == approx(expected, rel=0.06)


@pytest.mark.parametrize(
    ("users", "says"), [({"users": 10**7, "think": 1}, "at most 250,000"), ({"users": 2, "think": 1e9}, "clock")]
)
def test_what_it_cannot_simulate_is_refused(users, says):
    with pytest.raises(opana.OpanaError, match=says):
        simulated(network({"people": users}, {"cpu": {"service": 1e-7}}))


@pytest.mark.parametrize("scv", [1e-4, 0.0625, 0.3, 0.5, 0.99, 1, 1.01, 20, 1e6])
def test_service_times_have_the_mean_and_scv_stated(scv):
    first, phases_1, scale_1, phases_2, scale_2 = fit_erlang_mixture(3, scv)
    branches = [(first, phases_1, scale_1), (1 - first, phases_2, scale_2)]
    assert sum(chance * phases * scale for chance, phases, scale in branches) == approx(3)
    assert sum(chance * n * (n + 1) * scale**2 for chance, n, scale in branches) == approx(9 * (1 + scv))
