"""The JSON of `aws cloudwatch get-metric-statistics` and `get-metric-data`. A stamp is its period's start."""

import re
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

import numpy as np
import pyarrow as pa

from opana.base.arrays import Floats, ratio
from opana.base.errors import OpanaError
from opana.base.warnings import ResultWarning
from opana.base.wording import printable
from opana.collectors.counting.parsed import Parsed
from opana.collectors.counting.series.means import IntervalMeans, either
from opana.collectors.formats.metrics.named_series import PERCENT, NamedSeries, named_pieces
from opana.collectors.formats.metrics.series_names import SeriesMeaning, given_meaning, host_in, meaning_of
from opana.collectors.io.json_text import json_documents
from opana.collectors.io.line_counts import LineCounts
from opana.collectors.io.source import Source
from opana.collectors.options import ReadOptions
from opana.collectors.parsing.strings import floats
from opana.collectors.parsing.timestamps import TimestampFormat

_USUAL_PERIOD = 300.0  # Of EC2's basic monitoring, for a lone point.
_UNITS = {"Percent": PERCENT, "Seconds": "s", "Milliseconds": "ms", "Microseconds": "us", "Count/Second": "/s"}
# get-metric-data leaves the unit out.
_KNOWN_UNITS = {"TargetResponseTime": "s", "Duration": "ms"}
_PROCESSORS = re.compile(r"(?P<host>.*)CPUUtilization(?: Average)?")
_DISK_METRICS = {
    "VolumeReadOps": "requests",
    "VolumeWriteOps": "requests",
    "VolumeIdleTime": "idle",
    "VolumeQueueLength": "queue",
    "ReadIOPS": "throughput",
    "WriteIOPS": "throughput",
    "DiskQueueDepth": "queue",
}
_STATISTICS = ("Value", "Average", "Sum", "Maximum")
_COUNTS = ("requests", "errors", "arrivals")
_REMEDY = "Save the whole output of `aws cloudwatch get-metric-statistics --statistics Average Sum`, as JSON."


@dataclass
class _Metric:
    """Its pages, joined."""

    unit: str = ""
    stamps: list[str] = field(default_factory=list)
    points: list[dict[str, Any]] = field(default_factory=list)  # By statistic; "Value" where that is not stated.
    is_complete: bool = True

    def statistic(self, name: str) -> Floats:
        values = floats(pa.array([ascii(point.get(name)).strip("'") for point in self.points], pa.string()))
        return np.where((values >= 0) & (values < 1e20), values, np.nan)


def read(source: Source, options: ReadOptions) -> Iterator[Parsed]:
    metrics: dict[tuple[str, str], _Metric] = {}
    try:
        for document in json_documents(source, _REMEDY):
            _gather(document, metrics)
    except (ValueError, TypeError, KeyError, AttributeError):
        raise OpanaError("this is not laid out as CloudWatch's replies are", _REMEDY, path=source.name) from None
    every: list[NamedSeries] = []
    records = 0
    labels = [label for label, _ in metrics]
    for (label, query), metric in metrics.items():
        moments = TimestampFormat(options.zone, options.day_first).read(pa.array(metric.stamps, pa.string())).seconds
        records += int((np.isfinite(moments) & np.isfinite(either(*map(metric.statistic, _STATISTICS)))).sum())
        if np.isfinite(moments).any():
            name = yield from _name(label, query, metric, source.name, options)
            host = host_in(label) or (query if labels.count(label) > 1 else "")
            if processors := _PROCESSORS.fullmatch(name):
                host = host or processors["host"].strip()
            every += yield from _series(name, host, metric, moments, source.name, options)
        if not metric.is_complete:
            seen = f"CloudWatch marked '{printable(label, 60)}' in {source.name} as incomplete."
            yield ResultWarning(
                "partial-data", seen, "Some of its points are missing.", "Fetch the rest with --next-token."
            )
    if not every:
        remedy = "Check the region, the dimensions and the period: one-minute points are kept for 15 days."
        raise OpanaError("it holds no data points", remedy, path=source.name)
    yield from named_pieces(every, source.name, options)
    yield LineCounts(records, sum(len(metric.stamps) for metric in metrics.values()) - records)


def _gather(reply: Any, metrics: dict[tuple[str, str], _Metric], key: str = "") -> None:
    """Scripts keep several replies in a list, or by instance."""
    if isinstance(reply, list) and not (reply and "Timestamp" in reply[0]):
        for each in reply:
            _gather(each, metrics, key)
    elif isinstance(reply, list) or "Datapoints" in reply:
        label, points = ("", reply) if isinstance(reply, list) else (str(reply.get("Label") or ""), reply["Datapoints"])
        _gather_points(label, key, points, metrics)
    elif "Values" in reply and "Timestamps" in reply:
        _gather_result(reply, metrics)
    else:
        for name, inner in reply.items():
            if isinstance(inner, dict) or (isinstance(inner, list) and inner and isinstance(inner[0], dict)):
                _gather(inner, metrics, str(reply.get("InstanceId", name)))


def _gather_points(label: str, key: str, points: list[dict[str, Any]], metrics: dict[tuple[str, str], _Metric]) -> None:
    metric = metrics.setdefault((label, key), _Metric())
    earlier = dict(zip(metric.stamps, metric.points, strict=True))
    # Pages of one metric may share a point, but never disagree about it.
    before = [(earlier[stamp], point) for point in points if (stamp := str(point["Timestamp"])) in earlier]
    if any(old.get(name, new[name]) != new[name] for old, new in before for name in _STATISTICS if name in new):
        cause = f"two replies give different values of '{printable(label, 60)}' for the same time, and name no host"
        raise OpanaError(cause, 'Keep each under its own name, as in {"web1": REPLY, "web2": REPLY}.')
    for point in points:
        metric.unit = _UNITS.get(point.get("Unit", ""), metric.unit)
        metric.stamps.append(str(point["Timestamp"]))
        metric.points.append(point)


def _gather_result(result: dict[str, Any], metrics: dict[tuple[str, str], _Metric]) -> None:
    metric = metrics.setdefault((str(result.get("Label") or ""), str(result.get("Id", ""))), _Metric())
    metric.is_complete = result.get("StatusCode", "Complete") == "Complete"
    for stamp, value in zip(result["Timestamps"], result["Values"], strict=True):
        metric.stamps.append(str(stamp))
        metric.points.append({"Value": value})


def _name(
    label: str, query: str, metric: _Metric, path: str, options: ReadOptions
) -> Generator[ResultWarning, None, str]:
    if query and (given_meaning(query, options) or _is_told_by_id(label, query, options)):
        return query
    if label or query:
        return label or query
    stem = PurePath(path).name.partition(".")[0]
    if metric.unit != PERCENT or given_meaning(stem, options) or meaning_of(stem) or re.search("mem", stem, re.I):
        return stem
    seen = f"{path} does not name its metric, so its percentages were taken as the processors' utilization."
    yield ResultWarning("unnamed-metric", seen, remedy="Keep the Label field when saving the reply.")
    return "CPUUtilization"


def _is_told_by_id(label: str, query: str, options: ReadOptions) -> bool:
    """Where queries differ by instance alone, the label is the instance."""
    is_instance = bool(label) and host_in(label) == label and not given_meaning(label, options)
    return is_instance and meaning_of(query) is not None


def _series(
    name: str, host: str, metric: _Metric, moments: Floats, path: str, options: ReadOptions
) -> Generator[ResultWarning, None, list[NamedSeries]]:
    dated = np.flatnonzero(np.isfinite(moments))
    start, first = np.unique(moments[dated], return_index=True)
    # The reply does not state the period. Points lie on its multiples, and those with no data are left out.
    period = float(np.gcd.reduce(np.diff(start).round().astype(np.int64))) or options.interval or _USUAL_PERIOD

    def curve(values: Floats) -> IntervalMeans:
        return IntervalMeans(start, np.minimum(start + period, np.append(start[1:], np.inf)), values[dated[first]])

    last_word = name.split()[-1] if name.strip() else ""
    unit = metric.unit or _KNOWN_UNITS.get(last_word, "")
    known = SeriesMeaning(_DISK_METRICS[last_word], "disk") if last_word in _DISK_METRICS else None
    meaning = given_meaning(name, options) or known or meaning_of(name)
    role = meaning.role if meaning else ""
    unit = unit or (PERCENT if role == "cpu" else "")
    count, total, mean = (metric.statistic(statistic) for statistic in ("SampleCount", "Sum", "Average"))
    if (role in _COUNTS and unit != "/s") or last_word == "VolumeIdleTime":
        values = either(metric.statistic("Value"), total, mean * count)
        if np.isnan(values).all():
            raise OpanaError(f"'{printable(name, 60)}' is a count, and has no Sum", _REMEDY, path=path)
        if last_word == "VolumeIdleTime":
            values, unit = 100 * values / period, PERCENT
        return [NamedSeries(name, curve(values), unit, host, meaning=meaning)]
    values = either(metric.statistic("Value"), mean, ratio(total, count))
    if np.isnan(values).all() and meaning:
        values = metric.statistic("Maximum")
        seen = f"'{printable(name, 60)}' has only the Maximum of each period, which was used in place of its mean."
        yield ResultWarning("maximum-for-mean", seen, "Every figure from it is an upper bound.", "Fetch the Average.")
    return [NamedSeries(name, curve(values), unit, host, meaning=known)]
