"""A batch of spans on its way to being joined with all the others.

What users should know about their traces.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pyarrow as pa

from opana.base.arrays import Bools, Ints
from opana.base.errors import OpanaError
from opana.base.warnings import ResultWarning
from opana.base.wording import counted, duration, number, percent
from opana.collectors.counting.parsed import Deferred
from opana.collectors.counting.requests.classes import label_classes
from opana.collectors.counting.requests.visits import Visits
from opana.collectors.counting.spans.attributes import (
    METHOD_ONLY,
    VARYING_RATE,
    Attributes,
    peer_of,
    rate_in_attributes,
    route_of,
)
from opana.collectors.counting.spans.columns import SpanKind, Spans, codes, names_of
from opana.collectors.counting.spans.ids import BLANK, NONE, ZERO
from opana.collectors.counting.spans.tree import SpanForest
from opana.collectors.counting.spans.visits import SpanVisits
from opana.collectors.options import ReadOptions

NOTABLE_SKEW = 1_000_000  # Nanoseconds. Some tracers round their stamps to this.

OWN_TIME = ResultWarning(
    "own-time-bound",
    "A traced service's busy time is its spans' own time, which includes queueing.",
    "So it only bounds demand from above.",
    "Use traces from a quiet period, and give each service's workers with --servers NAME=N.",
)
SEARCH_LIMIT = ResultWarning(
    "trace-search-limit",
    "A search for traces stops at its limit, so this may not be every trace of the period.",
    "Visits and own times hold, but throughput may be too low.",
    "Give the real load with --rate.",
)


@dataclass(frozen=True, eq=False)
class SpanBatch(Deferred):
    spans: Spans
    stated_rates: frozenset[float] = frozenset()

    @classmethod
    def with_attributes(
        cls, spans: Spans, attributes_of: Callable[[int], Attributes], rates: Sequence[float] = ()
    ) -> Self:
        """Adds the peers, routes and sampling rates that the attributes of each row give.

        Attributes are most of a file, so only those of the spans that need them are asked for.
        """
        is_root = (spans.parent == BLANK) | (spans.parent == ZERO)
        calls = np.flatnonzero((spans.kind == SpanKind.CLIENT) | (spans.kind == SpanKind.PRODUCER))
        peer = _renamed(spans.peer, calls, [peer_of(attributes_of(row)) for row in calls.tolist()])

        # An operation that is named only by its method, such as `HTTP GET`, becomes `GET /route`.
        matches = map(METHOD_ONLY.fullmatch, spans.operation.dictionary.to_pylist())
        method = np.array([match[1].upper() if match else "" for match in matches], dtype=str)[codes(spans.operation)]
        unrouted = np.flatnonzero((method != "") & (is_root | (spans.kind == SpanKind.SERVER)))
        routes = [route_of(attributes_of(row)) for row in unrouted.tolist()]
        names = [route and f"{verb} {route}" for verb, route in zip(method[unrouted].tolist(), routes, strict=True)]
        operation = _renamed(spans.operation, unrouted, names)

        stated = [rate_in_attributes(attributes_of(row)) for row in np.flatnonzero(is_root).tolist()]
        return cls(replace(spans, peer=peer, operation=operation), frozenset(filter(None, [*stated, *rates])))

    @property
    def usable(self) -> Bools:
        has_id: Bools = self.spans.span != BLANK
        return has_id

    @classmethod
    def finish(cls, pieces: Sequence[Self], options: ReadOptions) -> Iterator[Visits | ResultWarning]:
        forest = SpanForest.grow(Spans.joined([piece.spans.where(piece.usable) for piece in pieces]))
        if not forest.spans.timed.any():
            raise OpanaError("no span has an id, a start and an end", "Export spans that have finished.")
        traffic = SpanVisits(forest, partial(label_classes, rules=options.classes))
        yield from traffic.visits()
        yield from sampling(frozenset().union(*(piece.stated_rates for piece in pieces)), options.sample_rate)
        yield from findings(traffic)


def _renamed(names: pa.DictionaryArray, rows: Ints, new_names: list[str]) -> pa.DictionaryArray:
    """An empty new name leaves the old one."""
    if not any(new_names):
        return names
    indices, new = codes(names).copy(), names_of(new_names)
    added = codes(new) != new.dictionary.index("").as_py()
    indices[rows[added]] = codes(new)[added] + len(names.dictionary)
    return pa.concat_arrays([names.dictionary, new.dictionary]).dictionary_encode().take(indices)


def findings(traffic: SpanVisits) -> Iterator[ResultWarning]:
    forest = traffic.forest
    yield OWN_TIME
    yield from _missing_parents(traffic)
    if forest.repeated:
        yield ResultWarning("repeated-spans", f"Dropped {counted(forest.repeated, 'second record')} of the same span.")
    if forest.untimed:
        seen = f"Found {counted(forest.untimed, 'span')} with no start or no end."
        yield ResultWarning("untimed-spans", seen, "Such a span is no visit; its children still count.")
    if forest.cyclic:
        seen = f"Found {counted(forest.cyclic, 'span')} among their own ancestors."
        yield ResultWarning(
            "span-cycle", seen, "Each was read as if its parent were missing.", "Check the tracer's ids."
        )
    if moved := int(np.sum(np.abs(traffic.skew) > NOTABLE_SKEW)):
        most = float(np.abs(traffic.skew).max() / 1e9)
        seen = f"Moved {counted(moved, 'span')} by up to {duration(most)} to fit the caller's."
        yield ResultWarning("clock-skew", seen, "The hosts' clocks differ. No span's length was changed.", size=most)


def sampling(stated: Collection[float], given: float | None) -> Iterator[ResultWarning]:
    if not stated or min(stated) == 1:
        return
    low, high = min(stated), max(stated)
    if low == VARYING_RATE or high > 1.01 * low:
        rates = "a limit on traces a second" if low == VARYING_RATE else f"rates from {percent(low)} to {percent(high)}"
        yield ResultWarning(
            "uneven-sampling",
            f"The traces state that they were sampled, by {rates}.",
            "Their throughput and their mix are not the real ones, and no one --sample-rate mends both.",
            "Own times by class still hold: give the real load with --rate and --mix.",
        )
    elif given is None or not np.isclose(given, low, rtol=0.01):
        yield ResultWarning(
            "sampled-traces",
            f"The traces state that {number(100 * low)}% of requests were sampled.",
            "Counts and busy times are as recorded." if given is None else f"They were scaled for {percent(given)}.",
            f"Pass --sample-rate {low:.4g} to scale them to all requests.",
            size=low,
        )


def _missing_parents(traffic: SpanVisits) -> Iterator[ResultWarning]:
    forest, requests = traffic.forest, traffic.requests
    if requests.stand_ins:
        yield ResultWarning(
            "missing-roots",
            f"Nearly all traces ({requests.stand_ins:,}) lack a root span, so each one's first span is its request.",
            "Response times leave out whatever came before it.",
            "Add the spans of the service where these traces begin.",
        )
    if orphans := int(np.sum((forest.parent == NONE) & ~requests.heads)):
        yield ResultWarning(
            "missing-parents",
            f"Found {counted(orphans, 'span')} whose parent is not in the input.",
            "Their work counts, but not as requests, and a caller's own time may take it in too.",
            "Read all the files of the period together.",
        )
