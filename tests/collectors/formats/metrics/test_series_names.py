import pytest

from opana.collectors.formats.metrics.series_names import infer_meaning


@pytest.mark.parametrize(
    ("name", "role"),
    [
        ("CPU Usage", "cpu"),
        ("cpu_usage_idle", "idle"),
        ("System - Processes executing in kernel mode", "system"),
        ('{instance="a:9100", mode="steal"}', "steal"),
        ("system.cpu.utilization", "cpu"),
        ("cpu_cores", "servers"),
        ("requests/min", "throughput"),
        ("RequestCount", "requests"),
        ("request_latency_ms", "response_time"),
        ("sda %util", "utilization"),
        ("p95 latency", None),
        ("max cpu", None),
        ("cpu_time", None),
        ("memory utilization", None),
        ("disk utilization", None),
        ("load average", None),
        ("2xx requests", None),
    ],
)
def test_names(name, role):
    assert getattr(infer_meaning(name), "role", None) == role
