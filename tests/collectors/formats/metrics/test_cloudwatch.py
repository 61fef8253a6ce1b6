import json

import pytest
from pytest import approx

import opana
from tests.support.metrics import analyzed, codes, write


def stamp(minute):
    return f"2025-05-06T10:{minute:02}:00+00:00"


def statistics(label, unit, statistic, by_minute):
    points = [{"Timestamp": stamp(minute), statistic: value, "Unit": unit} for minute, value in by_minute.items()]
    return {"Label": label, "Datapoints": points}


def data(label, by_minute, **more):
    return {"Id": "m", "Label": label, "Timestamps": [*map(stamp, by_minute)], "Values": [*by_minute.values()], **more}


def test_points_come_in_any_order_mark_their_start_and_leave_gaps(tmp_path):
    result = analyzed(tmp_path, statistics("CPUUtilization", "Percent", "Average", {30: 0.9, 0: 0.3, 5: 0.6}))
    assert (result["start"], result["end"]) == (stamp(0), stamp(35))
    assert (result["resources"]["cpu"]["T"], result["resources"]["cpu"]["U"]) == approx((900, 0.006))


def test_a_maximum_is_said_to_be_no_mean(tmp_path):
    result = analyzed(tmp_path, statistics("CPUUtilization", "Percent", "Maximum", {0: 70, 1: 90}))
    assert "maximum-for-mean" in codes(result)


def test_memory_is_not_taken_for_the_processors(tmp_path):
    with pytest.raises(opana.OpanaError, match="MemoryUtilization"):
        analyzed(tmp_path, statistics("MemoryUtilization", "Percent", "Average", {0: 70, 1: 90}))


def test_three_files_give_a_demand_and_a_response_time_weighed_by_requests(tmp_path):
    write(tmp_path, statistics("CPUUtilization", "Percent", "Average", {0: 10, 1: 30}), "a.json")
    write(tmp_path, statistics("RequestCount", "Count", "Sum", {0: 600, 1: 1800}), "b.json")
    write(tmp_path, statistics("TargetResponseTime", "Seconds", "Average", {0: 0.1, 1: 0.5}), "c.json")
    result = opana.analyze(tmp_path, servers={"cpu": 2}).to_dict()
    assert (result["system"]["X"], result["system"]["R"], result["resources"]["cpu"]["D"]) == approx((20, 0.4, 0.02))


def test_a_count_needs_its_sum(tmp_path):
    with pytest.raises(opana.OpanaError, match="has no Sum"):
        analyzed(tmp_path, statistics("RequestCount", "Count", "Average", {0: 1, 1: 1}))


def test_metric_data_for_several_instances_and_a_volume(tmp_path):
    results = [
        data("i-0aaa11112222 CPUUtilization", {1: 40, 0: 20}),
        data("i-0bbb11112222 CPUUtilization", {0: 50, 1: 50}, StatusCode="PartialData"),
        data("VolumeIdleTime", {0: 45, 1: 45}),
        data("VolumeReadOps", {0: 600, 1: 600}),
        data("VolumeWriteOps", {0: 1200, 1: 1200}),
    ]
    result = analyzed(tmp_path, {"MetricDataResults": results})
    busy = {name: own["U"] for name, own in result["resources"].items()}
    assert busy == approx({"i-0aaa11112222/cpu": 0.3, "i-0bbb11112222/cpu": 0.5, "disk": 0.25})
    assert result["resources"]["disk"]["X"] == approx(30)
    assert "partial-data" in codes(result)


TIMES = ["2024-03-01T10:00:00Z", "2024-03-01T10:05:00Z"]


def cpu_statistics(value):
    return {"Label": "CPUUtilization", "Datapoints": [{"Timestamp": t, "Average": value} for t in TIMES]}


def metric_data(values):
    results = [{"Id": f"m{n}", "Label": label, "Timestamps": TIMES} for n, label in enumerate(values)]
    return {"MetricDataResults": [result | {"Values": [values[result["Label"]]] * 2} for result in results]}


@pytest.mark.parametrize(
    "reply",
    [
        {"web": cpu_statistics(2), "db": cpu_statistics(30)},
        [{"InstanceId": "web", "Reply": cpu_statistics(2)}, {"InstanceId": "db", "Reply": cpu_statistics(30)}],
        metric_data({"web CPUUtilization": 2, "db CPUUtilization": 30}),
    ],
)
def test_cloudwatch_of_several_hosts(tmp_path, reply):
    resources = analyzed(tmp_path, reply)["resources"]
    assert {name: each["U"] for name, each in resources.items()} == approx({"web/cpu": 0.02, "db/cpu": 0.3})


def test_replies_that_disagree_are_not_taken_for_pages(tmp_path):
    with pytest.raises(opana.OpanaError, match="different values"):
        analyzed(tmp_path, json.dumps(cpu_statistics(2)) + json.dumps(cpu_statistics(30)))


def test_a_disks_bytes_and_latency_are_not_those_of_requests(tmp_path):
    others = ["ReadThroughput", "VolumeThroughputPercentage", "ReadLatency", "WriteLatency", "CpuReserved"]
    result = analyzed(tmp_path, metric_data({"CPUUtilization": 30} | dict.fromkeys(others, 50)))
    assert (result["resources"]["cpu"]["U"], result["system"]["X"], result["system"]["R"]) == (approx(0.3), None, None)
