"""Warnings for the models that these approximations are known to suit least."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from opana.base.warnings import ResultWarning
from opana.base.wording import number
from opana.predictors.core.network import Network, Pool
from opana.predictors.solvers.product_form.conditions import breaches, can_fill

_FEW = 10  # Users.
_WILD = 10  # An scv.
_CHECK = "Check with `opana simulate`."
UNSETTLED = ResultWarning(
    "unsettled-approximation",
    "The approximation for this load swung between answers, and this is the steadiest of them.",
    "It may be far off.",
    _CHECK,
)


def approximation_cautions(network: Network, pools: Sequence[Pool], method: str) -> Iterator[ResultWarning]:
    """`pools` are the limits that were solved."""
    for pool in network.pools:
        if pool not in pools and can_fill(network, pool):
            yield ResultWarning(
                "limit-left-out",
                f"The limit {pool.name} shares some of its stations with a tighter one, and was left out.",
                "Response time may be longer than this, and capacity lower.",
                _CHECK,
            )
    if method == "auto" and (reason := _why_rough(network)):
        yield ResultWarning(
            "rough-approximation", reason, "Times may be off by a quarter, and their percentiles by more.", _CHECK
        )
    if method == "fesc" and breaches(unlimited := replace(network, pools=())):
        yield breaches_ignored(
            unlimited, "--method fesc ignores that", "Use --method auto, or check with `opana simulate`."
        )


def _why_rough(network: Network) -> str | None:
    populations = network.users[network.users > 0]
    few = len(populations) + network.rate.any() > 1 and 0 < populations.min(initial=_FEW + 1) <= _FEW
    for k in (k for k, kind in enumerate(network.kind) if kind == "fcfs" and network.demand[k].any()):
        name, visitors = network.stations[k], network.demand[k] > 0
        if few and network.service[k, visitors].max() > 2 * network.service[k, visitors].min():
            return f"A class of few users shares the line at {name} with much longer or shorter jobs."
        lone = len(network.stations) == 1 and network.servers[k] == 1 and not len(populations)
        if (scv := network.scv[k, visitors].max()) > _WILD and not lone:
            return f"Service at {name} is highly variable, with an scv of {number(scv)}."
    return None


def breaches_ignored(network: Network, how: str, remedy: str = _CHECK) -> ResultWarning:
    broken = breaches(network)
    seen = f"The model has no product form: {'; '.join(broken[:3])}{'; and more' if broken[3:] else ''}."
    return ResultWarning("not-product-form", seen, f"{how}, so the answer is approximate.", remedy)
