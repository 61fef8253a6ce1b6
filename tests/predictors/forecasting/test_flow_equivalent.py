"""Replacing stations by their flow-equivalent centre, beyond the single-class case where it is exact."""

import pytest

import opana
from tests.support.separable_models import means, random_model


def test_a_routed_model_keeps_its_answer():
    model = opana.Model.load("samples/central-server.toml")
    smaller = opana.flow_equivalent(model, ["disk_a", "disk_b"], name="disks")
    assert list(smaller.stations) == ["cpu", "disks"]
    assert means(smaller.to_dict()).throughput == pytest.approx(2.746330573814213)


def test_a_limit_goes_into_the_centre_as_with_the_fesc_method():
    smaller = opana.flow_equivalent("samples/memory-limit.toml", ["cpu", "disk_a", "disk_b"])
    assert len(smaller.stations["subsystem"].speedup) == 4
    assert means(smaller.to_dict()).response_time == pytest.approx(2.4867442045831893)


def test_unlike_classes_make_it_approximate_and_every_forecast_says_so():
    smaller = opana.flow_equivalent(random_model(0, plain=True), ["s0", "s1"])
    result = opana.forecast(smaller)
    assert "approximate-centre" in [warning.code for warning in result.warnings]
    assert not result.points[0].exact


@pytest.mark.parametrize(
    ("sample", "stations", "says"),
    [
        ("airline", ["dta"], "Did you mean 'data'"),
        ("airline", [], "no station was named"),
        ("rps", ["disk0"], "rps disk"),
    ],
)
def test_refusals(sample, stations, says):
    with pytest.raises(opana.OpanaError, match=says):
        opana.flow_equivalent(f"samples/{sample}.toml", stations)


@pytest.mark.parametrize("load", [{}, {"users": 5000}, {"rate": 15}])
def test_the_fesc_method_replaces_any_subnetwork(load):
    point = opana.forecast("samples/airline.toml", method="fesc", subnetwork="cpu,directory", **load).points[0]
    assert (point.method, list(point.stations)) == ("fesc", ["data", "subsystem"])
    assert point.response_time == pytest.approx(opana.forecast("samples/airline.toml", **load).points[0].response_time)


def test_the_curve_reaches_past_the_jobs_that_a_long_delay_holds():
    tables = {
        "classes": {"a": {"rate": 900}},
        "stations": {"cpu": {"demand": "1ms"}, "far": {"demand": 3, "kind": "delay"}},
    }
    assert means(opana.flow_equivalent(tables, ["cpu", "far"]).to_dict()).response_time == pytest.approx(3.01)
