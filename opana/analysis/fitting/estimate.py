"""What is known of one station, before it goes into a model. Axes are C classes and R bootstrap replicates."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from opana.base.arrays import Floats
from opana.base.warnings import ResultWarning
from opana.model.model import Discipline

UNEXPLAINED = "unexplained"
# No light load shows what caches, locks and schedulers do at saturation. These margins stand for that ignorance.
PROCESSOR_MARGIN = 0.08
POOL_MARGIN = 0.04


@dataclass(frozen=True, eq=False, kw_only=True)
class StationEstimate:
    name: str
    kind: Discipline
    estimator: str
    demand: Floats  # [C] For each request of the system.
    replicates: Floats | None = None  # [R, C]
    servers: int | None = None  # None where nothing says. The model then has one.
    visits: Floats | None = None  # [C]
    scv: Floats | None = None  # [C]
    speedup: tuple[float, ...] | None = None
    background: float = 0.0
    background_replicates: Floats | None = None  # [R]
    utilization: float | None = None
    idle_cost: float = 0.0  # Seconds of each request's measured demand that will not last under load.
    drift: float = 0.0
    extrapolation: float = 0.0
    held_out_errors: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[ResultWarning, ...] = ()

    @property
    def top_rate(self) -> float:
        """The most seconds of requests' work that it does in a second."""
        if self.kind == "delay":
            return np.inf
        return (max(self.speedup) if self.speedup else self.servers or 1) * (1 - self.background)

    def capacity(self, mix: Floats) -> float:
        demand = float(self.demand @ mix)
        return self.top_rate / demand if demand > 0 else np.inf
