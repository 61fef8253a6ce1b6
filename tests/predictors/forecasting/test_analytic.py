"""Loads, mixes, what-ifs and calibration, on models with closed-form answers."""

import json

import pytest

import opana

AIRLINE = "samples/airline.toml"
SHOP = {
    "classes": {"browse": {"rate": 30}, "buy": {"rate": 10}},
    "stations": {"cpu": {"demand": {"browse": "5ms", "buy": "25ms"}}, "db": {"demand": "8ms"}},
}


def codes(result):
    return [warning.code for warning in result.warnings]


def test_rate_and_scale_keep_the_mix():
    for result in (opana.forecast(SHOP, rate=80), opana.forecast(SHOP, scale=2)):
        assert result.points[0].classes["buy"].response_time == pytest.approx(0.025 / 0.2 + 0.008 / 0.36)
        assert (result.bottleneck, result.max_throughput, result.headroom) == (
            "cpu",
            pytest.approx(100),
            pytest.approx(2.5),
        )


@pytest.mark.parametrize("mix", ["browse=100%", ["browse=3", "buy=0"], {"buy": 0}])
def test_another_mix_moves_the_bottleneck(mix):
    result = opana.forecast(SHOP, mix=mix)
    assert (result.bottleneck, result.max_throughput, result.bottleneck_moved) == ("db", pytest.approx(125), True)


def test_users_issue_the_whole_mix():
    point = opana.forecast(SHOP, users=1, think="1s").points[0]
    assert point.throughput == pytest.approx(1 / 1.018)
    assert point.classes["buy"].throughput == pytest.approx(point.throughput / 4)
    assert codes(opana.forecast(SHOP, users=5)) == ["no-think-time"]


def test_a_population_in_the_model_is_its_own_load():
    tested = {**SHOP, "population": {"users": 20, "think": "1s"}}
    expected = opana.forecast(SHOP, users=40, think=1).points[0].response_time
    for flags in ({"scale": 2}, {"users": 40}, {"set": "population.users=40"}):
        assert opana.forecast(tested, **flags).points[0].response_time == pytest.approx(expected)
    assert opana.forecast(tested, rate=40).points[0] == opana.forecast(SHOP).points[0]


def test_an_overloaded_model_is_a_result():
    result = json.loads(json.dumps(opana.forecast(SHOP, rate="50,100,125").to_dict(), allow_nan=False))
    assert [point["stable"] for point in result["points"]] == [True, False, False]
    assert result["points"][2]["overload"] == {"station": "cpu", "load": pytest.approx(1.25)}
    assert result["points"][2]["response_time"] is None


def test_a_sweep_of_settings_gives_every_combination():
    points = opana.forecast(SHOP, set=["stations.db.demand=2ms:6ms:2ms"], rate=[10, 20]).points
    asked = [(demand, rate) for demand in (0.002, 0.004, 0.006) for rate in (10, 20)]
    assert [(point.settings["stations.db.demand"], point.rate) for point in points] == asked
    assert [point.stations["db"].residence_time for point in points] == pytest.approx(
        [d / (1 - d * x) for d, x in asked]
    )


def test_a_what_if_says_when_the_bottleneck_moves():
    result = opana.forecast(SHOP, set={"stations.cpu.servers": 2})
    assert (result.baseline.bottleneck, result.bottleneck, result.bottleneck_moved) == ("cpu", "db", True)


def test_bounds_alone():
    point = opana.forecast(AIRLINE, method="bounds", users=2000).points[0]
    assert point.response_time is None
    assert point.asymptotic_bounds.throughput == pytest.approx((2000 / (2000 * 0.1607 + 60), 1 / 0.0607))
    assert point.balanced_bounds.response_time[0] == pytest.approx(61.4)


@pytest.mark.parametrize("method", ["auto", "mva", "convolution", "fesc"])
def test_unequal_times_in_order_of_arrival_are_never_called_exact(method):
    result = opana.forecast(SHOP, set="stations.cpu.kind=fcfs", users=10, think=0.1, method=method, state="cpu=1")
    assert not result.points[0].exact
    assert result.points[0].state_probability is None
    assert ("not-product-form" in codes(result)) == (method != "auto")


def test_jobs_that_change_class():
    classes = {
        "new": {"rate": 2, "routing": {"start": {"cpu": 1}, "cpu": {"disk:retry": 0.5}}},
        "retry": {"routing": {"disk": {"cpu": 1}, "cpu": {"disk": 0.2}}},
    }
    stations = {"cpu": {"service": {"new": 0.1, "retry": 0.2}}, "disk": {"service": 0.3}}
    demands = [0.1 + 0.625 * 0.2, 0.625 * 0.3]
    point = opana.forecast({"classes": classes, "stations": stations}).points[0]
    assert point.response_time == pytest.approx(sum(demand / (1 - 2 * demand) for demand in demands))


def test_arrivals_that_stop_give_the_finite_queue():
    tables = {"classes": {"a": {"rate": 2}}, "arrivals": {"factors": [1, 1, 1, 0]}, "stations": {"cpu": {"demand": 1}}}
    point = opana.forecast(tables, method="convolution").points[0]
    assert point.stations["cpu"].queue_distribution == pytest.approx([1 / 15, 2 / 15, 4 / 15, 8 / 15])
    assert point.throughput == pytest.approx(14 / 15)


@pytest.mark.parametrize(
    ("unknown", "measured", "value"),
    [
        ("stations.db.demand", "db:U=60%", 0.015),
        ("stations.db.demand", "db:Q=99", 0.02475),
        ("stations.cpu.demand.buy", "cpu:utilization=0.2", 0.005),
        ("stations.cpu.servers", "cpu:U=10%", 4),
        ("classes.buy.rate", "X=35", 5),
        ("stations.db.demand", {"buy:R": 0.025 / 0.6 + 0.1}, 0.02),
    ],
)
def test_calibration(unknown, measured, value):
    assert opana.forecast(SHOP, calibrate=unknown, measured=measured).calibration.value == pytest.approx(value)


def test_think_time_is_calibrated_before_the_load_is_changed():
    result = opana.forecast(AIRLINE, calibrate="classes.agents.think", measured="R=2.5s", users=2000)
    before = result.baseline.point
    assert before.response_time == pytest.approx(2.5)
    assert result.points[0].think == pytest.approx(1000 / before.throughput - 2.5)


def test_a_measure_that_says_little_about_the_unknown_is_flagged():
    assert "weak-calibration" in codes(opana.forecast(AIRLINE, calibrate="stations.cpu.demand", measured="X=16.12"))


@pytest.mark.parametrize(
    ("flags", "says"),
    [
        ({"rate": 5, "users": 5}, "Keep one"),
        ({"rate": -1}, "negative"),
        ({"users": 2.5}, "whole number"),
        ({"think": 1}, "Add --users"),
        ({"mix": "bye=1"}, "Did you mean 'buy'"),
        ({"mix": "buy=2"}, "more than the whole"),
        ({"set": "stations.cpu.server=2"}, "Did you mean 'servers'"),
        ({"set": "stations.cpu.servers=0"}, "stations.cpu.servers"),
        ({"state": "cpus=1"}, "Did you mean 'cpu'"),
        ({"state": "cpu=1", "method": "bounds"}, "no state's probability"),
        ({"output": "model.json"}, "cannot be saved as .json"),
        ({"method": "linearise"}, "Did you mean 'linearizer'"),
        ({"rate": "1:1000", "set": "stations.cpu.servers=1:1000"}, "1,000,000 points, and the most .* is 100,000"),
        ({"calibrate": "stations.db.demand"}, "go together"),
        ({"calibrate": "stations.db.demand", "measured": "R=1ms"}, "can only be 0.01667 or more"),
        ({"calibrate": "stations.db.demand", "measured": "U=0.5"}, "needs a station"),
        ({"calibrate": "stations.db.kind", "measured": "R=1"}, "needs a number"),
    ],
)
def test_bad_options(flags, says):
    with pytest.raises(opana.OpanaError, match=says):
        opana.forecast(SHOP, **flags)


def test_a_mixed_load_is_never_above_its_capacity():
    """Users hold the station near the peak of its curve, far above the rate at which the curve ends."""
    tables = {
        "classes": {"users": {"users": 2}, "stream": {"rate": 0.01}},
        "stations": {"db": {"demand": 1, "speedup": [1, 3, 2, 1]}},
    }
    result = opana.forecast(tables)
    assert 2.9 < result.points[0].throughput < result.max_throughput == pytest.approx(3)
    assert opana.forecast(tables, set="classes.stream.rate=1.5").points[0].overload.load == pytest.approx(1.5)


def test_a_station_that_routing_leaves_out_is_pointed_out():
    classes = {"a": {"rate": 1, "routing": {"start": {"cpu": 1}}}}
    result = opana.forecast({"classes": classes, "stations": {"cpu": {"service": 0.1}, "disk": {"service": 5}}})
    assert codes(result) == ["unvisited-station"]
    assert "disk" in result.warnings[0].message
