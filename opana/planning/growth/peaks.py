"""Each day's peak in a history, without the spikes that do not recur.

The highest of many noisy values is too high, and with slow growth 1% too high is weeks too early. So the samples, as a
grid of days by slots, are divided by the daily and weekly seasons, smoothed, and multiplied back. Noise then does not
raise the peak, while a burst that comes at the same time each day or week keeps its height.
"""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from opana.base.arrays import Bools, Floats, Ints, ratio
from opana.base.warnings import ResultWarning
from opana.base.wording import counted, duration, number
from opana.counters.history import LoadHistory
from opana.planning.growth.peak_forecast import DAY

MAD = 1.4826  # The standard deviation of a normal distribution, over its median absolute deviation.

_FINEST = 300.0  # Seconds. Anything shorter is the chance of arrivals, which the model already allows for.
_BURSTY = (1.3, 1.6)  # A usual day's highest sample over its smooth peak: from where it counts, and where in full.
_POISSON_PEAK = 2.0  # Standard deviations of a Poisson count, which a day's highest sample has by chance.
_BUSY = 0.85  # Of the usual day's peak.
_SPIKE = 1.3  # Times the load around it, and
_DEVIATIONS = 5  # this many times the usual noise.
_HARMONIC = 2.5  # Times its own noise, for a harmonic of the day to be kept.
_QUIET = 0.015  # The noise to be left after smoothing.
_IDLE = 1e-3  # Of the day's mean.


@dataclass(frozen=True, eq=False)
class DailyPeaks:
    """A history reduced to one peak load a day."""

    days: Ints  # Since 1970, for the days whose busy hours were seen.
    loads: Floats
    next_day: int  # The first that the history does not cover.
    warnings: tuple[ResultWarning, ...] = ()


def as_date(day: int) -> date:
    return date(1970, 1, 1) + timedelta(days=int(day))


def daily_peaks(history: LoadHistory) -> DailyPeaks:
    local = pd.to_datetime(history.moments, unit="s", utc=True).tz_convert(history.zone).tz_localize(None)
    seconds = ((local - pd.Timestamp(0)) / pd.Timedelta(seconds=1)).to_numpy()
    slots = int(np.clip(round(DAY / history.step), 1, DAY / _FINEST))
    cells = np.floor(seconds / DAY * slots + 1e-6).astype(np.int64)
    means = pd.Series(history.loads).groupby(cells).mean()
    index = means.index.to_numpy()
    if slots == 1:
        coarse = ResultWarning(
            "coarse-history",
            f"The history has one value every {duration(history.step)}.",
            "Unless each value is itself a peak, the busiest hour is higher, and the objective is missed sooner.",
            "Give a value for every hour or less.",
        )
        return DailyPeaks(index, np.asarray(means), int(index[-1]) + 1, (coarse,))
    days, row = np.unique(index // slots, return_inverse=True)
    grid = np.full((len(days), slots), np.nan)
    grid[row, index % slots] = means.to_numpy()
    seasons = _seasons(pd.DataFrame(grid, index=days))
    level, spikes = _levels(grid, seasons)
    busy = seasons >= _BUSY * seasons.max(axis=1, keepdims=True)
    seen = (busy & np.isfinite(grid)).sum(axis=1) >= busy.sum(axis=1) / 3
    peaks = (_fill_gaps(level) * seasons).max(axis=1)
    warnings = [*_gap_warnings(days, seen), *_spike_warnings(grid, spikes, days)]
    by_chance = _POISSON_PEAK * np.sqrt(peaks * slots / DAY) * history.is_rate
    highest = ratio(np.where(spikes, 0, np.nan_to_num(grid)).max(axis=1) - by_chance, peaks)[seen & (peaks > 0)]
    if len(highest) and (usual := float(np.median(highest))) > _BURSTY[0]:
        factor = float(np.interp(usual, _BURSTY, [1, usual]))
        peaks, warnings = peaks * factor, [*warnings, _burst_warning(factor, DAY / slots)]
    return DailyPeaks(days[seen], peaks[seen], int(days[-1]) + int(seen[-1]), tuple(warnings))


def _fill_gaps(levels: Floats) -> Floats:
    """A slot that was not seen is at the level of those around it."""
    return pd.DataFrame(levels.T).ffill().bfill().to_numpy().T


def _seasons(grid: pd.DataFrame) -> Floats:
    """[day, slot] The usual shape of each day: that of all days, and whatever its weekday is clearly known to add."""
    shape = pd.Series(1.0, index=grid.columns)
    for _ in range(2):
        level = grid.sum(axis=1) / (grid.notna() * shape).sum(axis=1)
        relative = grid.div(level.where(level > 0), axis=0)
        shape = relative.median().interpolate(limit_direction="both").fillna(1).clip(lower=_IDLE)
    noise = MAD * (relative - shape).abs().median().fillna(0)
    # A mean is steadier than a median, once the outliers are out.
    shape = relative.where((relative - shape).abs() <= 3 * noise).mean().fillna(shape)
    error = noise / np.sqrt(relative.count().clip(lower=1))
    shape[:] = np.maximum(_smoothed(np.asarray(shape), np.asarray(error)), _IDLE)
    apart = relative / shape - 1
    weekdays = apart.groupby(grid.index % 7)
    usual, weeks = weekdays.transform("median"), weekdays.transform("count")
    # Neighbours help to tell a slot's noise, which a few weeks would leave too low at one slot or another.
    noise = MAD * apart.abs().median().fillna(0)
    noise = noise.clip(lower=noise.rolling(7, center=True, min_periods=1).median())
    clear = (weeks >= 3) & (usual.abs() > 1.25 * _DEVIATIONS * noise / np.sqrt(weeks.clip(lower=1)))
    return np.asarray((shape * (1 + usual.where(clear, 0))).clip(lower=_IDLE))


def _smoothed(shape: Floats, error: Floats) -> Floats:
    """The harmonics that stand out from the noise, and any slot that they clearly miss, such as a daily burst."""
    slots, spread = len(shape), float(np.sqrt((error**2).mean()))
    around = pd.Series(shape).rolling(max(slots // 24 | 1, 3), center=True, min_periods=1).median().to_numpy()
    bursts = shape > _SPIKE * around + _DEVIATIONS * error
    harmonics = np.fft.rfft(np.where(bursts, around, shape))
    clear = np.abs(harmonics) > _HARMONIC * spread * np.sqrt(slots)
    smooth = np.fft.irfft(harmonics * clear, slots)
    return np.where(np.abs(shape - smooth) > _DEVIATIONS * np.maximum(error, spread * shape), shape, smooth)


def _levels(grid: Floats, seasons: Floats) -> tuple[Floats, Bools]:
    """[day, slot] The load over its seasons, smoothed, and its spikes. Days stand alone: a weekend starts abruptly."""
    by_day, an_hour = pd.DataFrame((grid / seasons).T), round(grid.shape[1] / 24)
    around = by_day.rolling(max(4 * an_hour + 1, 7), center=True, min_periods=1).median()
    above = by_day / around.where(around > 0) - 1
    noise = (MAD * above.abs().median(axis=1)).fillna(0)
    spikes = above.gt(np.maximum(_DEVIATIONS * noise, _SPIKE - 1), axis=0)
    clean = by_day.mask(spikes, around)
    if not an_hour:
        return clean.to_numpy().T, spikes.to_numpy().T
    width = max(int(np.clip((noise.median() / _QUIET) ** 2, an_hour, 4 * an_hour)) | 1, 3)
    smooth = clean.rolling(width, center=True, min_periods=1).mean().to_numpy().T
    return _shrink_to_daily_mean(clean.to_numpy().T, smooth, width, seasons), spikes.to_numpy().T


def _shrink_to_daily_mean(levels: Floats, smooth: Floats, width: int, seasons: Floats) -> Floats:
    """Each day's mean level, and as much of its course through the day as is more than noise would give."""
    weights = np.where(np.isfinite(levels), seasons, 0)
    daily = ratio(np.nansum(levels * weights, axis=1), weights.sum(axis=1), 0.0)[:, None]
    busy = np.isfinite(levels) & (seasons >= seasons.mean(axis=1, keepdims=True)) & (daily > 0)
    if not busy.any():
        return smooth
    course, noise = (ratio(each, daily)[busy] for each in (smooth - daily, levels - smooth))
    by_chance = float((noise**2).mean()) / (width - 1)
    real = max(1 - float(ratio(by_chance, (course**2).mean(), 0.0)), 0)
    return np.asarray(daily + real * (smooth - daily))


def _gap_warnings(days: Ints, seen: Bools) -> list[ResultWarning]:
    kept = days[seen]
    if not len(kept) or not (missing := int(kept[-1] - kept[0]) + 1 - len(kept)):
        return []
    seen_text = f"The history lacks the busy hours of {counted(missing, 'day')}."
    return [ResultWarning("history-gaps", seen_text, "The forecast rests on the other days.", size=missing)]


def _burst_warning(factor: float, step: float) -> ResultWarning:
    return ResultWarning(
        "history-bursts",
        f"The load swings widely from one {duration(step)} to the next, so each day has short bursts.",
        f"The peaks allow for them, and are {number(factor, 2)} times the load of the busiest hours.",
        "If short overloads do no harm, give a history with longer steps.",
        size=factor,
    )


def _spike_warnings(grid: Floats, spikes: Bools, days: Ints) -> list[ResultWarning]:
    """Only those that would have been their day's peak matter."""
    heights = np.where(spikes, grid, 0).max(axis=1)
    heights[heights <= np.where(spikes, 0, np.nan_to_num(grid)).max(axis=1)] = 0
    if not (count := int(np.count_nonzero(heights))):
        return []
    warning = ResultWarning(
        "history-spikes",
        f"The history has a spike on {counted(count, 'day')}, "
        f"the highest {number(heights.max())} on {as_date(days[heights.argmax()])}.",
        "Spikes are left out of the forecast, so the plan does not cover another.",
        "To be ready for one, plan for its load with --rate or --users.",
        size=float(heights.max()),
    )
    return [warning]
