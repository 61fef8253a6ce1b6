"""Giving a time to metrics that have no timestamps."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import or_

import numpy as np

from opana.base.errors import OpanaError
from opana.base.warnings import ResultWarning
from opana.base.wording import duration, listed
from opana.collectors.joining.inputs import InputCounters, RequestCoverage, connected_groups
from opana.counters.counters import Timing
from opana.counters.windows import Windows

_RISK = (
    "If that is not so, demands are wrong in proportion.",
    "Record with stamps, as `vmstat -t` and `iostat -t` do.",
)


def align_undated(inputs: Sequence[InputCounters], requests: RequestCoverage | None) -> list[InputCounters]:
    """Beside dated inputs they are taken to cover the same period. Alone, runs of one tool follow one another."""
    undated = [item for item in inputs if len(item.counters) and item.counters.timing != "dated"]
    dated = [item for item in inputs if item not in undated]
    periods = _dated_periods(dated, requests)
    placed: dict[InputCounters, InputCounters] = {}
    for group in connected_groups(undated, lambda item: [*item.devices, *(["requests"] if item.has_requests else [])]):
        placed |= _align_with_dated(group, periods) if periods else _align_in_sequence(group, placed)
    return [placed.get(item, item) for item in inputs]


def _dated_periods(dated: Sequence[InputCounters], requests: RequestCoverage | None) -> list[tuple[str, Windows]]:
    """The time that each log covers or, where there is none, each other input."""
    if requests is None:
        preferred = [item for item in dated if item.has_requests] or dated
        return [(item.name, item.counters.coverage()) for item in preferred if len(item.counters)]
    if len(requests.logs) == 1:
        return [(requests.name, requests.coverage)]
    spans = [Windows.covering(log.first_visit, np.nextafter(log.last_visit, np.inf)) for log in requests.logs]
    return [(log.name, span) for log, span in zip(requests.logs, spans, strict=True)]


def _align_with_dated(
    group: Sequence[InputCounters], periods: Sequence[tuple[str, Windows]]
) -> dict[InputCounters, InputCounters]:
    is_paired = len(group) == len(periods) > 1
    if not is_paired:
        whole = reduce(or_, (period for _, period in periods))
        periods = [(listed(name for name, _ in periods), whole)] * len(group)
    placed = {}
    for item, (name, period) in zip(group, periods, strict=True):
        if item.has_requests:
            cause = f"these requests have no dates, so they cannot be lined up with {name}"
            raise OpanaError(cause, "Give this file alone.", path=item.name)
        moved = _rescale_time(item, period.start[0], period.end[-1], "dated")
        seconds = period.end[-1] - period.start[0]
        warning = _paired_warning(group, periods) if is_paired else _same_period_warning(item, name, seconds)
        placed[item] = moved.with_warnings(warning)
    return placed


def _align_in_sequence(
    group: Sequence[InputCounters], earlier: dict[InputCounters, InputCounters]
) -> dict[InputCounters, InputCounters]:
    """One after another, and over the same time as whatever was placed before."""
    lengths = np.array([_length(item) for item in group])
    if earlier:
        lengths *= max(item.counters["end"].max() for item in earlier.values()) / lengths.sum()
    elif len(group) == 1 and not group[0].counters["start"].min():
        return {group[0]: group[0]}
    return {
        item: _rescale_time(item, end - length, end, item.counters.timing)
        for item, length, end in zip(group, lengths, np.cumsum(lengths), strict=True)
    }


def _length(item: InputCounters) -> float:
    return float(item.counters["end"].max() - item.counters["start"].min())


def _rescale_time(item: InputCounters, start: float, end: float, timing: Timing) -> InputCounters:
    counters = item.counters
    first, pace = counters["start"].min(), (end - start) / _length(item)
    starts, ends = (start + (counters[edge] - first) * pace for edge in ("start", "end"))
    return replace(item, counters=replace(counters.moved(starts, ends), timing=timing))


def _same_period_warning(item: InputCounters, other: str, seconds: float) -> ResultWarning:
    lasts = f", though it lasts {duration(_length(item))}" if item.counters.timing == "undated" else ""
    return ResultWarning(
        "assumed-same-period",
        f"{item.name} has no stamps, so it was taken to cover the same {duration(seconds)} as {other}{lasts}.",
        *_RISK,
    )


def _paired_warning(group: Sequence[InputCounters], periods: Sequence[tuple[str, Windows]]) -> ResultWarning:
    return ResultWarning(
        "assumed-same-period",
        f"{len(group):,} files have no stamps, so each was taken to cover the same period as a log, in the order "
        f"given: {group[0].name} as {periods[0][0]}, and so on.",
        *_RISK,
    )
