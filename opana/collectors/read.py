"""From any inputs to one table of counters, over the time that they all cover."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from opana.base.errors import OpanaError
from opana.base.warnings import distinct
from opana.base.wording import listed
from opana.collectors.counting.parsed import ParsedInput
from opana.collectors.counting.requests.plan import CountingPlan
from opana.collectors.counting.users import count_users
from opana.collectors.execution.jobs import plan_jobs
from opana.collectors.execution.local import LocalExecutor
from opana.collectors.io.discovery import find_files
from opana.collectors.io.line_counts import LineCounts, check_skipped
from opana.collectors.joining.duplicates import counted_twice, each_device_once, without_logged_requests
from opana.collectors.joining.inputs import InputCounters, RequestCoverage, input_counters
from opana.collectors.joining.overrides import apply_sample_rate, apply_servers, coarsened
from opana.collectors.joining.period import common_period
from opana.collectors.joining.undated import place_undated
from opana.collectors.options import ReadOptions
from opana.counters.counters import Counters
from opana.counters.windows import Windows


def read_inputs(inputs: Sequence[object], options: ReadOptions) -> Counters:
    """Each input is a path, folder, glob, `-`, URL, Source or Counters."""
    files = [item for item in inputs if not isinstance(item, Counters) and not _is_server(item)]
    jobs, options, warnings = plan_jobs(find_files(files, options.encoding), options)
    with closing(_gatherer(options)) as executor:
        parsed_inputs = executor.read(jobs)
        origins = [parsed_input.origin() for parsed_input in parsed_inputs]
        for parsed_input in parsed_inputs:
            warnings += check_skipped(parsed_input.name, parsed_input.format, parsed_input.lines)
        for kind, given in _ready_counters(inputs, options):
            origins += given.origins
            name = listed(origin.path for origin in given.origins) or "the counters"
            parsed_inputs.append(ParsedInput(name, kind, LineCounts(len(given)), [given]))
        _finish_pending(parsed_inputs, executor, options)
        counters = _joined(parsed_inputs, executor, options)
    if not len(counters) and not counters.stated:
        cause = "there is nothing to count: no request, and no reading of a processor or a disk"
        reasons = " ".join(
            warning.message for parsed_input in parsed_inputs[:3] for warning in parsed_input.warnings[:2]
        )
        raise OpanaError(
            cause,
            reasons or "Check that it is the right file.",
            path=listed(parsed_input.name for parsed_input in parsed_inputs),
        )
    counters = apply_servers(apply_sample_rate(counters, options.sample_rate), options.servers)
    said = distinct(warnings, *(parsed_input.warnings for parsed_input in parsed_inputs), counters.warnings)
    return replace(counters, origins=tuple(origins), warnings=said)


def _is_server(item: object) -> bool:
    return isinstance(item, str) and item.lower().startswith(("http://", "https://"))


def _gatherer(options: ReadOptions) -> LocalExecutor:
    if options.cluster is None:
        return LocalExecutor()
    from opana.collectors.execution.cluster import DaskExecutor

    return DaskExecutor(options.cluster)


def _ready_counters(inputs: Sequence[object], options: ReadOptions) -> Iterator[tuple[str, Counters]]:
    for item in inputs:
        if isinstance(item, Counters):
            yield "counters", item
        elif _is_server(item):
            from opana.collectors.prometheus.server import read_server

            yield "prometheus", read_server(str(item), options)


def _finish_pending(parsed_inputs: Sequence[ParsedInput], executor: LocalExecutor, options: ReadOptions) -> None:
    """What pieces of one kind give together is put down to the first input that had one."""
    for kind in dict.fromkeys(type(piece) for parsed_input in parsed_inputs for piece in parsed_input.pending):
        owners = [
            parsed_input for parsed_input in parsed_inputs if any(type(piece) is kind for piece in parsed_input.pending)
        ]
        pieces = [piece for parsed_input in owners for piece in parsed_input.pending if type(piece) is kind]
        for parsed_input in owners:
            parsed_input.pending = [piece for piece in parsed_input.pending if type(piece) is not kind]
        try:
            owners[0].take(kind.finish(pieces, options), executor.store)
        except OpanaError as error:
            raise error.at(listed(parsed_input.name for parsed_input in owners)) from None


def _joined(parsed_inputs: Sequence[ParsedInput], executor: LocalExecutor, options: ReadOptions) -> Counters:
    overview = executor.overview()
    logs = [parsed_input for parsed_input in parsed_inputs if parsed_input.has_visits]
    requests = None if overview is None else RequestCoverage(logs, overview.activity.coverage(overview.resolution))
    layers = [
        without_logged_requests(input_counters(parsed_input), requests)
        for parsed_input in parsed_inputs
        if parsed_input.tables
    ]
    layers = each_device_once(place_undated(layers, requests))
    if requests is None and not any(len(layer.counters) for layer in layers):
        return Counters.merge(layer.counters for layer in layers)
    period, warnings = common_period(layers, requests, options)
    parts = [coarsened(layer.counters.within(period), options.interval) for layer in layers]
    if overview is not None and requests is not None and len(logged := requests.coverage.within(period)):
        sampled = options.sample_rate not in (None, 1)
        tally = CountingPlan.plan(overview, logged, options.interval, _edges(layers, period), sampled=sampled)
        parts += [
            executor.count(tally),
            *(count_users(parsed_input.populations, tally.windows) for parsed_input in logs),
        ]
        warnings += counted_twice(logs)
    return Counters.merge([*parts, Counters(warnings=tuple(warnings))])


def _edges(layers: Sequence[InputCounters], period: Windows) -> np.ndarray:
    """Where the metrics' windows meet, so that requests can be counted in the same ones."""
    moments = np.unique(np.concatenate([[], *(layer.counters[edge] for layer in layers for edge in ("start", "end"))]))
    return np.extract((moments > period.start[0]) & (moments < period.end[-1]), moments)
