import gzip
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest

import opana
from opana.counters.counters import Counters
from opana.counters.rows import make_rows
from tests.support.served import EPOCH, device, request_table


def nginx(first, count, hours=0):
    zone = timezone(timedelta(hours=hours))
    stamps = (datetime.fromtimestamp(EPOCH + first + second, zone) for second in range(count))
    return "".join(
        f'10.0.0.1 - - [{t:%d/%b/%Y:%H:%M:%S %z}] "GET /a HTTP/1.1" 200 5 "-" "x" rt=0.010\n' for t in stamps
    )


def sar(hour, host="box"):
    rows = "".join(f"{hour:02}:0{m}:00  all  25.00  0.00  0.00  0.00  0.00  75.00\n" for m in (1, 2))
    header = f"{hour:02}:00:00  CPU  %user  %nice  %system  %iowait  %steal  %idle\n"
    return f"Linux 6.1.0 ({host}) \t2026-01-01 \t_x86_64_\t(2 CPU)\n\n{header}{rows}"


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(name, text):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(gzip.compress(text.encode()) if name.endswith(".gz") else text.encode())
        return name

    return write


@pytest.mark.parametrize("inputs", [["logs"], ["logs/access*"], ["logs", "logs/access.log"]])
def test_rotated_files_continue_one_another(write, inputs):
    write("logs/access.log", nginx(60, 60))
    write("logs/access.log.1.gz", nginx(0, 60))
    assert opana.analyze(inputs).system.C == 120


def test_a_folder_may_hold_other_files(write):
    write("logs/access.log", nginx(0, 60))
    write("logs/notes.txt", "Remember to rotate these.\n")
    assert "notes.txt" in next(w.seen for w in opana.analyze("logs").warnings if w.code == "files-passed-over")
    with pytest.raises(opana.OpanaError, match=r"notes\.txt, line 1: the format is unknown.*--format"):
        opana.read("logs/notes.txt")


def test_the_period_is_what_all_inputs_cover():
    log = request_table(np.arange(100), np.full(100, 0.5))
    result = opana.analyze(log, device([40, 60, 80], servers=1, B=[2.0, 6.0]))
    assert (result.system.T, result.system.C, result.resources["cpu"].D) == pytest.approx((40, 40, 0.2))


def test_stamps_with_no_zone_take_the_offset_that_the_log_states(write):
    assert opana.analyze(write("a.log", nginx(0, 120, hours=2)), write("sar.txt", sar(2))).resources["cpu"].U == 0.25


def test_inputs_that_miss_each_other_name_the_offset(write):
    inputs = write("a.log", nginx(0, 120)), write("sar.txt", sar(5))
    with pytest.raises(opana.OpanaError, match=r"do not overlap.*--tz sar\.txt=\+05:00"):
        opana.read(inputs)
    for zone in ("sar.txt=+05:00", "Asia/Karachi"):
        assert opana.analyze(inputs, tz=zone).bottleneck == "cpu"


def test_since_and_until(write):
    log = write("a.log", nginx(0, 120, hours=2))
    assert opana.analyze(log, since="2026-01-01T02:00:30", until="2026-01-01T00:01:00Z").system.C == 30
    with pytest.raises(opana.OpanaError, match="inputs cover 2026-01-01"):
        opana.read(log, since="1h")


def test_skipped_lines_are_counted_and_the_first_is_shown(write):
    result = opana.analyze(write("a.log", nginx(0, 5) + "\x1b[2Jjunk\n" + nginx(5, 5)))
    assert (result.inputs[0].records, result.inputs[0].skipped) == (10, 1)
    assert r"line 6: '\x1b[2Jjunk'" in next(w.seen for w in result.warnings if w.code == "skipped-lines")


def test_mostly_skipped_lines_are_an_error(write):
    with pytest.raises(opana.OpanaError, match=r"a\.log, line 4: 9 of 12 lines"):
        opana.read(write("a.log", nginx(0, 3) + "junk\n" * 9), format="nginx")


def test_one_host_read_twice_counts_once(write):
    result = opana.analyze(write("one.txt", sar(0)), write("two.txt", sar(0)))
    assert (result.resources["cpu"].U, result.resources["cpu"].T) == (0.25, 120)
    assert {"device-read-twice", "same-content"} <= set(codes(result))


def test_several_hosts_are_named(write):
    assert list(opana.analyze(write("1.txt", sar(0, "a")), write("2.txt", sar(0, "b"))).resources) == ["a/cpu", "b/cpu"]


def test_nameless_files_side_by_side_are_hosts(tmp_path):
    for name, busy in (("web", 1.0), ("db", 7.0)):
        device([0, 10], servers=1, B=busy).save(tmp_path / f"{name}.parquet")
    assert opana.analyze(tmp_path).bottleneck == "db/cpu"


def stampless(*shares):
    edges = np.arange(len(shares) + 1)
    rows = make_rows(edges[:-1], edges[1:], resource="cpu", kind="cpu", values={"busy_share": shares})
    return Counters(rows, timing="rates")


def test_metrics_with_no_stamps_give_ratios_alone():
    result = opana.analyze(stampless(0.2, 0.4))
    assert (result.start, result.resources["cpu"].T, result.resources["cpu"].U) == (None, None, pytest.approx(0.3))


def test_metrics_with_no_stamps_cover_the_log_beside_them():
    result = opana.analyze(request_table(np.arange(100), np.ones(100)), stampless(0.2, 0.4), servers="cpu=2")
    assert (result.resources["cpu"].U, result.resources["cpu"].D) == pytest.approx((0.3, 0.6))
    assert "assumed-same-period" in codes(result)


def test_as_many_stampless_files_as_logs_pair_up_in_order():
    logs = [request_table(first + np.arange(1000) / 10, np.full(1000, 0.01), f"{first}.csv") for first in (5000, 0)]
    result = opana.analyze(logs, stampless(0.8), stampless(0.2), since=EPOCH + 1000)
    assert pytest.approx(0.8) == result.resources["cpu"].U


def test_the_sample_rate_scales_requests_and_not_devices():
    log = request_table(np.arange(100), np.ones(100))
    result = opana.analyze(log, device([0, 100], servers=1, B=50.0), sample_rate="10%")
    assert (result.system.C, result.system.R, result.resources["cpu"].D) == pytest.approx((1000, 1, 0.05))


def test_a_result_stands_for_its_counters():
    counters = device([0, 10], servers=1, B=5.0)
    assert opana.analyze(opana.analyze(counters)).resources["cpu"].U == 0.5


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"servers": "cpus=2"}, "Did you mean 'cpu'"),
        ({"servers": "cpu=0"}, "cannot be 0"),
        ({"servers": "cpu"}, "RESOURCE=N"),
        ({"format": "sarr"}, "Did you mean 'sar'"),
        ({"tz": "Europe/Pariss"}, "Europe/Paris"),
        ({"tz": "other.txt=UTC"}, "no input"),
        ({"classes": "a=("}, "broken pattern"),
        ({"interval": "0"}, "--interval"),
        ({"sample_rate": 10}, "one in a hundred"),
        ({"since": "soon"}, "--since"),
        ({"intervall": 5}, "Did you mean 'interval'"),
    ],
)
def test_bad_flags_say_what_to_write(write, flags, message):
    with pytest.raises(opana.OpanaError, match=message):
        opana.read(write("sar.txt", sar(0)), **flags)


@pytest.mark.parametrize(
    ("name", "message"), [("acess.log", "Did you mean 'access.log'"), ("*.gz", "no file matches"), ("empty", "empty")]
)
def test_inputs_that_are_not_there(write, name, message):
    write("access.log", nginx(0, 1))
    write("empty", "")
    with pytest.raises(opana.OpanaError, match=message):
        opana.read(name)


def test_jobs_beyond_the_servers_are_waiting_and_not_busy():
    log = request_table([0.001, 1.001, 1.001, 9.001], [3, 2, 4, 1], resource=["disk"] * 4)
    busy = [opana.analyze(log, servers={"disk": servers}).resources["disk"].B for servers in (1, 2, 3)]
    assert busy == pytest.approx([6, 8, 10])


def test_metrics_that_count_requests_do_not_double_a_log(write):
    rows = "".join(f"2026-01-01 00:0{minute}:00,1,40%\n" for minute in range(4))
    result = opana.analyze(write("a.log", nginx(0, 120)), write("grafana.csv", f"Time,rps,cpu\n{rows}"))
    assert (result.system.X, result.resources["cpu"].U) == pytest.approx((1, 0.4))
    assert "requests-from-log" in codes(result)
