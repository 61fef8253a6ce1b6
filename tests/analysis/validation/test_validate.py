import numpy as np
import pytest

import opana
from opana.analysis.validation.tolerances import DEFAULT_TOLERANCES, parse_tolerances
from opana.cli.main import main
from tests.support.served import served

LIGHT = np.tile([15.0, 30, 45, 25], 12)


def test_a_steady_system_predicts_its_own_heaviest_windows():
    result = opana.validate(served(0, rates=np.tile([15.0, 30, 45, 80], 15)))
    (trial,) = result.trials
    assert result.passed
    assert (result.fitted_throughput, trial.rate) == pytest.approx((30, 80), rel=0.05)
    assert {each.quantity for each in trial.comparisons} == {"throughput", "utilization", "response_time", "p95"}


def test_each_level_of_another_measurement_is_a_trial():
    result = opana.validate(served(1, rates=LIGHT), against=served(2, rates=np.repeat([50.0, 80], 30)))
    assert [trial.rate for trial in result.trials] == pytest.approx([50, 80], rel=0.05)


def test_a_slower_release_fails_and_a_wide_tolerance_lets_it_pass(tmp_path, capsys):
    names = [str(tmp_path / name) for name in ("model.toml", "requests.parquet", "cpu.parquet")]
    opana.fit(served(1, rates=LIGHT)).model.save(names[0])
    slower = served(2, rates=np.full(30, 40.0), cost=lambda moment, rate: 1.6)
    slower.where(slower.has("kind", "system")).save(names[1])
    slower.where(slower.has("kind", "cpu")).save(names[2])
    command = ["validate", names[0], "--against", *names[1:]]
    assert main(command) == 1
    assert "cpu utilization" in capsys.readouterr().out
    assert main([*command, "--tolerance", "90%"]) == 0


def test_a_flat_load_says_that_it_tests_little():
    assert "flat-load" in [warning.code for warning in opana.validate(served(3, rates=np.full(60, 80.0))).warnings]


def test_a_model_needs_something_to_be_compared_with():
    with pytest.raises(opana.OpanaError, match="--against"):
        opana.validate("samples/airline.toml")


def test_tolerances():
    assert parse_tolerances(["R=10%", "0.5"]) == dict.fromkeys(DEFAULT_TOLERANCES, 0.5) | {"response_time": 0.1}
    with pytest.raises(opana.OpanaError, match="throughput"):
        parse_tolerances("thruput=1%")


def test_a_table_of_levels_that_follows_the_scalability_law(tmp_path):
    rows = (f"{n},{100 * n / (1 + 0.02 * (n - 1) + 0.0005 * n * (n - 1))}\n" for n in (1, 4, 8, 16, 32, 48, 80, 120))
    (table := tmp_path / "levels.csv").write_text("users,throughput\n" + "".join(rows))
    result = opana.validate(table, tolerance="1%")
    assert [trial.users for trial in result.trials] == [80, 120]
    assert result.passed
