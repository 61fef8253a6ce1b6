import pytest

from opana import OpanaError
from opana.base.units import parse_duration, parse_share, parse_sweep


@pytest.mark.parametrize(("text", "seconds"), [("50ms", 0.05), ("2m", 120), ("90d", 7_776_000), ("1.5", 1.5), (2, 2)])
def test_durations(text, seconds):
    assert parse_duration(text, "--think") == seconds


@pytest.mark.parametrize("value", ["", "fast", "-1s", "nan", "1e999", "5 parsecs", "1,5", True, None, float("inf")])
def test_what_is_no_duration_names_the_flag(value):
    with pytest.raises(OpanaError, match="--think"):
        parse_duration(value, "--think")


def test_sweeps_and_shares():
    assert parse_sweep("5,10:30:10", "--rate") == [5, 10, 20, 30]
    assert parse_sweep("0.1:0.3:0.1", "--scale") == [0.1, 0.2, 0.3]
    assert parse_share("70%", "--slo") == 0.7
    for text, message in [("1:1e12", "100,000"), ("1,000", "comma inside"), ("0.1:0.5", "no step")]:
        with pytest.raises(OpanaError, match=message):
            parse_sweep(text, "--users")
