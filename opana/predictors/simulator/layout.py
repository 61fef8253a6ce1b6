"""A Network laid out as the event loop's tables."""

import math
from collections.abc import Mapping

import numpy as np

from opana.base.arrays import Floats
from opana.base.errors import OpanaError
from opana.predictors.core.distributions import mixture
from opana.predictors.core.network import Network, Route
from opana.predictors.simulator.loop import state
from opana.predictors.simulator.loop.queues import empty_calendar
from opana.predictors.simulator.loop.state import NONE, UNLIMITED, Record, Records, SimulationState

MAX_POOLS = 62  # A job keeps its pools as the bits of one integer.


def lay_out(network: Network, wanted: Mapping[str, int]) -> SimulationState:
    """An empty system with no jobs yet. Node j is the home of chain j. `wanted` is the state to time."""
    ways = _Ways(network)
    stations, curves = _stations(network, wanted)
    run = np.zeros(1, state.RUN)
    run["head"] = run["spare"] = NONE
    run["thinking"], run["arriving"] = len(network.stations), len(network.stations) + 1
    run["mismatches"] = np.count_nonzero(stations["wanted"] > 0)
    return SimulationState(
        run=run,
        jobs=np.zeros(0, state.JOB),
        stations=stations,
        nodes=np.array(ways.nodes, state.NODE),
        edges=np.array(ways.edges, state.EDGE),
        kinds=np.array(ways.kinds, state.KIND),
        pools=np.array([(network.pools[pool].jobs, NONE, NONE) for pool in pool_order(network)], state.POOL),
        calendar=empty_calendar(len(stations)),
        curves=curves,
        channel_busy=np.zeros(2 * len(network.stations), bool),
        log=np.zeros(0, state.REQUEST),
    )


def pool_order(network: Network) -> list[int]:
    """The network's pools, outermost first."""
    if len(network.pools) > MAX_POOLS:
        raise OpanaError(f"the simulator takes at most {MAX_POOLS} limits", "Remove those that are never reached.")
    return sorted(range(len(network.pools)), key=lambda pool: -len(network.pools[pool].stations))


def _stations(network: Network, wanted: Mapping[str, int]) -> tuple[Records, Floats]:
    stations = np.zeros(len(network.stations) + 2, state.STATION)
    stations[["serving", "head", "channel", "wanted"]] = NONE
    stations[["servers", "slots"]] = UNLIMITED
    for at, name in enumerate(network.stations):
        _describe(stations[at], network, at)
        stations["wanted"][at] = wanted.get(name, NONE)
    for bit, pool in enumerate(pool_order(network)):
        stations["pools"][list(network.pools[pool].stations)] |= 1 << bit
    factors = np.ones(1) if network.arrival_factors is None else network.arrival_factors
    curves = [np.zeros(0) if curve is None else curve for curve in (*network.speedup, None, factors)]
    stations["curve_length"] = [len(curve) for curve in curves]
    stations["curve"] = np.cumsum(stations["curve_length"]) - stations["curve_length"]
    return stations, np.concatenate(curves, dtype=float)


def _describe(station: Record, network: Network, at: int) -> None:
    kind, disk = network.kind[at], network.rps[at]
    if kind == "delay":
        return
    station["servers"] = network.servers[at]
    if disk or kind != "ps":
        station["slots"] = network.servers[at]
    station["preempts"] = kind == "lcfs" and not disk
    if disk and disk.transfer:
        station["transfer_share"] = disk.transfer / (disk.seek + disk.latency + disk.transfer)
        station["rotation"] = disk.rotation / (1 - network.background[at])
        channels = [other.channel if other else None for other in network.rps]
        # Where a missed rotation costs nothing, the disk shares its channel with no other.
        station["channel"] = channels.index(disk.channel) if disk.rotation else len(channels) + at


class _Ways:
    """The rows of the tables of nodes, edges and classes."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.edges: list[tuple[int, float]] = []
        self.kinds: list[tuple[int, int, int, bool, int]] = []
        # The homes lead to the classes' entries, so they are filled in last.
        self.nodes: list[tuple[float, ...]] = [()] * len(network.closed)
        for kind, route in enumerate(network.routes):
            entry = len(self.nodes)
            rounds = self._add_rounds(kind) if route is None else self._add_route(kind, route)
            self.kinds.append((entry, len(self.nodes), network.chain[kind], route is not None, rounds))
        for chain in range(len(network.closed)):
            self.nodes[chain] = self._home(chain)

    def _add_rounds(self, kind: int) -> int:
        visits, service, scv = (part[:, kind] for part in (self.network.visits, self.network.service, self.network.scv))
        visited = np.flatnonzero(visits * service).tolist()
        self.nodes.append(_node(NONE, kind))
        self.nodes += [_node(at, kind, mean=service[at], scv=scv[at], visits=visits[at]) for at in visited]
        return math.ceil(float(visits[visited].max(initial=0)))

    def _add_route(self, kind: int, route: Route) -> int:
        steps = len(self.nodes) + 1 + np.arange(len(route.station))
        self.nodes.append(_node(NONE, kind, self._add_edges(steps, route.start)))
        for at, share, scv, onward in zip(route.station, route.service_share, route.scv, route.onward, strict=True):
            self.nodes.append(
                _node(at, kind, self._add_edges(steps, onward), share * self.network.service[at, kind], scv)
            )
        return 0

    def _home(self, chain: int) -> tuple[float, ...]:
        network, thinking = self.network, len(self.network.stations)
        shares = np.where(network.chain == chain, network.share, 0.0)
        edge = self._add_edges(np.array([entry for entry, *_ in self.kinds]), shares)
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
    station: int, kind: int, edge: int = NONE, mean: float = 0.0, scv: float = 0.0, visits: float = 0.0
) -> tuple[float, ...]:
    return (station, kind, edge, visits, mean, *mixture(mean, scv))
