"""The inputs in the form in which they are joined: each one's counters, and the requests still to be counted."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from opana.base.arrays import Ints
from opana.base.warnings import ResultWarning
from opana.base.wording import listed
from opana.collectors.counting.parsed import ParsedInput
from opana.counters.counters import Counters
from opana.counters.schema import REQUEST_KINDS
from opana.counters.summing import group_members, group_numbers, group_representatives
from opana.counters.windows import Windows

Item = TypeVar("Item")
Device = tuple[str, str]  # A host and a resource.


@dataclass(frozen=True, eq=False)
class InputCounters:
    """The counters that one input gave."""

    name: str
    format: str
    counters: Counters

    def with_warnings(self, *warnings: ResultWarning) -> "InputCounters":
        return replace(self, counters=replace(self.counters, warnings=(*self.counters.warnings, *warnings)))

    @cached_property
    def kinds(self) -> set[tuple[str, str]]:
        """The kinds of resource that it holds, each with its host."""
        (host, hosts), (kind, kinds) = self.counters.names("host"), self.counters.names("kind")
        return {(kinds[kind[row]], hosts[host[row]]) for row in group_representatives(group_numbers(kind, host))}

    @property
    def has_requests(self) -> bool:
        return any(kind in REQUEST_KINDS for kind, _ in self.kinds)

    @cached_property
    def devices(self) -> dict[Device, Ints]:
        """The rows of each processor, disk or other device."""
        rows = np.flatnonzero(~self.counters.has("kind", *REQUEST_KINDS))
        (host, hosts), (resource, resources) = self.counters.names("host"), self.counters.names("resource")
        group = group_numbers(host[rows], resource[rows])
        groups = [rows[members] for members in group_members(group)]
        return {(hosts[host[own[0]]], resources[resource[own[0]]]): own for own in groups if len(own)}


@dataclass(frozen=True)
class RequestCoverage:
    """The inputs whose requests are still to be counted, and the time that they cover."""

    logs: Sequence[ParsedInput]
    coverage: Windows

    @property
    def name(self) -> str:
        return listed(log.name for log in self.logs)


def connected_groups(items: Iterable[Item], keys_of: Callable[[Item], Iterable[Hashable]]) -> list[list[Item]]:
    """The items in groups that share keys, directly or through others, in their first order."""
    every = list(items)
    leader = list(range(len(every)))

    def top(index: int) -> int:
        while leader[index] != index:
            index = leader[index]
        return index

    holders: dict[Hashable, int] = {}
    for index, item in enumerate(every):
        for key in keys_of(item):
            first, second = sorted((top(index), top(holders.setdefault(key, index))))
            leader[second] = first
    groups: dict[int, list[Item]] = {}
    for index, item in enumerate(every):
        groups.setdefault(top(index), []).append(item)
    return list(groups.values())
