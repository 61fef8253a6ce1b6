"""Reading one input, or a part of one, and keeping what it yields."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from opana.base.warnings import ResultWarning
from opana.collectors.counting.requests.store import RequestStore
from opana.collectors.counting.requests.visits import Visits
from opana.collectors.counting.users import UserCounts
from opana.collectors.io.line_counts import LineCounts
from opana.collectors.options import ReadOptions
from opana.counters.counters import Counters, Origin


class Deferred(ABC):
    """A piece that only makes sense beside the rest of its kind from every input, as spans do."""

    @classmethod
    @abstractmethod
    def finish(cls, pieces: Sequence[Self], options: ReadOptions) -> Iterable[Visits | Counters | ResultWarning]: ...


Parsed = Visits | Counters | UserCounts | Deferred | LineCounts | ResultWarning


@dataclass(eq=False)
class ParsedInput:
    """All that an input gave but its visits, which go to a ledger."""

    name: str
    format: str
    lines: LineCounts = field(default_factory=lambda: LineCounts(0))
    tables: list[Counters] = field(default_factory=list)
    populations: list[UserCounts] = field(default_factory=list)
    pending: list[Deferred] = field(default_factory=list)
    warnings: list[ResultWarning] = field(default_factory=list)
    first_visit: float = math.inf
    last_visit: float = -math.inf

    @classmethod
    def of_parts(cls, parts: Sequence["ParsedInput"]) -> "ParsedInput":
        whole = cls(parts[0].name, parts[0].format)
        for part in parts:
            whole.take([part.lines, *part.tables, *part.populations, *part.pending, *part.warnings], RequestStore())
        whole.first_visit = min(part.first_visit for part in parts)
        whole.last_visit = max(part.last_visit for part in parts)
        return whole

    def take(self, pieces: Iterable[Parsed], store: RequestStore) -> None:
        for piece in pieces:
            match piece:
                case Visits():
                    store.add(piece)
                    self.first_visit = float(np.min(piece.start, initial=self.first_visit))
                    self.last_visit = float(np.max(piece.start, initial=self.last_visit))
                case LineCounts(records, skipped, first):
                    before = self.lines
                    self.lines = LineCounts(
                        before.records + records, before.skipped + skipped, before.first_skipped or first
                    )
                case Counters():
                    self.tables.append(piece)
                case UserCounts():
                    self.populations.append(piece)
                case Deferred():
                    self.pending.append(piece)
                case ResultWarning():
                    self.warnings.append(piece)

    @property
    def has_visits(self) -> bool:
        return self.first_visit <= self.last_visit

    def origin(self) -> Origin:
        earlier = (origin for table in self.tables for origin in table.origins)
        made_from = tuple(first for origin in earlier for first in origin.made_from or [origin])
        return Origin(self.name, self.format, self.lines.records, self.lines.skipped, made_from)
