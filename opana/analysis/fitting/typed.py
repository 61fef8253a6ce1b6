"""Stations from counters typed by hand. They are single figures, so they carry no intervals."""

from dataclasses import replace

import numpy as np

from opana.analysis.analyze import analyze
from opana.analysis.fitting.candidate import CandidateModel
from opana.analysis.fitting.estimate import StationEstimate
from opana.analysis.fitting.resource_series import UNNAMED_CLASS
from opana.analysis.results import ResourceMetrics
from opana.base.errors import OpanaError
from opana.counters.counters import Counters
from opana.counters.schema import SYSTEM


def with_typed(
    draft: CandidateModel | None, counters: Counters, users: float | None, think: float | None
) -> CandidateModel:
    """Where no requests were logged, the typed values give the load too."""
    analysis = analyze(counters, users=users, think=think)
    throughput, response = analysis.system.X, analysis.system.R
    names = [name for name in analysis.resources if draft is None or name in counters.stated.keys() - {SYSTEM}]
    if draft is None:
        times = np.array([np.nan if response is None else response])
        draft = CandidateModel(classes=(UNNAMED_CLASS,), rates=np.array([throughput or 0.0]), response_times=times)
    demands = {name: _demand(analysis.resources[name], throughput) for name in names}
    stations = tuple(
        _station(name, analysis.resources[name], d, len(draft.classes)) for name, d in demands.items() if d
    )
    if not stations and draft.requests is None:
        raise OpanaError(
            "these values give no resource's demand",
            "Give a resource D, or V and S, or U beside the system's X, or B beside the system's C.",
        )
    return replace(draft, stations=stations, warnings=(*draft.warnings, *analysis.warnings))


def _demand(resource: ResourceMetrics, throughput: float | None) -> float | None:
    if resource.kind == "parallel_disk":
        return None
    return resource.D or (resource.U * (resource.servers or 1) / throughput if resource.U and throughput else None)


def _station(name: str, resource: ResourceMetrics, demand: float, classes: int) -> StationEstimate:
    servers = int(np.ceil(resource.servers or 1))
    return StationEstimate(
        name=name,
        kind="ps",
        estimator="the service-demand law",
        demand=np.full(classes, demand),
        visits=np.full(classes, resource.V) if resource.V else None,
        servers=None if resource.servers is None else servers,
        background=1 - (resource.servers or 1) / servers,
        utilization=resource.U,
    )
