"""One independent run of a network, which can be continued a stretch at a time."""

import math

import numpy as np

from opana.base.arrays import Ints
from opana.base.errors import OpanaError
from opana.predictors.core.distributions import ErlangMixture, remaining_times
from opana.predictors.core.network import Network
from opana.predictors.simulator.counts import SimulationCounts, empty_counts
from opana.predictors.simulator.loop import state
from opana.predictors.simulator.loop.events import advance
from opana.predictors.simulator.loop.state import NONE, Records, SimulationState

MAX_JOBS = 250_000  # In one replication at once, users included.
QUEUE_LEVELS = 256


class Replication:
    def __init__(self, network: Network, layout: SimulationState, random: np.random.Generator) -> None:
        self.network = network
        self.random = random
        self.sim = SimulationState._make(table.copy() for table in layout)
        self._add_first_jobs()

    @property
    def now(self) -> float:
        return float(self.sim.run["now"][0])

    @property
    def open_jobs(self) -> int:
        return int(self.sim.run["open_jobs"][0])

    @property
    def servers(self) -> Ints:
        """[K] Without limit at a delay station."""
        return self.sim.stations["servers"][: len(self.network.stations)]

    @property
    def present(self) -> Ints:
        """[K] The jobs at each station."""
        return self.sim.stations["jobs"][: len(self.network.stations)].copy()

    @property
    def waiting(self) -> int:
        """Requests that have no server to themselves, those outside a pool included."""
        present = self.sim.stations["jobs"]
        requests = self.open_jobs + self.network.users.sum() - present[len(self.servers)]
        return int(requests - np.minimum(present[: len(self.servers)], self.servers).sum())

    def run(self, steps: int) -> SimulationCounts:
        tally = self.empty_tally()
        while steps := advance(self.sim, tally, self.random, steps, math.inf):
            self._add_spare_jobs()
        self._count_unfinished(tally)
        return tally

    def record(self, tally: SimulationCounts, log: Records, until: float) -> int:
        """Run towards that time, for as long as the log has room. Gives the number of requests written to it."""
        self.sim.run["logged"] = 0
        advance(self.sim._replace(log=log), tally, self.random, state.UNLIMITED, until)
        if self.sim.run["spare"][0] == NONE:
            self._add_spare_jobs()
        return int(self.sim.run["logged"][0])

    def empty_tally(self) -> SimulationCounts:
        return empty_counts(len(self.sim.stations), len(self.sim.kinds), len(self.sim.pools), QUEUE_LEVELS)

    def _count_unfinished(self, tally: SimulationCounts) -> None:
        """Means follow from Little's law. Timing only the requests that end would miss those that wait longest."""
        jobs = self.sim.jobs
        for place, seconds in (("station", tally.residence), ("outside", tally.admission_wait)):
            there = np.flatnonzero(jobs[place] != NONE)
            np.add.at(seconds, (jobs[place][there], jobs["kind"][there]), self.now - jobs["entered"][there])
        jobs["entered"] = self.now
        tally.response[:] = tally.residence[: len(self.servers)].sum(axis=0) + tally.admission_wait.sum(axis=0)

    def _add_first_jobs(self) -> None:
        """Every user is part way through thinking, and every open chain part way to its next arrival."""
        counts = np.where(self.network.closed, self.network.users, self.network.rate > 0)
        _check_size(int(counts.sum()))
        jobs = _new_jobs(counts.sum())
        jobs["node"] = np.repeat(np.arange(len(counts)), counts)
        homes = self.sim.nodes[list(ErlangMixture._fields)][: len(counts)].tolist()
        jobs["work"] = np.concatenate(
            [
                remaining_times(ErlangMixture(*home), count, self.random)
                for home, count in zip(homes, counts, strict=True)
            ]
        )
        jobs["behind"] = np.append(np.arange(1, len(jobs)), NONE)
        self.sim.run[["head", "tail"]] = (0, len(jobs) - 1)
        self.sim = self.sim._replace(jobs=jobs)
        self._add_spare_jobs()

    def _add_spare_jobs(self) -> None:
        used = len(self.sim.jobs)
        _check_size(used)
        spare = _new_jobs(min(max(64, self.open_jobs), MAX_JOBS + 1 - used))
        spare["behind"] = np.append(np.arange(used + 1, used + len(spare)), NONE)
        self.sim.run["spare"] = used
        self.sim = self.sim._replace(jobs=np.concatenate([self.sim.jobs, spare]))


def _new_jobs(count: int) -> Records:
    jobs = np.zeros(count, state.JOB)
    jobs[["station", "outside"]] = NONE
    return jobs


def _check_size(jobs: int) -> None:
    if jobs > MAX_JOBS:
        raise OpanaError(
            f"the simulator holds at most {MAX_JOBS:,} users and requests at once, and this load needs more",
            "Use `opana forecast`, or simulate a share of the system: divide the load and the servers alike.",
        )
