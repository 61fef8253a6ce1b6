"""The format of the journal that `measure` keeps while it runs. Its reader is imported only when it is needed."""

from opana.collectors.formats.format import Format, lazy_reader
from opana.collectors.io.source import Source
from opana.collectors.options import ReadOptions


def _match_score(source: Source, options: ReadOptions) -> float:
    return 1.0 if source.head.startswith(b'{"opana":"journal"') else 0.0


FORMATS = [Format("journal", _match_score, lazy_reader("live.replay"))]
