"""Loading what other packages add to opana through entry points."""

import logging
from collections.abc import Callable, Container
from importlib.metadata import entry_points
from typing import TypeVar

from opana.base.wording import printable

Plugin = TypeVar("Plugin")


def load_plugins(group: str, taken: Container[str], accept: Callable[[str, object], Plugin]) -> dict[str, Plugin]:
    """The group's plug-ins by name. `accept` gets each name and object, and raises if the object will not do."""
    plugins: dict[str, Plugin] = {}
    for entry in sorted(entry_points(group=group), key=lambda entry: (entry.name, entry.value)):
        name = entry.name.lower()
        try:
            if name in taken or name in plugins:
                raise ValueError("its name is taken")
            plugins[name] = accept(name, entry.load())
        except (Exception, SystemExit) as error:  # noqa: BLE001
            package = entry.dist.name if entry.dist else entry.module
            report_skipped(f"the plug-in '{entry.name}' of the package {package}", error)
    return plugins


def report_skipped(what: str, error: BaseException) -> None:
    """A fault of the installation is logged, since a result's warnings are saved with its counters and models."""
    logging.getLogger("opana").warning("%s", printable(f"Skipped {what}: {type(error).__name__}: {error}"))
