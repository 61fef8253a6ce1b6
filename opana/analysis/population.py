"""The interactive response-time law: users = X × (R + think)."""

import math
from dataclasses import dataclass

from opana.analysis.windowed import ResourceWindows
from opana.base.arrays import known
from opana.base.errors import OpanaError
from opana.base.warnings import ResultWarning
from opana.base.wording import duration, number

_AGREEMENT = 0.05


@dataclass(frozen=True)
class MeasuredPopulation:
    users: float | None = None
    think: float | None = None
    response_time: float | None = None
    warnings: tuple[ResultWarning, ...] = ()


def measured_users(system: ResourceWindows | None) -> float | None:
    """A load test's mean number of users, from a panel of one window."""
    return known(system.rate("user_time")[0]) if system else None


def complete_population(
    throughput: float | None, response: float | None, users: float | None, think: float | None
) -> MeasuredPopulation:
    """Any two of users, think time and response time give the third."""
    if not throughput:
        return MeasuredPopulation(users, think, response)
    if users is None:
        implied = None if think is None or response is None else throughput * (response + think)
        return MeasuredPopulation(implied, think, response)
    cycle = users / throughput
    if think is None:
        if response is not None and response > cycle * (1 + _AGREEMENT):
            return MeasuredPopulation(users, None, response, (_too_few(users, throughput * response),))
        return MeasuredPopulation(users, None if response is None else max(cycle - response, 0.0), response)
    if cycle < think * (1 - 1e-9):
        cause = (
            f"these values are impossible: {number(users)} users who think for {duration(think)} can make at most "
            f"{number(users / think)} requests a second, and the throughput is {number(throughput)}"
        )
        raise OpanaError(cause, "Check --users, --think and the measurements: one of them is wrong.")
    if response is None or math.isclose(response + think, cycle, rel_tol=_AGREEMENT):
        return MeasuredPopulation(users, think, max(cycle - think, 0.0) if response is None else response)
    warning = ResultWarning(
        "contradiction",
        f"The values contradict the response-time law: X × (R + think) is {number(throughput * (response + think))} "
        f"users, not {number(users)}.",
        remedy="Leave out --think or --users, and the law gives it.",
        size=(response + think) / cycle - 1,
    )
    return MeasuredPopulation(users, think, response, (warning,))


def _too_few(users: float, present: float) -> ResultWarning:
    return ResultWarning(
        "contradiction",
        f"{number(present)} requests were under way on average, from only {number(users)} users.",
        "That contradicts the response-time law, unless users send several at once, so there is no think time to give.",
        size=present / users - 1 if users else None,
    )
