"""What a draft cannot tell, as warnings, and the margins that broken assumptions widen."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from opana.analysis.fitting.bootstrap import interval
from opana.analysis.fitting.candidate import CandidateModel
from opana.analysis.fitting.estimate import UNEXPLAINED, StationEstimate
from opana.base.arrays import ratio
from opana.base.warnings import ResultWarning, distinct
from opana.base.wording import counted, duration, listed, number, percent
from opana.counters.schema import WHOLE_SERVER

NEAR = 3.0  # A station with this many times the bottleneck's capacity is not worth a warning.
VAGUE = 0.3  # The margin beyond which a demand is not known.
MATTERS = 0.05  # Of a station's work.
FEWEST_REQUESTS = 100
GROWING = ("demand-changes-with-load", "routing-changes-with-load", "unmeasured-bottleneck")


def with_fit_warnings(draft: CandidateModel, checks: Sequence[ResultWarning]) -> CandidateModel:
    queues = [each for each in (*draft.stations, *filter(None, [draft.pool])) if each.kind != "delay"]
    first = min(queues, key=lambda each: each.capacity(draft.mix), default=None)
    near = [each for each in queues if first and each.capacity(draft.mix) <= NEAR * first.capacity(draft.mix)]
    found = [
        *_unknown_capacity(draft, first),
        *_few_requests(draft),
        *(warning for each in near[:3] for warning in (*each.warnings, *_inseparable(each, draft))),
        *_unknown_servers(near),
    ]
    growth = max((abs(each.size or 0) for each in checks if each.code in GROWING), default=0.0)
    step = max((abs(each.size or 0) for each in checks if each.code == "demand-changes-in-time"), default=0.0)
    stations = tuple(
        replace(each, extrapolation=math.hypot(each.extrapolation, min(growth, 1)), drift=max(each.drift, step / 2))
        if each in near or each.name == UNEXPLAINED
        else each
        for each in draft.stations
    )
    return replace(draft, stations=stations, warnings=distinct(draft.warnings, found, checks))


def _unknown_capacity(draft: CandidateModel, first: StationEstimate | None) -> Iterator[ResultWarning]:
    unsized = [
        each for each in draft.stations if each.kind == "delay" and each.name not in (UNEXPLAINED, *draft.inside)
    ]
    unsized.sort(key=lambda each: -each.demand @ draft.mix)
    names = listed(each.name for each in unsized)
    if first is None:
        peak = draft.peak_throughput or float(draft.rates.sum())
        yield ResultWarning(
            "capacity-unknown",
            f"Nothing was seen to fill up, so these inputs show only that the system can take {number(peak)} requests "
            "a second." + (f" The most time goes to {names}." if unsized else ""),
            "The model has no queue: it gives the measured response time at any load, which is a lower bound.",
            "Add busy time from sar or `opana measure`, give a pool's size with "
            f"--servers {unsized[0].name if unsized else WHOLE_SERVER}=N, or measure at a heavier load.",
            size=peak,
        )
    elif unsized:
        yield ResultWarning(
            "servers-unknown",
            f"The inputs do not say how many requests {names} can serve at once.",
            f"The model lets no queue form there, so one may give out before {first.name} does.",
            f"Give the number with --servers {unsized[0].name}=N.",
        )


def _unknown_servers(stations: Sequence[StationEstimate]) -> Iterator[ResultWarning]:
    if names := [each.name for each in stations if each.servers is None and not each.speedup]:
        yield ResultWarning(
            "servers-unknown",
            f"The inputs do not say how many servers {listed(names)} has, so the model takes it as one fast one.",
            "The capacity is right either way, but with several servers queueing starts later than forecast.",
            f"Give the number with --servers {names[0]}=N.",
        )


def _few_requests(draft: CandidateModel) -> Iterator[ResultWarning]:
    if draft.requests is not None and (count := round(draft.requests.sum())) < FEWEST_REQUESTS:
        yield ResultWarning(
            "few-requests",
            f"The fit rests on only {counted(count, 'request')}.",
            "Its demands are rough, and so are their intervals.",
            "Measure for longer.",
            size=float(count),
        )


def _inseparable(station: StationEstimate, draft: CandidateModel) -> Iterator[ResultWarning]:
    """Classes whose demands are each vague, while their sum is much less so."""
    if station.replicates is None:
        return
    work, drawn = station.demand * draft.mix, station.replicates * draft.mix
    reach = np.diff(interval(drawn), axis=0)[0] / 2
    vague = (reach > VAGUE * work) & (work + reach > MATTERS * work.sum())
    if vague.sum() < 2:
        return
    together = float(np.diff(interval(drawn[:, vague].sum(axis=1)))[0] / 2)
    if together < 0.75 * np.sqrt(np.sum(reach[vague] ** 2)):
        names = [draft.classes[c] for c in np.argsort(-work) if vague[c]]
        yield ResultWarning(
            "inseparable-classes",
            f"The data cannot tell apart the demands of {listed(names)} on {station.name}. Together they average "
            f"{duration(work[vague].sum() / draft.mix[vague].sum())}, give or take "
            f"{percent(together / work[vague].sum())}.",
            "Forecasts for the measured mix hold. Those for another --mix are rough, and their intervals show it.",
            "Measure while the mix varies, or for longer.",
            size=float(np.median(ratio(reach, work, 1.0)[vague])),
        )
