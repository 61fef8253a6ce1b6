"""When the objectives are first missed, and the peak to be ready for."""

from dataclasses import dataclass
from datetime import date

from opana.base.warnings import ResultWarning
from opana.base.wording import counted
from opana.planning.growth.outlook import USUAL_HORIZON, PeakForecast
from opana.planning.results import Growth

_PAST_THE_MISS = 30  # Days.


@dataclass(frozen=True)
class BreachDates:
    growth: Growth
    breach: date | None
    breach_range: tuple[date | None, date | None] | None
    peak: float  # The highest within the horizon,
    cautious_peak: float  # and the high end of its interval.
    warnings: tuple[ResultWarning, ...]


def dates_of(outlook: PeakForecast, horizon: int | None, most: float, ends: tuple[float, float] | None) -> BreachDates:
    """`ends` are the cautious and the hopeful `most`. With no horizon, the usual one is stretched to show a miss."""
    breach = outlook.first_above(most, horizon or outlook.reach)
    until = (breach - outlook.first).days if breach else 0
    days = horizon or min(max(USUAL_HORIZON, until + _PAST_THE_MISS), outlook.reach)
    span = None
    if ends or outlook.high is not None:
        cautious, hopeful = ends or (most, most)
        reach = max(outlook.reach, days)
        span = (
            outlook.first_above(cautious, days, "high"),
            outlook.first_above(hopeful, reach, "low") if breach else None,
        )
    return BreachDates(
        growth=Growth(method=outlook.method, per_month=outlook.per_month, start=outlook.first, horizon_days=days),
        breach=breach,
        breach_range=span,
        peak=float(outlook.peaks[:days].max()),
        cautious_peak=float((outlook.peaks if outlook.high is None else outlook.high)[:days].max()),
        warnings=(
            *outlook.warnings,
            *_beyond_history(outlook, until if breach else days),
            *([] if breach else _after_horizon(outlook, most)),
        ),
    )


def _after_horizon(outlook: PeakForecast, most: float) -> list[ResultWarning]:
    if (later := outlook.first_above(most, outlook.reach)) is None:
        return []
    remedy = f"To size the servers for it, give --horizon {(later - outlook.first).days + _PAST_THE_MISS}d."
    return [ResultWarning("miss-after-horizon", f"The first miss comes after the horizon, on {later}.", remedy=remedy)]


def _beyond_history(outlook: PeakForecast, days: int) -> list[ResultWarning]:
    if not outlook.history or days <= 2 * (length := (outlook.history[-1].date - outlook.history[0].date).days + 1):
        return []
    seen = f"The answer looks {counted(days, 'day')} ahead, from a history of {counted(length, 'day')}."
    return [ResultWarning("beyond-history", seen, "Trends seldom hold that long.", "Plan again as the history grows.")]
