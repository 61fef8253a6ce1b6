"""Calibration: finding one unknown value of a model from one measured result.

Source: Knadler, "The robustness of separable queueing network models" (1991), section 3.2.2.
Assumes: the rest of the model is right. Where several values fit, the one nearest to the model's own is taken.
Cost: some tens of solutions.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

from opana.base.errors import OpanaError, suggest
from opana.base.pairs import Pairs, last_equals, parse_pairs
from opana.base.units import parse_count, parse_duration, parse_number, parse_share
from opana.base.warnings import ResultWarning
from opana.base.wording import number, percent
from opana.model.changes import number_parser, split_path, stated_value, with_values
from opana.model.model import Model
from opana.predictors.core.results import Calibration, Point
from opana.predictors.solvers.load import network_for
from opana.predictors.solvers.points import solve_means

# For each measure: how it is written, and its field for the system or a class, and for a station.
MEASURES = {
    "X": (parse_number, "throughput", "throughput"),
    "R": (parse_duration, "response_time", "residence_time"),
    "U": (parse_share, None, "utilization"),
    "Q": (parse_number, None, "queue_length"),
}
LONG_NAMES = {"throughput": "X", "response_time": "R", "mean": "R", "utilization": "U", "queue_length": "Q"}
FACTORS = (1.25, 2, 4, 10, 100, 1e3, 1e4, 1e6, 1e9)  # How far from the model's value the search goes, in turn.
# The measure's relative change over the unknown's, below which the one says little about the other.
MIN_SENSITIVITY = 0.1
_EXAMPLE = "Write --calibrate classes.agents.think --measured R=2.5s; X=16 and cpu:U=80% work too."


@dataclass(frozen=True)
class _Target:
    name: str
    value: float
    read: Callable[[Point], float | None]


def calibrate_model(
    model: Model, unknown: str | None, measured: Pairs, method: str
) -> tuple[Model, Calibration, tuple[ResultWarning, ...]]:
    """The model with `unknown` set so that, under its own load, it gives what was measured."""
    if unknown is None or measured is None:
        raise OpanaError("--calibrate and --measured go together", _EXAMPLE)
    if model.pipeline is not None:
        raise OpanaError("a pipeline cannot be calibrated", "Sweep the value instead: --set PATH=FIRST:LAST:STEP.")
    keys, target = split_path(model, str(unknown)), _target(model, measured)
    if (parse := number_parser(keys)) is None:
        raise OpanaError(f"--calibrate needs a number, and {unknown} is not one", _EXAMPLE)
    whole, start = parse is parse_count, stated_value(model, keys) or 1.0

    @cache
    def result(value: float) -> float:
        point = solve_means(network_for(with_values(model, {unknown: value})), method)
        return math.inf if (found := target.read(point)) is None else found

    low, high = _bracket(result, target, start, whole, unknown)
    value = _bisect(result, target.value, low, high, whole)
    if not whole and not math.isclose(result(value), target.value, rel_tol=1e-6):
        raise _unreachable(unknown, target, "the model overloads first")
    calibration = Calibration(unknown=".".join(keys), value=value, measure=target.name, target=target.value)
    return with_values(model, {unknown: value}), calibration, tuple(_calibration_warnings(result, calibration, whole))


def _target(model: Model, measured: Pairs) -> _Target:
    pairs = parse_pairs(measured, "--measured", "MEASURE=VALUE", cut=last_equals)
    if len(pairs) != 1:
        raise OpanaError("one unknown takes one measurement", _EXAMPLE)
    ((name, text),) = pairs.items()
    subject, _, word = (part.strip() for part in name.rpartition(":"))
    if (letter := LONG_NAMES.get(word.lower(), word.upper())) not in MEASURES:
        raise OpanaError(f"--measured has no measure '{word[:60]}'", "Use X, R, STATION:U or STATION:Q.")
    parse, of_requests, of_station = MEASURES[letter]
    if not (value := parse(text, f"--measured {name}")) or (letter == "U" and value > 1):
        raise OpanaError(f"--measured {name} cannot be {text}", "Give a value above 0, and U as 0.8 or 80%.")
    if of_requests and (not subject or subject in model.sources):
        return _Target(name, value, lambda at: getattr(at.classes[subject] if subject else at, of_requests))
    if subject not in model.stations or (letter == "U" and model.stations[subject].kind == "delay"):
        queues = [station for station, part in model.stations.items() if part.kind != "delay"]
        raise OpanaError(f"--measured {name} needs a station that queues, as in cpu:{letter}", suggest(subject, queues))
    return _Target(name, value, lambda at: getattr(at.stations[subject], of_station))


def _bracket(
    result: Callable[[float], float], target: _Target, start: float, whole: bool, unknown: str
) -> tuple[float, float]:
    """Two values whose results lie on either side of the target."""
    seen, nearest = [result(start)], {"up": start, "down": start}
    for way, value in _trial_values(start, whole):
        try:
            seen.append(result(value))
        except OpanaError:
            continue  # The model cannot take this value.
        if min(seen[0], seen[-1]) <= target.value <= max(seen[0], seen[-1]):
            return min(value, nearest[way]), max(value, nearest[way])
        nearest[way] = value
    least, most = min(seen), max(seen)
    reach = f"from {number(least, 4)} to {number(most, 4)}" if most < math.inf else f"{number(least, 4)} or more"
    why = "the model is overloaded whatever it is" if least == math.inf else f"it can only be {reach}"
    raise _unreachable(unknown, target, why)


def _unreachable(unknown: str, target: _Target, why: str) -> OpanaError:
    cause = f"no value of {unknown} gives {target.name} = {number(target.value, 4)}: {why}"
    return OpanaError(cause, "Check the measurement, or calibrate another value.")


def _trial_values(start: float, whole: bool) -> Iterator[tuple[str, float]]:
    for factor in FACTORS:
        yield "up", math.ceil(start * factor) if whole else start * factor
        yield "down", math.ceil(start / factor) if whole else start / factor
    yield "down", 0
    # A chance may go up to 1, or nearly, and no further.
    if start < 1:
        yield from (("up", value) for value in (0.9, 0.999, 1.0) if value > start)


def _bisect(result: Callable[[float], float], target: float, low: float, high: float, whole: bool) -> float:
    """Plain halving, since the result is infinite wherever the model overloads, and a count moves in steps."""
    rising = result(low) < result(high)
    while high - low > (1 if whole else 1e-12 * high + 1e-30):
        middle = (low + high) // 2 if whole else (low + high) / 2
        low, high = (middle, high) if (result(middle) < target) == rising else (low, middle)
    return min(low, high, key=lambda value: abs(result(value) - target))


def _calibration_warnings(result: Callable[[float], float], found: Calibration, whole: bool) -> Iterator[ResultWarning]:
    if abs(miss := result(found.value) / found.target - 1) > 0.01:
        yield ResultWarning(
            "calibration-off",
            f"{found.unknown} is a whole number, and the best one leaves {found.measure} {percent(abs(miss))} off.",
            remedy="Calibrate a time or a rate instead.",
            size=miss,
        )
    if not whole and (sensitivity := abs(result(found.value * 0.99) / found.target - 1) / 0.01) < MIN_SENSITIVITY:
        yield ResultWarning(
            "weak-calibration",
            f"{found.measure} hardly depends on {found.unknown} here: 10% of it moves {found.measure} by "
            f"{percent(sensitivity / 10)}.",
            "A small error in the measurement makes a large one in the value found.",
            "Calibrate to another measure, such as the utilization of a station.",
            size=sensitivity,
        )
