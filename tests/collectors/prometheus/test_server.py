"""Servers that have only part of Prometheus' API, and the layouts of exporters that count things twice."""

import pytest
from pytest import approx

import opana
from tests.support.metrics import codes, write
from tests.support.plain_prometheus import rising, selectors_only, steady
from tests.support.prometheus import stand_in

FIRST = 1_700_000_007
LAST = FIRST + 7200
WEEK = {"since": LAST - 6 * 86400, "until": LAST + 86400}
HOURS = {"since": FIRST, "until": LAST}

NODE = {"job": "node", "instance": "web:9100"}
SHOP = {"job": "shop", "instance": "web:8000", "route": "/pay"}
SHARES = {"user": 0.3, "system": 0.1, "iowait": 0.05, "idle": 0.55}
SERVICE = [
    *(rising("node_cpu_seconds_total", v, cpu=cpu, mode=mode, **NODE) for cpu in "01" for mode, v in SHARES.items()),
    rising("node_disk_io_time_seconds_total", 0.25, device="sda", **NODE),
    rising("node_disk_reads_completed_total", 50, device="sda", **NODE),
    rising("http_request_duration_seconds_count", 20, **SHOP),
    rising("http_request_duration_seconds_sum", 2, **SHOP),
]


def analyzed(series, period=HOURS, kind=None, **flags):
    with stand_in(selectors_only(series, FIRST, LAST, **kind or {})) as (url, _):
        return opana.analyze(url, **period, **flags).to_dict()


@pytest.mark.parametrize("period", [WEEK, HOURS, {"since": FIRST + 60, "until": FIRST + 360}])
@pytest.mark.parametrize("kind", [{}, {"lists": False}, {"careless": True}, {"scrape": 10}, {"scrape": 60}])
def test_ranges_of_stored_series_are_enough(period, kind):
    result = analyzed(SERVICE, period, kind)
    cpu, disk = result["resources"]["cpu"], result["resources"]["sda"]
    assert (cpu["servers"], cpu["U"], result["system"]["R"]) == approx((2, 0.4, 0.1))
    assert (result["system"]["X"], disk["U"], disk["X"]) == approx((20, 0.25, 50), rel=0.02)
    assert "plain-queries" in codes(result)


def test_a_mapped_metric_needs_no_list_of_names(tmp_path):
    mapping = write(tmp_path, "[system]\ncompletions = 'mails_total{kind=\"bulk\"}'", "map.toml")
    series = [rising("mails_total", 4, kind="bulk"), rising("mails_total", 9, kind="other")]
    assert analyzed(series, kind={"lists": False}, metrics=mapping)["system"]["X"] == approx(4)


def test_a_request_counts_once_though_each_of_caddys_handlers_reports_it():
    series = [
        rising(f"caddy_http_request_duration_seconds_{part}", rate * each, server=server, handler=handler)
        for server, handler, rate in [("srv0", "subroute", 10), ("srv0", "reverse_proxy", 8), ("srv1", "file", 3)]
        for part, each in [("count", 1), ("sum", 0.2)]
    ]
    system = analyzed(series)["system"]
    assert (system["X"], system["R"]) == approx((13, 0.2))


USAGE = "container_cpu_usage_seconds_total"
KUBELET = {"job": "kubelet", "instance": "10.0.0.1:10250"}
API = {"namespace": "shop", "pod": "api-1", "container": "api"}
SCOPE = "/kubepods.slice/kubepods-pod1.slice/cri-containerd-ab.scope"
CONTAINER = rising(USAGE, 0.4, id=SCOPE, cpu="total", **KUBELET, **API)
QUOTA = [
    steady("container_spec_cpu_quota", 50_000, id=SCOPE, **KUBELET, **API),
    steady("container_spec_cpu_period", 100_000, id=SCOPE, **KUBELET, **API),
]
LIMITS = [
    steady("kube_pod_container_resource_limits", amount, resource=resource, instance="state:8080", **API)
    for resource, amount in [("cpu", 0.5), ("memory", 2e9)]
]
CORES = steady("machine_cpu_cores", 8, **KUBELET)
OLD_API = {"namespace": "shop", "pod_name": "api-1", "container_name": "api", "id": SCOPE, "name": "k8s_api_api-1"}


@pytest.mark.parametrize(
    ("series", "servers"),
    [
        ([CONTAINER, *QUOTA, CORES], 0.5),
        ([CONTAINER, *LIMITS, CORES], 0.5),
        ([CONTAINER, CORES], 8),
        ([CONTAINER, rising(USAGE, 0.4, metrics_path="/metrics/resource", **KUBELET, **API), *QUOTA], 0.5),
        ([*(rising(USAGE, 0.2, cpu=cpu, **KUBELET, **OLD_API) for cpu in ("cpu00", "cpu01")), CORES], 8),
    ],
)
def test_a_container_counts_once_against_its_limit(series, servers):
    (container,) = analyzed(series)["resources"].values()
    assert (container["servers"], container["U"]) == approx((servers, 0.4 / servers))


@pytest.mark.parametrize("step", [1, 5, 14, 15, 60])
def test_a_saved_reply_may_have_steps_shorter_than_its_scrapes_and_run_on_past_the_last(tmp_path, step):
    times = range(0, 3600 + 300, step)
    busy = [[FIRST + time, str(0.8 * (min(time, 3600) // 15 * 15))] for time in times]
    reply = [{"metric": {"__name__": "node_disk_io_time_seconds_total", "device": "sda", **NODE}, "values": busy}]
    disk = opana.analyze(write(tmp_path, reply, "disk.json")).to_dict()["resources"]["sda"]
    assert (disk["U"], disk["T"]) == (approx(0.8, rel=0.005), approx(3600, rel=0.02))
