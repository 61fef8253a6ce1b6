"""`opana measure` on this machine. Other work may be going on, so only the measured processes' times are compared."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from http.client import HTTPConnection
from pathlib import Path

import psutil
import pytest

import opana
from opana.cli.main import main

pytestmark = [pytest.mark.live, pytest.mark.skipif(sys.platform != "linux", reason="needs signals and /proc")]

SERVER = Path(__file__).parents[1] / "support" / "busy_server.py"
PATIENCE = 120


@contextmanager
def running(*words, **options):
    with subprocess.Popen(list(map(str, words)), stdout=subprocess.PIPE, text=True, **options) as child:
        try:
            yield child
        finally:
            child.kill()


def measuring(*flags, **options):
    return running(sys.executable, "-c", "from opana.cli.main import run; run()", "measure", *flags, **options)


def wait_for_samples(output, count):
    journal, deadline = Path(f"{output}.journal"), time.monotonic() + PATIENCE
    while not journal.exists() or journal.read_text().count('"sample"') < count:
        assert time.monotonic() < deadline
        time.sleep(0.05)


def get(port, path):
    connection = HTTPConnection("127.0.0.1", port, timeout=PATIENCE)
    try:
        connection.request("GET", path)
        return float(connection.getresponse().read())
    finally:
        connection.close()


def test_a_real_servers_demand_is_recovered_through_a_rotation_of_its_log(tmp_path):
    log, output, requests = tmp_path / "access.log", tmp_path / "run.parquet", 120
    with running(sys.executable, SERVER, log, 10) as server:
        port = int(server.stdout.readline())
        before = get(port, "/warm")
        with measuring("--pid", server.pid, "--log", log, "-o", output, "--duration", 600, "--json") as measure:
            wait_for_samples(output, 1)
            for number in range(requests):
                if number == requests // 2:
                    log.rename(log.with_suffix(".1"))
                after = get(port, f"/items/{number}")
                time.sleep(0.015)
            measure.send_signal(signal.SIGINT)
            result = json.loads(measure.communicate(timeout=PATIENCE)[0])
        own = result["resources"][psutil.Process(server.pid).name()]
    assert measure.returncode == 0
    assert result["classes"]["GET /items/:id"]["C"] == result["system"]["C"] == requests
    assert own["D"] == pytest.approx((after - before) / requests, rel=0.15)
    assert result["resources"]["cpu"]["D"] > 0.85 * own["D"]
    assert pytest.approx(result["system"]["X"]) == opana.analyze(output).system.X


@pytest.mark.parametrize("number", [signal.SIGTERM, getattr(signal, "SIGKILL", None)])
def test_a_signal_leaves_one_file_with_what_was_gathered(tmp_path, number):
    output = tmp_path / "run.parquet"
    with measuring("-o", output, "--interval", "1m") as measure:
        wait_for_samples(output, 2)
        sampled = time.time()
        measure.send_signal(number)
        report = measure.communicate(timeout=PATIENCE)[0]
    (left,) = tmp_path.iterdir()
    if number == signal.SIGTERM:
        assert (measure.returncode, left, "cpu" in report) == (0, output, True)
    analysis = opana.analyze(left)
    assert analysis.end.timestamp() > sampled - 2
    assert 0 <= analysis.resources["cpu"].U <= 1.001


def test_a_command_is_measured_with_its_children_and_its_output_stays_off_the_result(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    work = "import time\nwhile time.process_time() < 0.3: sum(range(1000))\nprint('done')"
    assert (
        main(["measure", "--json", "--", "sh", "-c", '"$0" -c "$1"; "$0" -c "$1"; exit 3', sys.executable, work]) == 0
    )
    out, err = capfd.readouterr()
    result = json.loads(out)
    assert result["resources"]["sh"]["B"] == pytest.approx(0.6, rel=0.15)
    assert "command-failed" in [warning["code"] for warning in result["warnings"]]
    assert err.count("done\n") == 2
    assert re.fullmatch(r"opana-\d{8}-\d{6}\.parquet", *(path.name for path in tmp_path.iterdir()))


def test_a_command_that_outlasts_the_duration_is_ended_with_its_children(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = opana.measure(duration="1s", command="sh -c 'sleep 60 & echo $! > pid; wait'")
    assert result.resources["sh"].U < 0.2
    assert [path.name for path in tmp_path.iterdir()] == ["pid"]
    with suppress(psutil.NoSuchProcess):
        assert psutil.Process(int(Path("pid").read_text())).status() == psutil.STATUS_ZOMBIE


def test_a_terminal_gets_a_live_view_and_a_pipe_none(tmp_path, capfd):
    ours, theirs = os.openpty()
    output, terminal = tmp_path / "run.parquet", {"stderr": theirs, "env": os.environ | {"TERM": "xterm"}}
    with measuring("-o", output, "--duration", "10m", **terminal):
        os.close(theirs)
        wait_for_samples(output, 2)
        assert re.search(r"Measuring \[.* of 10 min.*\s+cpu +\[[# ]+\] +\d+% busy", os.read(ours, 4096).decode())
    os.close(ours)
    assert main(["measure", "--duration", "0.6", "--interval", "0.1", "-o", str(output)]) == 0
    assert "\x1b" not in "".join(capfd.readouterr())


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["-o", "nowhere/run.parquet"], "cannot write"),
        (["--log", "notes.txt", "-o", "notes.txt"], "would be lost"),
        (["--log", "notes.txt"], "format is unknown"),
        (["--log", "missing.log"], "cannot follow"),
        (["--pid", "1", "--process", "nginx"], "only one"),
        (["--cgroup", "no/such/group"], "not a cgroup"),
        (["--interval", "1ms"], "too short"),
        (["--duration", "1y"], "limit"),
        (["--", "./missing"], "cannot run"),
    ],
)
def test_bad_usage_is_refused_before_sampling_and_leaves_no_file(tmp_path, monkeypatch, capsys, flags, cause):
    monkeypatch.chdir(tmp_path)
    Path("notes.txt").write_text("Nothing like a request here.\n" * 50)
    assert main(["measure", *flags]) == 2
    assert cause in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_a_mistake_found_after_sampling_keeps_the_samples(tmp_path):
    with pytest.raises(opana.OpanaError, match=r"run\.parquet\.journal"):
        opana.measure(duration=0.3, servers={"cpus": 4}, output=tmp_path / "run.parquet")
    assert opana.analyze(tmp_path / "run.parquet.journal", servers={"cpu": 4}).resources["cpu"].servers == 4
