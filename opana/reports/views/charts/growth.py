"""The load's daily peaks, past and forecast, against the most that meets the objectives."""

from datetime import UTC, date, datetime, time
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from opana.base.wording import number
from opana.reports.views.charts.chart import Axis, Chart, ChartBand, ChartLine, ReferenceLine, Tooltip, floats
from opana.reports.views.phrases import within
from opana.reports.views.plan import load_unit
from opana.reports.views.plan_verdict import most_load

if TYPE_CHECKING:
    from opana.planning.results import DailyPeak, ForecastPeak, Plan

_MOST_DAYS = 400
_WEEK = 7

Day = TypeVar("Day", "DailyPeak", "ForecastPeak")


def growth_chart(plan: "Plan") -> Chart | None:
    if not plan.load_forecast:
        return None
    past, ahead, unit = _busiest(plan.history), _busiest(plan.load_forecast), load_unit(plan)
    days = floats(_moment(day.date) for day in ahead)
    lines = [ChartLine("Forecast daily peak", days, floats(day.peak for day in ahead))]
    if past:
        seen = floats(_moment(day.date) for day in past)
        lines.append(ChartLine("Measured daily peak", seen, floats(day.peak for day in past), "orange", None, "ring"))
    low, high = floats(day.low for day in ahead), floats(day.high for day in ahead)
    most, cautious = most_load(plan)
    rules = [ReferenceLine(f"objectives met up to {number(most)} {unit}", most, False, "red")] if most else []
    if cautious and most and cautious < most:
        rules.append(ReferenceLine(f"at the cautious end, {number(cautious)}", cautious, False, "grey", before=True))
    if plan.breach_date:
        rules.append(ReferenceLine(str(plan.breach_date), _moment(plan.breach_date), True, "red"))
    tips = [Tooltip([str(day.date), f"Measured peak: {number(day.peak)} {unit}"], x=_moment(day.date)) for day in past]
    tips += [
        Tooltip([str(day.date), f"Forecast peak: {number(day.peak)} {unit}{within((day.low, day.high))}"], x=moment)
        for day, moment in zip(ahead, days.tolist(), strict=True)
    ]
    peak = max(float(line.y.max()) for line in lines)
    top = max(peak, most or 0, min(float(np.nanmax(high, initial=0)), 2 * peak))
    return Chart(
        title="Daily peak load",
        x=Axis("Date", low=None, dates=True),
        y=Axis("Peak", unit, high=1.15 * top or None),
        lines=lines,
        bands=[ChartBand("90% interval", days, low, high)] if np.isfinite(low).any() else [],
        rules=rules,
        tips=tips,
        wide=True,
    )


def _busiest(days: tuple[Day, ...]) -> list[Day]:
    """Every day, or where there are too many, the highest of each few weeks."""
    step = 1 if len(days) <= _MOST_DAYS else _WEEK * -(-len(days) // (_WEEK * _MOST_DAYS))
    return [max(days[first : first + step], key=lambda day: day.peak) for first in range(0, len(days), step)]


def _moment(day: date) -> float:
    return datetime.combine(day, time(), UTC).timestamp()
