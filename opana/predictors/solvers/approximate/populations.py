"""Several populations, open classes beside closed ones, or very many users, among centres with variable service.

The centres depend on the mix of classes and the mix on the centres, so the two are found in turn. At one server, jobs
found in line count by their own service times (Reiser, 1979).

The fixed point between the jobs at each centre and the throughput of each chain. Source: Schweitzer (1979), for the
jobs that an arrival finds. The time that goes with that many jobs is the centre's own under the steady stream that
keeps so many there, which for one exponential server is the arrival theorem. Cost: about twenty linear systems of
centres + populations equations.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from opana.base.arrays import Bools, Floats, ratio
from opana.predictors.core.network import Network, Solution
from opana.predictors.solvers.approximate.centre import Centre, Occupancy, crowd_of, under_streams, within_population
from opana.predictors.solvers.approximate.decomposition import NetworkDecomposition
from opana.predictors.solvers.approximate.limits import PoolCentre
from opana.predictors.solvers.approximate.traffic import StationTraffic, chain_means, offered_throughput, traffic_of
from opana.predictors.solvers.approximate.warnings import UNSETTLED
from opana.predictors.solvers.product_form.solve import solve_product_form

_ROUNDS = 120
_SETTLED = 1e-5

_LOADS = np.concatenate([np.linspace(0, 0.9, 31)[1:], 1 - np.geomspace(0.1, 1e-5, 30)[1:]])
_PLAIN_STEPS, _STEPS = 3, 60
_NUDGE = 1e-6  # In logs.
_TINY = 1e-130


def solve_populations(parts: NetworkDecomposition) -> Solution:
    network = parts.network
    solution = solve_product_form(network, "schweitzer")
    if not solution.stable:
        # A station that slows down when crowded can be overloaded without its limit.
        solution = replace(solution, throughput=offered_throughput(network), residence=_alone(network))
    throughput, residence = solution.throughput, solution.residence
    single = np.array([kind == "fcfs" for kind in network.kind]) & (network.servers == 1)
    single[[k for pool in parts.pools for k in pool.stations]] = False
    times, nearest = None, (np.inf, solution)
    for count in range(_ROUNDS):
        traffic = _traffic(network, throughput, residence, single)
        centres = [_within_reach(network, centre) for centre in parts.centres(traffic)]
        if times is None:
            times = chain_means(network, np.array([_time_at(network, solution, centre) for centre in centres]))
        rates = np.bincount(network.chain, throughput).astype(float)
        rates, latest, settled = settle(
            network, centres, _meeting(network, traffic, solution, centres, single), rates, times
        )
        found, crowds = rates[network.chain] * network.share, list(map(_crowd, centres, (latest @ rates).tolist()))
        solution = parts.solution("schweitzer-decomposition", traffic_of(network, found), centres, crowds)
        adjusted = _as_each_chain_finds(network, solution, centres, latest)
        gap = max(_gap(found, throughput), _gap(latest, times) / 10)
        if settled and gap <= _SETTLED:
            return adjusted
        nearest = min(nearest, (gap + (not settled), adjusted), key=lambda pair: pair[0])
        step = 1 / (1 + count // 8 % 4)  # Shorter steps end a swing.
        throughput = throughput ** (1 - step) * found**step
        times, residence = times + step * (latest - times), residence + step * (adjusted.residence - residence)
    return replace(nearest[1], warnings=(UNSETTLED,))


def _gap(new: Floats, old: Floats) -> float:
    return float(ratio(np.abs(new - old), np.maximum(new, old), 0.0).max())


def _traffic(network: Network, throughput: Floats, residence: Floats, single: Bools) -> StationTraffic:
    """The difference between the classes is variability only so far as it can come as a surprise."""
    present = ratio(residence * throughput, network.users[network.chain] * network.share, 0.0)
    traffic, steadied = (traffic_of(network, throughput, away) for away in (None, np.maximum(1 - present, 0)))
    service = _chain_services(network)[:, network.chain]
    within = traffic.visit_mix * network.service**2 * (1 + network.scv), traffic.visit_mix * service**2
    scv = np.where(single, ratio(within[0].sum(axis=1), within[1].sum(axis=1), 2.0) - 1, steadied.scv)
    return replace(traffic, visit_mix=steadied.visit_mix, scv=np.maximum(scv, 0))


def _chain_services(network: Network) -> Floats:
    return ratio(chain_means(network, network.demand), chain_means(network, network.visits), 0.0)


def _within_reach(network: Network, centre: Centre) -> Centre:
    """What becomes of a centre that only so many users visit."""
    visitors = chain_means(network, network.visits[list(centre.stations)].sum(axis=0)) > 0
    if centre.rates is None or network.rate[visitors].any():
        return centre
    users = int(network.users[visitors].sum())
    if not isinstance(centre, PoolCentre) and np.array_equal(
        centre.rates[:users], np.arange(1, min(users, len(centre.rates) + 1) + 1)
    ):
        return replace(centre, rates=None)
    return replace(centre, excess=within_population(centre.excess, users, centre.width))


@dataclass(frozen=True, eq=False)
class ChainDemands:
    """How each chain meets each centre, as [centre, J]."""

    alone: Floats  # A request's time when it meets no other.
    waiting: Floats  # Its wait, over that of the average request.
    heft: Floats  # How many average jobs one of its jobs counts as, to those behind it.


def _meeting(
    network: Network, traffic: StationTraffic, solution: Solution, centres: Sequence[Centre], single: Bools
) -> ChainDemands:
    by_station, services = _alone(network), _chain_services(network)
    alone = np.array([by_station[list(centre.stations)].sum(axis=0) for centre in centres])
    waits = np.array([_time_at(network, solution, centre) for centre in centres]) - alone
    heft = np.ones((len(centres), len(network.users)))
    for place, centre in enumerate(centres):
        if (
            not isinstance(centre, PoolCentre)
            and network.kind[k := centre.stations[0]] == "fcfs"
            and network.speedup[k] is None
        ):
            waits[place] = network.visits[k]
            heft[place] = ratio(services[k], traffic.service[k], 1.0) if single[k] else 1
        elif not isinstance(centre, PoolCentre) or waits[place] @ traffic.mix <= 1e-9 * centre.alone:
            waits[place] = alone[place]
    waiting = ratio(chain_means(network, waits), (waits @ traffic.mix)[:, None], 0.0)
    return ChainDemands(chain_means(network, alone), waiting, heft)


def _alone(network: Network) -> Floats:
    speeds: Floats = np.array([[1.0 if curve is None else curve[0]] for curve in network.speedup])
    return network.demand / speeds


def _crowd(centre: Centre, jobs: float) -> Occupancy:
    return crowd_of(centre, jobs) if isinstance(centre, PoolCentre) else Occupancy(jobs)


def _pools_in(network: Network, centre: Centre) -> list[int]:
    return [p for p, pool in enumerate(network.pools) if set(pool.stations) <= set(centre.stations)]


def _time_at(network: Network, solution: Solution, centre: Centre) -> Floats:
    """[C] Waits for admission included."""
    inside: Floats = solution.residence[list(centre.stations)].sum(axis=0)
    waits = solution.admission_wait
    return inside if waits is None else inside + waits[_pools_in(network, centre)].sum(axis=0)


def _as_each_chain_finds(network: Network, solution: Solution, centres: Sequence[Centre], times: Floats) -> Solution:
    """A user does not queue behind itself, so the chains' waits differ. `times` is [centre, J]."""
    assert solution.admission_wait is not None
    residence, waits, alone = solution.residence.copy(), solution.admission_wait.copy(), _alone(network)
    for centre, wanted in zip(centres, times, strict=True):
        stations = list(centre.stations)
        least = chain_means(network, alone[stations].sum(axis=0))
        extra = chain_means(network, _time_at(network, solution, centre)) - least
        factor = np.where(np.abs(extra) > 1e-9 * least, ratio(wanted - least, extra, 1.0), 1)[network.chain]
        residence[stations] = alone[stations] + (residence[stations] - alone[stations]) * factor
        waits[_pools_in(network, centre)] *= np.maximum(factor, 0)
    return replace(solution, residence=residence, admission_wait=waits)


def settle(
    network: Network, centres: Sequence[Centre], meeting: ChainDemands, rates: Floats, times: Floats
) -> tuple[Floats, Floats, bool]:
    """Better throughputs [J] and times [centre, J] than these, and whether they are the fixed point.

    Centres made for a mix that is still far off may have none.
    """
    tables = [_waits_by_jobs(centre) for centre in centres]
    capacity, ends = np.array([[centre.capacity] for centre in centres]), np.array([table[0][-1:] for table in tables])
    alone = np.array([[centre.alone] for centre in centres])
    moving, one_user = network.users > 0, ratio(1, network.users, 0.0)

    # Users wait less than others, by what they waited less last time: none is ever behind itself.
    waited = np.maximum(ratio(times - meeting.alone, meeting.waiting, 0.0), 0)
    lining = meeting.waiting * np.where(moving, ratio(waited, waited.max(axis=1, keepdims=True), 1.0), 1)

    def improved(logs: Floats) -> tuple[Floats, Floats]:
        values, rates = np.exp(np.clip(logs, -300, 300)), network.rate.copy()
        jobs, rates[moving] = values[: len(centres), None], values[len(centres) :]
        wait = ratio(np.maximum(jobs[:, 0] - meeting.alone @ rates, 0), lining @ rates, 0.0)
        own = (meeting.alone + lining * wait[:, None]) * rates
        own = jobs * ratio(own, own.sum(axis=1, keepdims=True), 0.0) * meeting.heft
        # The centres were made for one mix. Under another, the average job found brings more work or less.
        own *= ratio(meeting.alone @ rates, (meeting.waiting * meeting.heft) @ rates * alone[:, 0], 1.0)[:, None]
        found = own.sum(axis=1, keepdims=True) - own * one_user
        waits = np.array([np.interp(row, *table) for row, table in zip(found, tables, strict=True)])
        waits += np.maximum(found - ends, 0) / capacity
        # No centre completes more than its capacity, however steady its service.
        waits = np.maximum(waits, np.where(moving, np.minimum(found + 1, jobs), 0) / capacity - alone)
        times = meeting.alone + meeting.waiting * waits
        return network.rate + ratio(network.users, network.think + times.sum(axis=0), 0.0), times

    def gaps(logs: Floats) -> Floats:
        rates, times = improved(logs)
        return np.subtract(np.log(np.append(times @ rates, rates[moving]) + _TINY), logs)

    def slopes(logs: Floats) -> Floats:
        """A centre's times depend on no other's jobs, so one nudge to all the jobs gives the slopes for each."""
        count = len(centres)
        nudges, here = _NUDGE * np.eye(len(logs)), gaps(logs)
        rates, times = improved(logs)
        longer = (improved(logs + nudges[:count].sum(axis=0))[1] - times) / _NUDGE
        slower = -(longer * rates * one_user).T
        jobs = (np.diag(longer @ rates) + (times * rates) @ slower) / (times @ rates + _TINY)[:, None]
        by_jobs = np.vstack([jobs, slower[moving]]) - np.eye(len(logs), count)
        return np.column_stack([by_jobs, *((gaps(logs + nudge) - here) / _NUDGE for nudge in nudges[count:])])

    logs = np.log(np.append(times @ rates, rates[moving]) + _TINY)
    logs, settled = _fixed_point(gaps, slopes, logs)
    return *improved(logs), settled


def _fixed_point(
    gaps: Callable[[Floats], Floats], slopes: Callable[[Floats], Floats], at: Floats
) -> tuple[Floats, bool]:
    """Steps that start as plain iteration and lengthen into Newton's (Kelley and Keyes, 1998)."""
    for _ in range(_PLAIN_STEPS):
        at = at + gaps(at)
    stride, left = 3.0, gaps(at)
    for _ in range(_STEPS):
        if np.abs(left).max() < 1e-10:
            return at, True
        slope = slopes(at)
        while True:
            inverse = np.linalg.inv(np.eye(len(at)) / stride - slope)
            step = inverse @ left
            after = gaps(at + step)
            # A step is too long where it does not do what the slopes foretold.
            surprise = np.linalg.norm(inverse @ (after - step / stride)) / np.linalg.norm(step)
            if stride <= 0.5 or (surprise < 1 and np.abs(step).max() < 2):
                break
            stride /= 3
        at, left = at + step, after
        stride = min(stride * (8 if surprise < 0.2 else 2), 1e12)
    return at, bool(np.abs(left).max() < 1e-8)


def _waits_by_jobs(centre: Centre) -> tuple[Floats, Floats]:
    if not np.isfinite(centre.capacity):
        return np.zeros(1), np.zeros(1)
    rates = _LOADS * centre.capacity
    jobs, _ = under_streams(centre, rates)
    return np.append(0, jobs), np.append(0, jobs / rates - centre.alone)
