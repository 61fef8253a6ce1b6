"""The JSON in which Prometheus answers a query."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from opana.base.arrays import Floats
from opana.base.errors import OpanaError
from opana.base.warnings import ResultWarning
from opana.collectors.parsing.timestamps import LATEST

Labels = Mapping[str, str]

NAME = "__name__"
_LARGEST = 1e30


class MalformedReplyError(OpanaError):
    pass


@dataclass(frozen=True, eq=False)
class SeriesSamples:
    labels: Labels
    times: Floats
    values: Floats  # NaN in place of what is infinite or negative, too.


def samples_in(result: Any, source: str) -> list[SeriesSamples]:
    """From a reply's `data`, or from the `result` list inside that."""
    try:
        return [_samples(series) for series in (result["result"] if isinstance(result, dict) else result)]
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError):
        remedy = "Each series needs its metric, and its values as pairs of a time and a number."
        raise MalformedReplyError("this is not laid out as Prometheus' replies are", remedy, path=source) from None


def _samples(series: Mapping[str, Any]) -> SeriesSamples:
    pairs = [series["value"]] if "value" in series else [] if "histograms" in series else series["values"]
    times, values = np.array(pairs, dtype=float).reshape(len(pairs), 2).T
    if not ((times >= 0) & (times < LATEST)).all():
        raise ValueError("no time")
    labels = {str(name): str(value).encode(errors="replace").decode() for name, value in series["metric"].items()}
    return SeriesSamples(labels, times, np.where((values >= 0) & (values < _LARGEST), values, np.nan))


def joined(every: Iterable[SeriesSamples]) -> list[SeriesSamples]:
    """Each series once, from its pieces in several replies, with its known values in order of time."""
    pieces: dict[frozenset[tuple[str, str]], list[SeriesSamples]] = {}
    for samples in every:
        pieces.setdefault(frozenset(samples.labels.items()), []).append(samples)
    whole = []
    for own in pieces.values():
        times, values = np.concatenate([s.times for s in own]), np.concatenate([s.values for s in own])
        known = ~np.isnan(values)
        times, first = np.unique(times[known], return_index=True)
        whole.append(SeriesSamples(own[0].labels, times, values[known][first]))
    return [samples for samples in whole if len(samples.times)]


def reply_warnings(reply: Mapping[str, Any], source: str, safe: Callable[[str], str]) -> list[ResultWarning]:
    said = reply.get("warnings")
    return [
        ResultWarning(
            "prometheus-warning", f"{source} warned: {safe(str(text)).rstrip('.')}.", "Its data may be incomplete."
        )
        for text in (said[:5] if isinstance(said, list) else [])
    ]
