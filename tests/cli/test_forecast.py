"""`opana forecast` on model files."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import opana
from opana.cli.main import main

AIRLINE = "samples/airline.toml"


@pytest.mark.parametrize("sample", sorted(Path("samples").glob("*.toml")), ids=lambda path: path.stem)
def test_the_json_of_each_sample_is_what_python_gives(capsys, sample):
    assert main(["forecast", str(sample), "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == opana.forecast(sample).to_dict()


def test_the_verdict_comes_first_and_says_when_the_bottleneck_moves(capsys):
    assert main(["forecast", AIRLINE, "--set", "stations.data.demand=20ms", "--set", "stations.cpu.servers=2"]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "moves from data to directory" in text[: text.index("Stations")]


@pytest.mark.parametrize(("objective", "status"), [("mean=3s", 0), ("mean=2s", 1), ("p99.9=1s", 1), ("quick", 2)])
def test_an_objective_sets_the_exit_status(objective, status):
    assert main(["forecast", AIRLINE, "--slo", objective]) == status


def test_the_changed_model_is_saved_and_never_over_its_input(tmp_path):
    saved = str(tmp_path / "faster.jmva")
    assert main(["forecast", AIRLINE, "--set", "stations.data.demand=40ms", "-o", saved]) == 0
    assert opana.forecast(saved).max_throughput == pytest.approx(20)
    assert main(["forecast", saved, "-o", saved]) == 2


def test_a_small_forecast_loads_no_heavy_library():
    script = f"import sys; from opana.cli.main import main; main(['forecast', {AIRLINE!r}]); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "numpy" in loaded
    assert not {"numba", "scipy", "pandas", "pyarrow", "matplotlib"}.intersection(loaded)
