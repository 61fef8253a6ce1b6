"""An analysis in sentences."""

from typing import TYPE_CHECKING

import numpy as np

from opana.base.wording import counted, duration, number, percent
from opana.reports.views.downsampling import slots_for
from opana.reports.views.phrases import gives_out, name, rate, room, sentences, tail, users

if TYPE_CHECKING:
    from opana.analysis.results import Analysis

_STRETCHES = 36  # The period is cut into these to find its peak.
_NOTABLE_PEAK = 1.25


def is_load_table(analysis: "Analysis") -> bool:
    """Its windows are levels of load, so their mean describes nothing that happened."""
    return analysis.counters.timing == "rates" and bool(analysis.users) and len(analysis.windows.start) > 1


def headline(analysis: "Analysis") -> str:
    if analysis.bottleneck is None and is_load_table(analysis):
        flows = analysis.windows.system["X"]
        levels = counted(len(flows), "level")
        return f"Throughput reached {rate(np.nanmax(flows))} at best, in {levels} of load. The tables give their mean."
    if analysis.bottleneck is None:
        return _why_no_bottleneck(analysis)
    first, state = name(analysis.bottleneck), _how_busy(analysis, analysis.bottleneck)
    flow = analysis.system.X
    headroom = room(analysis.headroom, "the mean load" if flow is None else f"the {rate(flow, '')} measured")
    if analysis.max_throughput is None:
        lacking = "For a capacity in requests a second, add a request log of the same period."
        return sentences(f"The bottleneck is {first}: it gives out first.", state, headroom, lacking)
    # Without this, a forecast's different capacity would look like a contradiction.
    shared = analysis.resources[analysis.bottleneck].kind in ("cpu", "disk") and bool(analysis.windows.start)
    basis = "This charges all its busy time to requests; `opana forecast` sets other work apart." * shared
    return sentences(gives_out(analysis.bottleneck, analysis.max_throughput), state, headroom, basis)


def _how_busy(analysis: "Analysis", resource: str) -> str:
    """Headroom is over the mean load, so a peak well above the mean must be told too."""
    if (mean := analysis.resources[resource].U) is None:
        return ""
    busy = f"It was {percent(mean)} busy"
    if (slots := slots_for(analysis.windows, _STRETCHES)) is None or not slots.dated:
        return f"{busy}."
    peak = float(np.nanmax(slots.of(analysis.windows.resources.get(resource, {}), "U"), initial=0))
    if peak < _NOTABLE_PEAK * mean:
        return f"{busy}."
    return f"{busy} on average, and {percent(peak)} in its busiest {duration(slots.span)}."


def _why_no_bottleneck(analysis: "Analysis") -> str:
    busy = {resource: use.U for resource, use in analysis.resources.items() if use.U is not None}
    if busy:
        busiest = max(busy, key=busy.__getitem__)
        state = f"the busiest, {name(busiest)}, is {percent(busy[busiest])} busy" if busy[busiest] else "all were idle"
        return f"No measured resource is known to limit the load: {state}."
    if heaviest := heaviest_unsized(analysis):
        return (
            f"These inputs cannot tell what gives out first, since they do not say how many jobs each resource serves "
            f"at once. The heaviest is {name(heaviest)}, with {duration(analysis.resources[heaviest].D)} of each "
            "request. Give sizes with --servers RESOURCE=N, or add busy time from sar or `opana measure`."
        )
    return (
        "These inputs cannot tell what gives out first: they hold no busy time. "
        "Add a sar file of the same period, or record both with `opana measure --log FILE`."
    )


def heaviest_unsized(analysis: "Analysis") -> str | None:
    """Of the resources whose size is unknown."""
    demands = {resource: use.D for resource, use in analysis.resources.items() if use.D and use.U is None}
    return max(demands, key=demands.__getitem__, default=None)


def workload(analysis: "Analysis") -> str:
    system = analysis.system
    taking = "" if system.R is None else f"a mean response time of {duration(system.R)}{tail(system.percentiles)}"
    if system.X is None:
        return f"Requests had {taking}." if taking else ""
    total = "" if system.C is None or system.T is None else f" ({number(system.C)} in {duration(system.T)})"
    failed = f"{counted(round(system.errors), 'request')} failed." if system.errors else ""
    return sentences(f"The system completed {rate(system.X)}{total}{taking and f', with {taking}'}.", failed)


def population(analysis: "Analysis") -> str:
    if analysis.users is None and analysis.think is None:
        return ""
    load = f"The load was {users(analysis.users)}" if analysis.users is not None else ""
    if load and analysis.think is not None:
        load += f" who think for {duration(analysis.think)}"
    knee = f"Queues build up past the knee, at about {users(analysis.knee)}." if analysis.knee is not None else ""
    return sentences(load and f"{load}.", knee)
