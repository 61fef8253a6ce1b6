"""A sweep of very many loads, where working out every point in full would cost far more than solving the model.

A percentile or an interval's end, over its mean, changes smoothly with the load. It is worked out at the middle of ever
shorter stretches of the sweep, until a straight line would have given it, and the rest are read off those lines.

The means for every size of one population, read from the exact pass that solved the largest.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from opana.base.arrays import Floats, known, ratio
from opana.predictors.core.network import Load, Network
from opana.predictors.core.results import ClassPoint, Point, StationPoint
from opana.predictors.forecasting.cases import Solved, Solver, Sweep, one_by_one
from opana.predictors.solvers.load import scaled_users
from opana.predictors.solvers.points import point_of
from opana.predictors.solvers.product_form.closed import MOST_KEPT
from opana.predictors.solvers.product_form.methods import EXACT
from opana.predictors.solvers.product_form.solve import stretch_by_users
from opana.predictors.solvers.solve import solve

LONG = 200  # Loads.
FEWEST_STRETCHES = 16
TOLERANCE = 1e-3


def solve_sweep(sweep: Sweep, solver: Solver) -> Iterator[tuple[int, Solved]]:
    for places in _runs(sweep.loads):
        run = replace(sweep, loads=tuple(sweep.loads[place] for place in places))
        for n, solved in _solve_long(run, solver) if len(places) > LONG else one_by_one(run, solver):
            yield places[n], solved


def _size(load: Load) -> float:
    return load.users or load.rate or load.scale or 0


def _runs(loads: Sequence[Load]) -> list[list[int]]:
    """The places of the loads that differ only in size, from the lightest to the heaviest."""
    by_think: dict[float | None, list[int]] = {}
    for place, load in enumerate(loads):
        by_think.setdefault(load.think, []).append(place)
    return [sorted(places, key=lambda place: _size(loads[place])) for places in by_think.values()]


def _solve_long(run: Sweep, solver: Solver) -> Iterator[tuple[int, Solved]]:
    in_full = cache(lambda n: solver(run.case(n)))
    last = len(run.loads) - 1
    heaviest, heaviest_warnings = in_full(last)
    means: Iterator[tuple[int, Solved]]
    if has_one_pass(run.case(last).network, heaviest):
        means = enumerate((point, heaviest_warnings) for point in points_from_one_pass(run, heaviest))
    else:
        means = one_by_one(run, lambda case: solver(replace(case, means_only=True)))
    sizes = np.array([_size(load) for load in run.loads], dtype=float)
    lines = _Lines(sizes, lambda n: in_full(n)[0])
    for n, (point, warnings) in means:
        yield n, (lines.completed(n, point), warnings)


class _Lines:
    """Each load's shape: its percentiles and intervals, over their means."""

    def __init__(self, sizes: Floats, worked_out: Callable[[int], Point]) -> None:
        self._worked_out = worked_out
        last = len(sizes) - 1
        self._shapes = {n: _shape(worked_out(n)) for n in (last, 0)}
        self._like: dict[int, Point] = {}
        stretches = [(0, last)]
        for low, high in stretches:
            middle = (low + high) // 2
            self._shapes[middle] = _shape(worked_out(middle))
            halves = [(start, end) for start, end in [(low, middle), (middle, high)] if end - start > 1]
            if high - low > len(sizes) / FEWEST_STRETCHES or not self._is_straight(sizes, low, middle, high):
                stretches += halves
                continue
            for start, end in halves:
                self._shapes.update(enumerate(self._line(sizes, start, end)[1:-1], start + 1))
                self._like.update(dict.fromkeys(range(start + 1, end), worked_out(middle)))

    def _line(self, sizes: Floats, low: int, high: int) -> Floats:
        along = ratio(sizes[low : high + 1] - sizes[low], sizes[high] - sizes[low], 0.0)
        line: Floats = self._shapes[low] + np.outer(along, self._shapes[high] - self._shapes[low])
        return line

    def _is_straight(self, sizes: Floats, low: int, middle: int, high: int) -> bool:
        if len({np.isnan(self._shapes[n]).tobytes() for n in (low, middle, high)}) > 1:
            return False
        guess = self._line(sizes, low, high)[middle - low]
        return np.allclose(guess, self._shapes[middle], TOLERANCE, 0, equal_nan=True)

    def completed(self, n: int, point: Point) -> Point:
        """The point with the percentiles and intervals that go with its means."""
        like, factors = self._like.get(n) or self._worked_out(n), iter(self._shapes[n].tolist())

        def scaled(mean: float | None) -> float | None:
            factor = next(factors)
            return None if mean is None else known(mean * factor)

        def percentiles(part: Point | ClassPoint, other: Point | ClassPoint) -> dict[str, float | None] | None:
            return {level: scaled(part.response_time) for level in other.percentiles} if other.percentiles else None

        overall = percentiles(point, like)
        classes = {
            name: ClassPoint(
                throughput=part.throughput,
                response_time=part.response_time,
                percentiles=percentiles(part, like.classes[name]),
            )
            for name, part in point.classes.items()
        }
        ends = {key: (scaled(getattr(point, key)), scaled(getattr(point, key))) for key in like.intervals or {}}
        return replace(point, percentiles=overall, percentiles_exact=False, classes=classes, intervals=ends or None)


def _shape(point: Point) -> Floats:
    """In the order that `completed` reads them. NaN where a value is unknown."""
    parts: list[Point | ClassPoint] = [point, *point.classes.values()]
    pairs = [(time, part.response_time) for part in parts for time in (part.percentiles or {}).values()]
    pairs += [(end, getattr(point, key)) for key, ends in (point.intervals or {}).items() for end in ends]
    values, means = np.array(pairs, dtype=float).reshape(-1, 2).T
    return np.where(values == means, 1.0, ratio(values, means))


def has_one_pass(network: Network, point: Point) -> bool:
    """Whether the network, whose answer is `point`, is one population solved exactly."""
    if len(network.users) > 1 or not 0 < network.users[0] * len(network.stations) <= MOST_KEPT:
        return False
    return point.exact and point.method in EXACT and not network.pools and point.state_probability is None


def points_from_one_pass(run: Sweep, largest: Point) -> Iterator[Point]:
    """The loads of `run` rise, and end with that of `largest`. No point has percentiles, intervals or bounds."""
    network = run.case(-1).network
    if run.loads[-1].users is None:
        users = scaled_users(run.own.users, np.array([load.scale for load in run.loads]))
    else:
        users = np.array([load.users for load in run.loads])
    for place in np.flatnonzero(users == 0).tolist():
        idle = run.case(place).network
        yield replace(point_of(idle, solve(idle)), settings=run.settings)
    users = users[users > 0]
    stretch = stretch_by_users(network, largest.method)[users - 1]
    residence, class_times = stretch * (network.demand @ network.share), stretch @ network.demand
    times = residence.sum(axis=1)
    flows = users / (network.think[0] + times)
    # At one mix, a station's throughput and the work that it does are in proportion to the whole throughput.
    loads = flows / flows[-1]
    stations = [
        (name, at, at.throughput or 0.0, idle, (at.utilization or 0.0) - idle)
        for (name, at), idle in zip(largest.stations.items(), network.background.tolist(), strict=True)
    ]
    shares = list(zip(network.classes, network.share.tolist(), strict=True))
    for n, (count, flow, time, load) in enumerate(
        zip(*(each.tolist() for each in (users, flows, times, loads)), strict=True)
    ):
        yield Point(
            users=count,
            rate=None,
            think=largest.think,
            method=largest.method,
            exact=True,
            stable=True,
            throughput=flow,
            response_time=time,
            percentiles=None,
            intervals=None,
            classes={
                name: ClassPoint(throughput=flow * share, response_time=own)
                for (name, share), own in zip(shares, class_times[n].tolist(), strict=True)
            },
            stations={
                name: StationPoint(
                    utilization=None if at.utilization is None else min(idle + load * busy, 1.0),
                    queue_length=flow * stay,
                    residence_time=stay,
                    throughput=load * visits,
                    demand=at.demand,
                    servers=at.servers,
                )
                for (name, at, visits, idle, busy), stay in zip(stations, residence[n].tolist(), strict=True)
            },
            bottleneck=largest.bottleneck,
            settings=run.settings,
        )
