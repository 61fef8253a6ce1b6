"""Giving a time to metrics that have no stamps."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import or_

import numpy as np

from opana.base.errors import OpanaError
from opana.base.warnings import ResultWarning
from opana.base.wording import duration, listed
from opana.collectors.joining.inputs import InputCounters, RequestCoverage, connected
from opana.counters.counters import Timing
from opana.counters.windows import Windows

_RISK = (
    "If that is not so, demands are wrong in proportion.",
    "Record with stamps, as `vmstat -t` and `iostat -t` do.",
)


def place_undated(layers: Sequence[InputCounters], requests: RequestCoverage | None) -> list[InputCounters]:
    """Beside dated inputs they are taken to cover the same period. Alone, runs of one tool follow one another."""
    undated = [layer for layer in layers if len(layer.counters) and layer.counters.timing != "dated"]
    dated = [layer for layer in layers if layer not in undated]
    periods = _periods(dated, requests)
    placed: dict[InputCounters, InputCounters] = {}
    for group in connected(undated, lambda layer: [*layer.devices, *(["requests"] if layer.has_requests else [])]):
        if periods:
            placed |= _beside(group, periods)
        else:
            placed |= _in_a_row(group, placed)
    return [placed.get(layer, layer) for layer in layers]


def _periods(dated: Sequence[InputCounters], requests: RequestCoverage | None) -> list[tuple[str, Windows]]:
    """The time that each log covers or, where there is none, each other input."""
    if requests is None:
        preferred = [layer for layer in dated if layer.has_requests] or dated
        return [(layer.name, layer.counters.coverage()) for layer in preferred if len(layer.counters)]
    if len(requests.logs) == 1:
        return [(requests.name, requests.coverage)]
    spans = [Windows.covering(log.first_visit, np.nextafter(log.last_visit, np.inf)) for log in requests.logs]
    return [(log.name, span) for log, span in zip(requests.logs, spans, strict=True)]


def _beside(
    group: Sequence[InputCounters], periods: Sequence[tuple[str, Windows]]
) -> dict[InputCounters, InputCounters]:
    is_paired = len(group) == len(periods) > 1
    if not is_paired:
        whole = reduce(or_, (period for _, period in periods))
        periods = [(listed(name for name, _ in periods), whole)] * len(group)
    placed = {}
    for layer, (name, period) in zip(group, periods, strict=True):
        if layer.has_requests:
            cause = f"these requests have no dates, so they cannot be lined up with {name}"
            raise OpanaError(cause, "Give this file alone.", path=layer.name)
        moved = _stretched(layer, period.start[0], period.end[-1], "dated")
        warning = _paired(group, periods) if is_paired else _assumed(layer, name, period.end[-1] - period.start[0])
        placed[layer] = replace(moved, counters=replace(moved.counters, warnings=(*layer.counters.warnings, warning)))
    return placed


def _in_a_row(
    group: Sequence[InputCounters], earlier: dict[InputCounters, InputCounters]
) -> dict[InputCounters, InputCounters]:
    """One after another, and over the same time as whatever was placed before."""
    lengths = np.array([_length(layer) for layer in group])
    if earlier:
        lengths *= max(layer.counters["end"].max() for layer in earlier.values()) / lengths.sum()
    elif len(group) == 1 and not group[0].counters["start"].min():
        return {group[0]: group[0]}
    return {
        layer: _stretched(layer, end - length, end, layer.counters.timing)
        for layer, length, end in zip(group, lengths, np.cumsum(lengths), strict=True)
    }


def _length(layer: InputCounters) -> float:
    return float(layer.counters["end"].max() - layer.counters["start"].min())


def _stretched(layer: InputCounters, start: float, end: float, timing: Timing) -> InputCounters:
    counters = layer.counters
    first, pace = counters["start"].min(), (end - start) / _length(layer)
    starts, ends = (start + (counters[edge] - first) * pace for edge in ("start", "end"))
    return replace(layer, counters=replace(counters.moved(starts, ends), timing=timing))


def _assumed(layer: InputCounters, other: str, seconds: float) -> ResultWarning:
    lasts = f", though it lasts {duration(_length(layer))}" if layer.counters.timing == "undated" else ""
    return ResultWarning(
        "assumed-same-period",
        f"{layer.name} has no stamps, so it was taken to cover the same {duration(seconds)} as {other}{lasts}.",
        *_RISK,
    )


def _paired(group: Sequence[InputCounters], periods: Sequence[tuple[str, Windows]]) -> ResultWarning:
    return ResultWarning(
        "assumed-same-period",
        f"{len(group):,} files have no stamps, so each was taken to cover the same period as a log, in the order "
        f"given: {group[0].name} as {periods[0][0]}, and so on.",
        *_RISK,
    )
