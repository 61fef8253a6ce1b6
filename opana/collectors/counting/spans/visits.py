"""From a forest of spans to requests and their visits."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from opana.base.arrays import Bools, Floats, Ints
from opana.collectors.counting.requests.visits import Visits
from opana.collectors.counting.spans.columns import Spans, codes
from opana.collectors.counting.spans.ids import NONE, IdIndex
from opana.collectors.counting.spans.tree import (
    SpanForest,
    SpanRoles,
    covered_time,
    nearest_marked,
    skew_corrections,
    sum_from_top,
)
from opana.counters.schema import ANY, SYSTEM

MAX_PEERS = 200  # The most called keep their names.
NEARLY_ALL = 0.9
OTHER_PEERS = "other peers"
RESOLUTION = 1e-6  # Seconds since 1970 hold no more in a float.


@dataclass(frozen=True, eq=False)
class SpanRequests:
    """The request that each span served."""

    heads: Bools  # The span stands for a whole request.
    head_of: Ints  # NONE in a trace that has no such span.
    stand_ins: int  # Traces whose first span was taken for their missing root.

    @classmethod
    def of(cls, forest: SpanForest) -> "SpanRequests":
        spans, heads = forest.spans, forest.is_root.copy()
        tops = np.flatnonzero(forest.parent == NONE)
        leader = _leaders(forest, tops)
        leaders = tops[leader == tops]
        rootless = leaders[~heads[leaders]]
        # Where nearly all roots are missing, they will never arrive: the caller's spans are exported elsewhere.
        stand_ins = rootless if len(rootless) > NEARLY_ALL * len(leaders) else rootless[:0]
        heads[stand_ins] = True
        head_of = np.full(len(spans), NONE)
        head_of[tops] = np.where(heads[tops], tops, np.where(heads[leader], leader, NONE))
        return cls(heads, head_of[nearest_marked(forest.parent, False)], len(stand_ins))


def _leaders(forest: SpanForest, tops: Ints) -> Ints:
    """For each span that has no parent, its trace's first root, or else its first such span."""
    spans = forest.spans
    trace = IdIndex(spans.trace[tops]).find(spans.trace[tops])
    contested = np.flatnonzero(np.bincount(trace)[trace] > 1)
    rivals = tops[contested]
    order = np.lexsort((spans.span[rivals], -spans.end[rivals], spans.start[rivals], ~forest.is_root[rivals]))
    traces, firsts = np.unique(trace[contested[order]], return_index=True)
    leader = tops.copy()
    leader[traces] = rivals[order[firsts]]
    return leader[trace]


class SpanVisits:
    """A visit is a stay in a service, or a call to a peer that recorded nothing itself.

    A call's time outside the callee's span, such as on the network, is neither side's own.
    """

    def __init__(self, forest: SpanForest, classify: Callable[[pa.Array], pa.Array]) -> None:
        self.forest = forest
        self._spans = forest.spans
        with ThreadPoolExecutor(1) as pool:
            timing = pool.submit(self._time_spans)
            self.requests = SpanRequests.of(forest)
            self._classes = self._classes_of_spans(classify)
            timing.result()

    def _time_spans(self) -> None:
        forest, spans = self.forest, self._spans
        self._roles = roles = SpanRoles.of(forest)
        parent = forest.parent

        end = np.where(spans.timed, spans.end, spans.start)
        remote = roles.enters & (parent != NONE) & spans.timed[parent]
        self.skew = skew_corrections(spans.start, end, parent, remote, roles.blocks & roles.calls[parent])
        shift = sum_from_top(parent, self.skew) if self.skew.any() else self.skew
        self._start, self._end = spans.start + shift, end + shift
        self._own = end - spans.start - covered_time(self._start, self._end, parent, roles.blocks)

    def visits(self) -> Iterator[Visits]:
        heads = np.flatnonzero(self.requests.heads)
        length = np.where(self._spans.timed[heads], _seconds(self._end[heads] - self._start[heads]), np.nan)
        yield Visits(
            start=_seconds(self._start[heads]),
            duration=length,
            resolution=RESOLUTION,
            request_class=self._classes.take(heads),
            failed=self._spans.failed[heads],
        )
        yield self._stays()
        yield self._calls_to_peers()

    def _stays(self) -> Visits:
        works = np.flatnonzero(~self._roles.calls & self._spans.timed)
        entry = nearest_marked(self.forest.parent, self._roles.enters)[works]
        own, end = np.zeros_like(self._own), self._end.copy()
        np.add.at(own, entry, self._own[works])
        np.maximum.at(end, entry, self._end[works])
        entries = np.flatnonzero(np.bincount(entry))
        return self._visits(entries, self._spans.service.take(entries), end[entries], own[entries])

    def _calls_to_peers(self) -> Visits:
        calls = np.flatnonzero(self._roles.calls & ~self._roles.answered & self._spans.timed)
        return self._visits(calls, _peer_names(self._spans, calls), self._end[calls], self._own[calls])

    def _visits(self, which: Ints, resources: pa.DictionaryArray, end: Ints, own: Ints) -> Visits:
        length = end - self._start[which]
        names = [f"{name} (service)" if name == SYSTEM else name for name in resources.dictionary.to_pylist()]
        return Visits(
            start=_seconds(self._start[which]),
            duration=_seconds(length),
            away=_seconds(length - own),  # Negative where a service worked on several threads at once.
            resolution=RESOLUTION,
            request_class=self._classes.take(which),
            resource=pa.DictionaryArray.from_arrays(resources.indices, pa.array(names, pa.string())),
            kind="service",
            failed=self._spans.failed[which],
        )

    def _classes_of_spans(self, classify: Callable[[pa.Array], pa.Array]) -> pa.DictionaryArray:
        operation, head_of = codes(self._spans.operation), self.requests.head_of
        used = np.unique(operation[self.requests.heads])
        names = [*classify(self._spans.operation.dictionary.take(used)).to_pylist(), ANY]
        number = np.full(len(self._spans.operation.dictionary), len(used), dtype=np.int32)
        number[used] = np.arange(len(used))
        indices = np.where(head_of == NONE, np.int32(len(used)), number[operation[head_of]])
        return pa.DictionaryArray.from_arrays(indices, pa.array(names, pa.string()))


def _peer_names(spans: Spans, calls: Ints) -> pa.DictionaryArray:
    peers, services = spans.peer.dictionary.to_pylist(), spans.service.dictionary.to_pylist()
    pair = codes(spans.peer)[calls].astype(np.int64) * len(services) + codes(spans.service)[calls]
    pairs, index, counts = np.unique(pair, return_inverse=True, return_counts=True)
    named = [(peers[number // len(services)], services[number % len(services)]) for number in pairs.tolist()]
    names, name_of_pair = np.unique(
        np.array([f"peer of {caller}" if peer in ("", caller) else peer for peer, caller in named], dtype=object),
        return_inverse=True,
    )
    names[np.argsort(-np.bincount(name_of_pair, counts), kind="stable")[MAX_PEERS:]] = OTHER_PEERS
    return pa.DictionaryArray.from_arrays(name_of_pair[index], pa.array(names, pa.string()))


def _seconds(nanoseconds: Ints) -> Floats:
    return nanoseconds / 1e9
