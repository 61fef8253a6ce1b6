"""`opana simulate`, and the recordings that it writes."""

import json

import pytest
from pytest import approx

import opana
from opana.cli.main import main
from tests.support.simulated import network, one_queue, pipeline

DEMANDS = {"browse": 0.01, "buy": 0.04}


@pytest.fixture
def shop(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stations = {"cpu": {"demand": DEMANDS, "servers": 2, "background": 0.1}}
    network({"browse": {"rate": 30}, "buy": {"rate": 10}}, stations).save("shop.toml")
    return "shop.toml"


def printed(capsys, *words):
    assert main([*words, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_its_json_is_forecasts_and_equals_the_functions(shop, capsys):
    load = ["--users", "5,10", "--think", "1s", "--set", "stations.cpu.servers=1"]
    simulated, calculated = printed(capsys, "simulate", shop, *load), printed(capsys, "forecast", shop, *load)
    assert simulated.keys() == calculated.keys()
    assert simulated["max_throughput"] == calculated["max_throughput"]
    for point, exact in zip(simulated["points"], calculated["points"], strict=True):
        assert point.keys() == exact.keys()
        assert (point["method"], point["exact"], point["users"]) == ("simulation", False, exact["users"])
        assert point["response_time"] == approx(exact["response_time"], rel=0.03)
    assert simulated == opana.simulate(shop, users=[5, 10], think=1, set={"stations.cpu.servers": 1}).to_dict()


def test_a_missed_objective_exits_with_1(shop):
    assert [main(["simulate", shop, "--slo", slo]) for slo in ("p99.9=10s", "p95=1ms")] == [0, 1]


@pytest.mark.parametrize(
    ("files", "flags"), [(["r.csv", "c.parquet"], ["--log", "r.csv", "-o", "c.parquet"]), (["c.csv"], ["-o", "c.csv"])]
)
def test_a_recording_reads_back_and_fits_to_the_known_demands(shop, files, flags):
    assert main(["simulate", shop, "--scale", "0.5,1,1.5", "--duration", "5m", *flags]) == 0
    seen = opana.analyze(*files).to_dict()
    assert (seen["system"]["T"], seen["system"]["X"]) == approx((900, 40), rel=0.02)
    assert seen["resources"]["cpu"]["U"] == approx(0.1 + 0.7 / 2, rel=0.02)
    fitted = opana.fit(*files).model.stations["cpu"]
    assert (fitted.servers, fitted.demand) == (2, approx(DEMANDS, rel=0.1))


def test_the_log_and_the_stations_counters_tell_of_the_same_run(tmp_path):
    opana.simulate(one_queue(0.5), output=tmp_path / "c.parquet", duration="1h", window="7m", precision=0.1)
    rows = opana.read(tmp_path / "c.parquet").to_frame().groupby(["resource", "start"])[["A", "C", "W"]].sum()
    assert len(rows.loc["cpu"]) == 9
    # Requests still under way at the end are in no log.
    assert rows.loc["cpu"].to_numpy()[:-1] == approx(rows.loc["system"].to_numpy()[:-1], rel=1e-5)


def test_a_pipeline_is_recorded_too(tmp_path):
    opana.simulate(pipeline((0.01, 1, 3), (0.01, 1, 5)), output=tmp_path / "c.parquet", precision=0.1)
    seen = opana.analyze(tmp_path / "c.parquet").to_dict()
    assert (seen["system"]["X"], seen["resources"]["s0"]["U"]) == approx((600 / 7, 6 / 7), rel=0.02)


def test_a_class_name_cannot_become_a_formula(tmp_path):
    model = network({'=cmd("a,b")': {"rate": 1}}, {"cpu": {"service": 0.1}})
    opana.simulate(model, log=tmp_path / "r.csv", duration=30, precision=0.1)
    assert (tmp_path / "r.csv").read_text().splitlines()[1].endswith(''',"'=cmd(""a,b"")"''')


@pytest.mark.parametrize(
    ("flags", "says"),
    [
        ("--precision 0", "between 0 and 100%"),
        ("--precision 5", "a percentage such as 1%"),
        ("--time-limit 0", "cannot be 0"),
        ("--seed -1", "cannot be negative"),
        ("--seed 1.5", "whole number"),
        ("--cores 0", "cannot be 0"),
        ("--rate 1:5000:1", "the limit is 3,000"),
        ("--duration 1h", "none is being written"),
        ("--log same.csv -o ./same.csv", "the same file"),
        ("--log shop.toml", "one of the inputs"),
        ("--log missing/r.csv", "cannot write"),
        ("-o c.csv --duration 1d --window 1ms", "at most 100,000 windows"),
        ("--log r.csv --duration 1y", "at most 10,000,000 requests"),
        ("--log r.csv --rate 0", "nothing to record"),
    ],
)
def test_bad_flags_are_named_and_write_nothing(shop, tmp_path, capsys, flags, says):
    assert main(["simulate", shop, *flags.split()]) == 2
    assert says in capsys.readouterr().err
    assert [file.name for file in tmp_path.iterdir()] == [shop]
