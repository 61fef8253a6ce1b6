"""Each method's own error on the reference cases, whose answers come from long runs of a separate simulator.

./run python benchmarks/reference_errors.py
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import opana
from opana.predictors.solvers.pipelines.decomposition import PipelineDecomposition
from opana.predictors.solvers.pipelines.markov_chain import fits_markov_chain, solve_markov_chain
from opana.predictors.solvers.pipelines.pipeline import pipeline_of

CASES = Path(__file__).with_name("cases")
NETWORK_METHODS = {"variable-service": ("mva", "pollaczek", "auto"), "limited": ("mva", "fesc", "auto")}


def cases(name: str) -> Iterator[tuple[opana.Model, dict[str, Any]]]:
    for case in map(json.loads, (CASES / f"{name}.jsonl").read_text().splitlines()):
        yield opana.Model.from_dict(case["model"]), case["expect"]


def measures(point: dict[str, Any]) -> np.ndarray:
    return np.array([point["throughput"], point["response_time"], point["percentiles"]["95"]])


def network_rows() -> Iterator[str]:
    yield "| Set | Method | Cases | Throughput | Response time | Its worst | p95 |\n|---|---|--:|--:|--:|--:|--:|"
    for name, methods in NETWORK_METHODS.items():
        for method in (*methods, "simulation"):
            errors = []
            for model, expected in cases(name):
                if method == "pollaczek" and any(station.servers > 1 for station in model.stations.values()):
                    continue
                result = opana.simulate(model) if method == "simulation" else opana.forecast(model, method=method)
                errors.append(np.abs(measures(result.to_dict()["points"][0]) / measures(expected) - 1))
            throughput, response, tail = np.array(errors).T
            figures = f"{throughput.mean():.1%} | {response.mean():.1%} | {response.max():.1%} | {tail.mean():.1%}"
            yield f"| {name} | {method} | {len(errors)} | {figures} |"


def pipeline_answers(model: opana.Model) -> dict[str, float | None]:
    """The maximum throughput by each method that applies."""
    line = pipeline_of(model)
    decomposed, iterated = PipelineDecomposition(line).solve(line), opana.forecast(model, method="perros-altiok")
    return {
        "the slowest stage's rate": 1 / line.demand.max(),
        "perros-altiok": iterated.max_throughput,
        "perros-altiok, passing both tests": iterated.max_throughput if all(iterated.pipeline.tests.values()) else None,
        "decomposition": decomposed and decomposed.throughput,
        "markov-chain": solve_markov_chain(line).throughput if fits_markov_chain(line) else None,
        "auto": opana.forecast(model).max_throughput,
    }


def pipeline_rows() -> Iterator[str]:
    yield "| Set | Method | Cases | Mean error | Worst | Over 10% |\n|---|---|--:|--:|--:|--:|"
    for name in ("paper", "tight"):
        answers = [(pipeline_answers(model), right["max_throughput"]) for model, right in cases(f"pipelines-{name}")]
        for method in answers[0][0]:
            errors = np.array([abs(found[method] / right - 1) for found, right in answers if found[method]])
            figures = f"{errors.mean():.1%} | {errors.max():.1%} | {(errors > 0.1).sum()}"
            yield f"| {name} | {method} | {len(errors)} | {figures} |"


if __name__ == "__main__":
    print(*network_rows(), "", *pipeline_rows(), sep="\n")
