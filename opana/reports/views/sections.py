"""The evidence of a full report, section by section."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

from opana.base.warnings import ResultWarning
from opana.base.wording import duration, number, printable
from opana.planning.load_curve import LoadCurve
from opana.predictors.core.results import Forecast
from opana.reports.views import plan_verdict
from opana.reports.views import validation as validation_words
from opana.reports.views.charts.accuracy import accuracy_chart
from opana.reports.views.charts.chart import Chart
from opana.reports.views.charts.demand import demand_chart, demand_table
from opana.reports.views.charts.growth import growth_chart
from opana.reports.views.charts.load import load_charts, sweep_charts
from opana.reports.views.charts.over_time import MOST_SLOTS, time_charts
from opana.reports.views.describe import kind_of
from opana.reports.views.document import Document, Table
from opana.reports.views.downsampling import slots_for
from opana.reports.views.forecast_verdict import method
from opana.reports.views.phrases import paragraphs, period, sentences
from opana.reports.views.points import settings_of
from opana.reports.views.report_data import ReportData
from opana.reports.views.sources import checks_table, inputs_table

if TYPE_CHECKING:
    from opana.planning.results import Plan


@dataclass(frozen=True)
class Section:
    key: str
    title: str
    notes: Sequence[str] = ()  # How to read it.
    charts: Sequence[Chart] = ()
    tables: Sequence[Table] = ()
    warnings: Sequence[ResultWarning] = ()  # Those that bear on this section and not on the verdict.


def sections(report_data: ReportData, document: Document) -> list[Section]:
    kind = kind_of(report_data.result)
    plan = cast("Plan", report_data.result) if kind == "plan" else None
    figures = [Section("figures", "The figures", tables=document.tables)] if document.tables else []
    measured, curves = (
        [*_over_time(report_data), *_demand(report_data)],
        [*_load(report_data, plan), *_sweep(report_data)],
    )
    tested = list(_accuracy(report_data))
    if plan:
        # Its reader wants how much, by when and with what, before the measurements behind them.
        body = [*curves, *_growth(plan), *figures, *measured, *tested]
    else:
        body = [*tested, *measured, *curves] if kind == "validation" else [*measured, *curves, *tested, *figures]
    return [*body, *_sources(report_data, document)]


def _over_time(report_data: ReportData) -> Iterator[Section]:
    analysis = report_data.analysis
    if analysis and (slots := slots_for(analysis.windows, MOST_SLOTS)) and (charts := time_charts(analysis, slots)):
        when = period(analysis.start, analysis.end)
        note = sentences(
            when and f"Measured from {when}.",
            f"Each value is a mean over {duration(slots.span)}." if slots.dated else "",
            "A gap is time that was not observed." if slots.dated else "These inputs name no times, only an order.",
        )
        yield Section("time", "Over time" if slots.dated else "Window by window", [note], charts)


def _demand(report_data: ReportData) -> Iterator[Section]:
    if demands := report_data.demands:
        note = "Demand is the time that a resource is busy for one request, over all its visits."
        if "unexplained" in demands:
            note += " The part of the response time that no measured resource accounts for is named unexplained."
        several = any(len(by_class) > 1 for by_class in demands.values()) and kind_of(report_data.result) != "fit"
        tables = [demand_table(demands)] * several
        yield Section("demand", "Demand by resource and class", [note], [demand_chart(demands)], tables)


def _load(report_data: ReportData, plan: "Plan | None") -> Iterator[Section]:
    title = "As the load grows"
    if (curve := report_data.curve) is None:
        if why := report_data.missing.get("curve"):
            yield Section("load", title, [f"There is no curve to show. {printable(why, 1000)}"])
        return
    most = plan_verdict.most_load(plan)[0] if plan and plan.unit == curve.unit else None
    said = {warning.code for warning in report_data.result.warnings}
    warnings = [warning for warning in curve.forecast.model.warnings if warning.code not in said]
    yield Section("load", title, _curve_notes(report_data, curve), load_charts(curve, most), warnings=warnings)


def _curve_notes(report_data: ReportData, curve: LoadCurve) -> list[str]:
    changes = settings_of(curve.asked[0][1]) if curve.asked else ""
    origin = ""
    if kind_of(report_data.result) == "analysis":
        origin = "The curves come from a model fitted to these measurements, as `opana forecast` fits it."
        if (most := curve.forecast.max_throughput) and report_data.analysis and report_data.analysis.max_throughput:
            origin += f" Its capacity of {number(most)} a second leaves out work that does not grow with the load."
    reading = sentences(
        "Lines are the model, and rings are measurements." if curve.measured else "Lines are the model.",
        "Past the knee, more load brings more waiting and little more throughput."
        * bool(curve.forecast.max_throughput),
        "Measured loads are given as the users who would cause them." * bool(curve.measured and curve.unit == "users"),
        f"The model has {changes}{', and the measurements do not' * bool(curve.measured)}." if changes else "",
        method(curve.forecast),
    )
    return paragraphs(origin, reading)


def _sweep(report_data: ReportData) -> Iterator[Section]:
    if isinstance(report_data.result, Forecast) and (charts := sweep_charts(report_data.result)):
        yield Section("sweep", "As the model changes", ["The load is the same at every point."], charts)


def _accuracy(report_data: ReportData) -> Iterator[Section]:
    title = "Predicted against measured"
    if validation := report_data.validation:
        own = validation is report_data.result
        note = "The model is tested on measurements that it was not fitted to."
        if not own:
            held_out = "As a test, the model was fitted again to part of the measurements, and asked about the rest."
            note = sentences(held_out, *validation_words.describe(validation).verdict)
        chart = accuracy_chart(validation)
        yield Section("accuracy", title, [note], [chart] if chart else [], validation_words.trial_tables(validation))
    elif why := report_data.missing.get("validation"):
        yield Section("accuracy", title, [f"The model has not been tested. {printable(why, 1000)}"])


def _growth(plan: "Plan") -> Iterator[Section]:
    if chart := growth_chart(plan):
        yield Section("growth", "Growth", [plan_verdict.breach(plan)], [chart])


def _sources(report_data: ReportData, document: Document) -> Iterator[Section]:
    tables = {table.title: table for table in document.sources}
    if analysis := report_data.analysis:
        measured = checks_table(analysis.checks) + inputs_table(analysis.inputs, period(analysis.start, analysis.end))
        tables = {table.title: table for table in measured} | tables
    said = {warning.code for warning in report_data.result.warnings}
    warnings = [warning for warning in analysis.warnings if warning.code not in said] if analysis else []
    if tables:
        order = sorted(tables.values(), key=lambda table: table.title == "Inputs")
        yield Section("sources", "What this rests on", tables=order, warnings=warnings)
