"""Linearizer: approximate MVA that learns how queues shift when one job leaves.

Source: Chandy and Neuse, "Linearizer: a heuristic algorithm for queueing network models of computing systems" (1982).
Assumes: product form, and that the shift in each chain's share of each station is the same with one job fewer.
Cost: a few steps of Bard-Schweitzer for each chain, in each of three rounds, whatever the population.
"""

import numpy as np

from opana.base.arrays import Floats
from opana.predictors.solvers.product_form import schweitzer
from opana.predictors.solvers.product_form.closed import ClosedNetwork, MeanValues, SolverCost

ROUNDS = 3


def means(closed: ClosedNetwork) -> MeanValues:
    fixed_point = schweitzer.FixedPoint(closed)
    chains = len(closed.users)
    # The whole population first, then that less one job of each chain.
    users = (closed.users - np.eye(chains + 1, chains, k=-1))[:, None, :]
    stretch = np.repeat(fixed_point.solve_uncorrected(), chains + 1, axis=0)
    correction = np.zeros_like(stretch)
    for _ in range(ROUNDS):
        stretch = fixed_point.converge(users, stretch, correction)
        correction = _corrections(users[:, 0], fixed_point.jobs(users, stretch)[0])
    return fixed_point.means(fixed_point.converge(users[:1], stretch[:1], correction[:1]))


def cost(closed: ClosedNetwork) -> SolverCost:
    each, populations = schweitzer.cost(closed), len(closed.users) + 1
    return SolverCost(each.seconds * (1 + populations / 2), each.numbers + 16 * closed.demand.size * populations)


def _corrections(users: Floats, queue: Floats) -> Floats:
    """[B, K, J] What an arrival of each chain finds beyond Bard-Schweitzer's estimate, in each population."""
    shares = queue / np.maximum(users, 1)[:, None, :]
    shift = (shares[1:] - shares[0]).transpose(2, 1, 0)  # [whose share, K, whose job left]
    whole = np.einsum("ji,ikj->kj", users[1:], shift)
    return np.concatenate([whole[None], whole - shift])
