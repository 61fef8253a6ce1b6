"""Validating a model: against the heaviest part of its own measurement, or against another.

Parting a measurement's windows by their load.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from opana.analysis.checks.steady import SteadyWindows, steady_windows
from opana.analysis.fitting.fit import fit
from opana.analysis.results import Validation, ValidationTrial
from opana.analysis.validation.tolerances import USUAL, Tolerances
from opana.analysis.validation.trial import run_trial
from opana.analysis.windowed import WindowedCounters
from opana.base.errors import OpanaError
from opana.base.warnings import ResultWarning, distinct
from opana.base.wording import number
from opana.counters.counters import Counters
from opana.counters.schema import SYSTEM
from opana.counters.windows import Windows
from opana.model.model import Model

HELD_OUT = 0.25
FEWEST_WINDOWS = 8
LEVEL_WIDTH = 1.2  # The ratio between loads that count as different.
SAME_LEVEL = 1.15
MOST_LEVELS = 4
SMALLEST_LEVEL = 0.08  # Its share of the time. Less is a ramp between levels.
BEYOND_CHANCE = 4.0  # How many times Poisson's variance the load must show to have levels at all.


def validate_by_load(counters: Counters, tolerances: Tolerances = USUAL) -> Validation:
    """Fit on the lighter windows, and predict the heaviest."""
    lighter, heaviest = lighter_and_heaviest(counters)
    model, held_out = fit(counters.within(lighter)).model, counters.within(heaviest)
    if counters.timing == "rates":
        return validate_against(model, held_out, tolerances)
    trial, warnings = run_trial("the heaviest windows", model, held_out, tolerances, None, None)
    validation = _validation(model, [trial], counters, warnings)
    if (
        trial.rate
        and (fitted := validation.fitted_throughput)
        and trial.rate < LEVEL_WIDTH * fitted
        and not trial.users
    ):
        return replace(validation, warnings=(_flat_load(fitted, trial.rate), *validation.warnings))
    return validation


def validate_against(
    model: Model,
    counters: Counters,
    tolerances: Tolerances = USUAL,
    users: float | None = None,
    think: float | None = None,
) -> Validation:
    """`users` and `think` are those of the measurement, where its inputs do not say."""
    levels = [counters.coverage()] if users is not None else load_levels(counters)
    trials, warnings = [], []
    for place, level in enumerate(levels, 1):
        name = f"load level {place} of {len(levels)}" if len(levels) > 1 else "the other measurement"
        trial, said = run_trial(name, model, counters.within(level), tolerances, users, think)
        trials.append(trial)
        warnings += said
    return _validation(model, trials, counters, list({warning.code: warning for warning in warnings}.values()))


def _validation(
    model: Model, trials: Sequence[ValidationTrial], counters: Counters, warnings: list[ResultWarning]
) -> Validation:
    return Validation(
        passed=all(comparison.passed for trial in trials for comparison in trial.comparisons),
        fitted_throughput=model.observed.throughput if model.observed else None,
        trials=tuple(trials),
        inputs=counters.origins,
        warnings=distinct(warnings, counters.warnings, model.warnings),
        model=model,
    )


def _flat_load(fitted: float, tested: float) -> ResultWarning:
    return ResultWarning(
        "flat-load",
        f"The heaviest windows had {number(tested)} requests a second, and the rest {number(fitted)}.",
        "So this shows that the model fits, and little about how it extrapolates.",
        "Measure a heavier load, and give it with --against.",
        tested / fitted,
    )


def lighter_and_heaviest(counters: Counters) -> tuple[Windows, Windows]:
    whole = WindowedCounters.of(counters)
    if counters.timing == "rates" and whole.system and len((table := whole.like(SYSTEM)).windows) >= 4:
        assert table.system is not None
        windows, load = table.windows, np.fmax(table.system.rate("user_time"), 0 * table.system.T)
        load = load if load.any() else table.system.rate("C")
    elif steady := steady_windows(whole, FEWEST_WINDOWS):
        windows, load = steady.windowed.windows, _load(steady)
    else:
        cause = f"there are too few requests to hold some back: {FEWEST_WINDOWS} windows of 30 or more are needed"
        raise OpanaError(cause, "Give a longer request log, or another measurement with --against.")
    is_heavy = np.zeros(len(load), dtype=bool)
    is_heavy[np.argsort(load, kind="stable")[-max(round(HELD_OUT * len(load)), 1) :]] = True
    return _joined(windows[~is_heavy]), _joined(windows[is_heavy])


def load_levels(counters: Counters) -> list[Windows]:
    """Lightest first. Response time is not linear in load, so each level is predicted apart."""
    whole = WindowedCounters.of(counters)
    if counters.timing == "rates" and whole.system:
        rows = whole.like(SYSTEM).windows
        return [rows[index : index + 1] for index in range(len(rows))]
    steady = steady_windows(whole, FEWEST_WINDOWS)
    if steady is None or steady.throughput.var() < BEYOND_CHANCE * np.mean(steady.throughput / steady.system.T):
        return [whole.coverage]
    load = np.log(_load(steady))
    low, high = np.quantile(load, [0.1, 0.9])
    centres = np.linspace(low, high, min(round((high - low) / np.log(LEVEL_WIDTH)) + 1, MOST_LEVELS))
    for _ in range(10):
        level = np.abs(load[:, None] - centres).argmin(axis=1)
        centres = np.array([np.median(load[level == each]) for each in np.unique(level)])
        centres = centres[np.diff(centres, prepend=-np.inf) > np.log(SAME_LEVEL)]
    kept = [each for each in np.unique(level) if np.mean(level == each) >= SMALLEST_LEVEL]
    return [_joined(steady.windowed.windows[level == each]) for each in kept] if len(kept) > 1 else [whole.coverage]


def _load(steady: SteadyWindows) -> np.ndarray:
    """A load test's users where they vary, since its throughput stops rising at saturation."""
    users = steady.system.rate("user_time")
    return users if np.all(users > 0) and users.max() > LEVEL_WIDTH * users.min() * 1.5 else steady.throughput


def _joined(windows: Windows) -> Windows:
    return Windows.covering(windows.start, windows.end)
