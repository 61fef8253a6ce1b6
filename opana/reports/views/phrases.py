"""Pieces of sentences that every kind of result shares."""

from collections.abc import Callable, Mapping
from datetime import datetime

from opana.base.wording import counted, duration, number, percent, printable
from opana.predictors.core.results import Interval
from opana.reports.views.document import KeyFigure

# Less growth than this is lost in the noise of any measurement.
_LEAST_HEADROOM = 1.01
_THIN_HEADROOM = 1.25
_AMPLE_HEADROOM = 2


def name(text: str | None, longest: int = 60) -> str:
    return printable(text or "", longest)


def sentences(*parts: str | None) -> str:
    return " ".join(filter(None, parts))


def paragraphs(*parts: str | None) -> list[str]:
    return list(filter(None, parts))


def _pace(per_second: float) -> tuple[str, int]:
    """A repair every few hours is not best told by the second."""
    return ("a second", 1) if per_second >= 0.01 or not per_second else ("an hour", 3600)


def rate(per_second: float, noun: str = "requests", interval: Interval | None = None) -> str:
    words, seconds = _pace(per_second)
    amount = number(per_second * seconds)
    named = f"{noun.removesuffix('s') if amount == '1' else noun} " if noun else ""
    return f"{amount} {named}{words}{within(interval, lambda end: number(end * seconds))}"


def short_rate(per_second: float) -> str:
    """`260/s`."""
    seconds = _pace(per_second)[1]
    return f"{number(per_second * seconds)}/{'s' if seconds == 1 else 'h'}"


def users(population: float) -> str:
    return counted(round(population), "user") if population >= 10 or population % 1 == 0 else f"{population:.2g} users"


def multiple(factor: float) -> str:
    return f"{number(factor, 3 if 0.9 < factor < 1.1 else 2)} times"


def change(fraction: float) -> str:
    """`+25%`, `-3.1%`."""
    return f"{100 * fraction:+,.{1 if abs(fraction) < 0.1 else 0}f}%"


def span(interval: Interval | None, write: Callable[[float], str] = number) -> str:
    """`231 to 290`, or nothing where the interval is unknown or has no width."""
    low, high = interval or (None, None)
    if low is None or low == high:
        return ""
    return f"{write(low)} or more" if high is None else f"{write(low)} to {write(high)}"


def within(interval: Interval | None, write: Callable[[float], str] = number) -> str:
    """The interval in brackets, to follow a value."""
    return f" (90% interval: {ends})" if (ends := span(interval, write)) else ""


def gives_out(station: str | None, most: float, interval: Interval | None = None, about: bool = True) -> str:
    subject = f"The bottleneck is {name(station)}: it gives out first," if station else "The system gives out"
    return f"{subject} at {'about ' * about}{rate(most, interval=interval)}."


def room(headroom: float | None, now: str) -> str:
    """To follow the sentence that gives the capacity."""
    if headroom is None:
        return ""
    if headroom < _LEAST_HEADROOM:
        return f"There is no headroom{f': that is {percent(headroom)} of {now}' * (headroom < 0.99)}."
    if headroom < _AMPLE_HEADROOM:
        return f"That leaves {'only ' * (headroom < _THIN_HEADROOM)}{percent(headroom - 1)} of headroom over {now}."
    return f"That leaves headroom to grow to {multiple(headroom)} {now}."


def capacity_figures(
    station: str | None, most: float | None, interval: Interval | None, headroom: float | None
) -> list[KeyFigure]:
    figures = [KeyFigure("Gives out first", name(station, 40))] if station else []
    if most is not None:
        figures.append(KeyFigure("Capacity", short_rate(most), spread(interval, short_rate)))
    return figures + headroom_figures(headroom)


def headroom_figures(headroom: float | None) -> list[KeyFigure]:
    if not headroom:
        return []
    amount = f"{number(headroom, 2)}×" if headroom >= _AMPLE_HEADROOM else change(headroom - 1)
    return [
        KeyFigure("Headroom", amount if headroom >= _LEAST_HEADROOM else "none", f"now {percent(1 / headroom)} used")
    ]


def spread(interval: Interval | None, write: Callable[[float], str]) -> str:
    """The interval, to stand under a figure."""
    return (ends := span(interval, write)) and f"90%: {ends}"


def percentile(percentiles: Mapping[str, float | None] | None, level: str) -> float | None:
    return (percentiles or {}).get(level)


def tail(percentiles: Mapping[str, float | None] | None) -> str:
    """The p95, to follow a mean response time."""
    return "" if (p95 := percentile(percentiles, "95")) is None else f" and a p95 of {duration(p95)}"


def period(start: datetime | None, end: datetime | None) -> str:
    if start is None or end is None:
        return ""
    until = f"{end:%H:%M:%S}" if end.date() == start.date() else f"{end:%Y-%m-%d %H:%M:%S}"
    return f"{start:%Y-%m-%d %H:%M:%S} to {until} {end:%Z}".rstrip()


def setting(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else name(str(value))
