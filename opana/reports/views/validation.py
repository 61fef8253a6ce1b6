"""Predictions beside measurements, from `validate`."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from opana.base.wording import counted, duration, percent
from opana.reports.views.document import Document, Suggestion, Table
from opana.reports.views.phrases import change, multiple, name, paragraphs, rate, sentences, short_rate, span, users
from opana.reports.views.sources import inputs_table
from opana.reports.views.tables import prose, table, worded

if TYPE_CHECKING:
    from opana.analysis.results import Comparison, Validation, ValidationTrial

_MOST_TRIALS = 12
_FURTHER = 1.1


def describe(validation: "Validation") -> Document:
    return Document(
        title="Validation",
        verdict=paragraphs(_headline(validation), _reach(validation)),
        tone="good" if validation.passed else "bad",
        tables=trial_tables(validation),
        sources=inputs_table(validation.inputs),
        suggestion=Suggestion("forecast twice this load", "forecast", ("--scale", "2")) if validation.passed else None,
    )


def trial_tables(validation: "Validation") -> list[Table]:
    """Those with a miss come first, so that a long list cannot hide them."""
    trials = sorted(validation.trials, key=lambda trial: all(each.passed for each in trial.comparisons))
    return [_trial(trial) for trial in trials[:_MOST_TRIALS] if trial.comparisons]


def quantity(comparison: "Comparison") -> str:
    words = {"response_time": "mean response time"}.get(comparison.quantity, comparison.quantity)
    return f"{name(comparison.station)} {words}" if comparison.station else words


def writer(comparison: "Comparison") -> Callable[[float], str]:
    writers: dict[str, Callable[[float], str]] = {"utilization": percent, "throughput": short_rate}
    return writers.get(comparison.quantity, duration)


def _headline(validation: "Validation") -> str:
    pairs = [(trial, comparison) for trial in validation.trials for comparison in trial.comparisons]
    if not pairs:
        return "Nothing could be compared: the measurements hold no value that the model predicts."
    missed = [pair for pair in pairs if not pair[1].passed]
    trial, worst = max(missed or pairs, key=lambda pair: abs(pair[1].error) if pair[1].error is not None else 1e300)
    outcome = (
        f"The model misses: {len(missed):,} of {counted(len(pairs), 'prediction')} outside the tolerance."
        if missed
        else f"The model holds: {len(pairs):,} of {counted(len(pairs), 'prediction')} within the tolerance."
    )
    write = writer(worst)
    predicted = "overload" if worst.predicted is None else write(worst.predicted)
    off = "" if worst.error is None else f" ({change(worst.error)})"
    furthest = f"The furthest off is {quantity(worst)}{tested_at(trial)}"
    return sentences(outcome, f"{furthest}: {predicted} predicted, {write(worst.measured)} measured{off}.")


def _reach(validation: "Validation") -> str:
    heaviest = max((trial.rate or 0 for trial in validation.trials), default=0)
    if not heaviest or not validation.fitted_throughput:
        return ""
    reach = heaviest / validation.fitted_throughput
    further = f", {multiple(reach)} that" if reach >= _FURTHER else ""
    return (
        f"It was fitted at {rate(validation.fitted_throughput)} and tested at up to {rate(heaviest, '')}{further}. "
        "Heavier loads are untested."
    )


def tested_at(trial: "ValidationTrial") -> str:
    return f" with {users(trial.users)}" if trial.users else f" at {rate(trial.rate)}" if trial.rate else ""


def _trial(trial: "ValidationTrial") -> Table:
    rows = sorted(trial.comparisons, key=lambda row: row.passed)
    lasting = f", over {duration(trial.seconds)}" if trial.seconds else ""
    return table(
        f"Tested on {name(trial.name)}{tested_at(trial)}{lasting}",
        prose("Quantity", map(quantity, rows)),
        worded("Predicted", ("overload" if row.predicted is None else writer(row)(row.predicted) for row in rows)),
        worded("90% interval", (span(row.interval, writer(row)) or None for row in rows)),
        worded("Measured", (writer(row)(row.measured) for row in rows)),
        worded("Error", (None if row.error is None else change(row.error) for row in rows)),
        worded("Allowed", (percent(row.tolerance) for row in rows)),
        prose("", ("ok" if row.passed else "MISS" for row in rows)),
    )
