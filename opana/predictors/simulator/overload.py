"""Telling that an open load is more than the system can carry, without simulating a queue that never settles."""

from collections.abc import Sequence

import numpy as np

from opana.base.arrays import ratio
from opana.predictors.core.network import Network
from opana.predictors.core.results import Overload
from opana.predictors.simulator.experiment import Experiment
from opana.predictors.simulator.replication import MAX_JOBS, Replication
from opana.predictors.solvers.capacity import ceilings, overload_of, top_rates

LEAST_BACKLOG = 500


def is_plainly_overloaded(network: Network) -> bool:
    """Whether the open classes bring a station more work than it can do, before limits and channels add theirs."""
    factors = network.arrival_factors
    offered = network.rate[network.chain] * network.share * (1.0 if factors is None else factors[-1] * factors.all())
    return bool((network.demand @ offered >= top_rates(network)).any())


class BacklogWatch:
    """What a limit or a shared channel can carry has no formula, so their overload has to be seen.

    In a stable system the backlog falls about as often as it rises. Here it must rise in every replication at once.
    """

    def __init__(self, network: Network, replications: Sequence[Replication]) -> None:
        self.network = network
        self.replications = replications
        self.backlogs = np.zeros(len(replications))
        self.overload: Overload | None = None

    def keeps_growing(self, experiment: Experiment) -> bool:
        network, tally = self.network, experiment.sample.tally
        if not network.pools and not any(network.rps):
            return False
        before, self.backlogs = self.backlogs, np.array([replication.waiting for replication in self.replications])
        # Users who all start at once can crowd the system for a while.
        settled = experiment.long_enough or not network.closed.any() or self.backlogs.max() > MAX_JOBS / 4
        is_open = ~network.closed[network.chain]
        load = float(ratio(tally.arrived[is_open].sum(), tally.completed[is_open].sum(), 0.0))
        if settled and load > 1 and (self.backlogs > np.maximum(before, LEAST_BACKLOG)).all():
            self.overload = Overload(station=ceilings(network)[0].name, load=load)
        return self.overload is not None

    def verdict(self, experiment: Experiment) -> Overload | None:
        """A backlog at the very edge grows too slowly to be seen. Then the calculated capacity decides."""
        if self.overload is None and experiment.timed_out and (edge := overload_of(self.network)) and edge.load >= 1:
            return edge
        return self.overload
