"""What `forecast` and `simulate` expect.

A changed model or load beside the unchanged one.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from opana.base.wording import counted, duration, listed, percent
from opana.predictors.core.results import Forecast, Point, featured
from opana.reports.views import forecast_verdict, points
from opana.reports.views.document import Document, KeyFigure, Suggestion, Table
from opana.reports.views.next_command import MEASURE_BOTH, question_flags
from opana.reports.views.objectives import checks_table, shortfall, stated
from opana.reports.views.phrases import capacity_figures, change, name, paragraphs, percentile, sentences, short_rate
from opana.reports.views.points import load_of
from opana.reports.views.tables import names, table, worded, worth_showing

if TYPE_CHECKING:
    from opana.planning.objectives import ObjectiveCheck


_UNHURRIED = ("--slo", "utilization=70%")

_MOST_STATIONS = 5
_SAME = 0.0005

Row = tuple[str, str | None, str | None, str | None]


def describe(forecast: Forecast) -> Document:
    several = len(forecast.points) > 1
    shown = featured(forecast)
    checks: Sequence[ObjectiveCheck] = getattr(forecast, "checks", ())
    met = all(check.met for check in checks)
    answers = [forecast_verdict.capacity(forecast), forecast_verdict.expectation(forecast)]
    return Document(
        title="Simulation" if forecast.simulation else "Forecast",
        verdict=paragraphs(
            _judgement(forecast, checks),
            # An overload is the news, so it comes first.
            *(answers if shown.stable else reversed(answers)),
            summary(forecast),
            forecast_verdict.findings(forecast),
            sentences(forecast_verdict.reach(forecast), forecast_verdict.method(forecast)),
        ),
        tone="bad" if not (shown.stable and met) else "good" if checks else "neutral",
        figures=_figures(forecast, shown),
        tables=worth_showing(
            None if several else checks_table("Objectives", checks),
            comparison(forecast),
            points.sweep_table(forecast, checks) if several else None,
            *points.point_tables(shown, f" {points.where(shown)}" if several else "", forecast.pipeline),
            points.bounds_table(shown),
        ),
        suggestion=_suggestion(forecast, checks),
    )


def _judgement(forecast: Forecast, checks: Sequence["ObjectiveCheck"]) -> str:
    if not checks:
        return ""
    goals = list(dict.fromkeys(map(stated, (check.objective for check in checks))))
    count = len(forecast.points)
    if not (missed := sorted({check.point for check in checks if not check.met})):
        place = points.where(forecast.points[0]) if count == 1 else f"at all {counted(count, 'point')}"
        return f"{'The' if len(goals) == 1 else 'Every'} objective is met {place}: {listed(goals)}."
    place = points.where(forecast.points[missed[0]])
    if count > 1:
        place = f"at {len(missed):,} of {counted(count, 'point')}, first {place}"
    why = shortfall([check for check in checks if check.point == missed[0]])
    return f"{'The' if len(goals) == 1 else 'An'} objective is missed {place}: {why}."


def _figures(forecast: Forecast, point: Point) -> list[KeyFigure]:
    most, ends = forecast.max_throughput, forecast.max_throughput_interval
    figures = capacity_figures(forecast.bottleneck, most, ends, forecast.headroom)
    if point.response_time is not None or not point.stable:
        time = duration(point.response_time) if point.stable else "overloaded"
        figures.append(KeyFigure("Mean response time", time, points.where(point)))
    return figures


def _suggestion(forecast: Forecast, checks: Sequence["ObjectiveCheck"]) -> Suggestion | None:
    if forecast.model.pipeline is not None:
        stage = forecast.pipeline and forecast.pipeline.best_buffer
        if not stage or (slots := forecast.model.stations[stage].capacity) is None:
            return None
        return Suggestion("try one more slot", "forecast", ("--set", f"stations.{stage}.capacity={slots + 1}"))
    if forecast.bottleneck is None:
        return MEASURE_BOTH if forecast.observed else None
    point = featured(forecast)
    asked = question_flags(forecast, point)
    goals = [word for goal in dict.fromkeys(check.objective.text for check in checks) for word in ("--slo", goal)]
    if not point.stable or not all(check.met for check in checks):
        missed = next((forecast.points[check.point] for check in reversed(checks) if not check.met), point)
        asked = question_flags(forecast, missed)
        return Suggestion("find the servers that this load needs", "plan", (*asked, *(goals or _UNHURRIED)))
    if not goals and (p95 := (point.percentiles or {}).get("95")):
        goals = ["--slo", f"p95={_round_above(p95)}"]
    return Suggestion("find the most load within an objective", "plan", (*asked, *(goals or _UNHURRIED)))


def _round_above(seconds: float) -> str:
    """An objective as a person would state it, with some room."""
    steps = (step * 10.0**power for power in range(-7, 9) for step in (1, 2, 5))
    limit = next((step for step in steps if step >= 1.5 * seconds), seconds)
    return f"{limit:g}s" if limit >= 1 else f"{limit * 1000:g}ms"


def summary(forecast: Forecast) -> str:
    if (before := forecast.baseline) is None:
        return ""
    moved = ""
    if forecast.bottleneck_moved and before.bottleneck and forecast.bottleneck:
        moved = f"The bottleneck moves from {name(before.bottleneck)} to {name(forecast.bottleneck)}."
    old, new = before.max_throughput, forecast.max_throughput
    if not old or new is None:
        return moved
    if abs(new / old - 1) >= _SAME:
        return sentences(moved, f"Capacity goes from {short_rate(old)} to {short_rate(new)} ({change(new / old - 1)}).")
    unmoved = forecast.points[0].settings and len(forecast.points) == 1
    return moved or ("The change leaves the capacity and the bottleneck as they were." if unmoved else "")


def comparison(forecast: Forecast) -> Table | None:
    if forecast.baseline is None or len(forecast.points) > 1:
        return None
    before, after = forecast.baseline.point, featured(forecast)
    carried = all(point.stable and point.rate and not point.users for point in (before, after))
    rows: list[Row] = [
        ("Load", _load(before), _load(after), None),
        # An open load that is carried is its own throughput.
        *[_row("Throughput", before.throughput, after.throughput, short_rate)] * (not carried),
        _row("Mean response time", before.response_time, after.response_time, duration),
        _row("p95", percentile(before.percentiles, "95"), percentile(after.percentiles, "95"), duration),
        *_utilizations(before, after),
    ]
    capacity = _row("Capacity", forecast.baseline.max_throughput, forecast.max_throughput, short_rate)
    if after.settings or capacity[-1] or forecast.bottleneck_moved:
        rows += [capacity, ("Bottleneck", _short(forecast.baseline.bottleneck), _short(forecast.bottleneck), None)]
    labels, old, new, changes = zip(*(row for row in rows if row[1] or row[2]), strict=True)
    return table(
        "Before and after",
        names("", labels),
        worded("Before", old),
        worded("After", new),
        worded("Change", changes, blank=True),
        ranked=False,
    )


def _load(point: Point) -> str | None:
    load = load_of(point).replace(" requests a second", "/s")
    return (load if point.stable else f"{load}, overloaded") or None


def _short(station: str | None) -> str | None:
    return station and name(station, 20)


def _utilizations(before: Point, after: Point) -> list[Row]:
    pairs = {
        station: (before.stations[station].utilization if station in before.stations else None, now.utilization)
        for station, now in after.stations.items()
    }
    busiest = sorted(pairs, key=lambda station: -max(value or 0 for value in pairs[station]))[:_MOST_STATIONS]
    return [_row(f"{name(station)} busy", *pairs[station], percent) for station in busiest]


def _row(label: str, old: float | None, new: float | None, write: Callable[[float], str]) -> Row:
    differs = change(new / old - 1) if old and new is not None and abs(new / old - 1) >= _SAME else None
    return label, None if old is None else write(old), None if new is None else write(new), differs
