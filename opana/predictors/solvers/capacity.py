"""What gives out first, and at what throughput.

Source: bottleneck analysis, in Denning and Buzen, "The operational analysis of queueing network models" (1978).
Assumes: the mix of classes stays as it is while the load grows.
"""

from dataclasses import dataclass, replace

import numpy as np

from opana.base.arrays import Floats, ratio
from opana.predictors.core.network import Network, Solution
from opana.predictors.core.results import Overload
from opana.predictors.solvers.load import with_rate
from opana.predictors.solvers.rps import Channels
from opana.predictors.solvers.solve import solve

# A limit that lets its busiest station reach this share of its capacity is not what needs raising first.
NEARLY_SATURATED = 0.95


@dataclass(frozen=True)
class ThroughputLimit:
    name: str  # A station or a limit.
    throughput: float  # Requests a second, of all classes together, at which it saturates.


def ceilings(network: Network, mix: Floats | None = None) -> list[ThroughputLimit]:
    """The bottleneck first. Empty where nothing can saturate. The mix [C] defaults to the network's own."""
    mix = mix_of(network) if mix is None else mix
    # Users, or arrivals that slacken, can keep a station near its peak even beside open jobs.
    steady = not network.closed.any() and network.arrival_factors is None
    most = ratio(top_rates(network) if steady else peak_rates(network), network.demand @ mix, np.inf)
    if any(network.rps):
        most = np.where([bool(disk) for disk in network.rps], Channels(network).disk_capacities(mix), most)
    limits = []
    for pool, throughput in _pool_capacities(network, mix):
        busiest = min(network.pools[pool].stations, key=lambda k: most[k])
        if throughput < NEARLY_SATURATED * most[busiest]:
            limits.append(ThroughputLimit(network.pools[pool].name, throughput))
        else:
            most[busiest] = min(most[busiest], throughput)
    found = [ThroughputLimit(name, float(x)) for name, x in zip(network.stations, most, strict=True) if np.isfinite(x)]
    return sorted(found + limits, key=lambda ceiling: ceiling.throughput)


def overload_of(network: Network) -> Overload | None:
    """Where the open classes alone press hardest, and how hard. A load of 1 or more cannot be carried."""
    factors = network.arrival_factors
    offered = network.rate[network.chain] * network.share * (1 if factors is None else factors[-1] * factors.all())
    if not offered.any():
        return None
    mix = offered / offered.sum()
    if not (ranked := ceilings(replace(with_rate(network, 1.0, mix), arrival_factors=None))):
        return None
    return Overload(station=ranked[0].name, load=float(offered.sum() / ranked[0].throughput))


def knee(network: Network, max_throughput: float | None) -> float | None:
    """The users at which the two asymptotic bounds on throughput cross, for one population."""
    if max_throughput is None or not np.array_equal(network.closed, [True]):
        return None
    first_rates = np.array([1.0 if curve is None else curve[0] for curve in network.speedup])
    return max_throughput * float(network.think[0] + (network.demand @ network.share / first_rates).sum())


def mix_of(network: Network, solution: Solution | None = None) -> Floats:
    """[C] Each class's share of all requests. With several populations it takes a solution to tell."""
    if not network.closed.any() and network.rate.any():
        weights = network.rate[network.chain] * network.share
    elif len(network.users) == 1:
        weights = network.share
    elif network.mix is not None:
        weights = network.mix
    else:
        weights = (solution or solve(network)).throughput
    return ratio(weights, weights.sum(), 1 / len(weights))


def peak_rates(network: Network) -> Floats:
    """[K] The most work a second that each station can do. Infinite at a delay."""
    peaks = [
        servers if curve is None else curve.max()
        for servers, curve in zip(network.servers, network.speedup, strict=True)
    ]
    return np.where(np.array(network.kind) == "delay", np.inf, peaks)


def top_rates(network: Network) -> Floats:
    """[K] Users can hold a station at its curve's peak. An open queue sooner or later runs to the curve's end."""
    rates = peak_rates(network)
    if network.closed.all():
        return rates
    held = {k for pool in network.pools for k in pool.stations}
    for k, curve in enumerate(network.speedup):
        if curve is not None and k not in held:
            rates[k] = curve[-1]
    return rates


def _pool_capacities(network: Network, mix: Floats) -> list[tuple[int, float]]:
    if not network.pools:
        return []
    from opana.predictors.solvers.approximate.limits import pool_capacity

    loaded = with_rate(network, 1.0, mix)
    return [(p, pool_capacity(loaded, pool)) for p, pool in enumerate(network.pools)]
