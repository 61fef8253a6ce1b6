"""What every result can do: become JSON, tables, a plot or a page."""

from typing import TYPE_CHECKING, Any, Self, cast

from opana.base.files import PathLike, write_text
from opana.base.json_values import to_json_value

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from opana.counters.counters import Counters
    from opana.reports.views.describe import Result

JSON_FORMAT = 1


class PublicResult:
    """Mixed into each kind of outcome, whose fields stay as attributes."""

    _measurements: "Counters | None"

    @classmethod
    def of(cls, outcome: "Result", measurements: "Counters | None" = None) -> Self:
        """`measurements` are those that the outcome rests on, for its charts."""
        result = object.__new__(cls)
        vars(result).update(vars(outcome), _measurements=measurements)
        return result

    @property
    def outcome(self) -> "Result":
        return cast("Result", self)

    def to_dict(self) -> dict[str, Any]:
        """The same as the command's JSON."""
        return {"format": JSON_FORMAT, **to_json_value(self)}

    @property
    def frames(self) -> "dict[str, pd.DataFrame]":
        """Its tables as pandas frames, by name."""
        from opana.reports.frames import frames

        return frames(self.outcome)

    def plot(self) -> "Figure":
        from opana.api.report_data import report_data_for
        from opana.reports.notebook import plot

        return plot(report_data_for(self.outcome, self._measurements))

    def save_html(self, path: PathLike, *, command: str = "") -> None:
        """The report, as one offline page."""
        from opana.api.report_data import report_data_for
        from opana.reports.html.page import render_html

        write_text(path, render_html(report_data_for(self.outcome, self._measurements), command))

    def __repr__(self) -> str:
        from opana.reports.terminal import render_text, render_warnings

        return "\n\n".join(filter(None, [render_text(self.outcome), render_warnings(self.outcome.warnings)]))

    def _repr_html_(self) -> str:
        from opana.reports.notebook import notebook_html

        return notebook_html(self.outcome)
