"""`opana.analyze`."""

from typing import Unpack

from opana.analysis import analyze as laws
from opana.analysis.results import Analysis
from opana.api.inputs import Input, ReadKeywords, counters_from, flattened
from opana.api.results import PublicResult
from opana.base.files import PathLike
from opana.base.units import parse_duration, parse_population
from opana.counters.files import check_counters_output


class AnalysisResult(PublicResult, Analysis):
    """The laws for the system, each class and each resource."""


def analyze(
    *inputs: Input,
    users: float | str | None = None,
    think: float | str | None = None,
    output: PathLike | None = None,
    **reading: Unpack[ReadKeywords],
) -> AnalysisResult:
    """Apply the operational laws to what was observed. `output` saves the counters, as Parquet or CSV."""
    population, pause = parse_population(users, think)
    interval = None if (given := reading.get("interval")) is None else parse_duration(given, "--interval")
    members = flattened(inputs)
    if output is not None:
        check_counters_output(output, members)
    counters = counters_from(members, **reading)
    analysis = laws.analyze(counters, users=population, think=pause, interval=interval)
    if output is not None:
        counters.save(output)
    return AnalysisResult.of(analysis, counters)
