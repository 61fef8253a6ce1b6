"""Solving a network by the method asked for, or by the best one that fits it."""

from dataclasses import replace

from opana.base.warnings import ResultWarning
from opana.predictors.core.network import Network, Solution
from opana.predictors.core.registry import parse_method, solver_named
from opana.predictors.solvers.product_form.conditions import not_product_form_warning, product_form_violations
from opana.predictors.solvers.product_form.flow_equivalent import solve_by_flow_equivalent
from opana.predictors.solvers.product_form.solve import solve_product_form
from opana.predictors.solvers.rps import solve_with_rps


def solve(network: Network, method: str = "auto") -> Solution:
    """A solver never meets an rps disk: the iteration gives it plain stations."""
    solver = solver_named(method := parse_method(method))
    if any(network.rps):
        return solve_with_rps(network, lambda plain: solve(plain, method))
    return solver(network, method)


def solve_auto(network: Network, method: str) -> Solution:
    """By a product-form method where the network has product form, and otherwise approximately."""
    if product_form_violations(network):
        return _approximately(network, method)
    return solve_product_form(network)


def solve_as_product_form(network: Network, method: str) -> Solution:
    return _warn_if_not_product_form(network, solve_product_form(network, method), method)


def solve_fesc(network: Network, method: str) -> Solution:
    """Through flow-equivalent service centres."""
    if network.pools:
        return _approximately(network, method)
    return _warn_if_not_product_form(network, _by_flow_equivalent(network), method)


def _approximately(network: Network, method: str) -> Solution:
    from opana.predictors.solvers.approximate.solve import solve_approximately

    return solve_approximately(network, method)


def _warn_if_not_product_form(network: Network, solution: Solution, method: str) -> Solution:
    if not (violations := product_form_violations(network)):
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
