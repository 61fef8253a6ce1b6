"""The report as one page that needs no other file and no network.

The load control: at each of its stops, the numbers to show, already in words.
"""

import base64
import hashlib
from dataclasses import asdict, dataclass
from importlib.resources import files

from markupsafe import Markup

from opana.base.wording import MISSING, duration, percent
from opana.planning.load_curve import LoadCurve
from opana.predictors.core.results import Point
from opana.reports.html.svg import drawings
from opana.reports.html.templating import templates
from opana.reports.views.charts.load import load_text
from opana.reports.views.describe import describe
from opana.reports.views.document import KeyFigure
from opana.reports.views.objectives import shortfall
from opana.reports.views.phrases import multiple, name, paragraphs, percentile, sentences, short_rate, spread
from opana.reports.views.points import interval
from opana.reports.views.report_data import ReportData
from opana.reports.views.sections import sections

_MOST_STATIONS = 2


def render_html(report_data: ReportData, command: str = "") -> str:
    """`command` is the line that made the result, for the page to record."""
    document = describe(report_data.result)
    parts = sections(report_data, document)
    drawn = {
        part.key: [(chart, drawings(chart, f"{part.key}-{place}")) for place, chart in enumerate(part.charts)]
        for part in parts
    }
    control = [asdict(stop) for stop in stops(report_data.curve)] if report_data.curve else []
    headline, stop, rest = document.verdict[0].partition(". ")
    script = (files("opana.reports.html") / "templates" / "page.js").read_text(encoding="utf-8")
    return (
        templates()
        .get_template("page.html")
        .render(
            document=document,
            headline=headline + stop.strip(),
            verdict=paragraphs(rest, *document.verdict[1:]),
            warnings=report_data.result.warnings,
            sections=parts,
            drawn=drawn,
            stops=control,
            start=report_data.curve.start if report_data.curve else 0,
            command=command,
            script=Markup(script),
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        )
    )


@dataclass(frozen=True)
class SliderStop:
    load: str
    figures: list[KeyFigure]
    remark: str
    bad: bool


def stops(curve: LoadCurve) -> list[SliderStop]:
    heaviest = curve.forecast.points[-1].stations
    busy = {station: use.utilization for station, use in heaviest.items() if use.utilization}
    stations = sorted(busy, key=busy.__getitem__, reverse=True)[:_MOST_STATIONS]
    return [_stop(curve, place, stations) for place in range(len(curve.loads))]


def _stop(curve: LoadCurve, place: int, stations: list[str]) -> SliderStop:
    point = curve.forecast.points[place]
    checks = [check for check in curve.checks if check.point == place]
    met = all(check.met for check in checks)
    if not point.stable:
        remark = "The system is overloaded, so queues grow without end."
    elif checks:
        remark = "Every objective is met." if met else f"Missed: {shortfall(checks)}."
    else:
        remark = "The system keeps up."
    figures = _figures(curve, point)
    figures += [KeyFigure(f"{name(station, 30)} busy", _busy(point, station)) for station in stations]
    remark = sentences(remark, _reach(curve, point))
    return SliderStop(load_text(curve, curve.loads[place]), figures, remark, bad=not (point.stable and met))


def _figures(curve: LoadCurve, point: Point) -> list[KeyFigure]:
    points = curve.forecast.points
    figures = [KeyFigure("Throughput", MISSING if point.throughput is None else short_rate(point.throughput))]
    if any(each.response_time for each in points):
        ends = spread(interval(point, "response_time"), duration)
        figures.append(KeyFigure("Mean", duration(point.response_time), ends))
    if any(percentile(each.percentiles, "95") for each in points):
        figures.append(KeyFigure("p95", duration(percentile(point.percentiles, "95"))))
    return figures


def _busy(point: Point, station: str) -> str:
    return percent(point.stations[station].utilization if station in point.stations else None)


def _reach(curve: LoadCurve, point: Point) -> str:
    observed = curve.forecast.observed
    seen = observed and (observed.peak_throughput or observed.throughput)
    if not (seen and point.stable and point.throughput) or point.throughput < 1.1 * seen:
        return ""
    return f"This is {multiple(point.throughput / seen)} the heaviest load measured."
