"""The table of outputs. A new output is a module with a function that returns text, and a row here."""

from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple


class Renderer(NamedTuple):
    """The function that writes one output. It is imported on first use, so a command loads only what it shows."""

    module: str
    function: str
    takes_report_data: bool = False  # In place of the result: with its curve and validation, which take time.

    def load(self) -> Callable[..., str]:
        function: Callable[..., str] = getattr(import_module(self.module), self.function)
        return function


OUTPUTS = {
    "terminal": Renderer("opana.reports.terminal", "render_text"),
    "json": Renderer("opana.reports.json", "render_json"),
    "html": Renderer("opana.reports.html.page", "render_html", takes_report_data=True),
    "notebook": Renderer("opana.reports.notebook", "render_notebook"),
}
