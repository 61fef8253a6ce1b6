"""Variable service, bursts and limits, against closed forms, the papers' examples and the simulator."""

import math

import numpy as np
import pytest

import opana


def model(classes, stations, **limits):
    tables = {"format": 1, "classes": classes, "stations": stations}
    pools = {name: {"jobs": jobs, "stations": list(inside)} for name, (jobs, inside) in limits.items()}
    return opana.Model.from_dict(tables | ({"limits": pools} if pools else {}))


def point(model, **options):
    return opana.forecast(model, **options).points[0]


def fcfs(service, scv=1, **more):
    return {"kind": "fcfs", "service": service, "scv": scv, **more}


@pytest.mark.parametrize("method", ["auto", "pollaczek"])
@pytest.mark.parametrize("scv", [0, 0.5, 8])
def test_one_open_server_gives_pollaczek_khintchine(method, scv):
    found = point(model({"a": {"rate": 0.8}}, {"s": fcfs(1, scv)}), method=method)
    assert found.response_time == pytest.approx(1 + 4 * (1 + scv) / 2)


def test_classes_in_one_queue_wait_alike():
    found = point(model({"a": {"rate": 0.4}, "b": {"rate": 0.04}}, {"s": fcfs({"a": 1, "b": 10})}))
    wait = (0.4 * 2 + 0.04 * 200) / 2 / 0.2
    assert [each.response_time for each in found.classes.values()] == pytest.approx([1 + wait, 10 + wait])


def test_pollaczek_on_the_airline_solves_dennings_equations():
    stations = {"cpu": {"demand": 0.05}, "directory": {"visits": 10, "service": 0.005}, "data": fcfs(0.0607, 4)}
    found = point(model({"agents": {"users": 1000, "think": 60}}, stations), method="pollaczek")
    light, heavy = 0.05 * found.throughput, 0.0607 * found.throughput
    assert found.response_time == pytest.approx(0.1 / (1 - light) + 0.0607 * (1 + heavy / (1 - heavy) * 2.5))
    assert found.throughput * (found.response_time + 60) == pytest.approx(1000)
    assert not found.exact


def test_pollaczek_refuses_many_servers():
    with pytest.raises(opana.OpanaError, match="single servers"):
        point(model({"a": {"rate": 1}}, {"s": fcfs(1, 2, servers=2)}), method="pollaczek")


def test_constant_service_at_users_server_matches_takacs():
    users, think = 10, 12.0
    products = np.cumprod([1, *(math.expm1(k / think) for k in range(1, users))])
    idle = 1 / (1 + users / think * sum(math.comb(users - 1, k) * products[k] for k in range(users)))
    found = point(model({"a": {"users": users, "think": think}}, {"s": fcfs(1, 0)}))
    assert found.response_time == pytest.approx(users / (1 - idle) - think, rel=0.05)


def test_fesc_is_the_birth_death_process_of_the_subnetworks_throughputs():
    stations = {name: {"demand": 0.5} for name in "xyz"}
    found = point(model({"a": {"users": 20, "think": 10}}, stations, memory=(4, "xyz")), method="fesc")
    inside = np.minimum(np.arange(1, 21), 4)
    rates = inside / (inside + 2) / 0.5
    chances = np.cumprod([1, *(np.arange(20, 0, -1) / 10 / rates)])
    chances /= chances.sum()
    throughput, arriving = chances[1:] @ rates, chances * np.arange(20, -1, -1)
    assert found.throughput == pytest.approx(throughput)
    assert found.limits["memory"].admission_wait == pytest.approx(chances[5:] @ np.arange(1, 17) / throughput)
    assert found.limits["memory"].share_waiting == pytest.approx(arriving[4:].sum() / arriving.sum())


def test_a_pool_around_a_delay_is_erlangs_queue():
    found = point(model({"a": {"rate": 1.5}}, {"s": {"kind": "delay", "demand": 1}}, pool=(2, "s")))
    assert found.limits["pool"].share_waiting == pytest.approx(9 / 14)
    assert found.response_time == pytest.approx(1 + 9 / 7)
    assert found.stations["s"].residence_time == pytest.approx(1)


def test_a_pool_of_one_serves_whole_requests_in_order():
    found = point(model({"a": {"rate": 0.25}}, {"x": fcfs(1), "y": fcfs(2, 0)}, lock=(1, "xy")))
    assert found.response_time == pytest.approx(3 + 0.25 * (9 + 1) / 2 / 0.25)


def test_a_pool_can_be_the_bottleneck():
    result = opana.forecast(model({"a": {"rate": 5}}, {"s": {"kind": "delay", "demand": 1}}, pool=(4, "s")))
    assert (result.bottleneck, result.max_throughput, result.points[0].stable) == ("pool", pytest.approx(4), False)


def test_a_roomy_pool_changes_nothing():
    classes, stations = {"a": {"rate": 0.7}}, {"x": fcfs(1, 4), "y": fcfs(2, 4, servers=2)}
    limited = point(model(classes, stations, pool=(100_000, "xy")))
    assert limited.response_time == point(model(classes, stations)).response_time
    assert limited.limits["pool"].share_waiting == 0


def test_limits_that_overlap_in_part_are_warned_of():
    result = opana.forecast(model({"a": {"rate": 0.2}}, {n: fcfs(1) for n in "xyz"}, p=(2, "xy"), q=(3, "yz")))
    assert "limit-left-out" in [each.code for each in result.warnings]


DISKS = {"cpu": fcfs(0.015, 4, visits=20), "d": fcfs(0.025, visits=10), "e": fcfs(0.02, visits=9)}
INSIDE = {"x": {"service": 0.01}, "y": fcfs(0.016, servers=2), "z": {"kind": "delay", "service": 0.04}}
AGAINST_SIMULATION = {
    "steady-upstream": model({"a": {"rate": 0.8}}, {"x": fcfs(1.1, 0.1), "y": fcfs(0.9, 0.25)}),
    "many-servers": model({"a": {"rate": 3}}, {"x": fcfs(1, 4, servers=4)}),
    "bursts-at-ps": model({"a": {"rate": 0.6, "arrival_scv": 4}}, {"x": {"service": 1, "scv": 0.3}}),
    "users": model({"a": {"users": 30, "think": 40}}, {"x": fcfs(1, 4), "y": fcfs(2, 0.25, servers=2)}),
    "many-users": model({"a": {"users": 3000, "think": 4300}}, {"x": fcfs(1, 3)}),
    "many-visits": model({"a": {"users": 30, "think": 10}}, DISKS),
    "batch": model({"a": {"users": 6}}, DISKS),
    "nested-limits": model({"a": {"rate": 45}}, INSIDE, outer=(8, "xyz"), inner=(2, "xy")),
    "two-populations": model(
        {"a": {"users": 10, "think": 20}, "b": {"users": 10, "think": 30}},
        {"x": fcfs(1, 4), "y": fcfs(2, 0.25, servers=2)},
    ),
}


@pytest.mark.parametrize("name", AGAINST_SIMULATION)
def test_auto_agrees_with_the_simulator(name):
    found, simulated = (
        point(AGAINST_SIMULATION[name]),
        opana.simulate(AGAINST_SIMULATION[name], precision=0.03).points[0],
    )
    assert found.throughput == pytest.approx(simulated.throughput, rel=0.03)
    assert found.response_time == pytest.approx(simulated.response_time, rel=0.1)
    assert found.percentiles["95"] == pytest.approx(simulated.percentiles["95"], rel=0.15)


def random_model(seed):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    classes = {
        name: pick(
            {"rate": pick(0.01, 0.3), "arrival_scv": pick(0.3, 1, 8)}, {"users": pick(1, 7, 300), "think": pick(0, 50)}
        )
        for name in "abc"[: pick(1, 2, 3)]
    }
    stations = {
        name: {
            "kind": pick("fcfs", "fcfs", "ps"),
            "demand": {each: random.uniform(0.05, 1) for each in classes},
            "scv": pick(0, 0.3, 1, 30),
            "visits": pick(0.2, 1, 6),
            "servers": pick(1, 1, 3, 50),
        }
        for name in "xyz"
    }
    return model(classes, stations, **pick({}, {}, {"p": (5, "xy")}, {"p": (9, "xyz"), "q": (3, "y")}))


@pytest.mark.parametrize("seed", range(60))
def test_any_answer_obeys_the_operational_laws(seed):
    drawn = random_model(seed)
    found = point(drawn)
    assert found.stable
    for name, each in found.classes.items():
        asked, tails = drawn.classes[name], list(each.percentiles.values())
        if asked.users:
            assert each.throughput * (each.response_time + asked.think) == pytest.approx(asked.users, rel=2e-3)
        assert each.response_time >= sum(station.demand[name] for station in drawn.stations.values()) * (1 - 1e-6)
        assert tails == sorted(tails)
        assert tails[0] <= 2 * each.response_time  # Markov's inequality.
    for use in found.stations.values():
        assert use.demand * found.throughput <= use.servers * 1.002


@pytest.mark.parametrize(("first", "second"), [(0.3, 0.7), (0.6, 0.9)])
def test_bursts_from_a_variable_station_reach_a_busier_steady_one(first, second):
    random, jobs = np.random.default_rng(1), 1_000_000
    common = (1 + math.sqrt(7 / 9)) / 2
    variable = random.exponential(first / 2 / np.where(random.random(jobs) < common, common, 1 - common))
    arrivals = leaving = np.cumsum(random.exponential(1, jobs))
    for service in (variable, np.full(jobs, second)):  # Lindley's recursion.
        leaving = np.cumsum(service) + np.maximum.accumulate(leaving - np.cumsum(service) + service)
    found = point(model({"a": {"rate": 1}}, {"first": fcfs(first, 8), "second": fcfs(second, 0)}))
    assert found.response_time == pytest.approx((leaving - arrivals).mean(), rel=0.08)


def test_many_saturating_populations_converge():
    random, names = np.random.default_rng(0), [f"c{c}" for c in range(12)]
    stations = {f"s{k}": fcfs(dict(zip(names, random.uniform(0.001, 0.1, 12), strict=True))) for k in range(40)}
    found = opana.forecast(model({name: {"users": 2000, "think": 300} for name in names}, stations))
    assert max(use.utilization for use in found.points[0].stations.values()) == pytest.approx(1, abs=1e-3)
    assert not found.warnings


def test_an_iteration_that_does_not_converge_still_answers(monkeypatch):
    system = model({"a": {"users": 20, "think": 2}}, {"s": fcfs(0.1, 4), "t": fcfs(0.05, 0)})
    converged = point(system)
    monkeypatch.setattr("opana.predictors.solvers.approximate.marie._PASSES", 1)
    monkeypatch.setattr("opana.predictors.solvers.approximate.populations._ROUNDS", 1)
    found = opana.forecast(system)
    assert found.points[0].throughput == pytest.approx(converged.throughput, rel=0.1)
    assert [each.code for each in found.warnings] == ["unsettled-approximation"]
