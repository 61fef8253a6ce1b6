"""The format of the journal that `measure` keeps while it runs. Its reader is imported only when it is needed."""

from opana.collectors.formats.format import Format, reader_in
from opana.collectors.io.source import Source
from opana.collectors.options import ReadOptions


def _likeness(source: Source, options: ReadOptions) -> float:
    return 1.0 if source.head.startswith(b'{"opana":"journal"') else 0.0


FORMATS = (Format("journal", _likeness, reader_in("live.replay")),)
