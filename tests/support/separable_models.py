"""Random product-form models, and their answers found by listing every state."""

import math
from collections import defaultdict
from itertools import product

import numpy as np

from opana.model.model import Model
from opana.predictors.solvers.load import network_for
from opana.predictors.solvers.points import solve_means


def means(tables, method="auto"):
    return solve_means(network_for(Model.from_dict(tables)), method)


def random_model(seed, *, closed=2, open_classes=0, stations=3, users=4, load=0.2, plain=False):
    """`load` caps what each open class offers a station. `plain` stations are single servers of fixed rate."""
    rng = np.random.default_rng(seed)
    classes = {
        f"c{n}": {"users": int(rng.integers(1, users + 1)), "think": float(rng.choice([0, rng.uniform(0.1, 5)]))}
        for n in range(closed)
    }
    classes |= {f"o{n}": {"rate": float(rng.uniform(0.2, 1) * load)} for n in range(open_classes)}
    shapes = [{}, {"kind": "lcfs"}, {"kind": "delay"}, {"servers": int(rng.integers(2, 5))}]
    shapes.append({"speedup": rng.uniform(1, 3, rng.integers(2, 5)).tolist()})
    tables = {}
    for k in range(stations):
        demand = {name: float(rng.uniform(0.05, 1)) * (k == 0 or rng.random() > 0.2) for name in classes}
        tables[f"s{k}"] = {"demand": demand, **({} if plain else shapes[rng.integers(len(shapes))])}
    return {"classes": classes, "stations": tables}


class Enumeration:
    """The BCMP formula, state by state. A state is each class's jobs at each station."""

    def __init__(self, tables, most_open_jobs=22):
        self.tables = tables
        self.stations = list(tables["stations"].values())
        spreads = [list(self._spreads(part, most_open_jobs)) for part in tables["classes"].values()]
        weights = {state: self._weight(state) for state in product(*spreads)}
        self.constant = sum(weights.values())
        self.chances = {state: weight / self.constant for state, weight in weights.items()}

    def joint(self, stations):
        """The chance of each tuple of job counts at these stations."""
        found = defaultdict(float)
        for state, chance in self.chances.items():
            found[tuple(sum(jobs[k] for jobs in state) for k in stations)] += chance
        return found

    def jobs_inside(self, c):
        return sum(chance * sum(state[c]) for state, chance in self.chances.items())

    def throughput(self, c):
        """The rate at which the first station, which every class visits, finishes this class's work."""
        demand = list(self.stations[0]["demand"].values())[c]
        shares = ((chance, state[c][0], sum(jobs[0] for jobs in state)) for state, chance in self.chances.items())
        return sum(p * own / n * _rate(self.stations[0], n) for p, own, n in shares if own) / demand

    def _spreads(self, part, most_open_jobs):
        most = part.get("users", most_open_jobs)
        return (jobs for jobs in product(range(most + 1), repeat=len(self.stations)) if sum(jobs) <= most)

    def _weight(self, state):
        weight, open_jobs = 1.0, 0
        for (name, part), jobs in zip(self.tables["classes"].items(), state, strict=True):
            for station, count in zip(self.stations, jobs, strict=True):
                weight *= (station["demand"][name] * part.get("rate", 1)) ** count / math.factorial(count)
            if "users" in part:
                weight *= part["think"] ** (part["users"] - sum(jobs)) / math.factorial(part["users"] - sum(jobs))
            else:
                open_jobs += sum(jobs)
        for k, station in enumerate(self.stations):
            weight *= math.prod(n / _rate(station, n) for n in range(1, sum(jobs[k] for jobs in state) + 1))
        factors = self.tables.get("arrivals", {}).get("factors", [1])
        return weight * math.prod(factors[min(n, len(factors) - 1)] for n in range(open_jobs))


def _rate(station, jobs):
    if "speedup" in station:
        return station["speedup"][min(jobs, len(station["speedup"])) - 1]
    return jobs if station.get("kind") == "delay" else min(jobs, station.get("servers", 1))
