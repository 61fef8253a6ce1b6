"""Following a log through each way of rotating it."""

import shutil
from contextlib import closing

import pytest

from opana import OpanaError
from opana.collectors.live.follow import LogFollower


@pytest.fixture
def log(tmp_path):
    (path := tmp_path / "access.log").write_bytes(b"start,duration_ms\n2026 old\n2026 half")
    return path


@pytest.fixture
def follower(log):
    with closing(LogFollower(log)) as following:
        append(log, b"\n")
        assert new_lines(following) == [b"2026 half"]
        yield following


def append(path, data):
    with path.open("ab") as file:
        file.write(data)


def new_lines(follower):
    return [
        line for item in follower.poll() for line in (item.splitlines() if isinstance(item, bytes) else [item.code])
    ]


def test_only_new_whole_lines_are_given_and_the_header_is_kept(log, follower):
    append(log, b"one\ntw")
    assert new_lines(follower) == [b"one"]
    append(log, b"o\n")
    assert (new_lines(follower), new_lines(follower)) == ([b"two"], [])
    assert follower.header == b"start,duration_ms\n"


def test_a_renamed_log_is_read_for_as_long_as_its_writer_keeps_to_it(log, follower):
    rotated = log.rename(log.with_suffix(".log.1"))
    append(rotated, b"one\n")
    assert new_lines(follower) == [b"one"]
    append(log, b"three\n")
    append(rotated, b"two\n")
    assert new_lines(follower) == [b"two", b"three"]
    append(rotated, b"four\n")
    rotated.unlink()
    assert new_lines(follower) == [b"four"]


def test_lines_written_before_a_copy_and_truncate_come_from_the_copy(log, follower):
    append(log, b"one\n")
    shutil.copy(log, log.with_suffix(".log.1"))
    log.write_bytes(b"a line that makes the new file longer than the old one was\n")
    assert new_lines(follower) == [b"one", b"a line that makes the new file longer than the old one was"]


def test_truncation_with_no_copy_is_reported(log, follower):
    log.write_bytes(b"\0" * 50 + b"one\n")
    assert new_lines(follower) == ["log-truncated", b"one"]


def test_a_log_that_a_command_has_yet_to_write_is_read_from_its_top(tmp_path):
    with closing(LogFollower(tmp_path / "later.log", must_exist=False)) as follower:
        assert new_lines(follower) == []
        append(follower.path, b"one\n")
        assert new_lines(follower) == [b"one"]


@pytest.mark.parametrize("name", ["missing.log", "."])
def test_what_is_no_log_is_refused(tmp_path, name):
    with pytest.raises(OpanaError, match="server writes its log"):
        LogFollower(tmp_path / name)
