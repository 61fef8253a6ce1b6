"""A history of load: what is left of a table or of counters once only the amount of traffic matters."""

from dataclasses import dataclass
from datetime import UTC, tzinfo

from opana.base.arrays import Floats
from opana.base.warnings import ResultWarning


@dataclass(frozen=True, eq=False)
class LoadHistory:
    name: str
    moments: Floats  # Seconds since 1970, rising.
    loads: Floats
    step: float  # The usual seconds from one to the next.
    is_rate: bool  # Whether the loads are requests a second, and not in some unit of their own.
    zone: tzinfo = UTC  # Whose days the peaks are of.
    warnings: tuple[ResultWarning, ...] = ()
