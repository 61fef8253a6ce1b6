"""The JSON of `sadf -j`, `iostat -o JSON` and `mpstat -o JSON`, which some versions leave malformed."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from datetime import UTC
from itertools import pairwise
from typing import Any

from opana.base.errors import OpanaError
from opana.collectors.counting.parsed import Parsed
from opana.collectors.formats.metrics.sysstat.clocks import DATE, DateReader, ReportStamps, zone_named
from opana.collectors.formats.metrics.sysstat.columns import Row, cpu_shares, disk_reading, processor_number, to_row
from opana.collectors.formats.metrics.sysstat.reports import SysstatReport, report_pieces
from opana.collectors.io.json_text import check_json_depth
from opana.collectors.io.line_counts import LineCounter
from opana.collectors.io.source import Source
from opana.collectors.options import ReadOptions
from opana.counters.schema import ANY

_LOCALE_DECIMAL = re.compile(r'("\s?:\s*\d+),(\d+)')
_DATES = re.compile(rf'"(?:date|timestamp)"\s*:\s*"({DATE})')
_STATISTICS = re.compile(r'"statistics"\s*:\s*\[')
_FACT = re.compile(r'"(nodename|number-of-cpus|date)"\s*:\s*"?([^",}\n]*)')
_BETWEEN = re.compile(r"[\s,]*")
_LABELS = ("cpu", "disk_device", "disk-device")


def read(source: Source, options: ReadOptions) -> Iterator[Parsed]:
    data = source.document()
    text = _LOCALE_DECIMAL.sub(r"\1.\2", data.decode())
    stamps, tally = ReportStamps(DateReader(_DATES.findall(text), options), options.zone), LineCounter()
    reports: list[SysstatReport] = []
    # Each run is read apart, and report by report, so that one left unclosed loses only its last.
    parts = _STATISTICS.split(text)
    line = 1
    for before, run in pairwise(parts):
        line += before.count("\n")
        check_json_depth(run.encode(), source.name, line)
        try:
            # A tool that rewrote the file may have put the host's facts last.
            facts = dict(_FACT.findall(before[-2000:]) or _FACT.findall(run[-2000:]))
            reports += _run_reports(facts, run, line, stamps, tally)
        except OpanaError as error:
            raise error.at(source.name, line) from None
    if not reports and _LOCALE_DECIMAL.search(data.decode()):
        cause = "this piece of sysstat's JSON has its locale's decimal commas, and no list of statistics"
        raise OpanaError(cause, "Give the whole output, best written with LC_ALL=C.", path=source.name)
    yield from report_pieces(reports, stamps, tally, source.name, options, "`iostat -xt -o JSON 5 120`")


def _run_reports(
    facts: Mapping[str, str], run: str, line: int, stamps: ReportStamps, tally: LineCounter
) -> list[SysstatReport]:
    count = facts.get("number-of-cpus", "").strip().removesuffix(".0")
    installed = float(count) if re.fullmatch(r"[1-9][0-9]{0,5}", count) else math.nan
    stamps.begin_run(facts.get("date") if re.fullmatch(DATE, facts.get("date", "")) else None)
    reports: list[SysstatReport] = []
    at, decoder, is_first = 0, json.JSONDecoder(), True
    while run.startswith("{", at := _skip_between(run, at)):
        report, start = SysstatReport(facts.get("nodename", ANY), installed, opens_run=is_first), at
        try:
            entry, at = decoder.raw_decode(run, start)
            _fill(report, entry, stamps)
        except (ValueError, TypeError, KeyError, AttributeError):
            number = tally.first_skipped[0] if tally.first_skipped else line + run.count("\n", 0, start)
            tally.skip(number, " ".join(run[start : start + 200].split()))
            if at == start:  # The JSON itself is broken, so every report after this one is lost too.
                tally.skipped += max(run.count('"timestamp"', start) - 1, 0)
                break
        else:
            # Only iostat opens with averages since boot. With -y, it leaves a comma in their place in some versions.
            is_iostat = "cpu-load" not in entry and report.length is None
            report.since_boot = is_first and is_iostat and "," not in run[:start]
            reports.append(report)
            tally.records += 1
        is_first = False
    if len(reports) == 1 and reports[0].processors and reports[0].length is None and reports[0].disks is None:
        reports[0].since_boot = True  # As mpstat prints when it is given no interval.
    return reports


def _skip_between(text: str, at: int) -> int:
    match = _BETWEEN.match(text, at)
    return match.end() if match else at


def _fill(report: SysstatReport, entry: Mapping[str, Any], stamps: ReportStamps) -> None:
    stamp = entry.get("timestamp")
    if isinstance(stamp, dict):
        zone, report.length = stamps.zone, to_row({"interval": str(stamp["interval"])})["interval"]
        stamps.zone = UTC if stamp.get("utc") == 1 else zone_named(stamp.get("tz", "")) or zone
        stamp = f"{stamp['date']} {stamp['time'].replace('-', ':')}"
    if stamp is not None and (stamped := stamps.split(stamp)):
        report.moment = stamped[0]
    for load in entry.get("cpu-load") or entry.get("cpu-load-all") or filter(None, [entry.get("avg-cpu")]):
        report.processors[processor_number(str(load.get("cpu", "all")))] = cpu_shares(_row(load))
    if "queue" in entry:
        report.runnable = _row(entry["queue"]).get("runq-sz", math.nan)
    if "disk" in entry:
        report.disks = {str(d.get("disk_device") or d["disk-device"]): disk_reading(_row(d)) for d in entry["disk"]}


def _row(fields: Mapping[str, Any]) -> Row:
    numbers = {name: value for name, value in fields.items() if name not in _LABELS and isinstance(value, int | float)}
    return to_row({name.lower().removesuffix("-percent"): str(value) for name, value in numbers.items()})
