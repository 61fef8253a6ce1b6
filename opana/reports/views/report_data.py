"""Everything that a full report shows, gathered beforehand so that the report computes nothing."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from opana.planning.load_curve import LoadCurve
from opana.reports.views.describe import Result

if TYPE_CHECKING:
    from opana.analysis.results import Analysis, Validation


@dataclass(frozen=True)
class DemandShare:
    """One class's use of one resource."""

    seconds: float  # For each request of the class.
    share: float  # The class's, of all requests.


@dataclass(frozen=True, kw_only=True)
class ReportData:
    result: Result
    analysis: "Analysis | None" = None  # Of the measurements behind the result.
    demands: Mapping[str, Mapping[str, DemandShare]] = field(default_factory=dict)  # By resource and class.
    curve: LoadCurve | None = None
    validation: "Validation | None" = None
    missing: Mapping[Literal["curve", "validation"], str] = field(default_factory=dict)  # Why each could not be had.
