"""What is gathered for a report: the curve must be for the load and settings that were asked for."""

import numpy as np
import pytest

import opana
from opana.api.report_data import report_data_for
from tests.support.reports import single_server

STATIONS = {"cpu": {"demand": {"read": "5ms", "write": "20ms"}}, "disk": {"demand": {"write": "10ms"}}}
OPEN = {"classes": {"read": {"rate": 30}, "write": {"rate": 10}}, "stations": STATIONS}
CLOSED = {"classes": {"read": {"users": 6, "think": 0.1}, "write": {"users": 3, "think": 0.2}}, "stations": STATIONS}
MIXED = {"classes": {"read": {"rate": 30}, "write": {"users": 3, "think": 0.2}}, "stations": STATIONS}


def test_the_curve_of_one_server_is_the_closed_form_and_runs_past_capacity():
    curve = report_data_for(opana.forecast(single_server())).curve
    for load, point in zip(curve.loads, curve.forecast.points, strict=True):
        assert point.response_time == (pytest.approx(1 / (100 - load)) if load < 100 else None)
    assert curve.loads[0] < 5
    assert curve.loads[-1] > 110


@pytest.mark.parametrize(
    ("model", "options", "unit"),
    [
        (OPEN, {"scale": 1.37}, "rate"),
        (OPEN, {"rate": 33, "mix": "write=0.9"}, "rate"),
        (OPEN, {"set": "stations.cpu.servers=3"}, "rate"),
        (OPEN, {"users": 777, "think": "9s"}, "users"),
        (CLOSED, {}, "scale"),
        (CLOSED, {"scale": 2, "think": "1s"}, "scale"),
        (CLOSED, {"users": 14}, "users"),
        (CLOSED, {"mix": "write=0.9"}, "users"),
        (CLOSED, {"rate": 21}, "rate"),
        (MIXED, {}, "scale"),
    ],
)
def test_the_slider_starts_at_the_very_point_that_was_asked(model, options, unit):
    result = opana.forecast({"format": 1, **model}, **options)
    curve = report_data_for(result).curve
    start, asked = curve.forecast.points[curve.start], result.points[0]
    assert curve.unit == unit
    assert (start.throughput, start.response_time) == pytest.approx((asked.throughput, asked.response_time))


def test_the_curve_leaves_no_population_empty():
    curve = report_data_for(opana.forecast({"format": 1, **CLOSED}, slo="write:mean=1s")).curve
    assert all(check.value for check in curve.checks)


def test_demands_follow_the_mix_that_was_asked():
    demands = report_data_for(opana.forecast({"format": 1, **OPEN}, mix="write=0.9")).demands
    assert {station: sum(d.seconds * d.share for d in by.values()) for station, by in demands.items()} == pytest.approx(
        {"cpu": 0.1 * 0.005 + 0.9 * 0.020, "disk": 0.9 * 0.010}
    )


def test_measured_points_lie_where_the_system_was(pool_counters):
    measured = report_data_for(opana.forecast(pool_counters), pool_counters).curve.measured
    assert len(measured) >= 10
    assert np.mean([point.load for point in measured]) == pytest.approx(20, rel=0.02)
    assert np.mean([point.response_time for point in measured]) == pytest.approx(1 / (100 - 20), rel=0.05)


def test_against_users_a_measurement_stands_at_those_who_would_cause_it(pool_counters):
    measured = report_data_for(opana.forecast(pool_counters, users=500, think=10), pool_counters).curve.measured
    assert np.mean([point.load for point in measured]) == pytest.approx(20 * 10.0125, rel=0.02)


def test_each_level_of_a_load_table_is_a_measured_point(tmp_path):
    levels = {n: round(100 * n / (1 + 0.05 * (n - 1) + 0.001 * n * (n - 1)), 1) for n in (1, 4, 8, 16, 32, 64)}
    (table := tmp_path / "levels.csv").write_text("users,throughput\n" + "\n".join(f"{n},{levels[n]}" for n in levels))
    counters = opana.read(table)
    measured = report_data_for(opana.forecast(counters), counters).curve.measured
    assert {point.load: point.throughput for point in measured} == pytest.approx(levels)
