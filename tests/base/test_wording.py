from opana.base.wording import duration, listed, number, percent, printable


def test_wording():
    assert [number(1234.5), number(0.012345), duration(0.0105), percent(0.996)] == [
        "1,234",
        "0.0123",
        "10.5 ms",
        "99.6%",
    ]
    assert listed("abcde") == "a, b, c and 2 more"
    assert printable("a\x1b[2J\nb") == r"a\x1b[2J\nb"
