"""A small system with known behaviour, worked out by Lindley's recursion, as a request log and busy times."""

import numpy as np
import pyarrow as pa
import pyarrow.csv

import opana
from opana.collectors.io.source import Source
from opana.counters.counters import Counters
from opana.counters.rows import make_rows

EPOCH = 1_767_225_600.0  # 2026-01-01T00:00:00Z
DEMANDS = np.array([0.003, 0.012])


def stepped_arrivals(random, rates, seconds=10):
    counts = random.poisson(np.asarray(rates) * seconds)
    return np.sort(seconds * (np.repeat(np.arange(len(counts)), counts) + random.random(counts.sum())))


def departures(arrivals, service):
    """From one server, first come first served."""
    work = np.cumsum(service)
    return work + np.maximum.accumulate(arrivals - (work - service))


def request_table(start, duration, name="requests.csv", **columns):
    stream = pa.BufferOutputStream()
    stamps = np.char.mod("%.6f", EPOCH + np.asarray(start, dtype=float))
    pyarrow.csv.write_csv(pa.table({"start": stamps, "duration_s": np.round(duration, 6), **columns}), stream)
    return Source.of_bytes(stream.getvalue().to_pybytes(), name)


def device(edges, resource="cpu", kind="cpu", host="", **values):
    edges = EPOCH + np.asarray(edges, dtype=float)
    return Counters(make_rows(edges[:-1], edges[1:], resource=resource, kind=kind, host=host, values=values))


def served(seed, *, rates=None, arrivals=None, cost=None, hidden=0.0, disk_visits=None, background=0.02, **cpu):
    """`cost(moments, rates)` multiplies each request's demand. `hidden` is that of a server that nobody measures."""
    random = np.random.default_rng(seed)
    rates = np.repeat(random.uniform(15, 70, 30), 2) if rates is None else np.asarray(rates, dtype=float)
    arrivals = stepped_arrivals(random, rates) if arrivals is None else arrivals
    step = (arrivals // 10).astype(int)
    kind = (random.random(len(arrivals)) < random.uniform(0.1, 0.4, len(rates))[step]).astype(int)
    service = random.exponential(DEMANDS[kind]) * (cost(arrivals, rates[step]) if cost else 1)
    done = departures(arrivals, service)
    left = departures(done, random.exponential(hidden, len(done))) if hidden else done
    edges = np.arange(0, 10 * len(rates) + 1, 5)
    busy_until = np.interp(
        edges, np.column_stack([done - service, done]).ravel(), np.repeat(np.append(0, np.cumsum(service)), 2)[1:-1]
    )
    devices = device(edges, servers=1, B=np.diff(busy_until) + 5 * background, **cpu)
    if disk_visits:
        visits = np.histogram(arrivals, edges, weights=random.poisson(disk_visits(rates[step])))[0]
        devices += device(edges, "sda", "disk", servers=1, C=visits, B=0.0001 * visits)
    log = request_table(arrivals, left - arrivals + 0.002, **{"class": np.array(["cheap", "dear"])[kind]})
    return opana.read(log, devices)
