"""Other systems' and locales' reports, and those that scripts have stamped, filtered or wrapped."""

import pytest
from pytest import approx

from tests.support.metrics import analyzed

BANNER = "Linux 5.4.0 (h) 2024-03-01 _x86_64_ (2 CPU)\n"
CPU = "CPU %user %nice %system %iowait %steal %idle"
DISKS = "DEV tps rkB/s wkB/s await %util"
VMSTAT = "r b swpd free buff cache si so bi bo in cs us sy id wa st"
BUSY = (1, 20, 40)  # The first is since boot.


def cpu(busy):
    return f"all {busy}.00 0.00 0.00 0.00 0.00 {100 - busy}.00"


def vmstat(busy):
    return f"1 0 0 900 10 90 0 0 5 5 {busy * 50} 70 {busy} 0 {100 - busy} 0 0"


def iostat(busy):
    return ["Device r/s w/s await %util", f"sda {busy}.00 0.00 10.00 {busy}.00", ""]


def test_a_row_of_nan_is_skipped_and_its_table_goes_on(tmp_path):
    rows = f"10:00:00 {CPU}\n10:01:00 {cpu(10)}\n10:02:00 all{' nan' * 6}\n10:03:00 {cpu(30)}"
    result = analyzed(tmp_path, BANNER + rows)
    assert (result["resources"]["cpu"]["U"], result["inputs"][0]["skipped"]) == (approx(0.2), 1)


def test_a_row_after_a_cut_does_not_stand_for_the_hours_cut_out(tmp_path):
    rows = f"10:00:00 {CPU}\n10:01:00 {cpu(10)}\n...\n18:00:00 {cpu(30)}"
    processors = analyzed(tmp_path, BANNER + rows)["resources"]["cpu"]
    assert (processors["T"], processors["U"]) == approx((120, 0.2))


def test_an_interval_in_which_sar_z_lists_no_disk_is_idle(tmp_path):
    rows = f"10:00:00 {DISKS}\n10:01:00 {DISKS}\n10:02:00 sda 40.00 1.00 1.00 10.00 30.00"
    disk = analyzed(tmp_path, BANNER + rows)["resources"]["sda"]
    assert (disk["T"], disk["X"], disk["U"]) == approx((120, 20, 0.15))


@pytest.mark.parametrize(
    ("day", "times"),
    [
        ("Friday 01 March 2024", ["12:59:30  IST", "01:00:30  IST"]),
        ("Friday, March 01, 2024", ["12:59:30 PM", "01:00:30 PM"]),
        ("2024-03-01", ["12:59:30 μμ", "01:00:30 μμ"]),
        ("03/01/2567", ["12:59:30", "13:00:30"]),
    ],
)
def test_a_locales_date_and_clock(tmp_path, day, times):
    result = analyzed(tmp_path, f"Linux 5.4.0 (h) {day} _x86_64_ (2 CPU)\n{times[0]} {CPU}\n{times[1]} {cpu(10)}")
    assert (result["start"][:19], result["end"][:19]) == ("2024-03-01T12:59:30", "2024-03-01T13:00:30")


UNIX_CPU, UNIX_DISKS = "%usr %sys %wio %idle", "device %busy avque r+w/s blks/s avwait avserv"
SOLARIS = f"""
    SunOS box 5.11 11.4 sun4v 03/21/2024
    10:00:00 {UNIX_CPU}
    10:01:00 15 5 0 80
    10:02:00 30 10 10 50
    Average 22 8 5 65
    10:00:00 {UNIX_DISKS}
    10:01:00 nfs1 0 0.0 0 0 0.0 0.0
             sd1 20 0.2 40 9 1.0 4.0
             sd1,a 20 0.2 40 9 1.0 4.0
    10:02:00 nfs1 0 0.0 0 0 0.0 0.0
             sd1 30 0.3 60 9 1.0 4.0
    Average nfs1 0 0.0 0 0 0.0 0.0
             sd1 25 0.2 50 9 1.0 4.0
"""
HP_UX = f"""
    HP-UX box B.11.31 U ia64 03/21/24
    10:00:00 {UNIX_CPU}
             {UNIX_DISKS}
    10:01:00 15 5 0 80
             sd1 20.00 0.50 40 9 1.00 4.00
    10:02:00 30 10 10 50
             sd1 30.00 0.50 60 9 1.00 4.00
"""


@pytest.mark.parametrize("text", [SOLARIS, HP_UX])
def test_sar_of_unix(tmp_path, text):
    result = analyzed(tmp_path, text)
    processors, disk = result["resources"]["cpu"], result["resources"]["sd1"]
    assert (processors["U"], disk["U"], disk["X"], disk["R"]) == approx((0.3, 0.25, 50, 0.005))
    assert (result["start"][:16], result["inputs"][0]["skipped"]) == ("2024-03-21T10:00", 0)
    assert "sd1,a" not in result["resources"]


@pytest.mark.parametrize(
    "row",
    [
        "{row}\t2024-03-01 19:00:0{n} JST",
        "Fri Mar  1 10:00:0{n} UTC 2024 {row}",
        "{row} Fri Mar  1 10:00:0{n} 2024",
        "170928720{n} {row}",
    ],
)
def test_vmstat_with_stamps_of_every_kind(tmp_path, row):
    rows = [row.format(row=vmstat(busy), n=n) for n, busy in enumerate(BUSY)]
    result = analyzed(tmp_path, "\n".join([VMSTAT, *rows]))
    assert (result["start"][:19], result["resources"]["cpu"]["U"]) == ("2024-03-01T10:00:00", approx(0.3))


@pytest.mark.parametrize(
    ("lines", "seconds"),
    [
        ([f"2024-03-01 10:00:0{n} {line}" for n, busy in enumerate(BUSY) for line in iostat(busy)], 2),
        ([iostat(0)[0], *(iostat(busy)[1] for busy in BUSY)], None),
        (["Fri Mar  1 10:00:00 UTC 2024", BANNER, *(line for busy in BUSY for line in iostat(busy))], None),
    ],
)
def test_iostat_through_a_script(tmp_path, lines, seconds):
    disk = analyzed(tmp_path, "\n".join(lines))["resources"]["sda"]
    assert (disk["T"], disk["U"], disk["X"]) == (seconds, approx(0.3), approx(30))


def test_sysstat_json_with_the_hosts_fields_after_its_statistics(tmp_path):
    reports = [{"avg-cpu": {"user": busy, "idle": 100 - busy}} for busy in BUSY]
    result = analyzed(tmp_path, {"sysstat": {"hosts": [{"statistics": reports, "number-of-cpus": 6.0}]}})
    assert (result["resources"]["cpu"]["servers"], result["resources"]["cpu"]["U"]) == approx((6, 0.3))
