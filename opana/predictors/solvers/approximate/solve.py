"""Networks without product form: each station or limit is a centre of its own, and the centres are solved together."""

from dataclasses import replace

import numpy as np

from opana.predictors.core.network import Network, Solution
from opana.predictors.solvers.approximate.centre import open_crowd
from opana.predictors.solvers.approximate.decomposition import NetworkDecomposition
from opana.predictors.solvers.approximate.limits import nested
from opana.predictors.solvers.approximate.marie import MAX_USERS, solve_marie
from opana.predictors.solvers.approximate.pollaczek import solve_pollaczek
from opana.predictors.solvers.approximate.populations import solve_populations
from opana.predictors.solvers.approximate.traffic import offered_throughput, traffic_of
from opana.predictors.solvers.approximate.warnings import approximation_cautions, breaches_ignored
from opana.predictors.solvers.product_form.conditions import breaches, can_fill
from opana.predictors.solvers.product_form.separable import FULL
from opana.predictors.solvers.product_form.solve import solve_product_form

_TAIL = 12  # A queue is hardly ever this many times its mean.


def solve_general(network: Network, method: str) -> Solution:
    """`method` is auto, pollaczek, or fesc, which takes limits and ignores variability."""
    if method == "pollaczek":
        return solve_pollaczek(network)
    if network.arrival_factors is not None and network.rate.any():
        warning = breaches_ignored(network, "With arrival factors that is ignored")
        return replace(solve_product_form(network), exact=False, warnings=(warning,))
    if method == "auto" and network.pools and (roomy := _without_limits_if_roomy(network)):
        return roomy
    pools = nested([pool for pool in network.pools if can_fill(network, pool)])
    parts = NetworkDecomposition(network, pools, variable=method == "auto")
    solution = _overloaded(parts) or _solved(parts)
    return replace(solution, warnings=(*solution.warnings, *approximation_cautions(network, pools, method)))


def _without_limits_if_roomy(network: Network) -> Solution | None:
    """Limits far above the jobs ever inside change nothing, and a flow-equivalent centre would only add error."""
    if any(pool.jobs < _TAIL for pool in network.pools):
        return None
    unlimited = replace(network, pools=())
    free = solve_general(unlimited, "auto") if breaches(unlimited) else solve_product_form(unlimited)
    if not free.stable:
        return None
    for pool in network.pools:
        jobs, working = (
            (each @ free.throughput)[list(pool.stations)].sum() for each in (free.residence, network.demand)
        )
        if pool.jobs < working + 5 * np.sqrt(working) + _TAIL * (1 + max(jobs - working, 0)):
            return None
    none = np.zeros((len(network.pools), len(network.classes)))
    return replace(free, exact=False, admission_wait=none, share_waiting=none[:, 0])


def _overloaded(parts: NetworkDecomposition) -> Solution | None:
    network = parts.network
    if not (offered := network.rate[network.chain] * network.share).any():
        return None
    full = np.zeros(len(network.stations), dtype=bool)
    for centre in parts.centres(traffic_of(network, offered)):
        full[list(centre.stations)] = offered.sum() >= FULL * centre.capacity
    if not full.any():
        return None
    free = solve_product_form(network, "schweitzer")
    stuck = np.bincount(network.chain, network.demand[full].any(axis=0))[network.chain] > 0
    throughput = np.where(stuck & network.closed[network.chain], 0, free.throughput)
    residence = np.where(full[:, None] & (network.demand > 0), np.inf, free.residence)
    return Solution(parts.name("decomposition"), False, throughput, residence, stable=False)


def _solved(parts: NetworkDecomposition) -> Solution:
    users = parts.network.users
    if not users.any():
        return _open(parts)
    by_marie = _one_population(parts) if len(users) == 1 and users[0] <= MAX_USERS else None
    return by_marie or solve_populations(parts)


def _open(parts: NetworkDecomposition) -> Solution:
    traffic = traffic_of(parts.network, offered_throughput(parts.network))
    centres, rate = parts.centres(traffic), float(traffic.throughput.sum())
    return parts.solution("decomposition", traffic, centres, [open_crowd(centre, rate) for centre in centres])


def _one_population(parts: NetworkDecomposition) -> Solution | None:
    """How variability travels depends on the load, so a first answer sets that for the second."""
    network = parts.network
    traffic = traffic_of(network, offered_throughput(network))
    traffic = traffic_of(network, traffic.throughput / max(traffic.load.max(), 1))
    for _ in range(2 if parts.variable else 1):
        centres = parts.centres(traffic)
        if (settled := solve_marie(centres, int(network.users[0]), float(network.think[0]))) is None:
            return None
        rate, crowds = settled
        traffic = traffic_of(network, rate * network.share)
    return parts.solution("marie", traffic, centres, crowds)
