"""What a release offered to programs. A later one may add to it, but must keep all of it."""

import inspect
import json
import re
import typing
from pathlib import Path

import pytest

import opana
from opana.cli.main import main

MODEL, SHOP = "samples/airline.toml", "samples/shop"
RESULTS = {
    "analyze": lambda: opana.analyze(SHOP),
    "fit": lambda: opana.fit(SHOP),
    "forecast": lambda: opana.forecast(MODEL),
    "plan": lambda: opana.plan(MODEL, slo="utilization=70%"),
    "validate": lambda: opana.validate(SHOP),
}


def released(part):
    listed = json.loads((Path(__file__).parent / "interface-1.json").read_text())[part]
    return pytest.mark.parametrize(("name", "kept"), listed.items(), ids=listed)


def arguments(function):
    names = set()
    for name, parameter in inspect.signature(function).parameters.items():
        is_group = parameter.kind is parameter.VAR_KEYWORD
        names |= set(typing.get_args(parameter.annotation)[0].__annotations__) if is_group else {name}
    return names


@released("arguments")
def test_public_names_keep_their_arguments(name, kept):
    assert name in opana.__all__
    assert set(kept.split()) <= arguments(getattr(opana, name))


@released("flags")
def test_commands_keep_their_flags(name, kept, capsys):
    main([name, "--help"])
    assert set(kept.split()) <= set(re.findall(r"(?:^  |, )(--?[a-z-]+)", capsys.readouterr().out, re.MULTILINE))


@released("json")
def test_results_keep_their_keys(name, kept):
    assert set(kept.split()) <= RESULTS[name]().to_dict().keys()
