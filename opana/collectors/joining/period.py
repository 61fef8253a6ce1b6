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
from opana.base.times import as_datetime, offset_text
from opana.base.warnings import ResultWarning
from opana.base.wording import counted, duration, listed, percent
from opana.collectors.joining.inputs import InputCounters, RequestCoverage, connected
from opana.collectors.options import ReadOptions
from opana.counters.schema import REQUEST_KINDS
from opana.counters.windows import Windows

_QUARTER_HOUR = 900
_WIDEST_OFFSET = 26 * 3600
_LITTLE = 0.5  # The share of the shorter input below which an overlap is remarked on.
_SLIGHT_GAPS = 0.01


@dataclass(frozen=True)
class _Cover:
    names: tuple[str, ...]
    kinds: frozenset[tuple[str, str]]  # What it measures, and on which hosts.
    time: Windows

    @property
    def name(self) -> str:
        return listed(self.names)


def common_period(
    layers: Sequence[InputCounters], requests: RequestCoverage | None, options: ReadOptions
) -> tuple[Windows, list[ResultWarning]]:
    covers = [] if requests is None else [_Cover((requests.name,), frozenset([("requests", "")]), requests.coverage)]
    covers += [_Cover((one.name,), _measures(one), one.counters.coverage()) for one in layers if len(one.counters)]
    warnings: list[ResultWarning] = []
    series = [_united(group) for group in connected(covers, lambda cover: cover.kinds)]
    common, *others = (_fleet(group, warnings) for group in connected(series, lambda c: (k for k, _ in c.kinds)))
    for other in others:
        common = _shared(common, other, warnings)
    dated = all(layer.counters.timing == "dated" for layer in layers)
    period = _as_asked(common, options, dated=dated)
    return period, [*warnings, *(_gaps(period) if dated else [])]


def _measures(layer: InputCounters) -> frozenset[tuple[str, str]]:
    return frozenset(("requests", "") if kind in REQUEST_KINDS else (kind, host) for kind, host in layer.kinds)


def _united(covers: Sequence[_Cover]) -> _Cover:
    return _Cover(
        tuple(name for cover in covers for name in cover.names),
        frozenset(kind for cover in covers for kind in cover.kinds),
        reduce(or_, (cover.time for cover in covers)),
    )


def _fleet(hosts: Sequence[_Cover], warnings: list[ResultWarning]) -> _Cover:
    """The time that all the hosts share, unless hosts came and went so that they share little."""
    whole = _united(hosts)
    shared = reduce(Windows.within, (host.time for host in hosts))
    if shared.seconds >= _LITTLE * min(host.time.seconds for host in hosts):
        return _Cover(whole.names, whole.kinds, shared)
    warnings.append(
        ResultWarning(
            "hosts-not-together",
            f"The hosts in {whole.name} were measured together for {duration(shared.seconds)} "
            f"of {duration(whole.time.seconds)}.",
            "Each host's figures are for its own time, so they may be of different loads.",
            "If their clocks are in different zones, give --tz FILE=ZONE.",
        )
    )
    return whole


def _shared(first: _Cover, second: _Cover, warnings: list[ResultWarning]) -> _Cover:
    time = first.time.within(second.time)
    shorter = min(first.time.seconds, second.time.seconds)
    if not len(time):
        cause = (
            f"the inputs do not overlap in time: {first.name} covers {_span(first.time)}, "
            f"and {second.name} covers {_span(second.time)}"
        )
        raise OpanaError(cause, _offset_advice(first, second) or "Give inputs that cover the same period.")
    if time.seconds < _LITTLE * shorter:
        warnings.append(
            ResultWarning(
                "little-overlap",
                f"{first.name} and {second.name} overlap for only {duration(time.seconds)}, "
                f"{percent(time.seconds / shorter)} of the shorter.",
                "The rest was left out.",
                _offset_advice(first, second),
                size=time.seconds / shorter,
            )
        )
    return _Cover((*first.names, *second.names), first.kinds | second.kinds, time)


def _offset_advice(first: _Cover, second: _Cover) -> str:
    """The change of zone, in whole hours where those do as well, that lines the second up with the first."""
    offsets = np.arange(-_WIDEST_OFFSET, _WIDEST_OFFSET + 1, _QUARTER_HOUR)
    overlaps = np.array(
        [first.time.within(Windows(second.time.start - o, second.time.end - o)).seconds for o in offsets]
    )
    if overlaps.max() < _LITTLE * min(first.time.seconds, second.time.seconds):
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


def _as_asked(cover: _Cover, options: ReadOptions, *, dated: bool) -> Windows:
    if options.since is None and options.until is None:
        return cover.time
    if not dated:
        raise OpanaError("this has no dates, so --since and --until cannot apply", "Leave them out.", path=cover.name)
    since, until = options.since, options.until
    period = cover.time.within(
        Windows.covering(-np.inf if since is None else since, np.inf if until is None else until)
    )
    if not len(period):
        cause = f"nothing lies between --since and --until: the inputs cover {_span(cover.time)}"
        raise OpanaError(cause, "Widen the period, or check --tz.")
    return period


def _span(time: Windows) -> str:
    return f"{as_datetime(time.start[0]):%Y-%m-%d %H:%M:%S} to {as_datetime(time.end[-1]):%Y-%m-%d %H:%M:%S} UTC"


def _gaps(period: Windows) -> list[ResultWarning]:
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
