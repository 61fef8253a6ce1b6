import csv
import json
from dataclasses import replace

import pyarrow.parquet as pq
import pytest

import opana
from opana.base.warnings import ResultWarning
from opana.counters.counters import Counters
from tests.support.served import device, request_table, served

NAMES = ["=SUM(A1)", "+1", "@x", "a,b;c", 'say "hi"', "50% off", "naïve", "'quoted"]


@pytest.fixture(params=["parquet", "csv"])
def path(request, tmp_path):
    return tmp_path / f"counters.{request.param}"


def test_a_saved_file_opens_whole(path):
    counters = replace(served(0, rates=[20, 40]), warnings=(ResultWarning("gaps", "Seen, é.", "So.", "Do.", 2.5),))
    counters.save(path)
    again = opana.read(path)
    assert again.table.equals(counters.table)
    assert again.warnings == counters.warnings
    assert again.origins[0].made_from == counters.origins


def test_typed_values_are_saved_too(path):
    Counters(stated={"disk": {"U": 0.5, "X": 10}}).save(path)
    assert opana.analyze(path).resources["disk"].S == 0.05


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    path = tmp_path / "counters.csv"
    opana.read(request_table(range(len(NAMES)), [0.1] * len(NAMES), **{"class": NAMES})).save(path)
    with path.open(encoding="utf-8") as file:
        assert not any(cell.startswith(("=", "+", "-", "@")) for row in csv.reader(file) for cell in row)
    assert sorted(opana.analyze(path).classes) == sorted(NAMES)


def test_halves_merge_into_the_whole(tmp_path):
    whole = served(1, rates=[20, 40, 30, 10])
    middle = whole["start"].min() // 10 * 10 + 20
    whole.where(whole["start"] < middle).save(tmp_path / "first.parquet")
    whole.where(whole["start"] >= middle).save(tmp_path / "second.csv")
    merged, expected = opana.analyze(tmp_path), opana.analyze(whole)
    assert (merged.system.C, merged.system.R, merged.resources["cpu"].D) == pytest.approx(
        (expected.system.C, expected.system.R, expected.resources["cpu"].D)
    )


def test_a_newer_format_is_refused_by_name(tmp_path):
    parquet, text = tmp_path / "new.parquet", tmp_path / "new.csv"
    pq.write_table(device([0, 1], B=1.0).table.replace_schema_metadata({"opana": json.dumps({"format": 2})}), parquet)
    text.write_text("window,resource,opana_format\n1,cpu,2\n")
    for path in (parquet, text):
        with pytest.raises(opana.OpanaError, match=r"new\..*format 2.*Upgrade"):
            opana.read(path)


def test_a_file_cut_short_is_named_as_damaged(tmp_path):
    path = tmp_path / "cut.parquet"
    device([0, 1], B=1.0).save(path)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(opana.OpanaError, match="damaged or cut short"):
        opana.read(path)


def test_a_row_that_cannot_be_is_placed(tmp_path):
    path = tmp_path / "edited.csv"
    device([0, 1, 2], B=[0.5, -3]).save(path)
    with pytest.raises(opana.OpanaError, match=r"edited\.csv, line 3"):
        opana.read(path)
