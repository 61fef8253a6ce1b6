"""Disks that share a channel."""

import pytest

import opana
from tests.support.separable_models import means

SEEK, LATENCY, ROTATION = 0.012, 0.0083, 0.0167


def disks(classes, visits, channels, transfer):
    timing = {"seek": SEEK, "latency": LATENCY, "transfer": transfer, "rotation": ROTATION}
    stations = {
        f"disk{n}": {"visits": count, "rps": {**timing, "channel": channel}}
        for n, (count, channel) in enumerate(zip(visits, channels, strict=True))
    }
    return {"classes": classes, "stations": {"cpu": {"demand": 0.1}, **stations}}


@pytest.mark.parametrize(
    ("users", "think", "transfer", "throughput"),
    [(10, 8, 0.002, 1.156786), (40, 2, 0.004, 4.243649), (60, 0, 0.02, 1.836818)],
)
def test_knadlers_fixed_point_even_where_plain_iteration_diverges(users, think, transfer, throughput):
    point = means(disks({"a": {"users": users, "think": think}}, [8, 6, 4, 2], "cccc", transfer))
    assert point.throughput == pytest.approx(throughput, rel=1e-3)
    assert not point.exact


@pytest.mark.parametrize(
    "classes",
    [
        {"a": {"users": 20, "think": 1}, "b": {"users": 6}},
        {"a": {"rate": 1}, "b": {"rate": 0.5}},
        {"a": {"users": 15, "think": 1}, "b": {"rate": 0.5}},
    ],
    ids=["closed", "open", "mixed"],
)
def test_several_classes_and_channels_satisfy_knadlers_equations(classes):
    visits = [{"a": 8, "b": 1}, {"a": 2, "b": 9}, {"a": 4, "b": 0}, {"a": 3, "b": 3}]
    tables = disks(classes, visits, "xxyy", 0.015)
    point = means(tables)
    for n, channel in enumerate("xxyy"):
        disk, other = point.stations[f"disk{n}"], point.stations[f"disk{n ^ 1}"]
        busy = (disk.throughput + other.throughput) * 0.015
        retries = other.throughput * 0.015 / (1 - busy)
        service = SEEK + LATENCY + 0.015 + retries * ROTATION
        assert (point.channels[channel], disk.retries) == pytest.approx((busy, retries))
        assert disk.demand == pytest.approx(service * disk.throughput / point.throughput)
        tables["stations"][f"disk{n}"] = {"visits": visits[n], "service": service}
    assert point.response_time == pytest.approx(means(tables).response_time, rel=1e-5)


def test_an_open_load_is_stable_up_to_the_maximum_throughput_and_no_further():
    tables = disks({"a": {"rate": 1}}, [8, 6], "cc", 0.02)
    most = opana.forecast(tables).max_throughput
    below, above, far = opana.forecast(tables, rate=[0.999 * most, 1.001 * most, 50 * most]).points
    assert below.stations["disk0"].utilization == pytest.approx(1, abs=0.01)
    assert (below.stable, above.stable, far.stable) == (True, False, False)
