"""Which span is whose child. Everything works on whole columns, so a trace may be of any depth.

The part that each span plays: the way into a service, work inside it, or a call out of it.

Spans against their parents' times: the skew between clocks, and the time that children cover.
"""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from opana.base.arrays import Bools, Ints
from opana.base.errors import OpanaError
from opana.base.threads import in_threads
from opana.collectors.counting.spans.columns import UNKNOWN_TIME, SpanKind, Spans, codes
from opana.collectors.counting.spans.ids import BLANK, NONE, ZERO, IdIndex, Ids, scramble


@dataclass(frozen=True, eq=False)
class SpanForest:
    """Distinct spans with no cycles. Only a root may lack its times."""

    spans: Spans
    parent: Ints  # An index into the spans, or NONE for a root and for a span whose parent is missing.
    is_root: Bools
    repeated: int = 0
    untimed: int = 0
    cyclic: int = 0

    @classmethod
    def grow(cls, recorded: Spans) -> "SpanForest":
        index = IdIndex(_keys(recorded, recorded.span))
        shares_ids = index.has_repeats
        spans = _with_pooled_parents(recorded).where(_is_first_record(recorded)) if shares_ids else recorded
        untimed = int(np.sum(~spans.timed))
        if untimed and shares_ids:
            # The other half of a shared span stands in for it.
            keys = _keys(spans, spans.span)
            spans = spans.where(spans.timed | ~np.isin(keys, keys[spans.timed]))
        names_none = (spans.parent == BLANK) | (spans.parent == spans.span)
        if shares_ids:
            parent = _parents_among_shared(spans, names_none)
        else:
            parent = np.where(names_none, NONE, index.find(_keys(spans, spans.parent)))
        is_root = (parent == NONE) & (names_none | (spans.parent == ZERO))
        cyclic = _cut_cycles(parent)
        forest = cls(spans, parent, is_root, len(recorded) - len(spans), untimed, cyclic)
        return forest._without(~spans.timed & ~(is_root & (spans.start != UNKNOWN_TIME))) if untimed else forest

    def _without(self, drop: Bools) -> "SpanForest":
        """The children of dropped spans go to the nearest ancestor that stays."""
        heir = nearest_marked(self.parent, ~drop)
        position = np.where(drop, NONE, np.cumsum(~drop) - 1)
        parent = np.where(self.parent == NONE, NONE, position[heir[self.parent]])
        return replace(self, spans=self.spans.where(~drop), parent=parent[~drop], is_root=self.is_root[~drop])


def nearest_marked(parent: Ints, marked: Bools | bool) -> Ints:
    """For each span, the first that is marked or has no parent, going up from itself. Each step doubles the reach."""
    reach = np.where(marked | (parent == NONE), np.arange(len(parent)), parent)
    for _ in range(len(parent).bit_length()):
        further = reach.take(reach)
        if np.array_equal(further, reach):
            break
        reach = further
    return reach


def sum_from_top(parent: Ints, amounts: Ints) -> Ints:
    """Each span's amount plus those of all its ancestors."""
    total, reach = np.append(amounts, 0), np.append(parent, NONE)  # NONE indexes the added last entry.
    while (reach != NONE).any():
        total, reach = total + total[reach], reach[reach]
    return total[:-1]


def _among(candidates: Ints, keys: Ids, wanted: Ids) -> Ints:
    return np.append(candidates, NONE)[IdIndex(keys[candidates]).find(wanted)]


def _keys(spans: Spans, ids: Ids) -> Ids:
    return scramble(spans.trace) + ids


def _with_service(spans: Spans, keys: Ids) -> Ids:
    return scramble(keys) + codes(spans.service).astype(np.uint64)


def _with_pooled_parents(spans: Spans) -> Spans:
    """A service may report a span in parts, of which only one names its parent."""
    keys = _with_service(spans, _keys(spans, spans.span))
    first, named = IdIndex(keys).find(keys), np.zeros_like(spans.parent)
    np.maximum.at(named, first, spans.parent)
    return replace(spans, parent=np.where(spans.parent == BLANK, named[first], spans.parent))


def _is_first_record(spans: Spans) -> Bools:
    """Of a span's records the longest is kept. Client and server may share an id, and are then two spans."""
    keys, first = _keys(spans, spans.span), np.ones(len(spans), dtype=bool)
    keys = scramble(_with_service(spans, keys)) + (spans.kind == SpanKind.SERVER)
    _, group, counts = np.unique(keys, return_inverse=True, return_counts=True)
    rivals = np.flatnonzero(counts[group] > 1)
    length = np.where(spans.timed, spans.end - spans.start, -1)
    ties = (codes(spans.peer), codes(spans.operation), spans.kind, spans.failed, spans.parent, spans.start)
    rivals = rivals[np.lexsort([column[rivals] for column in (*ties, -length, group)])]
    first[rivals[1:]] = np.diff(group[rivals]) != 0
    return first


def _parents_among_shared(spans: Spans, names_none: Bools) -> Ints:
    """A child belongs to the half of a shared span that its own service recorded, or else to the server's."""
    keys, wanted = _keys(spans, spans.span), _keys(spans, spans.parent)
    serves = spans.kind == SpanKind.SERVER
    # Where more than two share an id, the alphabet decides, and not the order of the input.
    order = np.lexsort((codes(spans.service), ~serves))
    parent = _among(order, _with_service(spans, keys), _with_service(spans, wanted))
    parent = np.where(parent == NONE, _among(order, keys, wanted), parent)
    caller = _among(order[~serves[order]], keys, keys)
    return np.where(serves & (caller != NONE), caller, np.where(names_none, NONE, parent))


def _cut_cycles(parent: Ints) -> int:
    """Going up for long enough from a span ends at a top or on a cycle, and reaches every span of each cycle."""
    reached = nearest_marked(parent, False)
    on_cycle = np.unique(reached[parent[reached] != NONE])
    parent[on_cycle] = NONE
    return len(on_cycle)


@dataclass(frozen=True, eq=False)
class SpanRoles:
    enters: Bools  # The first span of a stay in a service.
    calls: Bools  # A wait for something else. Its time is not its service's.
    answered: Bools  # A call whose other side was recorded, or which a lower layer's call repeats.
    blocks: Bools  # Its parent waited for it.

    @classmethod
    def of(cls, forest: SpanForest) -> "SpanRoles":
        spans, parent = forest.spans, forest.parent
        kind, service = spans.kind, codes(spans.service)
        has_parent = parent != NONE
        crosses = has_parent & (service != service[parent])
        names_peer = np.asarray(pc.not_equal(spans.peer.dictionary, ""))[codes(spans.peer)]
        calls = (kind == SpanKind.CLIENT) | (names_peer & (kind != SpanKind.SERVER) & (kind != SpanKind.CONSUMER))
        calls |= _unmarked_calls(forest, crosses)
        called_by_itself = (kind == SpanKind.SERVER) & calls[parent]
        takes_message = (kind == SpanKind.CONSUMER) & (kind[parent] != SpanKind.CONSUMER)
        enters = ~has_parent | crosses | called_by_itself | takes_message
        blocks = has_parent & ~spans.detached & ~takes_message
        answered = np.bincount(parent[blocks & (enters | calls)], minlength=len(spans)) > 0
        # Some tracers file a client's span under the name of the database that it calls.
        as_service = pc.index_in(spans.peer.dictionary, spans.service.dictionary).fill_null(NONE)
        names_other = names_peer & (np.asarray(as_service)[codes(spans.peer)] != service)
        calls &= answered | ~crosses | names_other
        return cls(enters, calls, answered, blocks)


def _unmarked_calls(forest: SpanForest, crosses: Bools) -> Bools:
    """Where kinds are not recorded, a span is a call if its only child is the same operation in another service."""
    spans, parent = forest.spans, forest.parent
    calls = np.zeros(len(spans), dtype=bool)
    unmarked = (spans.kind == SpanKind.UNSPECIFIED) & (parent != NONE)
    if unmarked.any():
        only = np.bincount(parent[parent != NONE], minlength=len(spans)) == 1
        child = np.flatnonzero(crosses & (unmarked & only)[parent])
        bare = pc.replace_substring_regex(spans.operation.dictionary, r"^(grpc\.|/|Sent\.|Recv\.)", "")
        operation = codes(bare.dictionary_encode())[codes(spans.operation)]
        named = np.asarray(pc.not_equal(bare, ""))[codes(spans.operation)[child]]
        calls[parent[child[named & (operation[child] == operation[parent[child]])]]] = True
    return calls


def skew_corrections(start: Ints, end: Ints, parent: Ints, remote: Bools, awaited: Bools) -> Ints:
    """The least move that puts each remote span where it can have been, on its parent's clock.

    None starts before its parent. One that its caller waited for, and that is short enough, also ends inside it.
    """
    child = np.flatnonzero(remote)
    early, late = start[parent[child]] - start[child], end[child] - end[parent[child]]
    fits = awaited[child] & (early + late <= 0)
    moves = np.zeros_like(start)
    moves[child] = np.where(early > 0, early, np.where(fits & (late > 0), -late, 0))
    return moves


def covered_time(start: Ints, end: Ints, parent: Ints, counts: Bools) -> Ints:
    """For each span, the length of the union of those of its children that count, clipped to it."""
    child = np.flatnonzero(counts)
    above = parent[child]
    first, lengths = start[above], end - start
    longest = lengths[above]
    begins, ends = (np.minimum(np.maximum(moment[child] - first, 0), longest) for moment in (start, end))
    covered = np.zeros_like(start)
    covered[above] = ends - begins  # Right for an only child, as most are.
    children = np.bincount(above, minlength=len(start))
    several, siblings = np.flatnonzero(children > 1), np.flatnonzero(children[above] > 1)
    length = lengths[several]
    if length.sum(dtype=float) > 9e18:
        raise OpanaError("the spans last more than 285 years in all", "Check their times, or read fewer at once.")
    # With the parents laid end to end on one axis, one sort of the starts and one of the ends serve them all.
    origin = np.zeros_like(start)
    origin[several] = np.cumsum(length) - length
    offset = origin[above[siblings]]
    begins, ends = in_threads(lambda moment: np.sort(offset + moment[siblings]), (begins, ends))
    fresh = ends - np.maximum(begins, np.append(0, ends[:-1]))
    covered[several] = np.add.reduceat(fresh, np.cumsum(children[several]) - children[several])
    return covered
