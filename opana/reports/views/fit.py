"""The model that `fit` made."""

from typing import TYPE_CHECKING

from opana.base.wording import duration, number, percent
from opana.reports.views.document import Document, Suggestion, Table
from opana.reports.views.phrases import (
    capacity_figures,
    gives_out,
    name,
    paragraphs,
    period,
    rate,
    room,
    sentences,
    users,
    within,
)
from opana.reports.views.sources import inputs_table
from opana.reports.views.tables import (
    bars,
    counts,
    names,
    numbers,
    prose,
    shares,
    table,
    times,
    times_with_intervals,
    worth_showing,
)

if TYPE_CHECKING:
    from opana.analysis.fitting.results import Fit

_KINDS = {"ps": "ps: jobs share the servers.", "fcfs": "fcfs: served in order.", "delay": "delay: nothing queues."}


def describe(fit: "Fit") -> Document:
    return Document(
        title="Fitted model",
        verdict=paragraphs(_headline(fit), sentences(_demand(fit), _unexplained(fit)), _scalability(fit)),
        figures=capacity_figures(fit.bottleneck, fit.max_throughput, fit.max_throughput_interval, fit.headroom),
        tables=worth_showing(_stations(fit), _demands(fit), _classes(fit)),
        sources=[*worth_showing(_estimators(fit)), *inputs_table(fit.inputs, period(fit.start, fit.end))],
        suggestion=Suggestion("test the fit on load that it has not seen", "validate"),
    )


def _demands(fit: "Fit") -> Table:
    rows = [
        (station, *item)
        for station, fitted in fit.stations.items()
        for item in sorted(fitted.classes.items(), key=lambda item: -item[1].demand)
        if item[1].demand
    ]
    parts = [part for _, _, part in rows]
    return table(
        "Demand by station and class",
        names("Station", (station for station, _, _ in rows)),
        names("Class", (kind for _, kind, _ in rows)),
        *times_with_intervals("Demand", [part.demand for part in parts], [part.interval for part in parts]),
        numbers("Visits", (part.visits for part in parts)),
        numbers("Variability", (part.scv for part in parts), "scv"),
    )


def _estimators(fit: "Fit") -> Table:
    stations = fit.stations.values()
    others = [
        [f"{way}: {percent(error)}" for way, error in each.held_out_errors.items() if way != each.estimator]
        for each in stations
    ]
    return table(
        "How the demands were estimated",
        names("Station", fit.stations),
        prose("Estimator", (station.estimator for station in stations)),
        shares("Held-out error", (station.held_out_errors.get(station.estimator) for station in stations)),
        prose("Also tried", ("; ".join(ways) or None for ways in others)),
    )


def _headline(fit: "Fit") -> str:
    if fit.bottleneck is None or fit.max_throughput is None:
        return (
            "This model cannot tell what gives out first: no measured resource limits the load. "
            "Add busy time from sar or `opana measure`, or the size of a pool with --servers RESOURCE=N."
        )
    first = gives_out(fit.bottleneck, fit.max_throughput, fit.max_throughput_interval)
    return sentences(first, room(fit.headroom, f"the {rate(fit.throughput, '')} measured"))


def _demand(fit: "Fit") -> str:
    if (station := fit.stations.get(fit.bottleneck or "")) is None:
        return ""
    needs = f"A request needs {duration(station.demand)} of {name(fit.bottleneck)}{within(station.interval, duration)}"
    other = f", and other work takes {percent(station.background)} of it" if station.background >= 0.005 else ""
    idle = (
        f" That leaves out {duration(station.idle_cost)} that it costs only on an idle machine."
        if station.idle_cost
        else ""
    )
    return f"{needs}{other}.{idle}"


def _unexplained(fit: "Fit") -> str:
    if not fit.unexplained_time or fit.response_time is None:
        return ""
    return (
        f"No measured resource explains {duration(fit.unexplained_time)} of the {duration(fit.response_time)} mean "
        "response time. The model keeps that as a fixed delay, named unexplained."
    )


def _scalability(fit: "Fit") -> str:
    if (law := fit.scalability) is None:
        return ""
    terms = f"Contention is {number(law.contention)} and coherency {number(law.coherency)}"
    if law.peak_users is None or law.peak_throughput is None:
        return f"{terms}, so throughput levels off and does not fall."
    return f"{terms}, so throughput peaks at {number(law.peak_throughput)} near {users(law.peak_users)}, then falls."


def _stations(fit: "Fit") -> Table:
    stations = fit.stations.values()
    return table(
        "Stations",
        names("Station", fit.stations),
        names("Kind", (station.kind for station in stations)),
        counts("Servers", (station.servers for station in stations)),
        bars("Busy", (station.utilization for station in stations)),
        *times_with_intervals("Demand", [s.demand for s in stations], [s.interval for s in stations]),
        numbers("Full at", (station.max_throughput for station in stations), "req/s"),
        note=" ".join(meaning for kind, meaning in _KINDS.items() if any(each.kind == kind for each in stations)),
    )


def _classes(fit: "Fit") -> Table:
    order = sorted(fit.classes, key=lambda kind: -fit.classes[kind].share)
    classes = [fit.classes[kind] for kind in order]
    means = [kind.response_time for kind in classes]
    return table(
        "Requests, as measured",
        names("Class", order),
        shares("Share", (kind.share for kind in classes)),
        numbers("Rate", (kind.throughput for kind in classes), "req/s"),
        times("Mean", means),
        times("Unexplained", (kind.unexplained_time for kind in classes), like=means),
    )
