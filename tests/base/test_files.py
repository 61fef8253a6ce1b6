import pytest

from opana import OpanaError
from opana.base.files import atomic_path, check_output


def test_a_failed_write_leaves_the_old_file_and_no_temporary_file(tmp_path):
    path = tmp_path / "model.toml"
    path.write_text("old")
    with pytest.raises(ZeroDivisionError), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise ZeroDivisionError
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_outputs_that_cannot_be(tmp_path):
    log = tmp_path / "access.log"
    log.write_text("lines")
    for path, message in [(tmp_path, "folder"), (tmp_path / "none" / "x", "cannot write"), (log, "one of the inputs")]:
        with pytest.raises(OpanaError, match=message):
            check_output(path, [log])
    for covering in (tmp_path, tmp_path / "*.log"):
        with pytest.raises(OpanaError, match="one of the inputs"):
            check_output(log, ["-", covering])
