"""A Network as product-form theory sees it: chains with demands, and stations with work-rate curves."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from opana.base.arrays import Bools, Floats, Ints
from opana.predictors.core.network import Network
from opana.predictors.solvers.product_form.closed import ClosedNetwork
from opana.predictors.solvers.product_form.open_classes import rates_left

# A load this near to capacity is at capacity, whichever way rounding fell.
FULL = 1 - 1e-12


@dataclass(frozen=True, eq=False)
class SeparableNetwork:
    demand: Floats  # [K, J]
    curves: tuple[Floats | None, ...]  # [K] Work rates with 1, 2, … jobs; the last holds. None where nobody waits.
    think: Floats  # [J]
    users: Ints  # [J] 0 where open.
    rate: Floats  # [J] 0 where closed.

    @staticmethod
    @lru_cache(maxsize=1)  # The solver and both kinds of bound ask for it in turn.
    def of(network: Network) -> "SeparableNetwork":
        demand = network.demand @ (network.share[:, None] * (network.chain[:, None] == np.arange(len(network.users))))
        curves = tuple(work_curve(network, k) for k in range(len(network.stations)))
        return SeparableNetwork(demand, curves, network.think, network.users, network.rate)

    @cached_property
    def open_load(self) -> Floats:
        """[K] Seconds of work a second that the open chains offer."""
        return self.demand @ self.rate

    @cached_property
    def last_rates(self) -> Floats:
        return np.array([np.inf if curve is None else curve[-1] for curve in self.curves])

    @cached_property
    def overloaded(self) -> Bools:
        """[K]"""
        return self.open_load >= FULL * self.last_rates

    @cached_property
    def curves_left(self) -> tuple[Floats | None, ...]:
        """[K] The curves that closed jobs meet. None where they never wait, or the station is overloaded."""
        reach = (self.demand > 0) @ self.users
        # A chain with no jobs is timed as one more job would be.
        visitor = int(not self.users.all())
        return tuple(
            None
            if curve is None or full or (not load and _has_room(curve, max(jobs + visitor, 1)))
            else rates_left(curve, load, int(jobs))
            for curve, load, jobs, full in zip(self.curves, self.open_load, reach, self.overloaded, strict=True)
        )

    def closed_part(self, stations: Bools, chains: Bools) -> ClosedNetwork:
        """These chains at these queueing stations, with their time at all the others as a delay."""
        curves = tuple(
            curve for curve, kept in zip(self.curves_left, stations, strict=True) if kept and curve is not None
        )
        delay = self.think + self.demand[~stations].sum(axis=0)
        return ClosedNetwork(self.demand[stations][:, chains], curves, delay[chains], self.users[chains])


def work_curve(network: Network, k: int) -> Floats | None:
    """Up to where it levels off. None at a delay station."""
    if network.kind[k] == "delay":
        return None
    if (speedup := network.speedup[k]) is None:
        return np.arange(1.0, network.servers[k] + 1)
    return speedup[: np.max(np.flatnonzero(speedup != speedup[-1]), initial=-1) + 2]


def _has_room(curve: Floats, jobs: int) -> bool:
    return len(curve) >= jobs and bool((curve[:jobs] == np.arange(1, jobs + 1)).all())
