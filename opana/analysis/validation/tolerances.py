"""Tolerances: how far off each predicted quantity may be, and the parser for --tolerance."""

from collections.abc import Iterable, Mapping

from opana.base.errors import OpanaError, suggest
from opana.base.units import parse_share

Tolerances = Mapping[str, float]

# Denning and Buzen report 5% on throughput and 25% on response time for models that are in use.
DEFAULT_TOLERANCES: Tolerances = {"throughput": 0.05, "utilization": 0.15, "response_time": 0.25, "p95": 0.35}
UTILIZATION_FLOOR = 0.02  # A utilization is also within tolerance when it is off by no more than this.

_SYMBOLS = {"x": "throughput", "u": "utilization", "r": "response_time", "mean": "response_time"}


def parse_tolerances(value: object) -> Tolerances:
    """From one share for everything, such as `20%`, and from `QUANTITY=SHARE` for one quantity."""
    if value is None or isinstance(value, Mapping):
        pairs = list((value or {}).items())
    else:
        items = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
        pairs = [str(item).rpartition("=")[::2] for item in items]
    tolerances = dict(DEFAULT_TOLERANCES)
    for given, share in sorted(pairs, key=lambda pair: bool(pair[0])):
        name = _SYMBOLS.get(given.strip().lower(), given.strip().lower())
        if name and name not in DEFAULT_TOLERANCES:
            raise OpanaError(f"--tolerance names '{given}', which is not compared", suggest(name, DEFAULT_TOLERANCES))
        tolerances |= dict.fromkeys([name] if name else DEFAULT_TOLERANCES, parse_share(share, "--tolerance"))
    return tolerances
