"""Taking a network apart into centres, and putting their crowds together again as a Solution."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opana.base.arrays import Floats, ratio
from opana.predictors.core.network import Network, Pool, Solution
from opana.predictors.solvers.approximate.centre import Centre, Occupancy
from opana.predictors.solvers.approximate.limits import grouped, share_out
from opana.predictors.solvers.approximate.traffic import StationTraffic
from opana.predictors.solvers.approximate.variability import VariabilityTerms, station_centres


@dataclass(frozen=True, eq=False)
class NetworkDecomposition:
    network: Network
    pools: Sequence[Pool]  # Those that can fill, innermost first.
    variable: bool  # Whether variability counts.

    def centres(self, traffic: StationTraffic) -> list[Centre]:
        excess = VariabilityTerms.of(self.network, traffic) if self.variable else None
        return grouped(self.network, traffic, station_centres(self.network, traffic, excess), self.pools, excess)

    def name(self, method: str) -> str:
        return "fesc" if self.pools or not self.variable else method

    def solution(
        self, method: str, traffic: StationTraffic, centres: Sequence[Centre], crowds: Sequence[Occupancy]
    ) -> Solution:
        network, rate = self.network, float(traffic.throughput.sum())
        residence = np.zeros_like(network.visits)
        waits, shares = np.zeros((len(network.pools), len(network.classes))), np.zeros(len(network.pools))
        for centre, crowd in zip(centres, crowds, strict=True):
            for place, jobs, share in share_out(centre, crowd, rate):
                if isinstance(place, Pool):
                    entering, p = entering_shares(network, place), network.pools.index(place)
                    waits[p], shares[p] = entering * ratio(jobs, entering @ traffic.throughput, 0.0), share
                else:
                    residence[place] = _by_class(network, traffic, place, jobs)
        return Solution(self.name(method), False, traffic.throughput, residence, True, waits, shares)


def entering_shares(network: Network, pool: Pool) -> Floats:
    """[C] The share of each class's requests that need a place."""
    shares: Floats = np.minimum(network.visits[list(pool.stations)].sum(axis=0), 1)
    return shares


def _by_class(network: Network, traffic: StationTraffic, station: int, jobs: float) -> Floats:
    """[C] In a line every visit waits alike. Under sharing or preemption, time goes with work."""
    curve, visits = network.speedup[station], network.visits[station]
    alone: Floats = network.demand[station] / (1 if curve is None else curve[0])
    if not (busy := float(alone @ traffic.throughput)):
        return alone
    if network.kind[station] == "fcfs" and jobs >= busy:
        in_line: Floats = visits * (jobs - busy) / (visits @ traffic.throughput)
        return alone + in_line
    return alone * (jobs / busy if curve is not None else max(jobs / busy, 1))
