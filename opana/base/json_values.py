"""Conversion of results to plain JSON values."""

import dataclasses
import math
from collections.abc import Mapping
from datetime import date
from functools import cache
from typing import Any

from opana.base.warnings import ResultWarning

# Field metadata for what a result carries for its reports but leaves out of its JSON.
NOT_IN_JSON = {"json": False}


def to_json_value(value: Any) -> Any:
    """Dataclasses, arrays and dates as dicts, lists and ISO text. What is not finite becomes None."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, (int, str)):
        return value
    if (names := _json_fields(value.__class__)) is not None:
        return {name: to_json_value(getattr(value, name)) for name in names}
    if isinstance(value, (dict, Mapping)):
        return {str(key): to_json_value(item) for key, item in value.items()}
    if isinstance(value, date):
        return value.isoformat()
    return to_json_value(value.tolist()) if hasattr(value, "tolist") else [to_json_value(item) for item in value]


@cache
def _json_fields(cls: type) -> tuple[str, ...] | None:
    if not dataclasses.is_dataclass(cls):
        return None
    names = tuple(field.name for field in dataclasses.fields(cls) if field.metadata.get("json", True))
    return ("code", "message", *names[1:]) if cls is ResultWarning else names
