"""What a reader is: a way to recognise a format, and a stream of pieces read from it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import tzinfo
from importlib import import_module

from opana.collectors.counting.parsed import Parsed
from opana.collectors.io.source import Source
from opana.collectors.options import ReadOptions


@dataclass(frozen=True)
class Format:
    name: str  # For --format.
    # From the source's head, cheaply: 0.5 or more claims it, and the highest wins. Less only marks the nearest format.
    # A format that its own syntax gives away scores 0.9 or more; a free-form table, 0.5 to 0.8.
    likeness: Callable[[Source, ReadOptions], float]
    read: Callable[[Source, ReadOptions], Iterable[Parsed]]
    # The UTC offset that the head states, which becomes the default zone of other inputs.
    stated_zone: Callable[[Source], tzinfo | None] = lambda source: None
    # Whether each line stands alone given the head, so that byte ranges can be read apart.
    splittable: bool = False


def reader_in(module: str) -> Callable[[Source, ReadOptions], Iterable[Parsed]]:
    """The `read` of a module under opana.collectors, which is imported only when its format is read."""
    return lambda source, options: import_module(f"opana.collectors.{module}").read(source, options)
