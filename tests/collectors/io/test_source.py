import bz2
import gzip
import io
import lzma
import pickle
import sys
from itertools import pairwise

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from opana.base.errors import OpanaError
from opana.base.progress import watching_progress
from opana.collectors.io.source import MAX_LINE_BYTES, Source

LINES = [f"line {number}: crème brûlée" for number in range(200)]
TEXT = "".join(f"{line}\n" for line in LINES)
PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
}


def lines_in(source: Source, size: int = 97) -> list[str]:
    return [line for chunk in source.chunks(size) for line in chunk.lines()]


@pytest.mark.parametrize("name", PACKERS)
def test_archives_are_read_to_their_last_member(name):
    assert lines_in(Source.of_bytes(PACKERS[name](TEXT.encode()) * 2, "x")) == LINES * 2


@pytest.mark.parametrize("name", PACKERS)
def test_an_archive_cut_short_says_so(name):
    with pytest.raises(OpanaError, match=f"{name} archive is damaged or cut short"):
        lines_in(Source.of_bytes(PACKERS[name](TEXT.encode())[:-20], "x"))


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(encoding, newline):
    source = Source.of_bytes(TEXT.replace("\n", newline).encode(encoding), "x")
    assert lines_in(source) == source.head_lines == LINES
    assert not source.encoding_is_guessed


def test_a_national_code_page_is_guessed_or_given():
    data = "время,страница\nутро,главная страница магазина\n".encode("cp1251")
    guessed, given = Source.of_bytes(data, "x"), Source.of_bytes(data, "x", encoding="windows-1251")
    assert guessed.text() == given.text() == data.decode("cp1251")
    assert (guessed.encoding_is_guessed, given.encoding_is_guessed) == (True, False)
    with pytest.raises(OpanaError, match="no encoding"):
        Source.of_bytes(data, "x", encoding="rot13").text()


def test_the_hole_left_by_copytruncate_and_colour_codes_are_dropped():
    assert lines_in(Source.of_bytes(b"\0" * 5000 + b"\x1b[32ma\x1b[0m\nb\n", "x")) == ["a", "b"]


def test_standard_input_can_be_read_twice(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(TEXT.encode()))))
    source = Source.of_stdin()
    assert lines_in(source) == lines_in(source) == LINES


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.lists(st.text("ab é", max_size=9), max_size=12), st.lists(st.integers(0, 150)), st.integers(1, 30))
def test_parts_and_chunks_hold_each_line_once(texts, cuts, size):
    source = Source.of_bytes("".join(f"{text}\r\n" for text in texts).encode(), "x")
    edges = sorted({0, source.size, *(min(cut, source.size) for cut in cuts)})
    parts = [pickle.loads(pickle.dumps(source.part(*pair))) for pair in pairwise(edges)]
    assert [line for part in parts for line in lines_in(part, size)] == texts
    numbered = [each for chunk in source.chunks(size) for each in enumerate(chunk.lines(), chunk.first_line)]
    assert numbered == list(enumerate(texts, 1))


@pytest.mark.parametrize("size", [1000, 10 * MAX_LINE_BYTES])
def test_a_line_past_the_limit_is_refused(size):
    with pytest.raises(OpanaError, match="line 2: this line is longer than the limit"):
        lines_in(Source.of_bytes(b"a\n" + b"x" * (MAX_LINE_BYTES + 9) + b"\nb\n", "x"), size)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(OpanaError, match=r"gone\.log: there is no such file"):
        Source.of_path(tmp_path / "gone.log")


def test_progress_reaches_the_end():
    source, seen = Source.of_bytes(TEXT.encode(), "x"), []
    with watching_progress(lambda task, done, total: seen.append(done / total)):
        lines_in(source, 1000)
    assert seen == sorted(seen)
    assert seen[0] < seen[-1] == 1
