"""The daily peaks ahead, by trend and seasons or as last week's, whichever did better on the history's last days."""

import math
from collections.abc import Iterator

import numpy as np

from opana.base.arrays import Z90, Floats, Ints
from opana.base.errors import OpanaError
from opana.base.warnings import ResultWarning
from opana.base.wording import counted, number, percent
from opana.counters.history import LoadHistory
from opana.planning.growth.peak_forecast import DAY, MAX_HORIZON, PeakForecast
from opana.planning.growth.peaks import DailyPeaks, as_date, daily_peaks
from opana.planning.growth.trend import PredictionBand, Trend, fit_trend, mean_error
from opana.planning.results import Backtest, DailyPeak

_MIN_DAYS = 3
_MIN_TREND_PEAKS = 6  # Peaks,
_MIN_TREND_DAYS = 13  # over this many days.
_MAX_BACKTEST_DAYS = 28
_CLEAR_WIN = 0.75  # Of the trend's error.
_POOR = 0.2  # A backtest's error.


def peaks_from_history(history: LoadHistory, model_load: float) -> PeakForecast:
    peaks = daily_peaks(history)
    days, loads = peaks.days, peaks.loads * (1 if history.is_rate else _load_per_unit(history, model_load))
    if (count := int(np.count_nonzero(loads))) < _MIN_DAYS:
        cause = f"this history shows the peak of {counted(count, 'day')}, and a forecast needs {_MIN_DAYS} or more"
        raise OpanaError(cause, "Give several weeks, or state the growth with --growth 5%/month.", path=history.name)
    ahead, span = peaks.next_day + np.arange(MAX_HORIZON), int(days[-1] - days[0]) + 1
    backtest = _backtest(days, loads) if span >= _MIN_TREND_DAYS else None
    fitted = fit_trend(days, loads) if backtest else None
    growing = fitted if fitted and fitted.is_growing else None
    # A narrow win is chance, and no reason to overlook growth that is significant.
    trend = fitted if backtest and backtest.last_week_error >= backtest.error * (_CLEAR_WIN if growing else 1) else None
    band = trend.band(ahead) if trend else _repeat_last_week(days, loads, ahead)
    warnings = [*history.warnings, *peaks.warnings, *_history_warnings(history, model_load, peaks, backtest, trend)]
    if growing and not trend:
        band = band._replace(high=np.maximum(band.high, growing.band(ahead).peaks))
        warnings.append(_growth_left_out_warning(growing))
    return PeakForecast(
        "trend-and-seasons" if trend else "same-as-last-week",
        trend.per_month if trend else 0.0,
        as_date(peaks.next_day),
        *band,
        max_days=int(np.clip(4 * span, 365, MAX_HORIZON)),
        history=tuple(
            DailyPeak(date=as_date(day), peak=load) for day, load in zip(days.tolist(), loads.tolist(), strict=True)
        ),
        backtest=backtest,
        warnings=tuple(warnings),
    )


def _last_week_mean(history: LoadHistory) -> float:
    return float(history.loads[history.moments > history.moments[-1] - 7 * DAY].mean())


def _load_per_unit(history: LoadHistory, model_load: float) -> float:
    if not model_load * (mean := _last_week_mean(history)):
        cause = "the history's last week stands for the model's load, and one of the two is 0"
        remedy = "Name the column requests or requests_per_second, if it is one of those."
        raise OpanaError(cause, remedy, path=history.name)
    return model_load / mean


def _backtest(days: Ints, loads: Floats) -> Backtest | None:
    held = min(len(days) // 3, _MAX_BACKTEST_DAYS)
    held -= held % 7 if held > 7 else 0
    if np.count_nonzero(loads) < _MIN_TREND_PEAKS or np.count_nonzero(loads[:-held]) < 4:
        return None
    # From the start of each week held back, so that neither method wins by one lucky week.
    starts = range(len(days) - held, len(days) - min(held, 14) + 1, 7)
    actual = np.concatenate([loads[start:] for start in starts])
    by_trend = [fit_trend(days[:start], loads[:start]).band(days[start:]).peaks for start in starts]
    repeated = [_repeat_last_week(days[:start], loads[:start], days[start:]).peaks for start in starts]
    return Backtest(
        days=int(days[-1] - days[-held - 1]),
        error=mean_error(np.concatenate(by_trend), actual),
        last_week_error=mean_error(np.concatenate(repeated), actual),
    )


def _repeat_last_week(days: Ints, loads: Floats, ahead: Ints) -> PredictionBand:
    """Each weekday's latest peak. The interval is that of a random walk from week to week."""
    recent = days > days[-1] - 21
    latest = np.full(7, loads[-1] if np.median(np.diff(days)) > 1 else np.median(loads[recent]))
    if np.median(np.diff(days)) <= 1:
        latest[days[recent] % 7] = loads[recent]
    by_day = {day: math.log(load) for day, load in zip(days.tolist(), loads.tolist(), strict=True) if load > 0}
    changes = [value - by_day[day - 7] for day, value in by_day.items() if day - 7 in by_day]
    # The mean absolute change, as a standard deviation.
    weekly = 1.25 * float(np.mean(np.abs(changes if len(changes) >= 3 else np.diff(list(by_day.values())))))
    spread = np.minimum(Z90 * weekly * np.sqrt(np.ceil((ahead - days[-1]) / 7)), 10)
    peaks = latest[ahead % 7]
    return PredictionBand(peaks, peaks * np.exp(-spread), peaks * np.exp(spread))


def _growth_left_out_warning(trend: Trend) -> ResultWarning:
    return ResultWarning(
        "growth-left-out",
        f'The load has grown by {percent(trend.per_month)} a month, but "same as last week" won the backtest.',
        "The forecast shows no growth. Only the high end of its interval does.",
        f"If the growth will last, plan with --growth {100 * trend.per_month:.2g}%/month.",
        size=trend.per_month,
    )


def _history_warnings(
    history: LoadHistory, model_load: float, peaks: DailyPeaks, backtest: Backtest | None, trend: Trend | None
) -> Iterator[ResultWarning]:
    if not history.is_rate:
        yield ResultWarning(
            "history-scaled",
            f"The history's unit is not known, so its last week's mean, {number(_last_week_mean(history))}, "
            f"stands for the load of {number(model_load)}.",
            "Every date and peak rests on that.",
            "If it counts requests, name its column requests or requests_per_second.",
        )
    if backtest is None:
        yield ResultWarning(
            "short-history",
            f"The history has the peaks of only {counted(len(peaks.days), 'day')}, which is too few to tell a trend.",
            "The forecast repeats its last week, so it shows no growth.",
            "Give several weeks, or state the growth with --growth.",
        )
    elif (error := min(backtest.error, backtest.last_week_error)) > _POOR:
        yield ResultWarning(
            "erratic-history",
            f"The better forecast missed the history's last peaks by {percent(error)} on average.",
            "The date is no more than a rough guide.",
            "Plan for the early end of its range.",
            size=error,
        )
    if trend and trend.jump:
        day, factor = trend.jump
        yield ResultWarning(
            "history-jump",
            f"The load {'rose' if factor > 1 else 'fell'} by {percent(abs(factor - 1))} around {as_date(day)}.",
            "The forecast starts from the new level, and does not count the jump as growth.",
            size=factor,
        )
