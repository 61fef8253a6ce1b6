"""Showing a result: the answer on standard output, and warnings on standard error."""

import json
import os
import shlex
import shutil
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, TextIO, TypedDict

import typer

from opana.base.files import check_output
from opana.base.urls import without_secrets
from opana.base.wording import printable
from opana.cli.options import ReadingFlags, ShowFlags
from opana.cli.progress import clear_progress

if TYPE_CHECKING:
    from opana.api.results import PublicResult

MISSED = 1  # The exit status when an objective or a validation was missed.
_LONGEST_INDENTED = 1_000_000  # Characters.


class TerminalOptions(TypedDict):
    width: int
    colour: bool
    encoding: str


def check_report(showing: ShowFlags, inputs: Sequence[str] = ()) -> None:
    """Fail before the work, not after it, if the report could not be written."""
    if showing.html is not None:
        check_output(showing.html, inputs)


def show(
    result: "PublicResult", showing: ShowFlags, inputs: Sequence[str] = (), reading: ReadingFlags | None = None
) -> None:
    """`inputs` and `reading` are the user's own, for the command that is suggested next."""
    from opana.reports.terminal import render_text, render_warnings

    # First, so that a reader that closes the pipe early costs no file.
    save_report(result, showing)
    clear_progress()
    if showing.json:
        print_json(result.to_dict())
    else:
        words = [*inputs, *(reading.words() if reading and inputs else [])]
        print(render_text(result.outcome, inputs=words, **terminal_options(sys.stdout)), flush=True)
    if result.outcome.warnings:
        print(f"\n{render_warnings(result.outcome.warnings, **terminal_options(sys.stderr))}", file=sys.stderr)
    say_saved("the report", showing.html)


def print_json(values: dict[str, object]) -> None:
    # Indenting is many times slower, and nobody reads a long result by eye.
    text = json.dumps(values, allow_nan=False)
    typer.echo(text if len(text) > _LONGEST_INDENTED else json.dumps(values, indent=2))


def save_report(result: "PublicResult", showing: ShowFlags) -> None:
    if showing.html is not None:
        result.save_html(showing.html, command=_command_line())


def say_saved(what: str, path: str | None) -> None:
    if path is not None:
        clear_progress()
        typer.echo(f"Saved {what} to {printable(path)}", err=True)


def terminal_options(stream: TextIO) -> TerminalOptions:
    on_terminal = stream.isatty()
    return {
        "width": shutil.get_terminal_size().columns if on_terminal else 80,
        "colour": on_terminal and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb",
        "encoding": stream.encoding or "utf-8",
    }


def _command_line() -> str:
    return shlex.join(["opana", *map(without_secrets, sys.argv[1:])])
