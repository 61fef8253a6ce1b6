"""Reader for the JSON of `aws cloudwatch get-metric-statistics` and `get-metric-data`. A stamp starts its period."""

import re
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from opana.base.arrays import Floats, ratio
from opana.base.errors import OpanaError
from opana.base.warnings import ResultWarning
from opana.base.wording import printable
from opana.collectors.counting.parsed import ParsedItem
from opana.collectors.counting.series.intervals import IntervalMeans, first_known
from opana.collectors.formats.metrics.named_series import PERCENT, NamedSeries, named_series_counters
from opana.collectors.formats.metrics.series_names import (
    COUNT_ROLES,
    SeriesMeaning,
    file_stem,
    host_in,
    infer_meaning,
    meaning_from_flags,
)
from opana.collectors.io.json_text import json_documents
from opana.collectors.io.line_counts import LineCounts
from opana.collectors.io.source import Source
from opana.collectors.options import ReadOptions
from opana.collectors.parsing.strings import to_floats
from opana.collectors.parsing.timestamps import TimestampFormat

_DEFAULT_PERIOD = 300.0  # Of EC2's basic monitoring, for a lone point.
_UNITS = {"Percent": PERCENT, "Seconds": "s", "Milliseconds": "ms", "Microseconds": "us", "Count/Second": "/s"}
# get-metric-data leaves the unit out.
_KNOWN_UNITS = {"TargetResponseTime": "s", "Duration": "ms"}
_CPU_METRIC = re.compile(r"(?P<host>.*)CPUUtilization(?: Average)?")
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
_REMEDY = "Save the whole output of `aws cloudwatch get-metric-statistics --statistics Average Sum`, as JSON."


@dataclass
class _Metric:
    """One metric's data points, from all the pages of a reply."""

    unit: str = ""
    stamps: list[str] = field(default_factory=list)
    points: list[dict[str, Any]] = field(default_factory=list)  # By statistic; "Value" where that is not stated.
    is_complete: bool = True

    def statistic(self, name: str) -> Floats:
        values = to_floats(pa.array([ascii(point.get(name)).strip("'") for point in self.points], pa.string()))
        return np.where((values >= 0) & (values < 1e20), values, np.nan)


_Metrics = dict[tuple[str, str], _Metric]  # By label and query id.


def read(source: Source, options: ReadOptions) -> Iterator[ParsedItem]:
    metrics: _Metrics = {}
    try:
        for document in json_documents(source, _REMEDY):
            _collect_metrics(document, metrics)
    except (ValueError, TypeError, KeyError, AttributeError):
        raise OpanaError("this is not laid out as CloudWatch's replies are", _REMEDY, path=source.name) from None
    all_series: list[NamedSeries] = []
    records = 0
    labels = [label for label, _ in metrics]
    for (label, query), metric in metrics.items():
        moments = TimestampFormat(options.zone, options.day_first).read(pa.array(metric.stamps, pa.string())).seconds
        records += int((np.isfinite(moments) & np.isfinite(first_known(*map(metric.statistic, _STATISTICS)))).sum())
        if np.isfinite(moments).any():
            name = yield from _metric_name(label, query, metric, source.name, options)
            host = host_in(label) or (query if labels.count(label) > 1 else "")
            if cpu_metric := _CPU_METRIC.fullmatch(name):
                host = host or cpu_metric["host"].strip()
            all_series.append((yield from _named_series(name, host, metric, moments, options)))
        if not metric.is_complete:
            seen = f"CloudWatch marked '{printable(label, 60)}' in {source.name} as incomplete."
            remedy = "Fetch the rest with --next-token."
            yield ResultWarning("partial-data", seen, "Some of its points are missing.", remedy)
    if not all_series:
        remedy = "Check the region, the dimensions and the period: one-minute points are kept for 15 days."
        raise OpanaError("it holds no data points", remedy, path=source.name)
    yield from named_series_counters(all_series, source.name, options)
    yield LineCounts(records, sum(len(metric.stamps) for metric in metrics.values()) - records)


def _collect_metrics(reply: Any, metrics: _Metrics, key: str = "") -> None:
    """Scripts keep several replies in a list, or by instance."""
    if isinstance(reply, list) and not (reply and "Timestamp" in reply[0]):
        for each in reply:
            _collect_metrics(each, metrics, key)
    elif isinstance(reply, list) or "Datapoints" in reply:
        label, points = ("", reply) if isinstance(reply, list) else (str(reply.get("Label") or ""), reply["Datapoints"])
        _collect_datapoints(label, key, points, metrics)
    elif "Values" in reply and "Timestamps" in reply:
        _collect_metric_data(reply, metrics)
    else:
        for name, inner in reply.items():
            if isinstance(inner, dict) or (isinstance(inner, list) and inner and isinstance(inner[0], dict)):
                _collect_metrics(inner, metrics, str(reply.get("InstanceId", name)))


def _collect_datapoints(label: str, key: str, points: list[dict[str, Any]], metrics: _Metrics) -> None:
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


def _collect_metric_data(result: dict[str, Any], metrics: _Metrics) -> None:
    metric = metrics.setdefault((str(result.get("Label") or ""), str(result.get("Id", ""))), _Metric())
    metric.is_complete = result.get("StatusCode", "Complete") == "Complete"
    for stamp, value in zip(result["Timestamps"], result["Values"], strict=True):
        metric.stamps.append(str(stamp))
        metric.points.append({"Value": value})


def _metric_name(
    label: str, query: str, metric: _Metric, path: str, options: ReadOptions
) -> Generator[ResultWarning, None, str]:
    if query and (meaning_from_flags(query, options) or _is_named_by_query_id(label, query, options)):
        return query
    if label or query:
        return label or query
    stem = file_stem(path)
    is_named = meaning_from_flags(stem, options) or infer_meaning(stem) or re.search("mem", stem, re.I)
    if metric.unit != PERCENT or is_named:
        return stem
    seen = f"{path} does not name its metric, so its percentages were taken as the processors' utilization."
    yield ResultWarning("unnamed-metric", seen, remedy="Keep the Label field when saving the reply.")
    return "CPUUtilization"


def _is_named_by_query_id(label: str, query: str, options: ReadOptions) -> bool:
    """Where queries differ by instance alone, the label is the instance."""
    is_instance = bool(label) and host_in(label) == label and not meaning_from_flags(label, options)
    return is_instance and infer_meaning(query) is not None


def _named_series(
    name: str, host: str, metric: _Metric, moments: Floats, options: ReadOptions
) -> Generator[ResultWarning, None, NamedSeries]:
    dated = np.flatnonzero(np.isfinite(moments))
    start, first = np.unique(moments[dated], return_index=True)
    # The reply does not state the period. Points lie on its multiples, and those with no data are left out.
    period = float(np.gcd.reduce(np.diff(start).round().astype(np.int64))) or options.interval or _DEFAULT_PERIOD
    end, order = np.minimum(start + period, np.append(start[1:], np.inf)), dated[first]

    last_word = name.split()[-1] if name.strip() else ""
    unit = metric.unit or _KNOWN_UNITS.get(last_word, "")
    known = SeriesMeaning(_DISK_METRICS[last_word], "disk") if last_word in _DISK_METRICS else None
    meaning = meaning_from_flags(name, options) or known or infer_meaning(name)
    role = meaning.role if meaning else ""
    unit = unit or (PERCENT if role == "cpu" else "")
    count, total, mean = (metric.statistic(statistic) for statistic in ("SampleCount", "Sum", "Average"))
    if (role in COUNT_ROLES and unit != "/s") or last_word == "VolumeIdleTime":
        values = first_known(metric.statistic("Value"), total, mean * count)
        if np.isnan(values).all():
            raise OpanaError(f"'{printable(name, 60)}' is a count, and has no Sum", _REMEDY)
        if last_word == "VolumeIdleTime":
            values, unit = 100 * values / period, PERCENT
        return NamedSeries(name, IntervalMeans(start, end, values[order]), unit, host, meaning=meaning)
    values = first_known(metric.statistic("Value"), mean, ratio(total, count))
    if np.isnan(values).all() and meaning:
        values = metric.statistic("Maximum")
        seen = f"'{printable(name, 60)}' has only the Maximum of each period, which was used in place of its mean."
        yield ResultWarning("maximum-for-mean", seen, "Every figure from it is an upper bound.", "Fetch the Average.")
    return NamedSeries(name, IntervalMeans(start, end, values[order]), unit, host, meaning=known)
