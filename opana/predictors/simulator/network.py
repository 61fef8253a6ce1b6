"""Simulate a Network, and estimate from it what the analytic methods calculate.

Warnings for lcfs stations, whose stacks can keep a run from ever forgetting how it began.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from opana.base.arrays import known, ratio
from opana.base.errors import OpanaError
from opana.base.warnings import ResultWarning
from opana.base.wording import percent
from opana.predictors.core.network import Network, Solution
from opana.predictors.core.options import ForecastOptions
from opana.predictors.core.results import Overload, Point
from opana.predictors.simulator import experiment as estimates
from opana.predictors.simulator.counts import SimulationCounts
from opana.predictors.simulator.experiment import METHOD, Experiment, SimulatedPoint, random_streams, run_experiment
from opana.predictors.simulator.layout import lay_out, pool_order
from opana.predictors.simulator.overload import BacklogWatch, is_plainly_overloaded
from opana.predictors.simulator.replication import Replication
from opana.predictors.simulator.settings import SimulationSettings
from opana.predictors.solvers.capacity import overload_of, peak_rates
from opana.predictors.solvers.points import bare_point, point_of, with_distributions

COARSEST_TICK = 0.01  # Of the shortest request.

STARVING = 0.05
_REMEDY = "Check that the station really serves the newest job first, and that its users really never pause."


def simulate_network(network: Network, settings: SimulationSettings, options: ForecastOptions) -> SimulatedPoint:
    """Of the question it takes the state and the percentiles: the load is already the network's."""
    if is_plainly_overloaded(network):
        return SimulatedPoint(_unsimulated_point(network, overload_of(network)))
    if not (network.users.any() or network.rate.any()):
        return SimulatedPoint(_unsimulated_point(network, None))
    layout = lay_out(network, options.state)
    replications = [Replication(network, layout, random) for random in random_streams(settings.seed)]
    watch = BacklogWatch(network, replications)
    experiment = run_experiment(replications, settings, partial(slowest_cycle, network), watch.keeps_growing)
    if overload := watch.verdict(experiment):
        return SimulatedPoint(_unsimulated_point(network, overload), replace(experiment, timed_out=False))
    tally = experiment.sample.tally
    _check_clock(max(replication.now for replication in replications), network, tally)
    percentiles = estimates.response_percentiles(tally, options.levels)
    point = replace(
        point_of(_as_seen(network, tally), _solution(network, tally), percentiles),
        rate=bare_point(network, METHOD, None).rate,
    )
    point = replace(point, intervals=estimates.intervals(point, experiment.sample))
    if options.state:
        point = replace(point, state_probability=known(float(ratio(tally.seconds_in_state[0], tally.seconds[0]))))
        queues = {name: estimates.queue_distribution(tally, at) for at, name in enumerate(network.stations)}
        point = with_distributions(point, queues)
    return SimulatedPoint(point, experiment, tuple(stack_cautions(network, experiment)))


def slowest_cycle(network: Network, tally: SimulationCounts) -> float:
    """The longest that any class takes to go round, thinking included."""
    running = (np.where(network.closed, network.users, network.rate)[network.chain] * network.share) > 0
    response = np.maximum(ratio(tally.response, tally.completed, 0.0), network.demand.sum(axis=0))
    return float((response + network.think[network.chain])[running].max(initial=0.0))


def _check_clock(now: float, network: Network, tally: SimulationCounts) -> None:
    if np.spacing(now) > COARSEST_TICK * network.demand.sum(axis=0)[tally.completed > 0].min(initial=np.inf):
        cause = "the requests are too short, beside the time between them, for the simulator's clock to tell"
        raise OpanaError(cause, "Use `opana forecast`, or a heavier load.")


def _unsimulated_point(network: Network, overload: Overload | None) -> Point:
    """An overloaded system has no steady state to estimate, and an idle one no request to time."""
    throughput, residence = np.zeros(len(network.classes)), np.full(network.demand.shape, np.nan)
    return point_of(network, Solution(METHOD, False, throughput, residence, stable=not overload), overload=overload)


def _as_seen(network: Network, tally: SimulationCounts) -> Network:
    """With the mix that was drawn, so that the means over all classes are those of the requests timed."""
    by_chain = np.bincount(network.chain, tally.completed, len(network.closed))
    rate = np.where(network.closed, 0.0, by_chain / tally.seconds[0])
    return replace(network, rate=rate, share=ratio(tally.completed, by_chain[network.chain], 0.0), mix=None)


def _solution(network: Network, tally: SimulationCounts) -> Solution:
    own = slice(len(network.stations))
    seconds, pools = tally.seconds[0], np.argsort(pool_order(network))
    disks = any(network.rps)
    channels = {disk.channel: 0.0 for disk in network.rps if disk}
    for disk, transferring in zip(network.rps, tally.transferring[own], strict=True):
        if disk:
            channels[disk.channel] += float(transferring / seconds)
    return Solution(
        method=METHOD,
        exact=False,
        throughput=ratio(tally.completed, seconds),
        residence=ratio(tally.residence[own], tally.completed),
        admission_wait=ratio(tally.admission_wait[pools], tally.completed) if network.pools else None,
        share_waiting=ratio(tally.delayed[pools], tally.admitted[pools], 0.0) if network.pools else None,
        effective_demand=ratio(tally.work[own], tally.completed, 0.0) if disks else None,
        utilization=ratio(tally.work[own].sum(axis=1), seconds * peak_rates(network)),
        channel_utilization=channels,
        retries=ratio(tally.held_up[own], tally.visits[own].sum(axis=1), 0.0) if disks else None,
    )


def stack_cautions(network: Network, experiment: Experiment) -> Iterator[ResultWarning]:
    stacked, visited = np.array(network.kind) == "lcfs", network.demand > 0
    tally = experiment.sample.tally
    unfinished = 1 - float(ratio(tally.bucket_sums.sum(), tally.response.sum(), 1.0))
    if stacked.any() and experiment.long_enough and unfinished > STARVING:
        yield ResultWarning(
            "requests-starve",
            f"Requests buried at an lcfs station, which never finished, account for {percent(unfinished)} of the time.",
            "The percentiles leave them out, and the means may differ from those of `opana forecast`.",
            _REMEDY,
            size=unfinished,
        )
    restless = ((network.users > 0) & (network.think == 0))[network.chain] & ~visited[~stacked].any(axis=0)
    if (visited[:, restless].any(axis=1) & (visited.sum(axis=1) > 1)).any():
        yield ResultWarning(
            "order-never-changes",
            "Users with no think time visit only lcfs stations, which they share with another class.",
            "Their jobs can keep one order for good, so the result may differ from that of `opana forecast`.",
            _REMEDY,
        )
