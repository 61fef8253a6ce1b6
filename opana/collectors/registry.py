"""The table of input formats, and the detection of an input's format from its content."""

from functools import cache
from importlib import import_module

from opana.base.errors import OpanaError, suggest
from opana.base.wording import printable
from opana.collectors.formats.format import Format
from opana.collectors.io.encodings import is_wide
from opana.collectors.io.source import Source
from opana.collectors.options import ReadOptions

_MIN_SCORE = 0.5
_CERTAIN_SCORE = 1.0
_CATALOGS = (
    "formats.saved_counters",
    "live.catalog",
    "formats.logs.catalog",
    "formats.loadtests.catalog",
    "formats.metrics.catalog",
    "prometheus.catalog",
    "formats.traces.catalog",
    "formats.request_table",
)


class UnknownFormatError(OpanaError):
    """No format matches the input. In a folder, such a file is passed over."""


@cache
def all_formats() -> dict[str, Format]:
    return {each.name: each for name in _CATALOGS for each in import_module(f"opana.collectors.{name}").FORMATS}


def detect_format(source: Source, options: ReadOptions) -> Format:
    """The format that --format names, or else the one that matches the source's head best."""
    formats = all_formats()
    if options.format is not None:
        if options.format not in formats:
            raise OpanaError(f"there is no format '{options.format[:60]}'", suggest(options.format[:60], formats))
        return formats[options.format]
    if not source.head.strip():
        raise UnknownFormatError("this file is empty", "Check that it is the right one.", path=source.name)
    best, best_score = None, 0.0
    for candidate in formats.values():
        if (score := candidate.match_score(source, options)) > best_score:
            best, best_score = candidate, score
        if best_score >= _CERTAIN_SCORE:
            break
    if best is None or best_score < _MIN_SCORE:
        raise _unknown_format_error(source, best)
    return best


def _unknown_format_error(source: Source, nearest: Format | None) -> UnknownFormatError:
    if source.head.count(b"\0") > len(source.head) / 50 and not is_wide(source.encoding):
        remedy = "Give text, Parquet, OTLP protobuf or a sysstat sa file, plain or as gzip, zstd, bzip2 or xz."
        return UnknownFormatError("the format is unknown; this is a binary file", remedy, path=source.name)
    first = next(((number, line) for number, line in enumerate(source.head_lines, 1) if line.strip()), (1, ""))
    cause = f"the format is unknown; this line is '{printable(first[1].strip(), 100)}'"
    flags = "Describe a log's layout with --log-format, or a table's columns with --column ROLE=NAME."
    if nearest is not None:
        flags = f"The nearest is {nearest.name}: try --format {nearest.name}. {flags}"
    else:
        flags = f"{flags} Or give --format, one of: {', '.join(sorted(all_formats()))}."
    return UnknownFormatError(cause, flags, path=source.name, line=first[0])
