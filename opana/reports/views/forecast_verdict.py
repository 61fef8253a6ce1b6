"""A forecast in sentences."""

import math
import re
from collections.abc import Callable

from opana.base.wording import counted, duration, listed, number, percent
from opana.predictors.core.results import Calibration, Forecast, Point, featured
from opana.reports.views.phrases import (
    gives_out,
    multiple,
    name,
    rate,
    room,
    sentences,
    short_rate,
    span,
    tail,
    users,
    within,
)
from opana.reports.views.points import interval, settings_of, where


def capacity(forecast: Forecast) -> str:
    """What gives out first, at what load, and how far off that is."""
    most, first = forecast.max_throughput, forecast.bottleneck
    if most is None:
        if first is not None:
            return f"{name(first)} gives out first."
        if forecast.observed:
            return (
                "Nothing measured limits the load, so this forecast cannot tell what gives out first. "
                "Its times assume that nothing ever queues."
            )
        return "No station of this model limits the load."
    if forecast.model.pipeline is not None:
        slowest = f" The stage that holds it back most is {name(first)}." if first else ""
        return f"The pipeline takes in at most {rate(most, 'jobs', forecast.max_throughput_interval)}.{slowest}"
    own = most / forecast.headroom if forecast.headroom else 0
    # A changed model, or a closed one, need not have the throughput that was measured.
    measured = forecast.observed and math.isclose(own, forecast.observed.throughput, rel_tol=0.005)
    now = f"the {rate(own, '')} measured" if measured else f"the model's own {rate(own, '')}"
    # A sweep of settings has a capacity for each, and this is the first's.
    swept = forecast.points[0].settings != forecast.points[-1].settings
    return sentences(
        gives_out(first, most, forecast.max_throughput_interval, about=forecast.observed is not None),
        room(forecast.headroom, now),
        _next_limit(forecast),
        f"These figures are for {settings_of(forecast.points[0])}." * swept,
    )


def expectation(forecast: Forecast) -> str:
    """What happens at the load asked for: at both ends of a sweep, and where it overloads."""
    stable = [point for point in forecast.points if point.stable]
    overloaded = [point for point in forecast.points if not point.stable]
    ends = [stable[0], featured(forecast)] if stable and stable[0] is not featured(forecast) else stable[:1]
    mildest = min(overloaded, key=lambda point: point.overload.load if point.overload else 0, default=None)
    knee = f"Queues build up past the knee, at about {users(forecast.knee)}." if forecast.knee else ""
    pauses_differ = len({point.think for point in forecast.points}) > 1
    told = [_at_point(point, pauses_differ) for point in [*ends, *filter(None, [mildest])]]
    return sentences(*told, "" if pauses_differ else knee)


def _at_point(point: Point, with_think: bool) -> str:
    place = where(point) + f" and a think time of {duration(point.think)}" * with_think
    place = place[0].upper() + place[1:]
    if not point.stable:
        excess = point.overload and (
            f": {name(point.overload.station)} is offered {percent(point.overload.load)} of what it can do"
        )
        return f"{place}, the system is overloaded{excess or ''}, so queues grow without end."
    expected = [rate(point.throughput)] if point.throughput is not None and point.users else []
    if point.response_time is not None:
        spread = within(interval(point, "response_time"), duration)
        expected.append(f"a mean response time of {duration(point.response_time)}{spread}{tail(point.percentiles)}")
    elif bounds := point.balanced_bounds or point.asymptotic_bounds:
        flow, time = span(bounds.throughput), span(bounds.response_time, duration) or duration(bounds.response_time[0])
        expected = [*[f"{flow} requests a second"] * bool(flow), f"a mean response time of {time}"]
    if not expected:
        return f"{place}, the system keeps up. This method gives no response time."
    busiest = point.stations.get(point.bottleneck or "")
    busy = (
        f", with {name(point.bottleneck)} {percent(busiest.utilization)} busy"
        if busiest and busiest.utilization
        else ""
    )
    return f"{place}, expect {(', ' if tail(point.percentiles) else ' and ').join(expected)}{busy}."


def findings(forecast: Forecast) -> str:
    """The answers to the side questions: a calibration, a state, a buffer."""
    found = []
    if fitted := forecast.calibration:
        found.append(_calibration(fitted))
    if (chance := featured(forecast).state_probability) is not None:
        found.append(f"The state asked for has a probability of {number(chance, 4)}.")
    if (constant := featured(forecast).log_normalising_constant) is not None:
        found.append(f"The normalising constant G has ln G = {number(constant, 6)}.")
    if (pipeline := forecast.pipeline) and pipeline.best_buffer:
        gain = rate(pipeline.buffer_gains[pipeline.best_buffer], "jobs")
        found.append(f"One more buffer slot helps most at {name(pipeline.best_buffer)}, where it adds {gain}.")
    if pipeline and (failed := [test.replace("_", " ") for test, passed in pipeline.tests.items() if not passed]):
        found.append(f"The decomposition fails its {listed(failed)}.")
    return sentences(*found)


def reach(forecast: Forecast) -> str:
    if forecast.extrapolation is None:
        return ""
    if forecast.extrapolation <= 1.02:
        return f"This is within the {'throughputs' if forecast.points[0].users else 'loads'} that were measured."
    return f"This extrapolates to {multiple(forecast.extrapolation)} the heaviest load measured."


def heaviest_measured(forecast: Forecast) -> str:
    if (observed := forecast.observed) is None:
        return ""
    return f"Anything past {rate(observed.peak_throughput or observed.throughput)}, the most measured, is extrapolated."


def method(forecast: Forecast) -> str:
    if run := forecast.simulation:
        precision = f", and the mean response time is good to {percent(run.precision)}" if run.precision else ""
        effort = f"{counted(run.jobs, 'job')} in {counted(run.replications, 'run')}, seed {run.seed}"
        return sentences(f"It is simulated ({effort}){precision}.", "Its time limit cut it short." * run.timed_out)
    solved = [point for point in forecast.points if point.stable] or forecast.points
    if solved[0].method == "bounds":
        return "These are bounds only: the model was not solved."
    exact = list(dict.fromkeys(point.method for point in solved if point.exact))
    approximate = list(dict.fromkeys(point.method for point in solved if not point.exact))
    ways = [f"{how} ({', '.join(used)})" for how, used in [("exactly", exact), ("approximately", approximate)] if used]
    rough = not approximate and any(point.percentiles and not point.percentiles_exact for point in solved)
    others = " at the others" if len(ways) > 1 else "; its percentiles are approximate" * rough
    return f"The model is solved {' at some points and '.join(ways)}{others}."


def _calibration(fitted: Calibration) -> str:
    writers: dict[str, Callable[[float], str]] = {"R": duration, "U": percent, "X": short_rate}
    target = writers.get(fitted.measure[-1], number)(fitted.target)
    is_time = re.search(r"\.(think|demand|service|rps)(\.|$)", fitted.unknown)
    value = duration(fitted.value) if is_time else number(fitted.value, 4)
    return f"To match {name(fitted.measure)} = {target}, {name(fitted.unknown)} must be {value}."


def _next_limit(forecast: Forecast) -> str:
    if forecast.next_bottleneck is None or forecast.next_max_throughput is None:
        return ""
    if forecast.next_max_throughput <= 1.001 * (forecast.max_throughput or 0):
        return f"At the same load, {name(forecast.next_bottleneck)} gives out too."
    return f"Next would be {name(forecast.next_bottleneck)}, at {rate(forecast.next_max_throughput, '')}."
