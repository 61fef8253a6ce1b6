"""Compiled steps that the network's loop and the pipeline's share: drawing a time, and ending a request."""

import numpy as np

from opana.base.compiled import inlined
from opana.predictors.simulator.counts import BUCKETS, DROPPED_BITS, FIRST_BUCKET, SimulationCounts
from opana.predictors.simulator.loop.state import Record, Records


@inlined
def draw_time(random: np.random.Generator, time: Record) -> float:
    """`time` is a record with the fields of an ErlangMixture."""
    phases: float = time.phases_1
    scale: float = time.scale_1
    if time.first < 1 and random.random() >= time.first:
        phases, scale = time.phases_2, time.scale_2
    if phases == 1:
        return scale * random.standard_exponential()
    return scale * random.standard_gamma(phases) if phases else scale


@inlined
def end_request(counts: SimulationCounts, log: Records, run: Record, job_class: int, started: float) -> None:
    seconds = run.now - started
    bucket = min(max((np.float64(seconds).view(np.int64) >> DROPPED_BITS) - FIRST_BUCKET, 0), BUCKETS - 1)
    bucket = bucket * counts.histogram.shape[1] // BUCKETS
    counts.completed[job_class] += 1
    counts.response[job_class] += seconds
    counts.histogram[job_class, bucket] += 1
    counts.bucket_sums[job_class, bucket] += seconds
    if len(log):
        entry = log[run.logged]
        entry.job_class, entry.start, entry.end = job_class, started, run.now
        run.logged += 1
