"""The warnings that results carry."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class ResultWarning:
    """A warning on a result: what was seen, why it matters, and the remedy. Each text is a whole sentence."""

    code: str  # Stable, in kebab case, and listed in docs/warnings.md.
    seen: str
    matters: str = ""
    remedy: str = ""
    size: float | None = None  # The measured size of what was seen, where it has one.

    @property
    def message(self) -> str:
        return " ".join(filter(None, [self.seen, self.matters, self.remedy]))


def unique_warnings(*groups: Iterable[ResultWarning]) -> tuple[ResultWarning, ...]:
    """The warnings in order, each said once."""
    return tuple({(warning.code, warning.seen): warning for group in groups for warning in group}.values())
