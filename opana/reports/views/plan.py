"""The answers of `plan`: how much, with what, and by when."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from opana.base.wording import number
from opana.predictors.core.network import OWN_LOAD, Load
from opana.reports.views import plan_verdict
from opana.reports.views.document import Document, KeyFigure, Suggestion, Table
from opana.reports.views.forecast_verdict import heaviest_measured, method
from opana.reports.views.next_command import load_flags, setting_flags
from opana.reports.views.objectives import checks_table
from opana.reports.views.phrases import change, headroom_figures, name, paragraphs, sentences, short_rate, users
from opana.reports.views.tables import counts, evenly, intervals, names, numbers, prose, table, worded, worth_showing

if TYPE_CHECKING:
    from opana.planning.results import Plan

_DAYS_SHOWN = 8
_LONGEST_FLAGS = 75


def describe(plan: "Plan") -> Document:
    return Document(
        title="Capacity plan",
        verdict=paragraphs(
            sentences(plan_verdict.limit(plan), plan_verdict.standing(plan)),
            sentences(plan_verdict.breach(plan), plan_verdict.backtest(plan)),
            sentences(plan_verdict.sizing(plan), plan_verdict.cost(plan)),
            sentences(heaviest_measured(plan.forecast), method(plan.forecast)) if plan.forecast else "",
        ),
        tone="neutral" if plan.met else "bad",
        figures=_figures(plan),
        tables=worth_showing(
            checks_table(f"At {plan_verdict.load_text(plan, plan.load)}, on the present servers", plan.checks),
            _servers(plan),
            checks_table(
                f"At {plan_verdict.load_text(plan, plan.target_load)}, on the servers needed", plan.sized_checks
            )
            if plan_verdict.raised(plan) or plan.limits
            else None,
            _upgrades(plan),
            _peaks(plan),
        ),
        suggestion=_suggestion(plan),
    )


def load_unit(plan: "Plan") -> str:
    return "req/s" if plan.unit == "rate" else "users"


def _figures(plan: "Plan") -> list[KeyFigure]:
    most, cautious = plan_verdict.most_load(plan)
    write = short_rate if plan.unit == "rate" else users
    figures = []
    if most is not None:
        careful = "" if cautious is None else f"{write(cautious)} to be cautious"
        figures.append(KeyFigure("Most load", write(most), careful))
    figures += headroom_figures(plan.headroom)
    if plan.servers is not None:
        more = sum(count - plan.current_servers[station] for station, count in plan_verdict.raised(plan).items())
        figures.append(KeyFigure("Servers to add", f"{more:,}" if more else "none", f"for {write(plan.target_load)}"))
    if plan.growth:
        soonest = plan.breach_date_range and plan.breach_date_range[0]
        risk = f"{soonest} at the earliest" if soonest and soonest != plan.breach_date else ""
        figures.append(KeyFigure("First miss", str(plan.breach_date or "none foreseen"), risk))
    return figures


def _servers(plan: "Plan") -> Table | None:
    if (needed := plan.servers) is None:
        return None
    order = sorted(needed, key=lambda station: plan.current_servers.get(station, 0) - needed[station])
    return table(
        f"The fewest servers for {plan_verdict.load_text(plan, plan.target_load)}",
        names("Station", order),
        counts("Now", map(plan.current_servers.get, order)),
        counts("Needed", map(needed.get, order)),
        counts("Cautious", map((plan.servers_cautious or {}).get, order)),
    )


def _upgrades(plan: "Plan") -> Table:
    upgrades = plan.upgrades
    return table(
        "Upgrades, by what each buys",
        prose("Change", (upgrade.change for upgrade in upgrades)),
        worded("Most load", ("any" if u.max_load is None else number(u.max_load) for u in upgrades), load_unit(plan)),
        worded("Gain", (None if upgrade.gain is None else change(upgrade.gain) for upgrade in upgrades)),
        numbers("Cost", (upgrade.cost for upgrade in upgrades)),
        names("Gives out next", (upgrade.next_bottleneck for upgrade in upgrades)),
    )


def _peaks(plan: "Plan") -> Table:
    """Each week's highest day, since evenly spaced days could all be quiet Sundays."""
    weeks = [plan.load_forecast[first : first + 7] for first in range(0, len(plan.load_forecast), 7)]
    days = evenly([max(week, key=lambda day: day.peak) for week in weeks], _DAYS_SHOWN)
    return table(
        "Busiest days ahead",
        names("Date", (day.date.isoformat() for day in days)),
        numbers("Peak", (day.peak for day in days), load_unit(plan)),
        intervals(((day.low, day.high) for day in days), load_unit(plan), like=[day.peak for day in days]),
        ranked=False,
        left_out=len(plan.load_forecast) - len(days),
    )


def _suggestion(plan: "Plan") -> Suggestion | None:
    """The servers that are needed, or else the best upgrade that is short to type."""
    needed = {f"stations.{station}.servers": count for station, count in plan_verdict.raised(plan).items()}
    needed |= {f"limits.{limit}.jobs": jobs for limit, jobs in plan.limits.items()}
    changes: list[tuple[str, Mapping[str, object]]] = [("those servers", needed)]
    changes += [(f'"{name(upgrade.change)}"', upgrade.settings) for upgrade in plan.upgrades]
    if plan.forecast is None:
        return None
    asked = next(iter(plan.forecast.loads), OWN_LOAD)
    if plan.unit == "rate":
        load = Load(rate=float(f"{plan.target_load:.4g}"), mix=asked.mix)
    else:
        load = Load(users=round(plan.target_load), think=plan.think, mix=asked.mix)
    for label, settings in changes:
        flags = setting_flags({**plan.forecast.points[0].settings, **settings})
        if settings and len(" ".join(flags)) <= _LONGEST_FLAGS:
            return Suggestion(f"try {label}", "forecast", load_flags(load) + flags)
    return None
