"""From any result to its document."""

from importlib import import_module
from typing import TYPE_CHECKING, TypeAlias

from opana.reports.views.document import Document

if TYPE_CHECKING:
    from opana.analysis.fitting.results import Fit
    from opana.analysis.results import Analysis, Validation
    from opana.planning.results import Plan
    from opana.predictors.core.results import Forecast

Result: TypeAlias = "Analysis | Fit | Forecast | Validation | Plan"

_KINDS = {"Analysis", "Fit", "Forecast", "Validation", "Plan"}


def kind_of(result: Result) -> str:
    """Told by name, since importing every kind of result would slow each command's start."""
    return next(kind.__name__ for kind in type(result).__mro__ if kind.__name__ in _KINDS).lower()


def describe(result: Result) -> Document:
    document: Document = import_module(f"opana.reports.views.{kind_of(result)}").describe(result)
    return document
