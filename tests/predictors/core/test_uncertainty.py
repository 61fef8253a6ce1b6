import math

import pytest

import opana


def model_with(margins, **more):
    return {
        "classes": {"a": {"rate": 10}, "b": {"rate": 10}},
        "stations": {"cpu": {"demand": "10ms"}},
        "uncertainty": {"mix": {"a": 0.5, "b": 0.5}, "stations": {"cpu": margins}},
        **more,
    }


def test_a_margin_on_demand_is_carried_into_capacity_and_response_time():
    forecast = opana.forecast(model_with({"demand": "10%"}), rate=50)
    assert forecast.max_throughput_interval == pytest.approx((100 / 1.1, 110))
    assert forecast.points[0].intervals["response_time"] == pytest.approx((1 / 60, 0.011 / 0.45))


def test_independent_margins_add_as_squares():
    low, _ = opana.forecast(model_with({"demand": math.expm1(0.03), "drift": math.expm1(0.04)})).max_throughput_interval
    assert low == pytest.approx(100 * math.exp(-0.05))


def test_the_measured_mix_has_the_margin_of_the_total_and_another_those_of_its_classes():
    model = model_with({"demand": {"a": 0.5, "b": 0.5}, "total": 0.02})
    assert opana.forecast(model).max_throughput_interval[1] == pytest.approx(102)
    assert opana.forecast(model, mix={"a": 1, "b": 0}).max_throughput_interval[1] == pytest.approx(150)


def test_the_margin_for_extrapolation_is_nothing_at_the_load_observed():
    model = model_with({"extrapolation": 0.1}, observed={"throughput": 20, "utilization": {"cpu": 0.2}})
    forecast = opana.forecast(model, rate=20)
    assert forecast.points[0].intervals["response_time"] == pytest.approx((0.0125, 0.0125))
    assert forecast.max_throughput_interval[1] == pytest.approx(110)


def test_a_load_that_the_pessimistic_end_cannot_carry_has_no_upper_bound():
    assert opana.forecast(model_with({"demand": 0.1}), rate=95).points[0].intervals["response_time"][1] is None


@pytest.mark.parametrize("margins", [{"demand": -1}, {"demand": "much"}, {"demand": {"c": 0.1}}, {"drfit": 0.1}])
def test_a_bad_margin_is_named(margins):
    with pytest.raises(opana.OpanaError, match=r"uncertainty\.stations\.cpu"):
        opana.Model.from_dict(model_with(margins))
