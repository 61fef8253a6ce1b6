"""What `analyze` and `measure` found."""

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from opana.base.arrays import Floats, known
from opana.base.wording import duration, number, percent
from opana.reports.views import analysis_verdict
from opana.reports.views.document import Document, KeyFigure, Sparkline, Suggestion, Table, pressure
from opana.reports.views.downsampling import slots_for
from opana.reports.views.next_command import MEASURE_BOTH
from opana.reports.views.phrases import capacity_figures, name, paragraphs, percentile, period, sentences, short_rate
from opana.reports.views.sources import checks_table, inputs_table
from opana.reports.views.tables import bars, counts, names, numbers, shares, table, times, worth_showing

if TYPE_CHECKING:
    from opana.analysis.results import Analysis, FlowMetrics

_SPARKLINE_LENGTH = 36
_SPARKLINE_RESOURCES = 4


def describe(analysis: "Analysis") -> Document:
    steady = not analysis_verdict.is_load_table(analysis)
    return Document(
        title="Analysis",
        verdict=paragraphs(
            analysis_verdict.headline(analysis),
            sentences(analysis_verdict.workload(analysis), analysis_verdict.population(analysis)) * steady,
        ),
        tone="bad" if analysis.headroom and pressure(1 / analysis.headroom) == "full" else "neutral",
        figures=_figures(analysis) * steady,
        tables=worth_showing(
            _resources(analysis), _lost_time(analysis), _tiers(analysis), _requests(analysis), _by_class(analysis)
        ),
        sparklines=list(_sparklines(analysis)),
        sources=checks_table(analysis.checks) + inputs_table(analysis.inputs, period(analysis.start, analysis.end)),
        suggestion=_suggestion(analysis),
    )


def ranked(analysis: "Analysis") -> list[str]:
    """Every resource, those that give out first before the others."""
    return list(dict.fromkeys([*analysis.ranking, *analysis.resources]))


def _by_class(analysis: "Analysis") -> Table | None:
    if len(analysis.classes) < 2:
        return None
    uses = [(resource, *use) for resource in ranked(analysis) for use in analysis.resources[resource].classes.items()]
    return table(
        "Resources by class",
        names("Resource", (resource for resource, _, _ in uses)),
        names("Class", (kind for _, kind, _ in uses)),
        numbers("Visits", (use.V for _, _, use in uses), "V"),
        times("Service", (use.S for _, _, use in uses), "S"),
        times("Time", (use.R for _, _, use in uses), "R"),
        times("Demand", (use.D for _, _, use in uses), "D"),
    )


def _figures(analysis: "Analysis") -> list[KeyFigure]:
    system = analysis.system
    figures = capacity_figures(analysis.bottleneck, analysis.max_throughput, None, analysis.headroom)
    if system.X is not None:
        figures.append(KeyFigure("Load", short_rate(system.X)))
    if system.R is not None:
        p95 = percentile(system.percentiles, "95")
        figures.append(
            KeyFigure("Mean response time", duration(system.R), "" if p95 is None else f"p95: {duration(p95)}")
        )
    return figures


def _resources(analysis: "Analysis") -> Table:
    order = ranked(analysis)
    uses = [analysis.resources[resource] for resource in order]
    return table(
        "Resources",
        names("Resource", order),
        counts("Servers", (use.servers for use in uses)),
        bars("Busy", (use.U for use in uses), "U"),
        times("Demand", (use.D for use in uses), "D"),
        numbers("Full at", (use.max_throughput for use in uses), "req/s"),
        numbers("Jobs", (use.Q for use in uses), "Q"),
        numbers("Rate", (use.X for use in uses), "X, /s"),
        numbers("Visits", (use.V for use in uses), "V"),
        times("Service", (use.S for use in uses), "S"),
        times("Time", (use.R for use in uses), "R"),
    )


def _lost_time(analysis: "Analysis") -> Table:
    uses = {
        resource: use
        for resource in ranked(analysis)
        if max((use := analysis.resources[resource]).steal or 0, use.iowait or 0, use.throttled or 0) >= 0.005
    }
    return table(
        "Processor time that is not counted as busy",
        names("Resource", uses),
        shares("Steal", (use.steal for use in uses.values())),
        shares("Iowait", (use.iowait for use in uses.values())),
        shares("Throttled", (use.throttled for use in uses.values())),
    )


def _tiers(analysis: "Analysis") -> Table:
    tiers = analysis.tiers.values()
    return table(
        "Tiers of like hosts",
        names("Tier", analysis.tiers),
        counts("Hosts", (len(tier.members) for tier in tiers)),
        counts("Servers", (tier.servers for tier in tiers)),
        bars("Busy", (tier.U for tier in tiers), "U"),
        names("Busiest", (tier.busiest for tier in tiers)),
        numbers("Imbalance", (tier.imbalance for tier in tiers), "× mean"),
    )


def _requests(analysis: "Analysis") -> Table:
    by_count = sorted(analysis.classes.items(), key=lambda item: -(item[1].C or 0))
    rows: list[tuple[str, FlowMetrics]] = by_count if len(by_count) == 1 else [("all", analysis.system), *by_count]
    flows = [flow for _, flow in rows]
    means = [flow.R for flow in flows]
    return table(
        "Requests",
        names("Class", (kind for kind, _ in rows)),
        counts("Count", (flow.C and round(flow.C) for flow in flows), "C"),
        numbers("Rate", (flow.X for flow in flows), "X, /s"),
        times("Mean", means, "R"),
        times("p95", (percentile(flow.percentiles, "95") for flow in flows), like=means),
        times("p99", (percentile(flow.percentiles, "99") for flow in flows), like=means),
        numbers("Jobs", (flow.Q for flow in flows), "Q"),
        counts("Failed", (flow.errors and round(flow.errors) for flow in flows if analysis.system.errors)),
    )


def _sparklines(analysis: "Analysis") -> Iterator[Sparkline]:
    if (slots := slots_for(analysis.windows, _SPARKLINE_LENGTH)) is None:
        return
    system, resources = analysis.windows.system, analysis.windows.resources
    series: list[tuple[str, Mapping[str, Floats], str, Callable[[float], str]]] = [
        ("Requests/s", system, "X", number),
        ("Response time", system, "R", duration),
        *((f"{name(r)} busy", resources.get(r, {}), "U", percent) for r in ranked(analysis)[:_SPARKLINE_RESOURCES]),
    ]
    # Utilizations share a scale, so that an idle disk does not look as busy as the bottleneck.
    tops: dict[str, float] = {}
    courses = [(label, symbol, write, slots.of(laws, symbol)) for label, laws, symbol, write in series]
    for _, symbol, _, means in courses:
        tops[symbol] = float(np.nanmax(means, initial=tops.get(symbol, 0)))
    for label, symbol, write, means in courses:
        if np.isfinite(means).any():
            extent = f"{write(np.nanmin(means))} to {write(np.nanmax(means))}"
            yield Sparkline(label, tuple(map(known, means / (tops[symbol] or 1))), extent)


def _suggestion(analysis: "Analysis") -> Suggestion | None:
    if analysis.max_throughput is not None:
        # Values typed by hand have no windows to fit.
        fittable = bool(analysis.windows.start)
        return Suggestion("forecast twice this load", "forecast", ("--scale", "2")) if fittable else None
    if analysis_verdict.is_load_table(analysis):
        return Suggestion("find where throughput peaks", "fit")
    if heaviest := analysis_verdict.heaviest_unsized(analysis):
        purpose = f"say how many jobs {name(heaviest)} serves at once, if not 4"
        return Suggestion(purpose, "analyze", ("--servers", f"{heaviest}=4"))
    return MEASURE_BOTH
