"""Counting each processor and disk once, though several inputs may have read it.

Counting each request once, though several inputs may have seen it.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import PurePath

import numpy as np

from opana.base.warnings import ResultWarning
from opana.base.wording import duration, listed
from opana.collectors.counting.parsed import ParsedInput
from opana.collectors.joining.inputs import Device, InputCounters, RequestCoverage
from opana.counters.counters import Counters
from opana.counters.schema import ANY, REQUEST_KINDS, SYSTEM
from opana.counters.windows import Windows

_MEETING = 0.05  # Files that overlap by no more than this share of their time just follow one another.

_COUNTED_BY_OPANA = ("counters", "journal")  # These came from logs too, perhaps of other hosts, so they add up.


def each_device_once(layers: Sequence[InputCounters]) -> list[InputCounters]:
    if len(layers) < 2:
        return list(layers)
    seen: dict[Device, Windows] = {}
    kept = []
    for layer in _with_hosts(layers):
        coverage = {device: _coverage(layer, device) for device in layer.devices}
        twice = {device: own.within(seen[device]) for device, own in coverage.items() if device in seen}
        kept.append(_without(layer, {device: time for device, time in twice.items() if len(time)}, coverage))
        seen |= {device: own | seen.get(device, own) for device, own in coverage.items()}
    return kept


def _coverage(layer: InputCounters, device: Device) -> Windows:
    rows = layer.devices[device]
    return Windows.covering(layer.counters["start"][rows], layer.counters["end"][rows])


def _with_hosts(layers: Sequence[InputCounters]) -> list[InputCounters]:
    """Files of one format that name no host and run side by side are of several hosts. Otherwise there is one."""
    nameless = [layer for layer in layers if any(host == ANY for host, _ in layer.devices)]
    if crowd := _side_by_side(nameless):
        stems = Counter(_stem(layer) for layer in crowd)
        names = {layer: _stem(layer) if stems[_stem(layer)] == 1 else layer.name for layer in crowd}
        warning = ResultWarning(
            "hosts-named-by-file",
            f"{listed(layer.name for layer in crowd)} name no host and cover the same time.",
            "Each was taken for a host of its own, named after its file.",
        )
        return [_on_host(layer, names[layer], warning) if layer in names else layer for layer in layers]
    hosts = {host for layer in layers for host, _ in layer.devices} - {ANY}
    return [_on_host(layer, min(hosts)) if layer in nameless and len(hosts) == 1 else layer for layer in layers]


def _side_by_side(layers: Sequence[InputCounters]) -> list[InputCounters]:
    readers: dict[tuple[str, Device], list[InputCounters]] = {}
    for layer in layers:
        for device in layer.devices:
            readers.setdefault((layer.format, device), []).append(layer)
    crowd = set()
    for (_, device), group in readers.items():
        times = [_coverage(layer, device) for layer in group]
        together = Windows.covering(np.concatenate([t.start for t in times]), np.concatenate([t.end for t in times]))
        if together.seconds < (1 - _MEETING) * sum(time.seconds for time in times):
            crowd |= set(group)
    return [layer for layer in layers if layer in crowd]


def _stem(layer: InputCounters) -> str:
    return PurePath(layer.name).stem


def _on_host(layer: InputCounters, name: str, *warnings: ResultWarning) -> InputCounters:
    counters = replace(layer.counters, warnings=(*layer.counters.warnings, *warnings))
    host, hosts = counters.names("host")
    nameless = counters.has("host", ANY) & ~counters.has("kind", *REQUEST_KINDS)
    return replace(layer, counters=counters.with_names("host", [*hosts, name], np.where(nameless, len(hosts), host)))


def _without(layer: InputCounters, twice: dict[Device, Windows], coverage: dict[Device, Windows]) -> InputCounters:
    if not twice:
        return layer
    counters, untouched, parts = layer.counters, np.ones(len(layer.counters), dtype=bool), []
    for device, time in twice.items():
        own = np.zeros(len(counters), dtype=bool)
        own[layer.devices[device]] = True
        untouched &= ~own
        parts.append(Counters(counters.where(own).within(time.gaps()).table, timing=counters.timing))
    if repeated := [device for device, time in twice.items() if time.seconds > _MEETING * coverage[device].seconds]:
        warning = ResultWarning(
            "device-read-twice",
            f"{layer.name} and an earlier input both hold {listed(resource for _, resource in repeated)} for the same "
            f"{duration(max(time.seconds for time in twice.values()))}. The earlier one was kept.",
            "If they are of two machines with one name, one machine is left out.",
        )
        parts.append(Counters(warnings=(warning,)))
    return replace(layer, counters=Counters.merge([counters.where(untouched), *parts]))


def without_logged_requests(layer: InputCounters, requests: RequestCoverage | None) -> InputCounters:
    """Where metrics count requests beside a log, the log says more of them."""
    counters = layer.counters
    if requests is None or layer.format in _COUNTED_BY_OPANA or counters.timing != "dated":
        return layer
    is_system = counters.has("resource", SYSTEM)
    if not len(counters.where(is_system).coverage().within(requests.coverage)):
        return layer
    warning = ResultWarning(
        "requests-from-log",
        f"{layer.name} counts requests at the same time as {requests.name}, so only the log's were kept.",
        "If the log holds only some of the requests, demands come out too high.",
        "In that case, leave the log out.",
    )
    return replace(layer, counters=replace(counters.where(~is_system), warnings=(*counters.warnings, warning)))


def counted_twice(logs: Sequence[ParsedInput]) -> list[ResultWarning]:
    by_format: dict[str, list[ParsedInput]] = {}
    for log in logs:
        by_format.setdefault(log.format, []).append(log)
    spans = sorted(
        (min(log.first_visit for log in group), max(log.last_visit for log in group), group[0].name)
        for group in by_format.values()
    )
    return [
        ResultWarning(
            "requests-counted-twice",
            f"{earlier[2]} and {later[2]} are of different formats and record requests at the same time.",
            "Their requests were added up. If they are the same ones, seen at a proxy and again behind it, "
            "throughput is doubled and demands are halved.",
            "Keep the input that is nearest to the users.",
        )
        for earlier, later in pairwise(spans)
        if later[0] < earlier[1]
    ]
