import pytest
from pytest import approx

import opana
from tests.support.metrics import analyzed, codes, write

T0 = 1_700_000_000


def series(name, values, times=None, /, **labels):
    pairs = [[T0 + 60 * step, str(value)] for step, value in zip(times or range(len(values)), values, strict=True)]
    return {"metric": {**({"__name__": name} if name else {}), "instance": "a:9100", **labels}, "values": pairs}


def reply(*result):
    return {"status": "success", "data": {"resultType": "matrix", "result": result}}


def modes(name, rates, **labels):
    return [series(name, [rate * 60 * n for n in range(4)], mode=mode, **labels) for mode, rate in rates.items()]


def test_a_reset_is_left_out_of_both_the_count_and_the_time(tmp_path):
    count = series("http_requests_duration_seconds_count", [100, 160, 280, 30, 90])
    result = analyzed(tmp_path, reply(count))
    assert (result["system"]["C"], result["system"]["T"]) == (240, 180)
    assert "counter-reset" in codes(result)


def test_a_gap_is_unobserved_and_what_is_not_finite_is_unknown(tmp_path):
    busy = series("node_disk_io_time_seconds_total", [0, 30, "NaN", 90, 120, 125, 155], [0, 1, 2, 3, 4, 50, 51])
    disk = analyzed(tmp_path, [busy])["resources"]["disk"]
    assert (disk["T"], disk["U"]) == approx((300, 0.5))


@pytest.mark.parametrize(
    ("rates", "busy"),
    [
        ({"user": 0.5, "nice": 0.1, "system": 0.1, "iowait": 0.1, "steal": 0.05, "idle": 0.15}, 0.7),
        ({"user": 0.5, "system": 0.1}, 0.6),
        ({"idle": 0.3}, 0.7),
    ],
)
def test_processors_from_whichever_modes_were_queried(tmp_path, rates, busy):
    cores = [each for core in "012" for each in modes("node_cpu_seconds_total", rates, cpu=core)]
    cpu = analyzed(tmp_path, reply(*cores))["resources"]["cpu"]
    assert (cpu["servers"], cpu["U"]) == approx((3, busy))


def test_an_instance_that_two_jobs_scrape_counts_once(tmp_path):
    twice = [each for job in "ab" for each in modes("node_cpu_seconds_total", {"user": 0.4, "idle": 0.6}, job=job)]
    cpu = analyzed(tmp_path, reply(*twice))["resources"]["cpu"]
    assert (cpu["servers"], cpu["U"]) == approx((1, 0.4))


@pytest.mark.parametrize("by_core", [False, True])
def test_rates_by_mode_show_the_number_of_processors(tmp_path, by_core):
    rates = {"user": 0.2, "system": 0.05, "idle": 0.75}
    summed = [series("", [4 * rate] * 3, mode=mode) for mode, rate in rates.items()]
    each = [series("", [rate] * 3, mode=mode, cpu=core) for mode, rate in rates.items() for core in "0123"]
    cpu = analyzed(tmp_path, reply(*(each if by_core else summed)))["resources"]["cpu"]
    assert (cpu["servers"], cpu["U"]) == approx((4, 0.25))


def test_a_computed_series_is_asked_about_and_then_read(tmp_path):
    computed = reply(series("", [40, 60]), series("", [20, 20], instance="b:9100"))
    with pytest.raises(opana.OpanaError, match="--column"):
        analyzed(tmp_path, computed, "reply.json")
    resources = analyzed(tmp_path, computed, "reply.json", column={"cpu": "*"})["resources"]
    assert {name: own["U"] for name, own in resources.items()} == approx({"a/cpu": 0.5, "b/cpu": 0.2})


def test_docker_containers_and_the_machine(tmp_path):
    usage = "container_cpu_usage_seconds_total"
    found = [
        series(usage, [0, 120, 240], id="/"),
        series(usage, [0, 90, 180], id="/docker"),
        series(usage, [0, 60, 120], id="/docker/1", name="web"),
        series("machine_cpu_cores", [4, 4, 4]),
    ]
    resources = analyzed(tmp_path, reply(*found))["resources"]
    assert {name: own["U"] for name, own in resources.items()} == approx({"cpu": 0.5, "web": 0.25})


def test_other_metrics_take_the_mapping_file(tmp_path):
    saved = reply(series("worker_usage_us_total", [0, 3e7, 6e7], pool="io"))
    with pytest.raises(opana.OpanaError, match=r"worker_usage_us_total.*--metrics"):
        analyzed(tmp_path, saved)
    mapping = write(tmp_path, "[resources.pool]\nbusy = 'worker_usage_us_total'\nunit = 'us'\nservers = 2", "map.toml")
    assert analyzed(tmp_path, saved, metrics=mapping)["resources"]["pool"]["U"] == approx(0.25)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ({"status": "error", "errorType": "bad_data", "error": "exceeded maximum resolution"}, "maximum resolution"),
        (reply(), "matched no series"),
        (reply({"metric": {"__name__": "up"}, "value": [T0, "1"]}), "one moment gives no interval"),
        (reply(series("up", ["+Inf", "NaN", "-Inf"])), "two finite values"),
        ('# TYPE node_cpu_seconds_total counter\nnode_cpu_seconds_total{mode="idle"} 5', "one scrape"),
    ],
)
def test_what_gives_no_counters_says_why(tmp_path, content, said):
    with pytest.raises(opana.OpanaError, match=said):
        analyzed(tmp_path, content)
