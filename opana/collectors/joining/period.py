"""The period: the time that all inputs cover.

Inputs that measure the same thing continue one another, as rotated logs do. Those that measure different things must
overlap, or a demand would set one hour's busy time against another hour's requests.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_

import numpy as np

from opana.base.errors import OpanaError
from opana.base.times import WIDEST_OFFSET, ZONE_STEP, as_datetime, offset_text
from opana.base.warnings import ResultWarning
from opana.base.wording import counted, duration, listed, percent
from opana.collectors.joining.inputs import InputCounters, RequestCoverage, connected_groups
from opana.collectors.options import ReadOptions
from opana.counters.schema import REQUEST_KINDS
from opana.counters.windows import Windows

_LITTLE_OVERLAP = 0.5  # The share of the shorter input below which an overlap is remarked on.
_SLIGHT_GAPS = 0.01
_REQUESTS = ("requests", "")  # One kind, whatever their host.


@dataclass(frozen=True)
class _Coverage:
    """The time that one or more inputs cover."""

    names: tuple[str, ...]
    kinds: frozenset[tuple[str, str]]  # What it measures, and on which hosts.
    time: Windows

    @property
    def name(self) -> str:
        return listed(self.names)


def common_period(
    inputs: Sequence[InputCounters], requests: RequestCoverage | None, options: ReadOptions
) -> tuple[Windows, list[ResultWarning]]:
    spans = [] if requests is None else [_Coverage((requests.name,), frozenset([_REQUESTS]), requests.coverage)]
    spans += [_coverage_of(item) for item in inputs if len(item.counters)]
    warnings: list[ResultWarning] = []
    series = [_union(group) for group in connected_groups(spans, lambda coverage: coverage.kinds)]
    by_kind = connected_groups(series, lambda each: (kind for kind, _ in each.kinds))
    common, *others = (_across_hosts(group, warnings) for group in by_kind)
    for other in others:
        common = _intersection(common, other, warnings)
    dated = all(item.counters.timing == "dated" for item in inputs)
    period = _apply_since_until(common, options, dated=dated)
    return period, [*warnings, *(_gap_warnings(period) if dated else [])]


def _coverage_of(item: InputCounters) -> _Coverage:
    kinds = frozenset(_REQUESTS if kind in REQUEST_KINDS else (kind, host) for kind, host in item.kinds)
    return _Coverage((item.name,), kinds, item.counters.coverage())


def _union(spans: Sequence[_Coverage]) -> _Coverage:
    return _Coverage(
        tuple(name for coverage in spans for name in coverage.names),
        frozenset(kind for coverage in spans for kind in coverage.kinds),
        reduce(or_, (coverage.time for coverage in spans)),
    )


def _across_hosts(hosts: Sequence[_Coverage], warnings: list[ResultWarning]) -> _Coverage:
    """The time that all the hosts share, unless hosts came and went so that they share little."""
    whole = _union(hosts)
    shared = reduce(Windows.within, (host.time for host in hosts))
    if shared.seconds >= _LITTLE_OVERLAP * min(host.time.seconds for host in hosts):
        return _Coverage(whole.names, whole.kinds, shared)
    together = f"{duration(shared.seconds)} of {duration(whole.time.seconds)}"
    seen = f"The hosts in {whole.name} were measured together for {together}."
    matters = "Each host's figures are for its own time, so they may be of different loads."
    remedy = "If their clocks are in different zones, give --tz FILE=ZONE."
    warnings.append(ResultWarning("hosts-not-together", seen, matters, remedy))
    return whole


def _intersection(first: _Coverage, second: _Coverage, warnings: list[ResultWarning]) -> _Coverage:
    time = first.time.within(second.time)
    shorter = min(first.time.seconds, second.time.seconds)
    if not len(time):
        cause = (
            f"the inputs do not overlap in time: {first.name} covers {_describe_period(first.time)}, "
            f"and {second.name} covers {_describe_period(second.time)}"
        )
        raise OpanaError(cause, _offset_advice(first, second) or "Give inputs that cover the same period.")
    if time.seconds < _LITTLE_OVERLAP * shorter:
        share = time.seconds / shorter
        amount = f"{duration(time.seconds)}, {percent(share)} of the shorter"
        seen = f"{first.name} and {second.name} overlap for only {amount}."
        remedy = _offset_advice(first, second)
        warnings.append(ResultWarning("little-overlap", seen, "The rest was left out.", remedy, share))
    return _Coverage((*first.names, *second.names), first.kinds | second.kinds, time)


def _offset_advice(first: _Coverage, second: _Coverage) -> str:
    """The change of zone, in whole hours where those do as well, that lines the second up with the first."""
    offsets = np.arange(-WIDEST_OFFSET, WIDEST_OFFSET + 1, ZONE_STEP)
    overlaps = np.array(
        [first.time.within(Windows(second.time.start - o, second.time.end - o)).seconds for o in offsets]
    )
    if overlaps.max() < _LITTLE_OVERLAP * min(first.time.seconds, second.time.seconds):
        return ""
    apart = (second.time.start[0] + second.time.end[-1] - first.time.start[0] - first.time.end[-1]) / 2
    best = offsets[overlaps >= 0.98 * overlaps.max()].tolist()
    offset = min(best, key=lambda seconds: (seconds % 3600 != 0, abs(seconds - apart)))
    name = second.names[0]
    return (
        f"An offset of {offset_text(offset)} would line them up: {second.name} is {abs(offset) / 3600:g} h "
        f"{'ahead' if offset > 0 else 'behind'}. Give the zone of the stamps that name none with --tz, or one file's "
        f"with --tz FILE=ZONE. If {name} was read as UTC, that is --tz {name}={offset_text(offset)}."
    )


def _apply_since_until(coverage: _Coverage, options: ReadOptions, *, dated: bool) -> Windows:
    if options.since is None and options.until is None:
        return coverage.time
    if not dated:
        cause = "this has no dates, so --since and --until cannot apply"
        raise OpanaError(cause, "Leave them out.", path=coverage.name)
    since = -np.inf if options.since is None else options.since
    until = np.inf if options.until is None else options.until
    if not len(period := coverage.time.within(Windows.covering(since, until))):
        cause = f"nothing lies between --since and --until: the inputs cover {_describe_period(coverage.time)}"
        raise OpanaError(cause, "Widen the period, or check --tz.")
    return period


def _describe_period(time: Windows) -> str:
    return f"{as_datetime(time.start[0]):%Y-%m-%d %H:%M:%S} to {as_datetime(time.end[-1]):%Y-%m-%d %H:%M:%S} UTC"


def _gap_warnings(period: Windows) -> list[ResultWarning]:
    lengths = period.start[1:] - period.end[:-1]
    if lengths.sum() <= _SLIGHT_GAPS * period.seconds:
        return []
    longest = int(lengths.argmax())
    return [
        ResultWarning(
            "gaps",
            f"Nothing was recorded in {counted(len(lengths), 'gap')} of {duration(lengths.sum())} in all; the longest "
            f"starts at {as_datetime(period.end[longest]):%Y-%m-%d %H:%M:%S} UTC.",
            f"Gaps count as unobserved, not as idle, so rates are over the {duration(period.seconds)} that remain.",
            size=float(lengths.sum()),
        )
    ]
