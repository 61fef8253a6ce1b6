"""Solving a network by the method asked for, or by the best one that fits it."""

from dataclasses import replace

from opana.base.errors import OpanaError, suggest
from opana.base.warnings import ResultWarning
from opana.predictors.core.network import Network, Solution
from opana.predictors.solvers.product_form.conditions import not_product_form_warning, product_form_violations
from opana.predictors.solvers.product_form.flow_equivalent import solve_by_flow_equivalent
from opana.predictors.solvers.product_form.solve import solve_product_form
from opana.predictors.solvers.rps import solve_with_rps

PRODUCT_FORM_METHODS = ("mva", "convolution", "schweitzer", "linearizer")
METHODS = ("auto", *PRODUCT_FORM_METHODS, "pollaczek", "fesc", "bounds", "perros-altiok")


def parse_method(method: object) -> str:
    if (name := str(method).strip().lower()) not in METHODS:
        raise OpanaError(f"there is no method '{name[:60]}'", suggest(name[:60], METHODS))
    return name


def solve(network: Network, method: str = "auto") -> Solution:
    method = parse_method(method)
    if method == "perros-altiok":
        raise OpanaError("--method perros-altiok is for pipelines, and this model has none", "Use --method auto.")
    if method == "bounds":
        raise OpanaError("--method bounds gives a range, and this needs one answer", "Use --method auto.")
    if any(network.rps):
        return solve_with_rps(network, lambda plain: solve(plain, method))
    violations = product_form_violations(network)
    if method == "pollaczek" or (method == "auto" and violations) or (method == "fesc" and network.pools):
        from opana.predictors.solvers.approximate.solve import solve_approximately

        return solve_approximately(network, method)
    solution = _by_flow_equivalent(network) if method == "fesc" else solve_product_form(network, method)
    if not violations:
        return solution
    warning = not_product_form_warning(violations, f"--method {method} ignores that, so its answer is approximate.")
    return replace(solution, exact=False, warnings=(*solution.warnings, warning))


def _by_flow_equivalent(network: Network) -> Solution:
    if len(network.users) == 1 and network.users[0]:
        return solve_by_flow_equivalent(network)
    solution = solve_product_form(network)
    if not (network.users.any() or network.rate.any()):
        return solution
    warning = ResultWarning(
        "no-flow-equivalent",
        f"This load was solved by {solution.method}, not through a flow-equivalent centre.",
        "Without a limit, a centre stands in exactly only for one population of users.",
    )
    return replace(solution, warnings=(warning,))
