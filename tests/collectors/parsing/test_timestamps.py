import numpy as np
import pyarrow as pa
import pytest

from opana.collectors.options import ReadOptions
from opana.collectors.parsing.timestamps import TimestampFormat
from tests.support.request_logs import NOON


@pytest.mark.parametrize(
    ("stamp", "after_noon", "resolution"),
    [
        ("2025-06-17T12:00:05Z", 5, 1),
        ("2025-06-17 17:30:05.25+05:30", 5.25, 0.01),
        ("2025/06/17 12:00:05,250", 5.25, 1e-3),
        ("[17/Jun/2025:05:00:05 -0700]", 5, 1),
        ("Tue Jun 17 14:00:05 CEST 2025", 5, 1),
        ("Tue, 17 Jun 2025 12:00:05 GMT", 5, 1),
        ("June 17, 2025 12:01 AM", 60 - 12 * 3600, 60),
        ("17. Juni 2025 12:00:05", 5, 1),
        ("17-06-25 1:00:05 pm", 3605, 1),
        ("2025年6月17日 12:00:05", 5, 1),
        ("1750161605", 5, 1),
        ("1750161605,25", 5.25, 0.01),
        ("1750161605250", 5.25, 1e-3),
        ("1750161605250000", 5.25, 1e-6),
    ],
)
def test_spellings(stamp, after_noon, resolution):
    stamp_format = TimestampFormat.of([stamp], ReadOptions())
    assert (stamp_format.read(pa.array([stamp])).seconds[0] - NOON, stamp_format.resolution) == (after_noon, resolution)


def test_what_is_no_moment_is_unknown():
    cells = ["2025-02-30 12:00:00", "2025-06-17 24:10:00", "2025-06-17 13:00:00 PM", "soon", "12", "1e400", None]
    assert np.isnan(TimestampFormat().read(pa.array(cells)).seconds).all()


def test_nanoseconds_survive_subtraction():
    early, late = (TimestampFormat().read(pa.array([f"17501616050000000{ns}"])) for ns in ("03", "43"))
    assert late.since(early).tolist() == [4e-8]


def test_whole_seconds_padded_with_zeros_are_still_coarse():
    assert TimestampFormat.of([f"2025-06-17T12:00:0{n // 10}.000Z" for n in range(50)], ReadOptions()).resolution == 1
