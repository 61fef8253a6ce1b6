"""Predictions beside measurements."""

from typing import TYPE_CHECKING

import numpy as np

from opana.reports.views.charts.chart import Axis, Chart, ChartLine, ReferenceLine, Tooltip, floats
from opana.reports.views.phrases import change, name
from opana.reports.views.validation import quantity, tested_at, writer

if TYPE_CHECKING:
    from opana.analysis.results import Validation

_MOST_ROWS = 12
_MOST_MARKS = 400


def accuracy_chart(validation: "Validation") -> Chart | None:
    """Errors are relative, so that times, rates and utilizations can share an axis."""
    pairs = [(trial, each) for trial in validation.trials for each in trial.comparisons if each.error is not None]
    pairs = sorted(pairs, key=lambda pair: pair[1].passed)[:_MOST_MARKS]
    rows = list(dict.fromkeys(quantity(each) for _, each in pairs))[:_MOST_ROWS]
    if not (pairs := [pair for pair in pairs if quantity(pair[1]) in rows]):
        return None
    errors, places = floats(each.error for _, each in pairs), floats(rows.index(quantity(each)) for _, each in pairs)
    passed, allowed = np.array([each.passed for _, each in pairs]), floats(each.tolerance for _, each in pairs)
    gaps = np.full(len(pairs), np.nan)
    spans = np.column_stack([-allowed, allowed, gaps]).ravel(), np.column_stack([places, places, gaps]).ravel()
    lines = [
        ChartLine("Within the tolerance", errors[passed], places[passed], "blue", None, "diamond"),
        ChartLine("Outside the tolerance", errors[~passed], places[~passed], "red", None, "cross"),
        ChartLine("Tolerance", *spans, "grey", "fine"),
    ]
    tips = [
        Tooltip(
            [
                f"{quantity(each)}{tested_at(trial)}",
                f"Predicted: {writer(each)(each.predicted or 0)} ({change(error)})",
                f"Measured: {writer(each)(each.measured)}",
            ],
            error,
            place,
        )
        for (trial, each), error, place in zip(pairs, errors.tolist(), places.tolist(), strict=True)
    ]
    reach = 1.15 * max(np.abs(errors).max(), allowed.max(), 0.01)
    return Chart(
        title="How far each prediction is from its measurement",
        x=Axis("Error of the prediction", "%", 0.01, low=max(-reach, -1.1), high=reach),
        y=Axis("", rows=[name(row, 20) for row in rows]),
        lines=[line for line in lines if len(line.x)],
        rules=[ReferenceLine("", 0, True)],
        tips=tips,
        wide=True,
    )
