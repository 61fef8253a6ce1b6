"""What the installed sysstat writes, read in each of its forms and held against its own averages."""

import os
import shutil
import subprocess

import pytest
from pytest import approx

import opana

pytestmark = [pytest.mark.live, pytest.mark.skipif(not shutil.which("sar"), reason="sysstat is not installed")]


def run(command, output, **environment):
    environment = {"PATH": os.environ["PATH"], "LC_ALL": "C", "TZ": "UTC", **environment}
    with output.open("wb") as stream:
        subprocess.run(command, stdout=stream, env=environment, check=True, timeout=60)
    return output


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    stored = tmp_path_factory.mktemp("sysstat") / "sa01"
    report = run(["sar", "-u", "-o", stored, "1", "3"], stored.with_name("live.txt"))
    user, nice, system = map(float, report.read_text().splitlines()[-1].split()[2:5])
    return stored, report, (user + nice + system) / 100


@pytest.mark.parametrize(
    "command",
    [
        "sar -A -f {}",
        "sar -u ALL -P ALL -d -p -f {}",
        "sar -u -d --human -f {}",
        "sadf -d {} -- -u -P ALL -d -q",
        "sadf -dh -U {} -- -u -P ALL",
        "sadf -j {} -- -u -d",
    ],
)
def test_every_form_of_one_recording_gives_sars_own_average(recorded, tmp_path, command):
    stored, report, busy = recorded
    result = opana.analyze(run(command.format(stored).split(), tmp_path / "out"), date_order="mdy").to_dict()
    cpu = result["resources"]["cpu"]
    assert (cpu["U"], cpu["servers"]) == approx((busy, os.cpu_count()), abs=0.03)
    assert (result["end"], result["inputs"][0]["skipped"]) == (opana.analyze(report).to_dict()["end"], 0)


def test_the_binary_file_is_read_through_sadf(recorded):
    stored, _, busy = recorded
    assert opana.analyze(stored).to_dict()["resources"]["cpu"]["U"] == approx(busy, abs=0.03)


def test_the_binary_file_without_sadf_says_how_to_convert_it(recorded, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(opana.OpanaError, match="sadf -d"):
        opana.read(recorded[0])


@pytest.mark.parametrize("command", ["mpstat -P ALL 1 1", "mpstat -o JSON 1 2", "iostat -xt 1 2", "vmstat -t 1 2"])
def test_the_other_tools(tmp_path, command):
    if not shutil.which(command.split()[0]):
        pytest.skip(f"{command.split()[0]} is not installed")
    result = opana.analyze(run(command.split(), tmp_path / "out", S_TIME_FORMAT="ISO")).to_dict()
    assert 1 <= result["resources"]["cpu"]["T"] <= 4
    assert result["inputs"][0]["skipped"] == 0
