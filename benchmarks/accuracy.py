"""How well `fit` recovers known demands, on seeded simulated systems.

    python -m benchmarks.accuracy

Each system is logged to the millisecond for ten minutes, while a monitor reads its processors every five seconds.
"""

import argparse
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from opana.analysis.fitting.fit import fit
from opana.analysis.windowed import WindowedCounters
from opana.collectors.counting.simulated import RECORDING_START, recorded_counters
from opana.counters.counters import Counters
from opana.counters.rows import make_rows
from opana.model.model import JobClass, Model, Station
from opana.predictors.core.network import Load
from opana.predictors.simulator.recording import record_networks
from opana.predictors.solvers.load import network_for

STEPS, STEP_SECONDS, MONITOR_SECONDS = 20, 30, 5
TICK = 0.01  # The kernel counts busy time in these.
MATTERS = 0.05  # A demand matters when its class does this share of the requests' work.


@dataclass(frozen=True)
class System:
    model: Model
    demands: dict[str, float]
    shares: np.ndarray
    load: float  # The processors' mean utilization, background included.
    mix_varies: bool
    load_varies: bool
    waits_elsewhere: bool
    has_job: bool
    clock_offset: float


@dataclass(frozen=True)
class Outcome:
    system: System
    errors: np.ndarray  # Of the demands that matter.
    covered: np.ndarray
    total_error: float
    total_covered: bool
    plain_errors: np.ndarray  # Of non-negative regression with a background term, on the same data.
    estimator: str
    kind: str
    warnings: tuple[str, ...]


def draw_system(random: np.random.Generator) -> System:
    names = [f"class {number:02}" for number in range(random.integers(2, 21))]
    servers, load = int(random.choice([1, 1, 2, 4])), random.uniform(0.1, 0.8)
    shares = 1 / np.arange(1, len(names) + 1) ** random.uniform(0, 1)
    shares /= shares.sum()
    sizes = random.lognormal(0, 0.8, len(names))
    demands = dict(zip(names, (sizes * 0.008 * servers / (sizes @ shares)).tolist(), strict=True))
    stations = {
        "cpu": Station(
            demand=demands,
            servers=servers,
            kind=random.choice(["ps", "ps", "fcfs"]).item(),
            scv=float(random.choice([0.25, 1, 2])),
            background=float(random.choice([0, random.uniform(0, 0.3 * load)])),
        )
    }
    if waits_elsewhere := bool(random.random() < 1 / 3):
        waits = {name: random.uniform(0.01, 0.1) * (random.random() < 0.3) + 0.001 for name in names}
        stations["network"] = Station(demand=waits, kind="delay")
    model = Model({name: JobClass(rate=1.0) for name in names}, stations)
    mix_varies, load_varies, has_job = (random.random(3) < [0.5, 0.5, 0.2]).tolist()
    offset = float(random.choice([0, 0, random.uniform(-4, 4)]))
    return System(model, demands, shares, load, mix_varies, load_varies, waits_elsewhere, has_job, offset)


def observe(system: System, random: np.random.Generator) -> Counters:
    cpu, demands = system.model.stations["cpu"], np.array(list(system.demands.values()))
    networks = []
    for _ in range(STEPS):
        mix = system.shares * random.lognormal(0, 0.5 * system.mix_varies, len(demands))
        mix /= mix.sum()
        work = (system.load - cpu.background) * (1 + system.load_varies * random.uniform(-0.5, 0.5))
        rate = min(work, 0.9 - cpu.background) * cpu.servers / (demands @ mix)
        networks.append(network_for(system.model, Load(rate=rate, mix=dict(zip(system.demands, mix, strict=True)))))
    recording = record_networks(networks, duration=STEP_SECONDS, interval=1.0, seed=int(random.integers(2**31)))
    start, end = recording.start.round(3), (recording.start + recording.duration).round(3)
    logged = recorded_counters(replace(recording, start=start, duration=end - start))

    busy = recording.counts["B"].reshape(-1, MONITOR_SECONDS).sum(axis=1)
    whole = cpu.servers * MONITOR_SECONDS
    wander = np.zeros(len(busy))
    for window in range(1, len(busy)):
        wander[window] = 0.7 * wander[window - 1] + random.normal(0, 0.07)
    busy += wander * cpu.background * whole
    if system.has_job:
        first = random.integers(len(busy) - 8)
        busy[first : first + 8] += 0.8 * (whole - busy[first : first + 8])
    edges = RECORDING_START + system.clock_offset + MONITOR_SECONDS * np.arange(len(busy) + 1)
    values = {"B": (busy.clip(0, whole) / TICK).round() * TICK, "servers": cpu.servers}
    monitored = Counters(make_rows(edges[:-1], edges[1:], resource="cpu", kind="cpu", values=values))
    return logged.where(logged.has("resource", "system")) + monitored


def plain_regression(counters: Counters) -> np.ndarray:
    windowed = WindowedCounters.of(counters).in_windows_of("cpu")
    whole = windowed.system.T > 0.99 * MONITOR_SECONDS
    design = np.column_stack([np.nan_to_num(windowed.system.by_class("C")), windowed.system.T])
    return nnls(design[whole], np.nan_to_num(windowed.resources["cpu"].total("B"))[whole])[0][:-1]


def trial(seed: int) -> Outcome:
    random = np.random.default_rng(seed)
    system = draw_system(random)
    counters = observe(system, random)
    fitted = fit(counters)
    station = fitted.stations["cpu"]
    truth = np.array(list(system.demands.values()))
    shares = np.array([fitted.classes[name].share for name in system.demands])
    matters = truth * shares >= MATTERS * (total := truth @ shares)
    found = [station.classes[name] for name in system.demands]
    low, high = np.array([each.interval for each in found]).T
    return Outcome(
        system=system,
        errors=np.abs(np.array([each.demand for each in found]) / truth - 1)[matters],
        covered=((low <= truth) & (truth <= high))[matters],
        total_error=abs(station.demand / total - 1),
        total_covered=station.interval[0] <= total <= station.interval[1],
        plain_errors=np.abs(plain_regression(counters) / truth - 1)[matters],
        estimator=station.estimator,
        kind=station.kind,
        warnings=tuple(each.code for each in fitted.warnings),
    )


GROUPS: dict[str, Callable[[System], bool]] = {
    "All": lambda system: True,
    "2 to 5 classes": lambda system: len(system.demands) <= 5,
    "6 to 12 classes": lambda system: 5 < len(system.demands) <= 12,
    "13 to 20 classes": lambda system: len(system.demands) > 12,
    "Flat mix": lambda system: not system.mix_varies,
    "Varying mix": lambda system: system.mix_varies,
    "Flat load": lambda system: not system.load_varies,
    "Varying load": lambda system: system.load_varies,
    "10% to 45% busy": lambda system: system.load < 0.45,
    "45% to 80% busy": lambda system: system.load >= 0.45,
    "Background work": lambda system: system.model.stations["cpu"].background > 0,
    "A background job": lambda system: system.has_job,
    "Clock offset": lambda system: system.clock_offset != 0,
    "Waits elsewhere": lambda system: system.waits_elsewhere,
}


def table(outcomes: list[Outcome]) -> str:
    lines = [
        "| Systems | Count | Median error | Covered | Mix's demand: median error | Covered | Plain regression |",
        "|---|--:|--:|--:|--:|--:|--:|",
    ]
    for name, belongs in GROUPS.items():
        if group := [each for each in outcomes if belongs(each.system)]:
            figures = [
                np.median(np.concatenate([each.errors for each in group])),
                np.mean(np.concatenate([each.covered for each in group])),
                np.median([each.total_error for each in group]),
                np.mean([each.total_covered for each in group]),
                np.median(np.concatenate([each.plain_errors for each in group])),
            ]
            lines.append(f"| {name} | {len(group)} | {' | '.join(f'{figure:.1%}' for figure in figures)} |")
    return "\n".join(lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=2000)
    asked = parser.parse_args()
    outcomes = [trial(asked.first_seed + number) for number in range(asked.systems)]
    print(table(outcomes))
    right = np.mean([each.kind == each.system.model.stations["cpu"].kind for each in outcomes])
    print(f"\nSharing was told from serving in order in {right:.0%}.")
    print("Estimators:", dict(Counter(each.estimator for each in outcomes)))
    print("Warnings:", dict(Counter(code for each in outcomes for code in each.warnings)))
