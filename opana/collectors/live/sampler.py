"""The Sampler interface, and what the samplers share."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from opana.base.warnings import ResultWarning
from opana.counters.schema import CPU, SYSTEM, Kind


@dataclass(frozen=True)
class IntervalUsage:
    """What one resource did in one interval. The values are counter columns; one that is unknown is left out."""

    resource: str
    kind: Kind
    values: dict[str, float]


class Sampler(Protocol):
    """A source of usage readings. It takes its first reading when it is made."""

    def sample(self, seconds: float) -> Iterable[IntervalUsage | ResultWarning]:
        """What happened since the last reading, which was this long ago."""


@dataclass(frozen=True)
class KernelPaths:
    """Where the kernel's files are."""

    proc: Path = Path("/proc")
    sys: Path = Path("/sys")


def read_text(path: Path) -> str:
    with path.open("rb", buffering=0) as file:
        return file.readall().decode(errors="replace")


def read_text_or_empty(path: Path) -> str:
    try:
        return read_text(path)
    except OSError:
        return ""


def process_resource_name(name: str) -> str:
    """A process's or a cgroup's name as a resource's, apart from the names that are taken."""
    text = name.encode(errors="replace").decode()
    return f"{text} (process)" if text in (CPU, SYSTEM) else text


def counter_reset_warning(resource: str) -> ResultWarning:
    seen = f"The counters of {resource} ran backwards."
    return ResultWarning("counter-reset", seen, "The interval in which they did is left out for it.")
