"""The event loop's tables, built from a Network."""

import math
from collections.abc import Mapping

import numpy as np

from opana.base.arrays import Floats
from opana.base.errors import OpanaError
from opana.predictors.core.distributions import fit_erlang_mixture
from opana.predictors.core.network import Network, Route
from opana.predictors.simulator.loop import state
from opana.predictors.simulator.loop.queues import empty_calendar
from opana.predictors.simulator.loop.state import NONE, UNLIMITED, Record, Records, SimulationState

_MAX_POOLS = 62  # A job keeps its pools as the bits of one integer.


def empty_state(network: Network, wanted: Mapping[str, int]) -> SimulationState:
    """An empty system with no jobs yet. Node j is the home of chain j. `wanted` is the state to time."""
    routing = _RoutingTables(network)
    stations, curves = _stations(network, wanted)
    run = np.zeros(1, state.RUN)
    run["head"] = run["spare"] = NONE
    run["thinking"], run["arriving"] = len(network.stations), len(network.stations) + 1
    run["mismatches"] = np.count_nonzero(stations["wanted"] > 0)
    return SimulationState(
        run=run,
        jobs=np.zeros(0, state.JOB),
        stations=stations,
        nodes=np.array(routing.nodes, state.NODE),
        edges=np.array(routing.edges, state.EDGE),
        classes=np.array(routing.classes, state.JOB_CLASS),
        pools=np.array([(network.pools[pool].jobs, NONE, NONE) for pool in pool_order(network)], state.POOL),
        calendar=empty_calendar(len(stations)),
        curves=curves,
        channel_busy=np.zeros(2 * len(network.stations), bool),
        log=np.zeros(0, state.REQUEST),
    )


def pool_order(network: Network) -> list[int]:
    """The network's pools, outermost first."""
    if len(network.pools) > _MAX_POOLS:
        raise OpanaError(f"the simulator takes at most {_MAX_POOLS} limits", "Remove those that are never reached.")
    return sorted(range(len(network.pools)), key=lambda pool: -len(network.pools[pool].stations))


def _stations(network: Network, wanted: Mapping[str, int]) -> tuple[Records, Floats]:
    stations = np.zeros(len(network.stations) + 2, state.STATION)
    stations[["serving", "head", "channel", "wanted"]] = NONE
    stations[["servers", "slots"]] = UNLIMITED
    for k, name in enumerate(network.stations):
        _fill_station(stations[k], network, k)
        stations["wanted"][k] = wanted.get(name, NONE)
    for bit, pool in enumerate(pool_order(network)):
        stations["pools"][list(network.pools[pool].stations)] |= 1 << bit
    factors = np.ones(1) if network.arrival_factors is None else network.arrival_factors
    curves = [np.zeros(0) if curve is None else curve for curve in (*network.speedup, None, factors)]
    stations["curve_length"] = [len(curve) for curve in curves]
    stations["curve"] = np.cumsum(stations["curve_length"]) - stations["curve_length"]
    return stations, np.concatenate(curves, dtype=float)


def _fill_station(station: Record, network: Network, k: int) -> None:
    kind, disk = network.kind[k], network.rps[k]
    if kind == "delay":
        return
    station["servers"] = network.servers[k]
    if disk or kind != "ps":
        station["slots"] = network.servers[k]
    station["preempts"] = kind == "lcfs" and not disk
    if disk and disk.transfer:
        station["transfer_share"] = disk.transfer / (disk.seek + disk.latency + disk.transfer)
        station["rotation"] = disk.rotation / (1 - network.background[k])
        channels = [other.channel if other else None for other in network.rps]
        # Where a missed rotation costs nothing, the disk shares its channel with no other.
        station["channel"] = channels.index(disk.channel) if disk.rotation else len(channels) + k


class _RoutingTables:
    """The rows of the tables of nodes, edges and classes. `k` is a station and `c` a class."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.edges: list[tuple[int, float]] = []
        self.classes: list[tuple[int, int, int, bool, int]] = []
        # The homes lead to the classes' entries, so they are filled in last.
        self.nodes: list[tuple[float, ...]] = [()] * len(network.closed)
        for c, route in enumerate(network.routes):
            entry = len(self.nodes)
            rounds = self._add_rounds(c) if route is None else self._add_route(c, route)
            self.classes.append((entry, len(self.nodes), network.chain[c], route is not None, rounds))
        for chain in range(len(network.closed)):
            self.nodes[chain] = self._home(chain)

    def _add_rounds(self, c: int) -> int:
        """A class without routing goes round its stations in turn. Gives the number of rounds."""
        visits, service, scv = (part[:, c] for part in (self.network.visits, self.network.service, self.network.scv))
        visited = np.flatnonzero(visits * service).tolist()
        self.nodes.append(_node(NONE, c))
        self.nodes += [_node(k, c, mean=service[k], scv=scv[k], visits=visits[k]) for k in visited]
        return math.ceil(float(visits[visited].max(initial=0)))

    def _add_route(self, c: int, route: Route) -> int:
        steps = len(self.nodes) + 1 + np.arange(len(route.station))
        self.nodes.append(_node(NONE, c, self._add_edges(steps, route.start)))
        for k, share, scv, onward in zip(route.station, route.service_share, route.scv, route.onward, strict=True):
            self.nodes.append(_node(k, c, self._add_edges(steps, onward), share * self.network.service[k, c], scv))
        return 0

    def _home(self, chain: int) -> tuple[float, ...]:
        network, thinking = self.network, len(self.network.stations)
        shares = np.where(network.chain == chain, network.share, 0.0)
        edge = self._add_edges(np.array([entry for entry, *_ in self.classes]), shares)
        self.edges.pop()  # Shares sum to 1 but for rounding, and a request must have a class.
        if shares.any():
            self.edges[-1] = (self.edges[-1][0], 1.0)
        if network.closed[chain]:
            return _node(thinking, 0, edge, network.think[chain], network.think_scv[chain])
        gap = 1 / network.rate[chain] if network.rate[chain] else 0.0
        return _node(thinking + 1, 0, edge, gap, network.arrival_scv[chain])

    def _add_edges(self, targets: Records, chances: Floats) -> int:
        first = len(self.edges)
        self.edges += zip(targets[chances > 0].tolist(), np.cumsum(chances[chances > 0]).tolist(), strict=True)
        self.edges.append((NONE, 1.0))
        return first


def _node(
    station: int, c: int, edge: int = NONE, mean: float = 0.0, scv: float = 0.0, visits: float = 0.0
) -> tuple[float, ...]:
    return (station, c, edge, visits, mean, *fit_erlang_mixture(mean, scv))
