"""A simulated recording as counters and as a request log, both of which opana reads back."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.csv

from opana.base.arrays import Floats, Ints
from opana.base.files import PathLike, atomic_path
from opana.base.wording import FORMULA_STARTS
from opana.collectors.counting.requests.plan import CountingPlan
from opana.collectors.counting.requests.store import RequestStore
from opana.collectors.counting.requests.visits import Visits
from opana.counters.counters import Counters, Origin
from opana.counters.rows import make_rows
from opana.counters.windows import Windows

RECORDING_START = 1_735_689_600.0  # 2025-01-01T00:00:00Z. It is fixed so that a seed always gives the same files.
_RESOLUTION = 1e-6


class RecordedRun(Protocol):
    """The arrays of the simulator's recording, which collectors may not import. Times are seconds from its start."""

    @property
    def classes(self) -> tuple[str, ...]: ...
    @property
    def class_index(self) -> Ints: ...
    @property
    def start(self) -> Floats: ...
    @property
    def duration(self) -> Floats: ...
    @property
    def stations(self) -> tuple[str, ...]: ...
    @property
    def edges(self) -> Floats: ...
    @property
    def counts(self) -> Mapping[str, Floats]: ...


def save_recording(recording: RecordedRun, log: PathLike | None, output: PathLike | None) -> None:
    if output is not None:
        recorded_counters(recording, requests=log is None).save(output)
    if log is not None:
        _write_log(recording, log)


def recorded_counters(recording: RecordedRun, *, requests: bool = True) -> Counters:
    """Each station's totals in each window and, unless they are left to a log, the requests by class."""
    edges, stations = RECORDING_START + recording.edges, recording.stations
    window, station = np.indices((len(edges) - 1, len(stations))).reshape(2, -1)
    rows = make_rows(
        edges[window],
        edges[window + 1],
        resource=pa.array(stations, pa.string()).take(station),
        kind=pa.array(["cpu" if name == "cpu" else "other" for name in stations], pa.string()).take(station),
        values={symbol: counts.ravel() for symbol, counts in recording.counts.items()},
    )
    counters = Counters(rows, (Origin("simulation", "simulation", len(recording.start)),))
    return counters + _request_counters(recording, edges) if requests and len(recording.start) else counters


def _request_counters(recording: RecordedRun, edges: Floats) -> Counters:
    store = RequestStore()
    classes = pa.DictionaryArray.from_arrays(recording.class_index, pa.array(recording.classes))
    start = RECORDING_START + recording.start
    store.add(Visits(start=start, duration=recording.duration, resolution=_RESOLUTION, request_class=classes))
    windows = Windows(edges[:-1], edges[1:])
    planned = CountingPlan.plan(store.overview(), Windows(edges[:1], edges[-1:]), None, edges[:0], sampled=False)
    return replace(planned, windows=windows).run(store)


def _write_log(recording: RecordedRun, path: PathLike) -> None:
    """A CSV with a line for each request, in the order in which they ended."""
    names = [f"'{name}" if name.startswith(FORMULA_STARTS) else name for name in recording.classes]
    microseconds = round(RECORDING_START / _RESOLUTION) + np.round(recording.start / _RESOLUTION).astype(np.int64)
    table = pa.table(
        {
            "start": pa.array(microseconds, pa.timestamp("us", "UTC")),
            "duration_seconds": np.round(recording.duration, 9),
            "class": pa.array(names).take(recording.class_index),
        }
    )
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        pyarrow.csv.write_csv(table, file)
