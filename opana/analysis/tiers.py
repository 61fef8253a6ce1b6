"""Tiers: one resource across hosts that are alike in name and size."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping

from opana.analysis.results import ResourceMetrics, Tier
from opana.analysis.windowed import WindowedCounters
from opana.base.arrays import finite_or_none

_POD_SUFFIX = re.compile(r"(-[0-9a-z]{8,10})?-[bcdfghjklmnpqrstvwxz2456789]{5}$")
_HASH = re.compile(r"\b(?=[a-f]*\d)[0-9a-f]{8,}\b")
_NUMBERS = re.compile(r"\d+([-._:]\d+)*")


def find_tiers(whole: WindowedCounters) -> dict[str, tuple[str, ...]]:
    """Each tier's members, under a name such as `web-*/cpu`."""
    hosted = {name: resource for name, resource in whole.resources.items() if name != resource.local_name}
    patterns = {host: _host_pattern(host) for host in {resource.host for resource in hosted.values()}}
    groups = defaultdict[tuple[str, float | None], list[str]](list)
    for name, resource in hosted.items():
        groups[f"{patterns[resource.host]}/{resource.local_name}", finite_or_none(resource.servers[0])].append(name)
    tiers = {key: tuple(members) for key, members in groups.items() if len(members) > 1}
    sizes = Counter(name for name, _ in tiers)
    return {name if sizes[name] == 1 else f"{name} ×{size or 0:g}": members for (name, size), members in tiers.items()}


def summarize_tier(members: tuple[str, ...], resources: Mapping[str, ResourceMetrics]) -> Tier:
    busy = {name: share for name in members if (share := resources[name].U) is not None}
    mean = sum(busy.values()) / len(busy) if busy else None
    busiest = max(busy, key=busy.__getitem__, default=members[0])
    servers = resources[members[0]].servers
    return Tier(
        members=members,
        servers=servers and servers * len(members),
        U=mean,
        busiest=busiest,
        imbalance=busy[busiest] / mean if mean else None,
    )


def _host_pattern(host: str) -> str:
    """What the names of a tier's hosts share. Hosts with no number in their names are taken for one tier."""
    pattern = _NUMBERS.sub("*", _HASH.sub("*", _POD_SUFFIX.sub("-*", host)))
    return pattern if "*" in pattern else "*"
