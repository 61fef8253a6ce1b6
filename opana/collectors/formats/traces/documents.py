"""Decoding shared by the JSON trace formats: a document on each line, or documents spread over many lines."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import TypeVar

import msgspec

from opana.base.errors import OpanaError
from opana.collectors.counting.parsed import ParsedItem
from opana.collectors.counting.spans.batch import SpanBatch
from opana.collectors.io.json_text import NOT_DATA, check_json_depth
from opana.collectors.io.line_counts import LineCounts
from opana.collectors.io.source import MAX_DOCUMENT_BYTES, Chunk, Source
from opana.collectors.options import ReadOptions

Document = TypeVar("Document")

_SHOWN_BYTES = 300  # Of a line that cannot be read.

_UNREADABLE = (msgspec.DecodeError, UnicodeError, RecursionError)
_JSON_START = re.compile(rb"^[ \t]*[\[{]", re.MULTILINE)
_MULTILINE_JSON = re.compile(r"""[\[{,:]\s*\n\s*(?:["\]}]|[\[{]\s*\n)|\A[^{]*\[\s*\n|\},\s*\n\s*\{|\n\s*[,\]]""")


def read_documents(
    source: Source,
    options: ReadOptions,
    decoder: msgspec.json.Decoder[Document],
    to_batch: Callable[[Sequence[Document]], SpanBatch],
    *,
    preprocess: Callable[[bytes], bytes] = lambda data: data,
) -> Iterator[ParsedItem]:
    """Batches of spans. A line that cannot be read is skipped; a document over many lines is read whole, or refused."""
    if _MULTILINE_JSON.search(source.head_text):
        documents, lines = _decode_whole(preprocess(source.document()), source.name, decoder)
        yield lines
        yield from with_line_counts(to_batch(documents))
        return
    for chunk in source.chunks(options.chunk_size, longest=MAX_DOCUMENT_BYTES):
        data = preprocess(chunk.data)
        try:
            documents = decoder.decode_lines(data)
        except _UNREADABLE:
            # The decoder guards its own depth, so this pass, which costs as much, is only to name the cause.
            check_json_depth(data, source.name, chunk.first_line, by_line=True)
            documents, lines = _decode_each(Chunk(data, chunk.first_line), decoder)
            if lines.skipped and len(source.head_lines) == 1 and chunk.unterminated and chunk.first_line == 1:
                documents, _ = _decode_whole(data, source.name, decoder)
            yield lines
        yield from with_line_counts(to_batch(documents))


def with_line_counts(batch: SpanBatch) -> Iterator[ParsedItem]:
    """The batch, then how many of its spans count as read and as skipped."""
    if len(batch.spans):
        yield batch
        yield LineCounts(int(batch.has_id.sum()), int((~batch.has_id).sum()))


def _decode_each(chunk: Chunk, decoder: msgspec.json.Decoder[Document]) -> tuple[list[Document], LineCounts]:
    documents: list[Document] = []
    skipped, first = 0, None
    for number, line in enumerate(chunk.data.split(b"\n"), chunk.first_line):
        try:
            documents += [] if NOT_DATA.match(line) else decoder.decode_lines(line)
        except _UNREADABLE:
            skipped += 1
            first = first or (number, line[:_SHOWN_BYTES].decode(errors="ignore"))
    return documents, LineCounts(0, skipped, first)


def _decode_whole(data: bytes, name: str, decoder: msgspec.json.Decoder[Document]) -> tuple[list[Document], LineCounts]:
    """Of several documents the last may be cut short, as when its writer is still running."""
    # Passing over a title or a code fence around the JSON.
    first = opening.start() if (opening := _JSON_START.search(data)) else 0
    last = len(data.rstrip().removesuffix(b"```")) if b"```" in data[-20:] else len(data)
    try:
        return decoder.decode_lines(memoryview(data)[first:last]), LineCounts(0)
    except _UNREADABLE as error:
        check_json_depth(data, name)
        if (cut := data.rfind(b"\n{", first) + 1) and not data.rstrip().endswith(b"\n}"):
            with suppress(*_UNREADABLE):
                shown = b" ".join(data[cut : cut + _SHOWN_BYTES].split()).decode(errors="ignore")
                skipped = LineCounts(0, 1, (data.count(b"\n", 0, cut) + 1, shown))
                return decoder.decode_lines(memoryview(data)[first:cut]), skipped
        byte = re.search(r"\(byte (\d+)\)", str(error))
        line = data.count(b"\n", 0, first + int(byte[1])) + 1 if byte else None
        cause = f"these traces cannot be read: {error}"
        raise OpanaError(cause, "Export them again, whole and unedited.", path=name, line=line) from error
