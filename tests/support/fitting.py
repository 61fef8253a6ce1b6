"""Counters of simulated systems whose demands are known."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from opana.analysis.fitting.results import Fit
from opana.collectors.counting.requests.plan import CountingPlan
from opana.collectors.counting.requests.store import RequestStore
from opana.collectors.counting.requests.visits import Visits
from opana.collectors.counting.simulated import RECORDING_START, recorded_counters
from opana.counters.counters import Counters
from opana.counters.rows import make_rows, with_numbers
from opana.counters.windows import Windows
from opana.model.model import Model
from opana.predictors.core.network import Load
from opana.predictors.simulator.recording import record_networks
from opana.predictors.solvers.load import network_for


def model_with(stations: Mapping[str, dict], classes: Sequence[str] = ("a",), **tables: object) -> Model:
    return Model.from_dict({"classes": {name: {"rate": 1} for name in classes}, "stations": stations, **tables})


def simulated(model: Model, loads: Sequence[Load | float], seconds: float = 60, seed: int = 1) -> Counters:
    """A log and each station's busy time, with `seconds` at each load. A number is a rate."""
    networks = [network_for(model, each if isinstance(each, Load) else Load(rate=each)) for each in loads]
    return recorded_counters(record_networks(networks, duration=seconds, interval=1.0, seed=seed))


def log_of(counters: Counters) -> Counters:
    return counters.where(counters.has("resource", "system"))


def only(counters: Counters, resource: str) -> Counters:
    return counters.where(counters.has("resource", resource))


def changed(counters: Counters, **columns: object) -> Counters:
    """With a column of names set to one name, or a column of numbers replaced. None removes its values."""
    table = counters.table
    for name, value in columns.items():
        field = table.schema.field(name)
        if value is None or isinstance(value, str):
            filled = pa.nulls(len(table), field.type) if value is None else pa.repeat(value, len(table))
            table = table.set_column(table.schema.get_field_index(name), field, filled)
        else:
            table = with_numbers(table, {name: np.broadcast_to(np.asarray(value, dtype=float), len(table))})
    return replace(counters, table=table)


def counted(*batches: Visits) -> Counters:
    """As a reader's requests are counted, in windows of a second."""
    store = RequestStore()
    for visits in batches:
        store.add(visits)
    first, last = batches[0].start.min(), (batches[0].start + batches[0].duration).max()
    period = Windows(np.floor([first]), np.floor([last]) + 1)
    return CountingPlan.plan(store.overview(), period, 1.0, np.empty(0), sampled=False).run(store)


def logged(start: np.ndarray, duration: np.ndarray, **more: object) -> Visits:
    return Visits(start=RECORDING_START + start, duration=duration, resolution=1e-6, **more)


def monitored(busy: np.ndarray, step: float, servers: float = 1) -> Counters:
    edges = RECORDING_START + step * np.arange(len(busy) + 1)
    return Counters(
        make_rows(edges[:-1], edges[1:], resource="cpu", kind="cpu", values={"B": busy, "servers": servers})
    )


def in_order(arrivals: np.ndarray, service: np.ndarray, slots: int) -> np.ndarray:
    """Each job's wait for one of the slots."""
    free, waits = [0.0] * slots, []
    for arrival, needs in zip(arrivals.tolist(), service.tolist(), strict=True):
        slot = free.index(min(free))
        waits.append(max(free[slot] - arrival, 0.0))
        free[slot] = arrival + waits[-1] + needs
    return np.array(waits)


def codes(fitted: Fit) -> set[str]:
    return {each.code for each in fitted.warnings}
