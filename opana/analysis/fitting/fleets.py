"""Many like hosts as one resource. Fitted one by one, the host with the worst luck would pass for the bottleneck."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from opana.analysis.fitting.estimate import StationEstimate
from opana.analysis.fitting.resource_series import ResourceSeries
from opana.analysis.fitting.structure.queueing import stretch
from opana.base.warnings import ResultWarning
from opana.base.wording import counted, number, percent
from opana.counters.counters import Counters
from opana.counters.rows import with_numbers
from opana.counters.schema import REQUEST_KINDS

FEWEST_HOSTS = 8
# A host keeps its own station when it is busier than the usual one by this share, and by this many median deviations.
HOTTER, DEVIATIONS = 0.1, 6.0
HEAVY_LOAD = 0.8
NOTABLE = 1.1


def with_fleets(tracks: Sequence[ResourceSeries], tiers: Mapping[str, tuple[str, ...]]) -> list[ResourceSeries]:
    left = {each.name: each for each in tracks}
    for name, members in tiers.items():
        hosts = [left[each] for each in members if each in left and left[each].kind not in REQUEST_KINDS]
        hosts = [each for each in hosts if each.servers and each.has("B")]
        if len(hosts) < FEWEST_HOSTS:
            continue
        busy = np.array([np.nansum(each.total("B")) / each.seconds.sum() for each in hosts])
        usual = np.median(busy)
        most = usual + max(HOTTER * usual, DEVIATIONS * np.median(np.abs(busy - usual)))
        alike = [left.pop(each.name) for each, own in zip(hosts, busy, strict=True) if own <= most]
        left[name] = _joined(name, alike)
    return list(left.values())


def _joined(name: str, hosts: Sequence[ResourceSeries]) -> ResourceSeries:
    """Hosts come and go, so the servers are those of the usual window."""
    first, table = hosts[0], pa.concat_tables([each.rows.table for each in hosts])
    whole = ResourceSeries.of(name, Counters(table), first.classes)
    present = np.bincount(whole.window, whole.rows["T"]) / whole.seconds
    count = max(round(float(np.median(present))), 1)
    rows = Counters(with_numbers(whole.rows.table, {"servers": whole.rows["servers"] * count}))
    pattern = name.removesuffix(first.name.removeprefix(first.host))
    return replace(whole, rows=rows, host=pattern, kind=first.kind, hosts=count)


def on_one_host(stations: Sequence[StationEstimate], tiers: Mapping[str, tuple[str, ...]]) -> Iterator[StationEstimate]:
    """A request goes to one host of a tier, not to each in turn. That leaves the means, and lengthens the tail."""
    tier_of = {member: members for members in tiers.values() for member in members}
    for each in stations:
        if each.visits is None and each.name in tier_of and each.kind != "delay":
            yield replace(each, visits=np.full(len(each.demand), 1 / len(tier_of[each.name])))
        else:
            yield each


def fleet_warnings(track: ResourceSeries, servers: int) -> Iterator[ResultWarning]:
    longer = float(stretch(HEAVY_LOAD, max(servers // track.hosts, 1)) / stretch(HEAVY_LOAD, servers))
    if track.hosts > 1 and longer > NOTABLE:
        yield ResultWarning(
            "hosts-pooled",
            f"{track.name} stands for {counted(track.hosts, 'host')}, as if each request went to one with room for it.",
            f"The capacity holds for any even balancer. With a random one, time there at {percent(HEAVY_LOAD)} busy is "
            f"{number(longer, 2)} times that forecast.",
            "Balance by least connections, or fit one host with its own log.",
            size=longer,
        )
