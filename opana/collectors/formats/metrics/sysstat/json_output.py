"""Parser for the JSON of `sadf -j`, `iostat -o JSON` and `mpstat -o JSON`, which some versions leave malformed."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from datetime import UTC
from itertools import pairwise
from typing import Any

from opana.base.errors import OpanaError
from opana.collectors.counting.parsed import ParsedItem
from opana.collectors.formats.metrics.sysstat import columns
from opana.collectors.formats.metrics.sysstat.base_parsers import ReportParser, SysstatReport
from opana.collectors.formats.metrics.sysstat.timestamps import DATE, ReportStamps, zone_named
from opana.collectors.io.json_text import check_json_depth
from opana.collectors.io.source import Source
from opana.collectors.options import ReadOptions
from opana.counters.schema import ANY

_LOCALE_DECIMAL = re.compile(r'("\s?:\s*\d+),(\d+)')
_DATES = re.compile(rf'"(?:date|timestamp)"\s*:\s*"({DATE})')
_STATISTICS = re.compile(r'"statistics"\s*:\s*\[')
_HOST_FIELD = re.compile(r'"(nodename|number-of-cpus|date)"\s*:\s*"?([^",}\n]*)')
_NEXT_REPORT = re.compile(r"[\s,]*(?=\{)")
_LABELS = ("cpu", "disk_device", "disk-device")


class _JsonParser(ReportParser):
    command = "`iostat -xt -o JSON 5 120`"

    def parse_run(self, run: str, host_fields: Mapping[str, str], line: int) -> None:
        count = host_fields.get("number-of-cpus", "").strip().removesuffix(".0")
        cpu_count = float(count) if re.fullmatch(r"[1-9][0-9]{0,5}", count) else math.nan
        self.stamps.begin_run(day if re.fullmatch(DATE, day := host_fields.get("date", "")) else None)
        reports: list[SysstatReport] = []
        at, decoder, counter = 0, json.JSONDecoder(), self.line_counter
        while found := _NEXT_REPORT.match(run, at):
            is_first, start = at == 0, found.end()
            report, at = SysstatReport(host_fields.get("nodename", ANY), cpu_count, opens_run=is_first), start
            try:
                entry, at = decoder.raw_decode(run, start)
                _fill_report(report, entry, self.stamps)
            except (ValueError, TypeError, KeyError, AttributeError):
                number = counter.first_skipped[0] if counter.first_skipped else line + run.count("\n", 0, start)
                counter.skip(number, " ".join(run[start : start + 200].split()))
                if at == start:  # The JSON itself is broken, so every report after this one is lost too.
                    counter.skipped += max(run.count('"timestamp"', start) - 1, 0)
                    break
            else:
                # Only iostat opens with averages since boot. With -y, some versions leave a comma in their place.
                is_iostat = "cpu-load" not in entry and report.length is None
                report.since_boot = is_first and is_iostat and "," not in run[:start]
                reports.append(report)
                counter.records += 1
        if len(reports) == 1 and reports[0].processors and reports[0].length is None and reports[0].disks is None:
            reports[0].since_boot = True  # As mpstat prints when it is given no interval.
        self.reports += reports


def read(source: Source, options: ReadOptions) -> Iterator[ParsedItem]:
    text, decimal_commas = _LOCALE_DECIMAL.subn(r"\1.\2", source.document().decode())
    parser, line = _JsonParser(_DATES.findall(text), options), 1
    # Each run is read apart, and report by report, so that one left unclosed loses only its last.
    for before, run in pairwise(_STATISTICS.split(text)):
        line += before.count("\n")
        check_json_depth(run.encode(), source.name, line)
        try:
            # A tool that rewrote the file may have put the host's fields last.
            parser.parse_run(run, dict(_HOST_FIELD.findall(before[-2000:]) or _HOST_FIELD.findall(run[-2000:])), line)
        except OpanaError as error:
            raise error.at(source.name, line) from None
    if not parser.reports and decimal_commas:
        cause = "this piece of sysstat's JSON has its locale's decimal commas, and no list of statistics"
        raise OpanaError(cause, "Give the whole output, best written with LC_ALL=C.", path=source.name)
    yield from parser.report_results(source.name, options)


def _fill_report(report: SysstatReport, entry: Mapping[str, Any], stamps: ReportStamps) -> None:
    stamp = entry.get("timestamp")
    if isinstance(stamp, dict):
        zone, report.length = stamps.zone, columns.parse_cells({"interval": str(stamp["interval"])})["interval"]
        stamps.zone = UTC if stamp.get("utc") == 1 else zone_named(stamp.get("tz", "")) or zone
        stamp = f"{stamp['date']} {stamp['time'].replace('-', ':')}"
    if stamp is not None and (stamped := stamps.split(stamp)):
        report.moment = stamped[0]
    for load in entry.get("cpu-load") or entry.get("cpu-load-all") or filter(None, [entry.get("avg-cpu")]):
        report.processors[columns.processor_number(str(load.get("cpu", "all")))] = columns.cpu_shares(_row(load))
    if "queue" in entry:
        report.runnable = _row(entry["queue"]).get("runq-sz", math.nan)
    if "disk" in entry:
        named = ((str(disk.get("disk_device") or disk["disk-device"]), disk) for disk in entry["disk"])
        report.disks = {name: columns.disk_reading(_row(disk)) for name, disk in named}


def _row(fields: Mapping[str, Any]) -> columns.Row:
    numbers = {name: value for name, value in fields.items() if name not in _LABELS and isinstance(value, int | float)}
    return columns.parse_cells({name.lower().removesuffix("-percent"): str(value) for name, value in numbers.items()})
