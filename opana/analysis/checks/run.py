"""Every check, on one set of counters."""

from collections.abc import Iterable

from opana.analysis.checks import arrivals, homogeneity, response_times, steal_and_throttling
from opana.analysis.checks.steady import steady_windows
from opana.analysis.windowed import WindowedCounters
from opana.base.warnings import ResultWarning
from opana.counters.counters import Counters, Timing


def check_assumptions(counters: Counters) -> tuple[ResultWarning, ...]:
    return tuple(
        warning for found in run_checks(WindowedCounters.of(counters), counters.timing).values() for warning in found
    )


def run_checks(whole: WindowedCounters, timing: Timing) -> dict[str, list[ResultWarning]]:
    """The warnings of each check that could be made, by their code. The panel has one window."""
    findings: dict[str, Iterable[ResultWarning] | None] = {
        "flow-imbalance": arrivals.flow_balance(whole),
        "heavy-tail": response_times.heavy_tails(whole),
        "fast-errors": response_times.fast_errors(whole),
        "steal": steal_and_throttling.steal(whole),
        "throttling": steal_and_throttling.throttling(whole),
    }
    if timing != "rates":
        findings["bursty-arrivals"] = arrivals.bursty_arrivals(whole)
    if timing != "rates" and (steady := steady_windows(whole)):
        findings |= {
            "demand-changes-with-load": homogeneity.demand_with_load(steady),
            "demand-changes-in-time": homogeneity.demand_in_time(steady, is_dated=timing == "dated"),
            "routing-changes-with-load": homogeneity.routing_with_load(steady),
            "unmeasured-bottleneck": response_times.growth_with_load(steady),
        }
    return {code: list(found) for code, found in findings.items() if found is not None}
