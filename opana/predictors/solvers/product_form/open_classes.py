"""Open classes, and what they leave of each station for the closed ones.

Source: Jackson (1957) and Baskett, Chandy, Muntz and Palacios (1975); for mixed networks with load-dependent stations,
the effective capacities of Bruell, Balbo and Afshari (1984).
Assumes: product form, and Poisson arrivals.
Cost: the length of a station's curve × the lesser of that length and the closed users.

Summing over the open jobs turns a station's series f(x) into f(a + x), where a is the open work offered. That is again
a station with a curve, so the closed classes can be solved alone, and open jobs meet it as visitors.
"""

import math

import numpy as np

from opana.base.arrays import Floats
from opana.predictors.solvers.product_form.power_series import convolve, log, log_factorials, log_products


def rates_left(curve: Floats, load: float, closed_users: int) -> Floats:
    """The work rates that closed jobs get, as far as they can reach. The load is below the curve's last rate."""
    if len(curve) == 1 or not load:
        return curve - load
    rates = np.exp(-np.diff(shifted_series(curve, load, min(len(curve) - 1, closed_users + 1))))
    return np.append(rates, curve[-1] - load) if len(rates) == len(curve) - 1 else rates


def log_total_weight(curve: Floats | None, load: float) -> float:
    """log f(load). With open jobs alone, f(load) is one over the chance that the station is empty."""
    return load if curve is None or not load else float(shifted_series(curve, load, 0)[0])


def shifted_series(curve: Floats, load: float, most: int) -> Floats:
    """The log coefficients of x⁰ … x^most in f(load + x), for `most` below the curve's length and a load above 0."""
    length, spare = len(curve), curve[-1] - load
    terms, factorials, jobs = log_products(1 / curve), log_factorials(length), np.arange(most + 1)
    with_load = np.arange(length) * math.log(load) - factorials[:length]
    head = _correlate(terms[:length] + factorials[:length], with_load, most) - factorials[jobs]
    # The rest of f is terms[length] × x^length / (1 − x / last rate): a binomial times a geometric series.
    binomial = factorials[length] - factorials[jobs] - factorials[length - jobs] + (length - jobs) * math.log(load)
    tail = np.logaddexp.accumulate(binomial + jobs * math.log(spare)) - jobs * math.log(spare)
    series: Floats = np.logaddexp(head, tail + terms[length] + log(curve[-1] / spare))
    return series


def _correlate(series: Floats, weights: Floats, most: int) -> Floats:
    """Σ series[n + m] × weights[m] for n from 0 to `most`, in logs."""
    return convolve(series[::-1], weights, first=len(series) - 1 - most)[::-1]
