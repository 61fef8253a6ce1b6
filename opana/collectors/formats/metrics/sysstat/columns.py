"""The columns of sysstat and vmstat across versions, and the CPU and disk readings that a row of them gives."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

Row = Mapping[str, float]

MAX_PROCESSORS = 65_536

# Where guest time has a column beside usr, it has been taken out of usr and nice. Where it has none, it is inside.
_BUSY = ("user", "usr", "us", "nice", "system", "sys", "sy", "irq", "soft", "guest", "gnice", "gu")
_STEAL = ("steal", "st")
_IOWAIT = ("iowait", "wio", "wa")
_IDLE = ("idle", "id")
_OPERATIONS = "rwd"  # Reads, writes and discards: what tps counts.
_KILOBYTES = {
    **dict.fromkeys(["rkb/s", "wkb/s", "kb_read/s", "kb_wrtn/s", "kb/s", "rkb", "wkb"], 1.0),
    **dict.fromkeys(["rmb/s", "wmb/s", "mb_read/s", "mb_wrtn/s", "mb/s"], 1024.0),
    **dict.fromkeys(["rsec/s", "wsec/s", "rd_sec/s", "wr_sec/s", "blk_read/s", "blk_wrtn/s", "sec/s"], 0.5),
    "blks/s": 0.5,
}
_UNIX_NAMES = {"busy": "util", "r+w/s": "tps", "device": "dev"}  # Of sar on Solaris, HP-UX and AIX.
_HUMAN_SIZES = {"b": 1 / 1024, "k": 1.0, "m": 1024.0, "g": 1024.0**2, "t": 1024.0**3}  # --human
_LARGEST = 1e20  # A 64-bit counter that has wrapped.


class CpuShares(NamedTuple):
    """Shares of the processors' time in one interval."""

    busy: float
    steal: float
    iowait: float


class DiskReading(NamedTuple):
    """One disk's means over one interval, as in `DiskSeries`."""

    busy: float
    rate: float
    queue_length: float
    kilobytes: float


def column_names(header: Sequence[str]) -> list[str]:
    """In lower case, and without the percent sign that JSON leaves out."""
    return [name.lower().lstrip("%").rstrip(":") for name in header]


def linux_names(names: list[str]) -> list[str]:
    return [_UNIX_NAMES.get(name, name) for name in names] if "r+w/s" in names else names


def is_cpu_header(names: Sequence[str]) -> bool:
    return any(name in names for name in _IDLE) and any(name in names for name in _BUSY)


def is_disk_header(names: Sequence[str]) -> bool:
    return any(name in names for name in ("tps", "r/s", "w/s", "d/s", "util"))


def table_kind(names: Sequence[str]) -> str | None:
    """Which of sar's tables this header opens: `cpu`, `dev`, `queue`, or None for one of no use here."""
    if is_cpu_header(names) and ("cpu" in names or "node" not in names):
        return "cpu"
    if "dev" in names and is_disk_header(names):
        return "dev"
    # Beside %runocc, the queue is a mean over only the time that it was not empty.
    return "queue" if "runq-sz" in names and "runocc" not in names else None


def processor_number(label: str) -> int | None:
    """None for the row of all processors."""
    label = label.removesuffix(".0")
    if label.lower() in ("all", "-1", "-", "system"):
        return None
    if not 0 <= int(label) < MAX_PROCESSORS:
        raise ValueError(label)
    return int(label)


def parse_cells(cells: Mapping[str, str]) -> Row:
    """Raises ValueError for a cell that is no reading."""
    return {name: _parse_number(cell) for name, cell in cells.items()}


def _parse_number(cell: str) -> float:
    try:
        value = float(cell)
    except ValueError:
        text = cell.replace(",", ".").removesuffix("%").lower()
        value = float(text[:-1]) * _HUMAN_SIZES[text[-1]] if text[-1:] in _HUMAN_SIZES else float(text)
    if not 0 <= value < _LARGEST:
        raise ValueError(cell)
    return value


def cpu_shares(row: Row) -> CpuShares | None:
    """None for a processor that is offline, which older versions print as zeros."""
    busy, steal, iowait = _total(row, _BUSY), _total(row, _STEAL), _total(row, _IOWAIT)
    total = sum(part for part in (busy, steal, iowait, _total(row, _IDLE)) if part > 0)
    if total == 0:
        return None
    if not (80 <= total <= 120 and busy >= 0):
        raise ValueError("the shares do not add up")
    return CpuShares(min(busy / 100, 1.0), steal / 100, iowait / 100)


def disk_reading(row: Row) -> DiskReading:
    rate = row.get("tps", _total(row, [f"{kind}/s" for kind in _OPERATIONS]))
    waits = [row[f"{k}/s"] * row[f"{k}_await"] for k in _OPERATIONS if f"{k}/s" in row and f"{k}_await" in row]
    # The queue column has two decimals, and some kernels leave it at 0. Little's law gives it from the waits.
    wait = _total(row, ["await", "avwait", "avserv"])
    milliseconds = rate * wait if wait >= 0 else sum(waits) if waits else math.nan
    queue_length = _total(row, ["aqu-sz", "avgqu-sz"]) if math.isnan(milliseconds) else milliseconds / 1000
    kilobytes = sum(value * _KILOBYTES[name] for name, value in row.items() if name in _KILOBYTES)
    return DiskReading(row.get("util", math.nan) / 100, rate, queue_length, kilobytes)


def _total(row: Row, names: Sequence[str]) -> float:
    found = [row[name] for name in names if name in row]
    return sum(found) if found else math.nan
