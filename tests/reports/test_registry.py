"""The table of outputs."""

import pytest

import opana
from opana.api.results import render
from opana.reports.registry import OUTPUTS
from tests.support.reports import single_server


@pytest.mark.parametrize("output", OUTPUTS)
def test_every_output_names_the_bottleneck(output):
    model = single_server() | {"stations": {"orders_db": {"demand": "10ms"}}}
    assert "orders_db" in render(opana.forecast(model), output)
