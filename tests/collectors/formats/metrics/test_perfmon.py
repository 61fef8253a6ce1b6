import pytest
from pytest import approx

import opana
from tests.support.metrics import analyzed

ZONE = "(PDH-CSV 4.0) (Eastern Standard Time)(300)"


def perfmon(counters: dict, first=" ", zone=ZONE) -> str:
    rows = [[zone, *(rf"\\SQL1\{name}" for name in counters)], ["02/03/2025 09:00:00.000", *[first] * len(counters)]]
    rows += [[f"02/03/2025 09:00:{second}.000", *counters.values()] for second in (15, 30)]
    return "\n".join(",".join(f'"{cell}"' for cell in row) for row in rows)


def test_a_disk_is_busy_when_it_is_not_idle_whatever_its_disk_time(tmp_path):
    counters = {r"PhysicalDisk(1 E:)\% Disk Time": 250, r"PhysicalDisk(1 E:)\% Idle Time": 40}
    counters |= {r"PhysicalDisk(1 E:)\Disk Transfers/sec": 100, r"PhysicalDisk(_Total)\% Idle Time": 40}
    result = analyzed(tmp_path, perfmon(counters | {r"LogicalDisk(E:)\% Idle Time": 40}))
    (disk,) = result["resources"].values()
    assert (disk["T"], disk["U"], disk["Q"], disk["S"]) == approx((30, 0.6, 2.5, 0.006))
    assert result["start"] == "2025-02-03T14:00:00+00:00"


def test_a_percent_sign_that_a_spreadsheet_added_changes_nothing(tmp_path):
    assert analyzed(tmp_path, perfmon({r"Processor(0)\% Processor Time": "30%"}))["resources"]["cpu"]["U"] == 0.3


def test_idle_time_over_100_is_idle(tmp_path):
    assert analyzed(tmp_path, perfmon({r"PhysicalDisk(0 C:)\% Idle Time": 100.4}))["resources"]["0 C:"]["U"] == 0


@pytest.mark.parametrize(
    ("percents", "busy", "servers"),
    [
        ({"0": 20, "1": 60, "_Total": 40}, 0.4, 2),
        ({"_Total": 40}, 0.4, None),
        ({"0": 90, "_Total": 40}, 0.4, None),
        ({"2": 10, "3": 30}, 0.2, 2),
    ],
)
@pytest.mark.parametrize("name", [r"Processor({})\% Processor Time", r"Prozessor({})\Prozessorzeit (%)"])
def test_the_total_does_not_count_as_a_processor(tmp_path, name, percents, busy, servers):
    cpu = analyzed(tmp_path, perfmon({name.format(key): value for key, value in percents.items()}))["resources"]["cpu"]
    assert (cpu["U"], cpu["servers"]) == (approx(busy), servers)


def test_processes_alone_give_the_processors_through_the_idle_one(tmp_path):
    percents = {"Idle": 600, "sqlservr": 198, "_Total": 800}
    text = perfmon({rf"Process({name})\% Processor Time": value for name, value in percents.items()})
    cpu = analyzed(tmp_path, text)["resources"]["cpu"]
    assert (cpu["U"], cpu["servers"]) == approx((0.25, 8))


def test_typeperf_has_no_zone_no_blank_row_and_remarks_at_its_end(tmp_path):
    text = perfmon({r"Processor(_Total)\% Processor Time": 30}, first=60, zone="(PDH-CSV 4.0)")
    result = analyzed(tmp_path, f"{text}\nExiting, please wait...\nThe command completed successfully.", tz="+01:00")
    assert (result["resources"]["cpu"]["U"], result["inputs"][0]["skipped"]) == approx((0.4, 0))
    assert result["end"] == "2025-02-03T08:00:30+00:00"


def test_a_counter_in_an_unknown_language_can_be_named(tmp_path):
    text = perfmon({r"Suoritin(_Total)\Suoritinaika": 35})
    with pytest.raises(opana.OpanaError, match="--column cpu="):
        analyzed(tmp_path, text)
    result = analyzed(tmp_path, text, column={"cpu": r"\\SQL1\Suoritin(_Total)\Suoritinaika"})
    assert result["resources"]["cpu"]["U"] == approx(0.35)


def test_perfmon_with_only_user_and_privileged_time(tmp_path):
    text = r"""
        "(PDH-CSV 4.0)","\\H\Processor(_Total)\% User Time","\\H\Processor(_Total)\% Privileged Time"
        "03/21/2024 10:00:00.000"," "," "
        "03/21/2024 10:00:05.000","25","5"
    """
    assert analyzed(tmp_path, text)["resources"]["cpu"]["U"] == approx(0.3)
