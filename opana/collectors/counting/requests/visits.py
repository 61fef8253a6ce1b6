"""Visits: the form in which every reader hands over requests."""

from dataclasses import dataclass

import pyarrow as pa

from opana.base.arrays import Bools, Floats
from opana.counters.schema import ANY, SYSTEM, Kind


@dataclass(frozen=True, eq=False, kw_only=True)
class Visits:
    """A batch of requests, or of their visits to resources.

    Arrays have a value for each visit, in any order. Names are one string, or an Arrow array (best a dictionary).
    A proxy's log gives two batches for a chunk: whole requests at SYSTEM, and their visits to the backends.
    """

    start: Floats  # Seconds since 1970. A stamp of coarse resolution is taken at the middle of its step.
    duration: Floats | None  # None, or NaN for some, where the source has none; then `start` is just the stamp.
    resolution: float  # Of the stamps, in seconds. Overlap is only counted where they are fine.
    request_class: str | pa.Array = ANY
    resource: str | pa.Array = SYSTEM
    kind: Kind = "system"
    host: str | pa.Array = ANY
    failed: Bools | None = None
    wait: Floats | None = None  # The first part of the duration, spent in a queue. The rest is service.
    away: Floats | None = None  # The part spent at other resources, as in a span's children. It is not counted here.
