"""The simulator against answers that need no simulation. Tolerances are about four standard errors."""

import math

import pytest
from pytest import approx

import opana
from tests.support.separable_models import random_model
from tests.support.simulated import erlang_c, network, one_queue, simulated

CLOSE = 0.025


def test_one_exponential_server_has_exponential_response_times_and_a_geometric_queue():
    point = simulated(one_queue(0.6), state={"cpu": 2})
    assert point.response_time == approx(2.5, rel=CLOSE)
    assert point.percentiles == approx({str(p): -2.5 * math.log(1 - p / 100) for p in (50, 95, 99)}, rel=0.05)
    assert point.state_probability == approx(0.4 * 0.6**2, rel=CLOSE)
    assert point.stations["cpu"].queue_distribution[:3] == approx([0.4, 0.24, 0.144], rel=CLOSE)
    assert point.stations["cpu"].utilization == approx(0.6, rel=CLOSE)


def test_many_servers_follow_erlangs_formula():
    assert simulated(one_queue(3, servers=4)).response_time == approx(1 + erlang_c(4, 3), rel=CLOSE)


@pytest.mark.parametrize("scv", [0, 0.3, 4])
def test_variable_service_follows_pollaczek_and_khintchine(scv):
    assert simulated(one_queue(0.5, scv=scv)).response_time == approx(1 + (1 + scv) / 2, rel=CLOSE)


@pytest.mark.parametrize(("kind", "servers"), [("ps", 1), ("lcfs", 1), ("ps", 3), ("lcfs", 3)])
@pytest.mark.parametrize("scv", [0, 3])
def test_shared_and_preempted_servers_are_insensitive_to_variability(kind, servers, scv):
    point = simulated(one_queue(0.6 * servers, kind=kind, servers=servers, scv=scv))
    assert point.response_time == approx(1 + erlang_c(servers, 0.6 * servers) / (0.4 * servers), rel=CLOSE)


def test_evenly_spaced_arrivals_follow_the_root_of_d_m_1():
    root = 0.203188  # Of x = exp(−2 (1 − x)).
    model = network({"jobs": {"rate": 0.5, "arrival_scv": 0}}, {"cpu": {"service": 1, "kind": "fcfs"}})
    assert simulated(model).response_time == approx(1 / (1 - root), rel=CLOSE)


def test_a_constant_time_is_its_own_percentile():
    assert simulated(one_queue(5, kind="delay", scv=0)).percentiles == approx({"50": 1, "95": 1, "99": 1}, rel=1e-6)


def test_arrivals_that_stop_at_three_jobs_follow_m_m_1_3():
    model = network({"jobs": {"rate": 2}}, {"cpu": {"service": 1}}, arrivals={"factors": [1, 1, 1, 0]})
    assert simulated(model).throughput == approx(14 / 15, rel=CLOSE)


def test_a_limit_around_a_delay_is_a_pool_of_servers():
    limits = {"pool": {"jobs": 4, "stations": ["work"]}}
    pool = simulated(network({"jobs": {"rate": 3}}, {"work": {"service": 1, "kind": "delay"}}, limits=limits)).limits
    assert (pool["pool"].admission_wait, pool["pool"].share_waiting) == approx([erlang_c(4, 3)] * 2, rel=0.06)


def test_a_limit_of_one_job_makes_two_stations_one_erlang_server():
    stations = {"first": {"service": 0.5}, "second": {"service": 0.5}}
    model = network({"jobs": {"rate": 0.5}}, stations, limits={"lock": {"jobs": 1, "stations": list(stations)}})
    assert simulated(model).response_time == approx(1.75, rel=CLOSE)


def test_limits_that_overlap_never_deadlock():
    stations = {name: {"service": 1, "visits": 2} for name in "abc"}
    limits = {pair: {"jobs": 1, "stations": list(pair)} for pair in ("ab", "bc", "ca")}
    # Any two stations share a limit, so one job is served at a time.
    assert simulated(network({"jobs": {"users": 4}}, stations, limits=limits)).throughput == approx(1 / 6, rel=CLOSE)


def test_routing_that_changes_class_gives_the_visits_that_it_implies():
    classes = {
        "first": {"rate": 1, "routing": {"start": {"cpu": 1}, "cpu": {"disk:second": 0.5}}},
        "second": {"routing": {"disk": {"cpu:first": 0.6}}},
    }
    point = simulated(network(classes, {"cpu": {"service": 0.35}, "disk": {"service": {"second": 0.35}}}))
    assert [at.throughput for at in point.stations.values()] == approx([1 / 0.7, 0.5 / 0.7], rel=CLOSE)
    assert point.response_time == approx(0.5 / 0.5 + 0.25 / 0.75, rel=CLOSE)


def disks(channels, users):
    rps = {"seek": 0.01, "latency": 0.005, "transfer": 0.01, "rotation": 0.01}
    stations = {f"disk{at}": {"rps": rps | {"channel": channel}} for at, channel in enumerate(channels)}
    return simulated(network({"jobs": {"users": users}}, stations))


@pytest.mark.parametrize(("channels", "users"), [("ab", 5), ("aa", 1)])
def test_a_disk_whose_channel_is_always_free_misses_no_rotation(channels, users):
    point = disks(channels, users)
    assert [disk.retries for disk in point.stations.values()] == [0, 0]
    assert point.throughput == approx(users / (users + 1) / 0.025, rel=CLOSE)


def test_each_missed_rotation_costs_a_whole_one_and_the_channel_only_transfers():
    point = disks("aaa", 8)
    disk = point.stations["disk0"]
    assert disk.retries > 0.5
    assert disk.demand == approx(0.025 + 0.01 * disk.retries, rel=0.01)
    assert point.channels["a"] == approx(3 * 0.01 * point.throughput, rel=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_random_mixed_networks_agree_with_their_product_form(seed):
    model = opana.Model.from_dict(random_model(seed, closed=2, open_classes=seed % 3))
    point, exact = simulated(model), opana.forecast(model).points[0]
    assert exact.exact
    for name, right in exact.classes.items():
        assert point.classes[name].throughput == approx(right.throughput, rel=0.08)
        assert point.classes[name].response_time == approx(right.response_time, rel=0.08)
    for name, right in exact.stations.items():
        assert point.stations[name].queue_length == approx(right.queue_length, rel=0.05)
        assert point.stations[name].utilization == (right.utilization and approx(right.utilization, rel=0.05))
