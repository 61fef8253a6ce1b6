"""The manual against the product: its commands run, its links lead somewhere, and its lists are whole."""

import ast
import re
import shlex
import shutil
from pathlib import Path

import pytest

from opana.cli.main import COMMANDS, main
from opana.collectors.registry import all_formats

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def commands(page):
    lines = (line for block in blocks(page, "sh") for line in block.replace("\\\n", " ").splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("opana ")]


def doc(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("page", [p for p in PAGES if commands(p) or blocks(p, "python")], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "samples", tmp_path / "samples")
    monkeypatch.chdir(tmp_path)
    for arguments in commands(page):
        assert main(arguments) == 0, f"opana {shlex.join(arguments)}: {capsys.readouterr().err}"
    names = {}
    for code in blocks(page, "python"):
        exec(code, names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], anchor


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_every_warning_is_listed_and_every_listed_one_exists():
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "opana").rglob("*.py")]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    calls = [node for node in nodes if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "ResultWarning"]
    raised = {call.args[0].value for call in calls if call.args and isinstance(call.args[0], ast.Constant)}
    listed = set(re.findall(r"^\| `([a-z0-9-]+)` \|", doc("warnings.md"), re.MULTILINE))
    assert raised - listed == set()
    assert listed - {node.value for node in nodes if isinstance(node, ast.Constant)} == set()


def test_every_format_has_a_row():
    assert set(all_formats()) - set(re.findall(r"`([\w-]+)`", doc("formats.md"))) == set()


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_is_in_the_reference(command, capsys):
    main([command, "--help"])
    flags = set(re.findall(r"^  (?:-\w, )?(--[a-z-]+)", capsys.readouterr().out, re.MULTILINE))
    assert flags
    assert flags - set(re.findall(r"--[a-z-]+", doc("commands.md"))) == set()
