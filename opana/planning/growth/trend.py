"""Daily peaks as a trend times a factor for each weekday, by robust regression in statsmodels.

Steady and compound growth are both fitted, and weighted by their likelihood. One lasting jump in the level is allowed
for, and older days are dropped where the recent ones alone are fitted clearly better.
"""

import math
import warnings
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from opana.base.arrays import Z90, Floats, Ints, ratio
from opana.planning.growth.peak_forecast import DAYS_A_MONTH, MAX_LOG
from opana.planning.growth.peaks import MAD

_LONGEST, _WINDOWS = 730, (365, 182, 91, 56, 42, 28)  # Days.
_MIN_RECENT = 24
_LATEST_BENDS = (21, 14)  # Days ago.
_COEFFICIENTS = 8  # A slope, and a level for each weekday.
_CLEARLY = 0.7  # Of the error without a complication, for it to be taken up.
_CLOSED = 0.02  # A weekday with less than this share of the busiest one's load follows no trend.
_JUMP = math.log(1.15)
_USUAL_SLOPE = 0.003  # In logs a day: a tenth more each month.
_SIGNIFICANT = 3.0  # Standard errors, within which weekdays share a factor.


class PredictionBand(NamedTuple):
    """Forecast peaks with their 90% interval."""

    peaks: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True, eq=False)
class Trend:
    """A fitted trend of daily peaks. Time is in days from `origin`, the last day fitted."""

    origin: int
    weekdays: Floats  # Factors, by the day's number modulo 7.
    compound: Floats  # The level's log at the origin, and its slope.
    steady: Floats  # The level at the origin, and its slope.
    steady_weight: float
    residuals: Floats  # In logs, with outliers clipped.
    times: Floats
    jump: tuple[int, float] | None  # Its day and factor.

    @property
    def per_month(self) -> float:
        start, end = self.level(self.origin + np.array([1, 31]))[0]
        return math.expm1((end - start) * DAYS_A_MONTH / 30)

    @property
    def is_growing(self) -> bool:
        """By more than chance would give."""
        spread = math.sqrt(self._variance_inflation * self.residuals.var() / self.times.var() / len(self.times))
        return bool(self.compound[1] > _SIGNIFICANT * spread + 1e-9)

    @property
    def _autocorrelation(self) -> float:
        """Days that stray together tell less than their number, and show a level that wanders."""
        lagged = self.residuals[1:] @ self.residuals[:-1]
        return float(np.clip(ratio(lagged, self.residuals @ self.residuals, 0.0), 0, 0.9))

    @property
    def _variance_inflation(self) -> float:
        return (1 + self._autocorrelation) / (1 - self._autocorrelation)

    def level(self, days: Ints) -> tuple[Floats, Floats, Floats]:
        """The logs of the expected level, and of each kind of growth."""
        ahead = days - self.origin
        compound = np.clip(self.compound[0] + self.compound[1] * ahead, -MAX_LOG, MAX_LOG)
        steady = np.log(np.maximum(self.steady[0] + self.steady[1] * ahead, 1e-3 * np.exp(self.compound[0])))
        return self.steady_weight * steady + (1 - self.steady_weight) * compound, compound, steady

    def band(self, days: Ints) -> PredictionBand:
        """A 90% interval, for a day's own noise, the fit's error, a wandering level and the kind of growth."""
        expected, compound, steady = self.level(days)
        ahead, count = days - self.origin, len(self.times)
        noise = float(self.residuals @ self.residuals) / max(count - 2 - len(set(self.weekdays.tolist())), 1)
        fitting = (1 / count + (ahead - self.times.mean()) ** 2 / (count * self.times.var())) * self._variance_inflation
        wandering = self._autocorrelation**2 * np.maximum(ahead, 0) / (np.ptp(self.times) / 4)
        spread = np.minimum(Z90 * (1 + 2 / count) * np.sqrt(noise * (1 + fitting + wandering)), 10)
        weighted = [(steady, self.steady_weight), (compound, 1 - self.steady_weight)]
        kinds = [each for each, weight in weighted if weight > 0.05]
        factors = self.weekdays[days % 7]
        low, high = np.min([expected, *kinds], axis=0) - spread, np.max([expected, *kinds], axis=0) + spread
        return PredictionBand(factors * np.exp(expected), factors * np.exp(low), factors * np.exp(high))


def fit_trend(days: Ints, peaks: Floats) -> Trend:
    kept = (days > days[-1] - _LONGEST) | (np.arange(len(days)) >= len(days) - _MIN_RECENT)
    best = _fit(days[kept], peaks[kept])
    for window in _WINDOWS:
        recent = (days > days[-1] - window) & (peaks > 0)
        if _MIN_RECENT <= (count := int(recent.sum())) < 0.85 * len(best.times):
            trend = _fit(days[recent], peaks[recent])
            longer, shorter = (mean_error(each.band(days[recent]).peaks, peaks[recent]) for each in (best, trend))
            # The shorter fit is flattered by having spent its coefficients on these very days.
            if shorter * count / (count - _COEFFICIENTS) < _CLEARLY * longer:
                best = trend
    for window in _LATEST_BENDS:
        best = _after_upturn(best, days[days > days[-1] - window], peaks[days > days[-1] - window]) or best
    return best


def mean_error(forecast: Floats, actual: Floats) -> float:
    """As a share of the mean peak, so that a nearly idle day does not swamp the rest."""
    return float(np.abs(forecast - actual).sum() / max(actual.sum(), 1e-300))


def _after_upturn(longer: Trend, days: Ints, peaks: Floats) -> Trend | None:
    """Growth that set in too lately to tell its own weekdays. So short a fall is more likely a holiday."""
    factors = longer.weekdays[days % 7]
    used = (peaks > 0) & (factors > _CLOSED * longer.weekdays.max())
    if used.sum() < _COEFFICIENTS or len(longer.times) < 1.5 * used.sum():
        return None
    days, peaks = days[used], peaks[used]
    trend = replace(_fit(days, peaks / factors[used], weekly=False), weekdays=longer.weekdays)
    before, after = (mean_error(each.band(days).peaks, peaks) for each in (longer, trend))
    error = float(trend.residuals.std() / trend.times.std()) / math.sqrt(len(days) - 2)
    steeper = trend.compound[1] > max(longer.compound[1], 0) + 2 * _SIGNIFICANT * error
    higher = trend.compound[0] > longer.level(days[-1:])[0][0]
    return trend if steeper and higher and after < _CLEARLY**2 * before else None


def _fit(days: Ints, peaks: Floats, weekly: bool = True) -> Trend:
    origin, usual = int(days[-1]), _usual_by_weekday(days, peaks) if weekly else np.full(7, np.nan)
    used = (peaks > 0) & ~(usual < _CLOSED * np.nanmax(usual, initial=0))[days % 7]
    days, logs = days[used], np.log(peaks[used])
    times = (days - origin).astype(float)
    present = np.unique(days % 7)
    by_weekday = np.isfinite(usual).any() and len(days) >= len(present) + 3
    design = np.column_stack([times, days[:, None] % 7 == present if by_weekday else np.ones(len(days))])
    values, residuals = _robust_fit(design, logs)
    jump = _find_jump(design, logs, residuals)
    if jump:
        logs = logs + jump[1] * (np.arange(len(days)) < jump[0])
        values, residuals = _robust_fit(design, logs)
    if by_weekday:
        groups = _group_weekdays(values[1:], design[:, 1:].sum(axis=0), residuals)
        values, residuals = _robust_fit(np.column_stack([times, design[:, 1:] @ groups]), logs)
        values = np.append(values[0], groups @ values[1:])
    slope = values[0] * (shrinkage := _slope_shrinkage(float(values[0]), times, residuals))
    values[1:] += (values[0] - slope) * times.mean()
    residuals = residuals + (values[0] - slope) * (times - times.mean())
    values[0], level = slope, float(values[1:].mean())
    weekdays = np.ones(7)
    if by_weekday:
        weekdays = np.where(np.isfinite(usual), usual / math.exp(level), 1.0)
        weekdays[present] = np.exp(values[1:] - level)
    # Dividing by the compound fit makes the errors relative, as they are in logs.
    fitted = np.exp(level + values[0] * times)
    steady, _ = _robust_fit(np.column_stack([1 / fitted, times / fitted]), np.exp(residuals))
    steady += steady[1] * (1 - shrinkage) * np.array([times.mean(), -1])
    by_line = residuals + np.log(fitted / np.maximum(steady[0] + steady[1] * times, 1e-3 * fitted))
    bound = 4.5 * float(np.median(np.abs(residuals))) + 1e-9
    residuals, by_line = np.clip(residuals, -bound, bound), np.clip(by_line, -bound, bound)
    evidence = len(days) / 2 * math.log((residuals.var() + 1e-18) / (by_line.var() + 1e-18))
    weight = 1 / (1 + math.exp(-np.clip(evidence, -50, 50)))
    found = jump and (int(days[jump[0]]), math.exp(jump[1]))
    compound = np.array([level, values[0]])
    return Trend(origin, weekdays, compound, steady, weight, by_line if weight > 0.5 else residuals, times, found)


def _group_weekdays(levels: Floats, counts: Floats, residuals: Floats) -> Floats:
    """[weekday, group] Weekdays that cannot be told apart. The highest of five noisy factors would be too high."""
    noise = MAD * float(np.median(np.abs(residuals))) * math.sqrt(len(residuals) / (len(residuals) - len(levels) - 1))
    groups = [[day] for day in np.argsort(levels).tolist()]
    while len(groups) > 1:
        sizes = np.array([counts[group].sum() for group in groups])
        means = np.array([levels[group] @ counts[group] for group in groups]) / sizes
        apart = np.diff(means) / np.sqrt(1 / sizes[:-1] + 1 / sizes[1:])
        if apart[closest := int(apart.argmin())] > _SIGNIFICANT * noise:
            break
        groups[closest] += groups.pop(closest + 1)
    return np.array([[float(day in group) for group in groups] for day in range(len(levels))])


def _slope_shrinkage(slope: float, times: Floats, residuals: Floats) -> float:
    """How much of a slope to keep. A short and noisy history shows steep ones by chance, and few real ones are."""
    noise = MAD * float(np.median(np.abs(residuals))) * math.sqrt(len(times) / max(len(times) - _COEFFICIENTS, 1))
    variance = noise**2 / (len(times) * float(times.var()))
    plausible = max(_USUAL_SLOPE**2, slope**2 - 16 * variance)
    return plausible / (plausible + variance)


def _usual_by_weekday(days: Ints, peaks: Floats) -> Floats:
    """NaN for a weekday that was never seen, and for all where the history is not a daily one."""
    daily = np.median(np.diff(days)) <= 1
    return np.array(
        [np.median(peaks[days % 7 == day]) if daily and (days % 7 == day).any() else np.nan for day in range(7)]
    )


def _find_jump(design: Floats, logs: Floats, residuals: Floats) -> tuple[int, float] | None:
    """The index and the log of a lasting change of level, if one explains much that the trend does not."""
    if len(logs) < 21:
        return None
    indices = np.arange(7, len(logs) - 4)
    sides = [(residuals[index - 7 : index], residuals[index : index + 7]) for index in indices]
    # Medians are not misled by a spike, and means tell the very day.
    sizes = [abs(np.median(after) - np.median(before) + (after.mean() - before.mean()) / 4) for before, after in sides]
    index = int(indices[np.argmax(sizes)])
    values, left = _robust_fit(np.column_stack([design, np.arange(len(logs)) >= index]), logs)
    step = np.median(residuals[index : index + 5]) - np.median(residuals[index - 5 : index])
    sudden = step * values[-1] > _CLEARLY * values[-1] ** 2
    helps = np.abs(left[index - 7 :]).mean() < _CLEARLY * np.abs(residuals[index - 7 :]).mean()
    clear = abs(values[-1]) > max(_JUMP, 5 * float(np.median(np.abs(left))))
    return (index, float(values[-1])) if helps and clear and sudden else None


def _robust_fit(design: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Coefficients and residuals. Huber's loss finds the start from which Tukey's ignores outliers altogether."""
    from statsmodels.robust.norms import HuberT, TukeyBiweight
    from statsmodels.robust.robust_linear_model import RLM

    found = np.linalg.lstsq(design, values)[0].astype(np.float64)
    # With few days for each coefficient, nothing can be told to be an outlier.
    for norm in (HuberT(), TukeyBiweight()) if len(values) >= 3 * design.shape[1] else ():
        if np.median(np.abs(values - design @ found)) > 1e-9:
            with warnings.catch_warnings(action="ignore"):  # It warns of a perfect fit.
                found = RLM(values, design, M=norm).fit(start_params=found, tol=1e-6).params
    return found, values - design @ found
