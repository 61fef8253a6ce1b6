"""Turning a ledger of visits into counters, a slab of time at a time."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pyarrow as pa

from opana.base.arrays import Floats
from opana.base.errors import OpanaError
from opana.base.progress import report_progress
from opana.base.threads import in_threads
from opana.collectors.counting.requests.classes import bound_classes
from opana.collectors.counting.requests.store import PackedVisits, RequestOverview, RequestStore, VisitLabel
from opana.collectors.counting.requests.window_sums import CONTEXT, FINEST_NEEDED, RowIndex, count_overlap, count_visits
from opana.counters.counters import Counters
from opana.counters.rows import make_rows, select_rows
from opana.counters.schema import ANY, SYSTEM, Kind
from opana.counters.windows import Windows

SLAB_VISITS = 100_000
MAX_RESOURCES = 10_000
# Windows are as fine as a second, as far as these allow, so that the fit can line them up with any metrics.
USUAL_ROWS = 60_000
USUAL_WINDOWS = (100, 3600)


@dataclass(frozen=True, eq=False)
class VisitedResource:
    """One resource on one host. Its classes are numbered in the order here, from ANY."""

    host: str
    resource: str
    kind: Kind
    classes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class CountingPlan:
    """How the visits of a census are to be counted. It serves any of the ledgers that went into the census."""

    places: tuple[VisitedResource, ...]
    numbers: Mapping[VisitLabel, int]  # place × stride + class
    stride: int
    windows: Windows
    cuts: Floats
    last_moments: Floats
    with_overlap: bool

    @classmethod
    def plan(
        cls, overview: RequestOverview, period: Windows, interval: float | None, edges: Floats, *, sampled: bool
    ) -> "CountingPlan":
        """Windows are also cut at `edges`, where other inputs' windows meet, unless there are too many."""
        places, numbers, stride = _number_labels(overview.labels)
        most = int(np.clip(USUAL_ROWS / sum(len(place.classes) for place in places), *USUAL_WINDOWS))
        windows = period.grid(interval or period.round_length(most, at_least=overview.resolution)).within(period)
        if not interval and overview.resolution < 1 and len(edges) <= 2 * most:
            windows = windows.cut_at(edges)
        last_moments = overview.activity.coverage(overview.resolution).end
        with_overlap = overview.resolution <= FINEST_NEEDED and not sampled
        return cls(places, numbers, stride, windows, overview.activity.cuts(SLAB_VISITS), last_moments, with_overlap)

    def slabs(self) -> list[Windows]:
        pieces = self.windows.cut_at(self.cuts)
        firsts = np.unique([0, *np.searchsorted(pieces.start, self.cuts), len(pieces)])
        return [pieces[first:stop] for first, stop in pairwise(firsts)]

    def fetch(self, store: RequestStore, slab: Windows) -> list[PackedVisits]:
        """A ledger's visits that bear on the slab, labelled with this tally's numbers."""
        numbers = np.array([self.numbers[label] for label in store.labels])
        found = store.between(slab.start[0] - CONTEXT, slab.end[-1])
        return [replace(records, label=numbers[records.label]) for records in found]

    def count(self, parts: Sequence[PackedVisits], slab: Windows) -> Counters:
        records = PackedVisits.joined(parts) if parts else PackedVisits(np.empty(0), np.empty(0, dtype=np.int64))
        tables = [self._rows(place, visits, slab) for place, visits in self._by_place(records)]
        return Counters(pa.concat_tables(tables))

    def finish(self, slabs: Iterable[Counters]) -> Counters:
        """The slabs as one table, with the windows that were cut between them made whole."""
        counters = Counters.merge(slabs)
        split = np.isin(np.searchsorted(self.windows.end, counters["start"], "right"), self._split_windows())
        if split.any():
            counters = counters.where(~split) + counters.where(split).in_windows(self.windows)
        return counters

    def run(self, store: RequestStore) -> Counters:
        slabs, counted = self.slabs(), []
        for counters in in_threads(lambda slab: self.count(self.fetch(store, slab), slab), slabs):
            counted.append(counters)
            report_progress("Counting", len(counted), len(slabs))
        return self.finish(counted)

    def _split_windows(self) -> np.ndarray:
        return self.windows.overlaps(self.cuts, self.cuts)[1]

    def _by_place(self, records: PackedVisits) -> Iterator[tuple[VisitedResource, PackedVisits]]:
        if len(self.places) == 1:
            yield self.places[0], records
            return
        place = (records.label // self.stride).astype(np.int16)
        order = np.argsort(place, kind="stable")
        bounds = np.searchsorted(place[order], np.arange(len(self.places) + 1))
        for number, own in enumerate(self.places):
            visits = records[order[bounds[number] : bounds[number + 1]]]
            yield own, replace(visits, label=visits.label % self.stride)

    def _rows(self, place: VisitedResource, visits: PackedVisits, slab: Windows) -> pa.Table:
        cells = RowIndex(slab, len(place.classes), self.last_moments)
        is_system = place.resource == SYSTEM
        values = count_visits(visits, cells, is_system=is_system)
        if self.with_overlap and "W" in values and place.kind != "service":
            values |= count_overlap(visits, cells, is_system=is_system)
        window, request_class = np.divmod(np.arange(cells.size), cells.classes)
        rows = make_rows(
            slab.start[window],
            slab.end[window],
            host=place.host,
            resource=place.resource,
            kind=place.kind,
            request_class=pa.array(place.classes).take(request_class),
            values=values,
        )
        activity = sum(np.asarray(values.get(name, 0.0)) for name in "ACW")
        return select_rows(rows, (request_class == 0) | (activity > 0))


def _number_labels(labels: Counter[VisitLabel]) -> tuple[tuple[VisitedResource, ...], dict[VisitLabel, int], int]:
    requests: Counter[str] = Counter()
    for label, count in labels.items():
        if label.request_class != ANY:
            requests[label.request_class] += count if label.resource == SYSTEM else 0
    final = {**bound_classes(requests), ANY: ANY}

    classes: dict[tuple[str, str, Kind], set[str]] = {}
    for label in labels:
        classes.setdefault(label[:3], {ANY}).add(final[label.request_class])
    if len(classes) > MAX_RESOURCES:
        cause = f"the requests name {len(classes):,} hosts and resources, and the limit is {MAX_RESOURCES:,}"
        raise OpanaError(cause, "Check that the columns taken for host and resource are the right ones (--column).")
    places = {key: VisitedResource(*key, tuple(sorted(classes[key]))) for key in sorted(classes)}
    stride = max(len(place.classes) for place in places.values())
    first = {key: number * stride for number, key in enumerate(places)}
    numbers = {
        label: first[label[:3]] + places[label[:3]].classes.index(final[label.request_class]) for label in labels
    }
    return tuple(places.values()), numbers, stride
