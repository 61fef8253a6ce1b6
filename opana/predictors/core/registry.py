"""The table of solvers: the values of --method. It imports none of them, so that `opana --help` can read it."""

from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, TypeAlias

from opana.base.errors import OpanaError, suggest

if TYPE_CHECKING:
    from opana.predictors.core.network import Network, Solution

# It is given a network and the method's name, so that one function can serve several methods.
Solver: TypeAlias = "Callable[[Network, str], Solution]"

# Each method's module under opana.predictors.solvers, and its function. None for one that gives no Solution.
SOLVERS = {
    "auto": ("solve", "solve_auto"),
    "mva": ("solve", "solve_as_product_form"),
    "convolution": ("solve", "solve_as_product_form"),
    "schweitzer": ("solve", "solve_as_product_form"),
    "linearizer": ("solve", "solve_as_product_form"),
    "pollaczek": ("approximate.pollaczek", "solve_pollaczek"),
    "fesc": ("solve", "solve_fesc"),
    "bounds": None,
    "perros-altiok": None,
}


def parse_method(method: object) -> str:
    name = str(method).strip().lower()
    if name not in SOLVERS and name not in _plugin_solvers():
        raise OpanaError(f"there is no method '{name[:60]}'", suggest(name[:60], [*SOLVERS, *_plugin_solvers()]))
    return name


@cache
def solver_named(method: str) -> Solver:
    if method == "perros-altiok":
        raise OpanaError("--method perros-altiok is for pipelines, and this model has none", "Use --method auto.")
    if method == "bounds":
        raise OpanaError("--method bounds gives a range, and this needs one answer", "Use --method auto.")
    if (row := SOLVERS.get(method)) is None:
        return _plugin_solvers()[method]
    solver: Solver = getattr(import_module(f"opana.predictors.solvers.{row[0]}"), row[1])
    return solver


@cache
def _plugin_solvers() -> dict[str, Solver]:
    from opana.base.plugins import load_plugins

    return load_plugins("opana.solvers", SOLVERS, _plugin_solver)


def _plugin_solver(name: str, loaded: object) -> Solver:
    if not callable(loaded):
        raise TypeError("it is not a function")
    return loaded
