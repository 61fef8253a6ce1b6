"""Counters typed by hand."""

import pytest

import opana
from tests.support.metrics import write


@pytest.mark.parametrize(
    "text",
    [
        "resource,V,S,U\ndirectory,10,0.005,0.8",
        "Resource;v;S (ms);U %\ndirectory;10;5;80",
        "resource;V;S;U\ndirectory;10;0,005;0,8",
        "resource, visits, service time, utilization, Q, R\ndirectory, 10, 5ms, 80%, -",
        "Airline\n\nresource\tV\tS\tU\n\ndirectory\t10\t5 ms\t0.8\n\t\t\t",
        "| resource | V | S | U |\n|---|---|---|---|\n| directory | 10 | 0.005 | 0.8 |",
    ],
)
def test_however_it_is_typed(tmp_path, text):
    assert opana.read(write(tmp_path, text)).stated == {"directory": {"V": 10, "S": 0.005, "U": 0.8}}


def test_the_system_row_hosts_and_units_of_time_and_rate(tmp_path):
    text = "host,resource,T,X,B,servers,note\n,System,1h,120/min\nweb,cpu,,,30 min,4,new"
    counters = opana.read(write(tmp_path, text))
    assert counters.stated == {"system": {"T": 3600, "X": 2}, "web/cpu": {"B": 1800, "servers": 4}}
    assert [warning.code for warning in counters.warnings] == ["unused-columns"]


@pytest.mark.parametrize(
    ("row", "said"),
    [
        ("disk,80,", "more than fully busy"),
        ("disk,-0.1,", "U cannot be"),
        ("disk,high,", "U cannot be 'high'"),
        ("disk,0,5,2", "more cells than the header"),
        ("cpu,0.3,", "second row"),
        (",0.3,", "names no resource"),
        ("disk,0.3,0", "servers cannot be 0"),
    ],
)
def test_a_bad_row_is_an_error_with_its_line(tmp_path, row, said):
    with pytest.raises(opana.OpanaError, match=f"line 3: .*{said}"):
        opana.read(write(tmp_path, f"resource,U,servers\ncpu,0.5,2\n{row}"))
