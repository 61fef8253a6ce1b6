"""The normalising constant, each station's queue-length distribution, and the probability of a joint state.

Source: Buzen (1973) for closed networks, and Baskett, Chandy, Muntz and Palacios (1975) for open and mixed ones.
Assumes: product form, and a stable load.
Cost: a state, one convolution. All the distributions, log₂ stations of them.

A station's series is the sum over m of c(m) × (a + x)^m, where a is the open work offered and x the closed jobs' part.
Keeping one term of that sum fixes the station at m jobs.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from opana.base.arrays import Floats, Ints
from opana.predictors.core.network import Network
from opana.predictors.solvers.product_form import arrivals, convolution
from opana.predictors.solvers.product_form.methods import refuse_if_costly
from opana.predictors.solvers.product_form.power_series import (
    convolve,
    log,
    log_factorials,
    log_products,
    log_sum,
    polynomial,
)
from opana.predictors.solvers.product_form.separable import SeparableNetwork, log_total_weight

MIN_PROBABILITY = 1e-18  # A distribution ends after the last chance above this.
MAX_OPEN_JOBS = 100_000
MAX_PRODUCTS = 1e9  # Of a chance of closed jobs and one of open jobs, at one station.


class StateProbabilities:
    """The probabilities of the numbers of jobs at a product-form network's stations."""

    def __init__(self, network: Network) -> None:
        separable = SeparableNetwork.of(network)
        self._source: Floats | None = None  # The log weight of 0, 1, 2… open jobs not having arrived.
        if network.arrival_factors is not None and network.rate.any():
            separable, self._source = arrivals.as_closed(separable, network.arrival_factors)
        elif not separable.users.any():
            separable = _with_idle_user(separable)
        self._separable, self._chains = separable, separable.users > 0
        self._queues = np.array([curve is not None for curve in separable.effective_curves])
        self._queue_index = np.cumsum(self._queues) - 1  # Of each station among those that queue.
        closed = separable.closed_part(self._queues, self._chains)
        refuse_if_costly(convolution.cost(closed), "the probability of a state", "Use `opana simulate`.")
        self._algorithm = convolution.Convolution(closed)
        self._log_demand = log(separable.demand[:, self._chains] / self._algorithm.units)

    def log_normalising_constant(self) -> float:
        """With times in seconds."""
        users = self._algorithm.closed.users
        open_part = sum(self._log_open_weight(k) for k in range(len(self._queues)))
        return float(self._log_g + users @ np.log(self._algorithm.units) + open_part)

    def probability(self, jobs: Mapping[int, int]) -> float:
        """That these stations hold these many jobs, whatever the others hold."""
        series = self._without(jobs)
        for k, count in jobs.items():
            series = self._holding(series, k, count)
        return min(math.exp(series.flat[-1] - self._log_g), 1.0)

    def distributions(self) -> list[tuple[float, ...] | None]:
        """For each station, the chance of 0, 1, 2… jobs. None where that would take too long."""
        stations = np.flatnonzero(self._queues)
        others = self._algorithm.leave_one_out(self._delays(()), range(len(stations)))
        found = {stations[n]: self._distribution(stations[n], rest) for n, rest in others}
        return [found[k] if k in found else self._distribution(k, self._without([k])) for k in range(len(self._queues))]

    @cached_property
    def _log_g(self) -> float:
        return float(self._without(()).flat[-1])

    def _without(self, stations: Collection[int]) -> Floats:
        kept = [int(self._queue_index[k]) for k in np.flatnonzero(self._queues).tolist() if k not in stations]
        return self._algorithm.with_stations(self._delays(stations), kept)

    def _delays(self, left_out: Collection[int]) -> Floats:
        separable, kept = self._separable, ~self._queues
        kept[list(left_out)] = False
        delays = (separable.think + separable.demand[kept].sum(axis=0))[self._chains]
        series = self._algorithm.delay_series(delays)
        if self._source is not None:
            in_units = self._source - np.arange(len(self._source)) * math.log(self._algorithm.units[-1])
            series[-1] = convolve(in_units, series[-1])
        return reduce(np.add.outer, series)

    def _holding(self, series: Floats, k: int, jobs: int) -> Floats:
        load, users = self._separable.open_load[k], int(self._algorithm.closed.users.sum())
        scale = _log_weights(self._separable.curves[k], np.array([jobs]))[0] - self._log_open_weight(k)
        closed = np.arange(min(jobs, users) + 1)
        ways = log_products((jobs - closed[:-1]) / closed[1:])
        with_open = (jobs - closed) * math.log(load) if load else np.where(closed == jobs, 0.0, -np.inf)
        return polynomial(series, self._log_demand[k], ways + with_open + scale)

    def _distribution(self, k: int, others: Floats) -> tuple[float, ...] | None:
        load, closed = self._separable.open_load[k], self._closed_weights(k, others)
        closed = self._likely(k, closed) if load else closed
        spare = 64 if load else 0
        while True:
            jobs = np.arange(len(closed) + spare)
            if load and np.isfinite(closed).sum() * len(jobs) > MAX_PRODUCTS:
                return None
            padded = np.append(closed, np.full(spare, -np.inf))
            weights = convolve(padded, log_products(load / jobs[1:])) if load else closed
            weights = weights + log_factorials(len(jobs) - 1) + _log_weights(self._separable.curves[k], jobs)
            chances = np.minimum(np.exp(weights - self._log_open_weight(k) - self._log_g), 1)
            if not load or spare >= MAX_OPEN_JOBS or (chances[-1] < MIN_PROBABILITY and chances.sum() > 1 - 1e-6):
                return tuple(chances[: np.max(np.flatnonzero(chances >= MIN_PROBABILITY), initial=0) + 1].tolist())
            spare = min(4 * spare, MAX_OPEN_JOBS)

    def _likely(self, k: int, closed: Floats) -> Floats:
        """Without the numbers of closed jobs that are too unlikely to show, which would make the cost quadratic."""
        jobs = np.arange(len(closed))
        chances = closed + log_factorials(len(jobs) - 1) + _log_weights(self._separable.effective_curves[k], jobs)
        likely = chances > chances.max() + 2 * math.log(MIN_PROBABILITY)
        return np.where(likely, closed, -np.inf)[: np.flatnonzero(likely)[-1] + 1]

    def _closed_weights(self, k: int, others: Floats) -> Floats:
        """For each i, the whole population's term of xⁱ / i! × others."""
        here = self._algorithm.delay_series(self._separable.demand[k, self._chains])
        terms = (reduce(np.add.outer, here) + np.flip(others)).ravel()
        if len(here) == 1:
            return np.asarray(terms)
        totals = reduce(np.add.outer, [np.arange(len(series)) for series in here]).ravel()
        groups = np.split(terms[np.argsort(totals, kind="stable")], np.cumsum(np.bincount(totals))[:-1])
        return np.array([log_sum(group) for group in groups])

    def _log_open_weight(self, k: int) -> float:
        return log_total_weight(self._separable.curves[k], float(self._separable.open_load[k]))


def _log_weights(curve: Floats | None, jobs: Ints) -> Floats:
    """log c(m): one over the product of a station's first m work rates."""
    if curve is None:
        return -np.array([math.lgamma(count + 1) for count in jobs.tolist()])
    head = np.minimum(jobs, len(curve))
    return np.asarray(log_products(1 / curve)[head] - (jobs - head) * math.log(curve[-1]))


def _with_idle_user(separable: SeparableNetwork) -> SeparableNetwork:
    """One user who only thinks changes nothing, and lets an open network be treated as a mixed one."""
    return replace(
        separable,
        demand=np.pad(separable.demand, [(0, 0), (0, 1)]),
        think=np.append(separable.think, 1.0),
        users=np.append(separable.users, 1),
        rate=np.append(separable.rate, 0.0),
    )
