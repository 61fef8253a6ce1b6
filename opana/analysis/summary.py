"""Rankings, peaks and worst cases of an analysis or a validation, which reports quote and the JSON leaves out."""

from typing import TYPE_CHECKING

import numpy as np

from opana.analysis.time_bins import time_bins

if TYPE_CHECKING:
    from opana.analysis.results import Analysis, Comparison, Validation, ValidationTrial

_PEAK_BINS = 36  # The period is cut into these to find its peak.


def is_load_table(analysis: "Analysis") -> bool:
    """Whether its windows are levels of load, so that their mean describes nothing that happened."""
    return analysis.counters.timing == "rates" and bool(analysis.users) and len(analysis.windows.start) > 1


def ranked_resources(analysis: "Analysis") -> list[str]:
    """Every resource, those that give out first before the others."""
    return list(dict.fromkeys([*analysis.ranking, *analysis.resources]))


def busiest_resource(analysis: "Analysis") -> str | None:
    busy = {resource: use.U for resource, use in analysis.resources.items() if use.U is not None}
    return max(busy, key=busy.__getitem__, default=None)


def heaviest_unsized(analysis: "Analysis") -> str | None:
    """The resource with the most demand, of those whose number of servers is unknown."""
    demands = {resource: use.D for resource, use in analysis.resources.items() if use.D and use.U is None}
    return max(demands, key=demands.__getitem__, default=None)


def highest_throughput(analysis: "Analysis") -> float:
    return float(np.nanmax(analysis.windows.system["X"]))


def peak_utilization(analysis: "Analysis", resource: str) -> tuple[float, float] | None:
    """With the seconds that it is a mean over. None where the windows are too few, or have no dates."""
    if (bins := time_bins(analysis.windows, _PEAK_BINS)) is None or not bins.dated:
        return None
    return float(np.nanmax(bins.means(analysis.windows.resources.get(resource, {}), "U"), initial=0)), bins.span


def all_comparisons(validation: "Validation") -> "list[tuple[ValidationTrial, Comparison]]":
    return [(trial, comparison) for trial in validation.trials for comparison in trial.comparisons]


def worst_comparison(validation: "Validation") -> "tuple[ValidationTrial, Comparison]":
    """The largest error, among the misses if there are any. One that has no error to give is worst of all."""
    pairs = all_comparisons(validation)
    missed = [pair for pair in pairs if not pair[1].passed]
    return max(missed or pairs, key=lambda pair: abs(pair[1].error) if pair[1].error is not None else 1e300)


def heaviest_tested(validation: "Validation") -> float:
    return max((trial.rate or 0 for trial in validation.trials), default=0)
