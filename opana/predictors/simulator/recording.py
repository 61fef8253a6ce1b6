"""One run as a log and a monitor would have seen it, so that fitting can be tested against known demands."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from opana.base.arrays import Floats, Ints
from opana.base.errors import OpanaError
from opana.base.progress import report_progress
from opana.predictors.core.network import Network
from opana.predictors.simulator.counts import SimulationCounts
from opana.predictors.simulator.experiment import Runner
from opana.predictors.simulator.layout import lay_out
from opana.predictors.simulator.loop.state import REQUEST, Records
from opana.predictors.simulator.network import slowest_cycle
from opana.predictors.simulator.overload import is_plainly_overloaded
from opana.predictors.simulator.replication import Replication

MAX_REQUESTS = 10_000_000
MAX_WINDOWS = 100_000
LOG_CHUNK = 1 << 16
WARM_UP_EVENTS = 50_000
WARM_UP_CYCLES = 5
MOST_WARM_UP_STRETCHES = 400


class Recorder(Runner, Protocol):
    @property
    def now(self) -> float: ...

    @property
    def present(self) -> Ints: ...

    def empty_tally(self) -> SimulationCounts: ...

    def record(self, tally: SimulationCounts, log: Records, until: float) -> int: ...


@dataclass(frozen=True, eq=False)
class LoadStep:
    """One load, ready to be recorded."""

    replication: Recorder
    cycle: (
        Callable[[SimulationCounts], float] | None
    )  # None where it is overloaded: it never settles, so it starts empty.
    classes: tuple[str, ...]
    stations: Mapping[str, int]  # The places in the tally of those that a monitor sees.
    servers: Ints
    background: Floats


@dataclass(frozen=True, eq=False)
class Recording:
    """Times are seconds from its beginning. The log holds the requests that ended within it, in that order."""

    classes: tuple[str, ...]
    kind: Ints  # [request] An index into `classes`.
    start: Floats
    duration: Floats
    stations: tuple[str, ...]
    edges: Floats  # [window + 1]
    counts: Mapping[str, Floats]  # [window, station] By their symbols: A, C, B, W and servers.


def record_networks(networks: Sequence[Network], *, duration: float, interval: float, seed: int) -> Recording:
    return record_steps([partial(_network_step, network) for network in networks], duration, interval, seed)


def _network_step(network: Network, random: np.random.Generator) -> LoadStep:
    if not (network.users.any() or network.rate.any()):
        raise OpanaError("a load of 0 leaves nothing to record", "Give a rate or users above 0.")
    return LoadStep(
        Replication(network, lay_out(network, {}), random),
        None if is_plainly_overloaded(network) else partial(slowest_cycle, network),
        network.classes,
        {name: at for at, name in enumerate(network.stations) if network.kind[at] != "delay"},
        network.servers,
        network.background,
    )


def record_steps(
    makers: Sequence[Callable[[np.random.Generator], LoadStep]], duration: float, interval: float, seed: int
) -> Recording:
    """Each step is warmed up unseen, then recorded for `duration`, after the one before."""
    if len(makers) * duration / interval > MAX_WINDOWS:
        raise OpanaError(f"a recording has at most {MAX_WINDOWS:,} windows", "Raise --window, or lower --duration.")
    ends = np.append(interval * np.arange(1, math.ceil(duration / interval - 1e-9)), duration)
    steps, logs, windows, logged = [], [], [], 0
    for number, make in enumerate(makers):
        steps.append(step := make(np.random.Generator(np.random.SFC64([seed, number]))))
        if (step.classes, step.stations) != (steps[0].classes, steps[0].stations):
            raise OpanaError("the steps of one recording have different classes or stations", "Record them apart.")
        began = _warm_up(step)
        for end in ends:
            tally, before, since = step.replication.empty_tally(), step.replication.present, step.replication.now
            for log in _logs(step.replication, tally, began + end):
                logs.append(
                    np.array([log["kind"], log["start"] + number * duration - began, log["end"] - log["start"]])
                )
                _check_length(logged := logged + len(log))
            windows.append(_counts(step, tally, before, began + end - since))
            report_progress("Recording", len(windows), len(makers) * len(ends))
    kind, start, seconds = np.concatenate([np.zeros((3, 0)), *logs], axis=1)
    edges = np.append(0.0, duration * np.arange(len(makers))[:, None] + ends)
    counts = {symbol: np.array([window[symbol] for window in windows]) for symbol in windows[0]}
    return Recording(step.classes, kind.astype(np.int64), start, seconds, tuple(step.stations), edges, counts)


def _warm_up(step: LoadStep) -> float:
    """Gives the time at which it ended."""
    if step.cycle:
        settled = WARM_UP_CYCLES * step.cycle(step.replication.run(WARM_UP_EVENTS))
        for _ in range(MOST_WARM_UP_STRETCHES):
            if step.replication.now < settled:
                step.replication.run(WARM_UP_EVENTS)
        # On to a moment between events, or one of them would lie on the first window's edge.
        list(_logs(step.replication, step.replication.empty_tally(), 1.01 * step.replication.now))
    return step.replication.now


def _logs(replication: Recorder, tally: SimulationCounts, until: float) -> Iterator[Records]:
    log = np.empty(LOG_CHUNK, REQUEST)
    while replication.now < until:
        yield log[: replication.record(tally, log, until)]


def _check_length(requests: int) -> None:
    if requests > MAX_REQUESTS:
        raise OpanaError(f"a recording holds at most {MAX_REQUESTS:,} requests", "Give a shorter --duration.")


def _counts(step: LoadStep, tally: SimulationCounts, before: Ints, seconds: float) -> dict[str, Floats]:
    seen = list(step.stations.values())
    left, servers, background = tally.visits[seen].sum(axis=1), step.servers[seen], step.background[seen]
    return {
        "A": left + (step.replication.present - before)[seen],
        "C": left,
        "B": background * servers * seconds + (1 - background) * tally.busy[seen],
        "W": tally.present[seen],
        "servers": servers.astype(float),
    }
