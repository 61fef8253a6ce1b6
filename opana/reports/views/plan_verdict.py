"""A plan in sentences."""

from typing import TYPE_CHECKING

from opana.base.wording import counted, listed, number, percent, printable
from opana.reports.views.objectives import shortfall, stated
from opana.reports.views.phrases import multiple, name, rate, sentences, users

if TYPE_CHECKING:
    from opana.planning.results import Plan

_MOST_NAMED = 6
_LEVEL = 0.003  # A month's growth.


def most_load(plan: "Plan") -> tuple[float | None, float | None]:
    """Expected, and at the cautious end."""
    return (plan.max_rate, plan.max_rate_cautious) if plan.unit == "rate" else (plan.max_users, plan.max_users_cautious)


def load_text(plan: "Plan", load: float) -> str:
    return rate(load) if plan.unit == "rate" else users(load)


def limit(plan: "Plan") -> str:
    goal = listed([stated(objective) for objective in plan.objectives], _MOST_NAMED)
    most, cautious = most_load(plan)
    if plan.unbounded or most is None:
        return f"No station of this model limits the load that keeps {goal}."
    if not most:
        return f"No load, however light, keeps {goal} on the present servers."
    careful = "" if cautious is None else f" ({number(cautious)} at the cautious end of the 90% interval)"
    return f"The system keeps {goal} up to {load_text(plan, most)}{careful}."


def standing(plan: "Plan") -> str:
    load = load_text(plan, plan.load)
    limits = [f"The bottleneck is {name(plan.bottleneck)}"] if plan.bottleneck and most_load(plan)[0] else []
    if plan.limiting_objective and len(plan.objectives) > 1:
        limits.append(f"The first objective missed is {name(plan.limiting_objective.name)}")
    cause = sentences(*(f"{limit}." for limit in limits))
    if not plan.met:
        return sentences(f"At {load}, {shortfall(plan.checks)}.", cause)
    return sentences(f"That is {multiple(plan.headroom)} the load of {load}." if plan.headroom else "", cause)


def breach(plan: "Plan") -> str:
    if (growth := plan.growth) is None:
        return ""
    trend = f"{'growing' if growth.per_month >= 0 else 'falling'} {percent(abs(growth.per_month))} a month"
    if abs(growth.per_month) < _LEVEL and growth.method != "stated":
        trend = "about level"
    if growth.method == "same-as-last-week":
        trend = "the same as last week"
    earliest, latest = plan.breach_date_range or (None, None)
    if plan.breach_date is None:
        risk = f" At worst, the first miss comes on {earliest}." if earliest else ""
        return f"With the load {trend}, no miss is expected in the next {counted(growth.horizon_days, 'day')}.{risk}"
    if plan.breach_date <= growth.start:
        return f"The load is {trend}, and its peak is past the limit from the start, {growth.start}."
    spread = ""
    if earliest and earliest != latest:
        spread = f" (between {earliest} and {latest})" if latest else f" ({earliest} at the earliest)"
    return f"With the load {trend}, the first miss comes on {plan.breach_date}{spread}."


def backtest(plan: "Plan") -> str:
    if (test := plan.backtest) is None:
        return ""
    overruled = (
        plan.growth is not None and plan.growth.method != "same-as-last-week" and test.last_week_error < test.error
    )
    return sentences(
        f"Tested on the last {counted(test.days, 'day')}, trend and seasons missed the daily peak by "
        f'{percent(test.error)} on average, and "same as last week" by {percent(test.last_week_error)}.',
        "That is too close to call, and the growth is clear, so the trend is used." * overruled,
    )


def raised(plan: "Plan") -> dict[str, int]:
    """The servers needed, at the stations that have too few."""
    return {station: n for station, n in (plan.servers or {}).items() if n > plan.current_servers.get(station, n)}


def sizing(plan: "Plan") -> str:
    if plan.servers is None:
        return printable(plan.obstacle.message) if plan.obstacle else ""
    target = f"{'the peak of ' if plan.growth else ''}{load_text(plan, plan.target_load)}"
    if plan.load_forecast and plan.target_load > plan.load:
        target += f" expected by {plan.load_forecast[-1].date}"
    target += " with any one server lost" if plan.survives_loss else ""
    needs = [
        f"{counted(count, 'server')} at {name(station)} (now {plan.current_servers[station]:,})"
        for station, count in raised(plan).items()
    ]
    needs += [f"a limit of {counted(jobs, 'job')} at {name(limit)}" for limit, jobs in plan.limits.items()]
    enough = plan.servers_cautious or plan.servers
    spare = any(count < plan.current_servers.get(station, 0) for station, count in enough.items())
    careful = [
        f"{count:,} at {name(station)}"
        for station, count in (plan.servers_cautious or {}).items()
        if count > max(plan.servers.get(station, count), plan.current_servers.get(station, 0))
    ]
    return sentences(
        f"To carry {target}, you need {listed(needs, _MOST_NAMED)}."
        if needs
        else f"The present servers can carry {target}.",
        "Fewer would do: see the table." * bool(spare and not needs and not careful),
        f"At the cautious end, you need {listed(careful, _MOST_NAMED)}." if careful else "",
    )


def cost(plan: "Plan") -> str:
    if plan.cost is None or plan.current_cost is None or plan.cost == plan.current_cost:
        return ""
    return f"The cheapest set costs {number(plan.cost)}, against {number(plan.current_cost)} now."
