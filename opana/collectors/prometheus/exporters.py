"""node_exporter's processors and disks.

cAdvisor's containers, each against its own quota.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np

from opana.base.arrays import ratio
from opana.base.warnings import ResultWarning
from opana.base.wording import listed
from opana.collectors.counting.series.cpu_modes import mode_series
from opana.collectors.counting.series.hardware import CPU
from opana.collectors.counting.series.means import (
    IntervalGrid,
    IntervalMeans,
    MetricSeries,
    Quantity,
    SeriesResource,
    added,
    either,
    series_pieces,
)
from opana.collectors.prometheus.store import (
    TARGET,
    LabelledSeries,
    MetricFamily,
    MetricQuery,
    MetricStore,
    host_names,
    one_job_each,
    selector,
)
from opana.counters.counters import Counters

CPU_SECONDS = "node_cpu_seconds_total"  # Its user and nice modes take in guest time.

_DISKS: dict[str, Quantity] = {
    "node_disk_io_time_seconds_total": "U",
    "node_disk_io_time_weighted_seconds_total": "Q",
    "node_disk_reads_completed_total": "X",
    "node_disk_writes_completed_total": "X",
    "node_disk_discards_completed_total": "X",
}
NODE_METRICS = (CPU_SECONDS, *_DISKS)

USAGE = "container_cpu_usage_seconds_total"

_THROTTLED = "container_cpu_cfs_throttled_seconds_total"
_LIMITS = ("container_spec_cpu_quota", "container_spec_cpu_period")
_CORES = "machine_cpu_cores"
# kube-prometheus drops cAdvisor's own limits. kube-state-metrics has them too.
_POD_LIMITS = "kube_pod_container_resource_limits"
CONTAINER_METRICS = (USAGE, _THROTTLED, *_LIMITS, _CORES, _POD_LIMITS)
# cAdvisor reads each cgroup at its own moments.
_CGROUP = (*TARGET, "id", "name", "namespace", "pod", "container", "pod_name", "container_name")
_NO_SLICES = r'id!~".*\\.(slice|service|mount|socket)"'


def node_families(names: frozenset[str], select: str) -> Iterator[MetricFamily]:
    if CPU_SECONDS in names:
        query = MetricQuery(
            selector(CPU_SECONDS, select), ("mode",), clock=selector(CPU_SECONDS, 'mode="idle"', select)
        )
        yield MetricFamily(query, partial(_processors, query))
    if metrics := [metric for metric in _DISKS if metric in names]:
        clock = selector(metrics[0], select)
        queries = {
            MetricQuery(selector(metric, select), ("device",), clock=clock): _DISKS[metric] for metric in metrics
        }
        yield MetricFamily(next(iter(queries)), partial(_disks, queries))


def _processors(query: MetricQuery, store: MetricStore) -> Iterator[Counters | ResultWarning]:
    modes = defaultdict[str, defaultdict[str, list[IntervalMeans]]](lambda: defaultdict(list))
    for track in one_job_each(store.rates(query)):
        modes[track.label("instance")][track.label("mode")].append(track.curve)
    counts = defaultdict[tuple[str, str], list[IntervalMeans]](list)
    for track in one_job_each(store.counts(query)):
        counts[track.label("instance"), track.label("mode")].append(track.curve)
    series: list[MetricSeries] = []
    for instance, host in host_names(modes).items():
        count = next(filter(None, (counts[instance, mode] for mode in modes[instance])), None)
        series += mode_series(
            modes[instance], SeriesResource(CPU, "cpu", host), servers=added(count) if count else None
        )
    yield from series_pieces(series)
    if only_idle := [instance for instance, own in modes.items() if own.keys() == {"idle"}]:
        seen = f"Only idle time was given for {listed(only_idle)}, so iowait and steal count as busy."
        yield ResultWarning("only-idle-time", seen, "Utilization may be overstated.", "Query every mode.")


def _disks(queries: dict[MetricQuery, Quantity], store: MetricStore) -> Iterator[Counters | ResultWarning]:
    tracks = [(quantity, track) for query, quantity in queries.items() for track in one_job_each(store.rates(query))]
    hosts = host_names({track.label("instance") for _, track in tracks})
    series = [
        MetricSeries(
            quantity,
            track.curve,
            SeriesResource(track.label("device") or "disk", "disk", hosts[track.label("instance")]),
        )
        for quantity, track in tracks
    ]
    used = {each.place for each in series if np.nansum(each.curve.values) > 0}
    yield from series_pieces(each for each in series if each.place in used)


def container_families(names: frozenset[str], select: str) -> Iterator[MetricFamily]:
    if USAGE in names:
        query = MetricQuery(selector(USAGE, _NO_SLICES, select), target=_CGROUP)
        yield MetricFamily(query, partial(_containers, query, select))


def _containers(usage: MetricQuery, select: str, store: MetricStore) -> Iterator[Counters | ResultWarning]:
    busy = one_job_each(_once_each(store.rates(usage)))
    hosts = host_names({track.label("instance") for track in busy})
    found = defaultdict[SeriesResource, defaultdict[str, list[IntervalMeans]]](lambda: defaultdict(list))
    parts = {USAGE: busy} | {name: store.levels(MetricQuery(selector(name, _NO_SLICES, select))) for name in _LIMITS}
    parts[_THROTTLED] = store.rates(MetricQuery(selector(_THROTTLED, _NO_SLICES, select), target=_CGROUP))
    limits = store.levels(MetricQuery(selector(_POD_LIMITS, 'resource="cpu"'))) if busy else []
    parts[_POD_LIMITS] = [track for track in limits if track.label("resource") == "cpu"]
    for name, tracks in parts.items():
        for track in one_job_each(tracks):
            if place := _place(track, hosts, wants_machine=CPU_SECONDS not in store.names):
                found[place][name].append(track.curve)
    cores = {track.label("instance"): track.curve for track in store.levels(MetricQuery(_CORES))}
    machines = {_place(track, hosts, wants_machine=True): cores.get(track.label("instance")) for track in busy}

    series = []
    for place, own in found.items():
        if not own[USAGE]:
            continue
        grid = IntervalGrid(own[USAGE])
        # A restarted container's old and new cgroups are both listed for a while, with the same limit.
        quota, period = (grid.mean(own[name]) for name in _LIMITS)
        machine = grid.total(filter(None, [machines.get(place)]))
        servers = np.fmin(
            either(np.where(quota > 0, ratio(quota, period), np.nan), grid.mean(own[_POD_LIMITS]), machine), machine
        )
        used = grid.total(own[USAGE])
        series += [
            MetricSeries("busy", grid.curve(used), place),
            MetricSeries("servers", grid.curve(servers), place),
            MetricSeries("throttled", grid.curve(np.minimum(grid.total(own[_THROTTLED]), 1) + 0 * used), place),
        ]
    yield from series_pieces(series)


def _once_each(tracks: list[LabelledSeries]) -> list[LabelledSeries]:
    """The kubelet's /metrics/resource gives the same time under the same name, without the cgroup's id."""
    places = [_place(track, {}, wants_machine=False) for track in tracks]
    by_id = {place for track, place in zip(tracks, places, strict=True) if track.label("id")}
    return [track for track, place in zip(tracks, places, strict=True) if track.label("id") or place not in by_id]


def _place(track: LabelledSeries, hosts: dict[str, str], *, wants_machine: bool) -> SeriesResource | None:
    """None for the cgroups that only repeat their members' time, such as a pod's own."""
    host = hosts.get(track.label("instance"), "")
    if track.label("id") == "/":
        return SeriesResource(CPU, "cpu", host) if wants_machine else None
    pod = track.label("pod", "pod_name")  # The second is from before Kubernetes 1.16.
    name = track.label("container", "container_name") or ("" if pod else track.label("name"))
    home = "/".join(filter(None, [track.label("namespace"), pod])) if pod else host
    return SeriesResource(name, "process", home) if name and name != "POD" else None
