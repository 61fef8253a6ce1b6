"""Parser for flags of the form NAME=VALUE, given as text or as a mapping."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from opana.base.errors import OpanaError

Pairs = Mapping[str, Any] | str | Iterable[str] | None


def _first_equals(text: str) -> int:
    return text.find("=")


def last_equals(text: str) -> int:
    return text.rfind("=")


def parse_pairs(value: Pairs, flag: str, form: str, *, cut: Callable[[str], int] = _first_equals) -> dict[str, Any]:
    """`cut` finds the `=` that ends the name, or gives −1."""
    if value is None or isinstance(value, Mapping):
        return {str(name): item for name, item in (value or {}).items()}
    pairs = {}
    for text in map(str, [value] if isinstance(value, str) or not isinstance(value, Iterable) else value):
        name, item = text[: max(cut(text), 0)].strip(), text[cut(text) + 1 :]
        if not name or not item:
            raise OpanaError(f"{flag} cannot be {text[:60]!r}", f"Write {form}.")
        if name in pairs:
            raise OpanaError(f"{flag} gives '{name}' twice", "Give it once.")
        pairs[name] = item
    return pairs
