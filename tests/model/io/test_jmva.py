"""JMVA files, in and out."""

import pytest

import opana
from tests.support.separable_models import means, random_model


def station(tag, times, *, visits=(1, 0), attributes="", name="pool"):
    inner = "servicetimes" if tag == "ldstation" else "servicetime"
    listed = "".join(f'<{inner} customerclass="{c}">{t}</{inner}>' for c, t in zip("ab", times, strict=True))
    trips = "".join(f'<visit customerclass="{c}">{v}</visit>' for c, v in zip("ab", visits, strict=True))
    return f'<{tag} name="{name}" {attributes}><servicetimes>{listed}</servicetimes><visits>{trips}</visits></{tag}>'


def document(pool, after=""):
    classes = '<closedclass name="a" population="12.0" priority="1"/><openclass name="b" rate="1.0E-1"/>'
    stations = station("delaystation", (20, 3), visits=(2, 1), name="floor") + pool
    parameters = f"<classes number='2'>{classes}</classes><stations number='2'>{stations}</stations>"
    return f'<?xml version="1.0" encoding="UTF-8"?><model><parameters>{parameters}</parameters>{after}</model>'


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (path := tmp_path / "model.xml").write_text(text)
        return path

    return save


@pytest.mark.parametrize(
    "crew",
    [
        station("listation", (6, 1), attributes='servers="2"'),
        station("ldstation", ("6.0;3.0;3.0;", "0;0;0")),
        station("ldstation", (6, 6), attributes='servers="2"'),
    ],
    ids=["servers", "a list of times", "one time for each server"],
)
def test_three_ways_to_write_the_machine_repairman(saved, crew):
    point = opana.forecast(saved(document(crew))).points[0]
    assert point.stations["pool"].queue_length == pytest.approx(2.2856838311704455)
    assert point.classes["b"].response_time == pytest.approx(3)


def test_a_what_if_that_is_not_run_is_said(saved):
    text = document(station("listation", (1, 1)), '<whatIf type="Arrival Rates" values="1;2"/>')
    assert [warning.code for warning in opana.Model.load(saved(text)).warnings] == ["jmva-what-if"]


@pytest.mark.parametrize(
    ("text", "says"),
    [
        (document(station("ldstation", ("1;2", "1;3"), visits=(1, 1))), "differently for each class"),
        (document(station("ldstation", ("1;0", "1;1"))), "service time of 0"),
        (document(station("listation", ("NaN", 1))), "service time of 'a' at 'pool' cannot be 'NaN'"),
        (document(station("listation", (1, 1), name="floor")), "two stations are named 'floor'"),
        (document(station("holstation", (1, 1))), "by priority"),
        (document("<listation name='pool'/>"), "no service time for the class 'a'"),
        (document("")[:-9], "not well-formed"),
        ('<!DOCTYPE model [<!ENTITY e "x">]><model>&e;</model>', "defines entities"),
        ("<archive/>", "not a JMVA model"),
    ],
)
def test_refusals(saved, text, says):
    with pytest.raises(opana.OpanaError, match=says):
        opana.Model.load(saved(text))


def models():
    yield from (random_model(seed, open_classes=seed % 2, stations=5) for seed in range(8))
    yield from (opana.Model.load(f"samples/{name}.toml").to_dict() for name in ("central-server", "machine-repairman"))
    yield {**random_model(3, closed=0, open_classes=3), "population": {"users": 9, "think": 2}}
    yield {"classes": {"<&>": {"users": 5, "think": 1}}, "stations": {"think": {"demand": 0.2, "background": 0.3}}}


@pytest.mark.parametrize("tables", list(models()))
def test_a_saved_model_gives_the_same_answer(tmp_path, tables):
    opana.Model.from_dict(tables).save(tmp_path / "m.jmva")
    before, after = means(tables), means(opana.Model.load(tmp_path / "m.jmva").to_dict())
    assert (after.throughput, after.response_time) == pytest.approx((before.throughput, before.response_time))
    assert list(after.stations) == list(before.stations)


@pytest.mark.parametrize("sample", ["rps", "memory-limit", "pipeline"])
def test_what_jmva_cannot_state_is_not_saved(tmp_path, sample):
    with pytest.raises(opana.OpanaError, match="only product-form"):
        opana.Model.load(f"samples/{sample}.toml").save(tmp_path / "m.jmva")
    assert not list(tmp_path.iterdir())
