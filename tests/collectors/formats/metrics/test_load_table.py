"""Tables of throughput against load."""

from pytest import approx

import opana
from tests.support.metrics import codes, write


def test_each_load_level_is_a_window(tmp_path):
    counters = opana.read(write(tmp_path, "Users,Throughput (req/min),latency_ms\n1,600,100\n8,2400,200\n9,,"))
    assert (counters.timing, counters.origins[0].skipped) == ("rates", 1)
    assert [counters[name].tolist() for name in ("user_time", "C", "W")] == [[1, 8], [10, 40], approx([1, 8])]


def test_processors_as_the_load_are_said_to_be_so(tmp_path):
    assert "size-as-load" in codes(opana.analyze(write(tmp_path, "nodes,tps\n1,50\n2,90")).to_dict())
