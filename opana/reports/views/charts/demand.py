"""Demand by resource and class."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from opana.base.wording import duration
from opana.reports.views.charts.chart import COLOURS, Axis, Bars, Chart, Tooltip, time_axis
from opana.reports.views.document import Table
from opana.reports.views.phrases import name
from opana.reports.views.report_data import DemandShare
from opana.reports.views.tables import names, shares, table, times

_MOST_ROWS = 12
_LONGEST_LABEL = 20

Demands = Mapping[str, Mapping[str, DemandShare]]


def demand_chart(demands: Demands) -> Chart:
    resources = _heaviest_first(demands)[:_MOST_ROWS]
    pieces = _pieces(demands, resources)
    lengths = np.array(list(pieces.values()))
    starts, totals = np.cumsum(lengths, axis=0) - lengths, lengths.sum(axis=0)
    several = len(pieces) > 1
    bars = [
        Bars(label * several, start, length, colour)
        for label, start, length, colour in zip(pieces, starts, lengths, COLOURS, strict=False)
    ]
    tips = [
        Tooltip(
            [
                f"{name(resource)}: {duration(totals[row])} a request",
                *(f"{label}: {duration(piece[row])}" for label, piece in pieces.items() if several and piece[row]),
            ],
            y=row,
        )
        for row, resource in enumerate(resources)
    ]
    return Chart(
        title="What an average request needs",
        x=time_axis("Demand", 1.05 * float(totals.max())),
        y=Axis("", rows=[_label(resource) for resource in resources]),
        bars=bars,
        tips=tips,
        wide=True,
    )


def demand_table(demands: Demands) -> Table:
    rows = [
        (resource, kind, demand)
        for resource in _heaviest_first(demands)
        for kind, demand in sorted(demands[resource].items(), key=lambda item: -_weight(item[1]))
    ]
    return table(
        "What a request of each class needs",
        names("Resource", (resource for resource, _, _ in rows)),
        names("Class", (kind for _, kind, _ in rows)),
        times("Demand", (demand.seconds for _, _, demand in rows)),
        shares("Share of requests", (demand.share for _, _, demand in rows)),
    )


def _weight(demand: DemandShare | None) -> float:
    return demand.seconds * demand.share if demand else 0.0


def _heaviest_first(demands: Demands) -> list[str]:
    return sorted(demands, key=lambda resource: -sum(map(_weight, demands[resource].values())))


def _pieces(demands: Demands, resources: list[str]) -> dict[str, list[float]]:
    """Each heavy class's part of each bar, and the other classes as one."""
    weights: dict[str, float] = defaultdict(float)
    for resource in resources:
        for kind, demand in demands[resource].items():
            weights[kind] += _weight(demand)
    order = sorted(weights, key=weights.__getitem__, reverse=True)
    own = len(COLOURS) - (len(order) > len(COLOURS))
    groups = {name(kind, 120): [kind] for kind in order[:own]}
    if rest := order[own:]:
        groups[f"{len(rest):,} other classes"] = rest
    return {
        label: [sum(_weight(demands[resource].get(kind)) for kind in kinds) for resource in resources]
        for label, kinds in groups.items()
    }


def _label(resource: str) -> str:
    """Hosts and services that start alike mostly differ at their ends."""
    text, half = name(resource, 400), _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[: half - 1]}…{text[-half:]}"
