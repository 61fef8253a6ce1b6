"""Daily peaks ahead, and the day on which they first pass a limit.

Growth at a stated rate, compounded.
"""

import math
import re
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Literal

import numpy as np

from opana.base.arrays import Floats
from opana.base.errors import OpanaError
from opana.base.units import SECONDS_IN, parse_duration, parse_number
from opana.base.warnings import ResultWarning
from opana.planning.results import Backtest, DailyPeak, ForecastPeak

DAY = 86400.0
DAYS_A_MONTH = 365.25 / 12
USUAL_HORIZON = 90
MAX_HORIZON = 3653
LARGEST_LOG = 200.0  # Of a load, which compound growth would otherwise overflow.

_GROWTH = re.compile(r"([-+]?)\s*([\d.]+)\s*(%?)\s*(?:/|per |an? )\s*([\d.]*)\s*([a-z]+)")
_PERIODS = {unit: seconds for unit, seconds in SECONDS_IN.items() if seconds >= DAY} | {
    "yr": SECONDS_IN["year"],
    "quarter": 3 * SECONDS_IN["month"],
}


@dataclass(frozen=True, eq=False)
class PeakForecast:
    """Arrays hold a day each, from `first` for MAX_HORIZON days."""

    method: Literal["stated", "trend-and-seasons", "same-as-last-week"]
    per_month: float
    first: date
    peaks: Floats
    low: Floats | None = None
    high: Floats | None = None
    reach: int = MAX_HORIZON  # The days over which a date is worth giving when no horizon was asked for.
    history: tuple[DailyPeak, ...] = ()
    backtest: Backtest | None = None
    warnings: tuple[ResultWarning, ...] = ()

    def rows(self, days: int) -> tuple[ForecastPeak, ...]:
        return tuple(
            ForecastPeak(
                date=self.first + timedelta(days=day),
                peak=float(self.peaks[day]),
                low=None if self.low is None else float(self.low[day]),
                high=None if self.high is None else float(self.high[day]),
            )
            for day in range(days)
        )

    def first_above(self, limit: float, days: int, end: Literal["low", "high"] | None = None) -> date | None:
        band = getattr(self, end) if end else None
        above = np.flatnonzero((self.peaks if band is None else band)[:days] > limit)
        return self.first + timedelta(days=int(above[0])) if len(above) else None


def parse_horizon(value: object) -> int:
    """In days."""
    days = parse_duration(value, "--horizon") / DAY
    if not 1 <= days <= MAX_HORIZON:
        raise OpanaError(f"--horizon cannot be {value}", "Give a time from 1d to 10y, such as 90d, 12w or 6mo.")
    return round(days)


def parse_growth(value: object) -> float:
    """The log of one day's factor, from text such as `5%/month`."""
    match = _GROWTH.fullmatch(str(value).strip().lower())
    remedy = "Give a percentage and its period: 5%/month, 1%/week, 40%/year."
    if not match or match[5] not in _PERIODS:
        raise OpanaError(f"--growth cannot be {str(value)[:60]!r}", remedy)
    sign, amount, percent, periods, unit = match.groups()
    share = parse_number(amount, "--growth") * (-1 if sign == "-" else 1) / (100 if percent else 1)
    days = parse_number(periods or 1, "--growth") * _PERIODS[unit] / DAY
    if share <= -1 or days < 1 or (share >= 1 and not percent) or math.log1p(share) > days:
        raise OpanaError(f"--growth cannot be {value}", remedy)
    return math.log1p(share) / days


def stated_outlook(load: float, daily: float, today: date) -> PeakForecast:
    peaks = load * np.exp(np.minimum(daily * np.arange(MAX_HORIZON + 1), LARGEST_LOG))
    return PeakForecast("stated", math.expm1(daily * DAYS_A_MONTH), today, peaks)
