"""Parsers for the times and time zones given in flags."""

import re
import time
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

from opana.base.errors import OpanaError, suggest
from opana.base.units import parse_duration

ZONE_STEP = 900  # Seconds. Zones' offsets, and the moments at which they change, are multiples of this.
WIDEST_OFFSET = 26 * 3600  # Between two zones.
LATEST_TIME = 7_258_118_400.0  # The year 2200.

_OFFSET = re.compile(r"(?:UTC|GMT)?([+-])([01]?\d|2[0-3])(?::?([0-5]\d))?", re.IGNORECASE)


def parse_zone(value: str | tzinfo) -> tzinfo:
    """From a name such as `Europe/Paris`, or an offset such as `+02:00`."""
    if isinstance(value, tzinfo):
        return value
    name = str(value).strip()
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if match := _OFFSET.fullmatch(name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    zones = {zone.lower(): zone for zone in sorted(available_timezones())}
    if name.lower() not in zones:
        nearest = suggest(name, zones.values())
        remedy = "Give a name such as Europe/Paris, or an offset such as +02:00."
        raise OpanaError(f"--tz: there is no zone {name!r}", nearest if nearest.endswith("?") else remedy)
    return ZoneInfo(zones[name.lower()])


def parse_moment(value: object, what: str, zone: tzinfo) -> float:
    """Seconds since 1970, from ISO 8601, from such seconds, or from how long ago, such as `7d`."""
    text = value.isoformat() if isinstance(value, date) else str(value).strip()
    if text.lower() == "now":
        return time.time()
    if re.fullmatch(r"[\d.]+\s*[^\W\d]+", text):
        return time.time() - parse_duration(text, what)
    if re.fullmatch(r"\d{9,10}(\.\d*)?", text):
        return float(text)
    try:
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()
    except (ValueError, OverflowError):
        remedy = "Give a time such as 2026-03-01T10:00:00Z, or how long ago, such as 7d."
        raise OpanaError(f"{what} cannot be {text[:60]!r}", remedy) from None


def as_datetime(seconds: float) -> datetime:
    return datetime.fromtimestamp(0, UTC) + timedelta(seconds=float(seconds))


def offset_text(seconds: float) -> str:
    """Such as `+05:30`."""
    hours, minutes = divmod(round(abs(seconds) / 60), 60)
    return f"{'-' if seconds < 0 else '+'}{hours:02}:{minutes:02}"
