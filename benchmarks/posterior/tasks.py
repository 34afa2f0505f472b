"""A loop that runs aPost in this process, for the measurements that no score of a sweep file makes."""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from sweep.methods.posterior.apost import APost
from threadpoolctl import threadpool_limits

from sweep.contracts import Floats, Model, Problem, Range, Results

ROOT = Path(__file__).parents[2]
sys.path += [str(ROOT / "tests" / "helpers"), str(ROOT / "sweeps")]
import flu  # noqa: E402, F401
from learning import Fit  # noqa: E402

threadpool_limits(1)  # As in a runner.


@dataclass(frozen=True)
class Task:
    """`simulate` takes parameters and a seed to (time, output), and `values` takes quantiles to parameters."""

    names: tuple[str, ...]
    values: Callable[[Floats], Floats]
    simulate: Callable[[Floats, int], Floats]
    discrete: dict[int, Range] = field(default_factory=dict)

    def run(self, points: Floats, seeds: np.ndarray) -> Floats:
        pairs = zip(self.values(points), seeds.tolist(), strict=True)
        return np.array([self.simulate(values, seed) for values, seed in pairs], dtype=float)


def in_box(box: dict[str, Range], simulate: Callable[[Floats, int], Floats]) -> Task:
    def values(points: Floats) -> Floats:
        return np.stack([side.from_unit(points[..., i]) for i, side in enumerate(box.values())], axis=-1)

    return Task(tuple(box), values, simulate, {i: side for i, side in enumerate(box.values()) if side.integer})


def built_in(model: type[Model], columns: tuple[str, ...] = (), box: Any = None, **options: Any) -> Task:
    made, box = model(model.Options(**options)), dict(box or model.parameters)

    def simulate(values: Floats, seed: int) -> Floats:
        result = made.simulate(dict(zip(box, values, strict=True)), seed)
        return np.column_stack([result[name] for name in columns] if columns else [result])

    return in_box(box, simulate)


def search(task: Task, target: Floats, budget: int, label: str, readings: Any = None, **options: Any) -> Results:
    """Run aPost, which sees the simulations only as far as the target goes."""

    def distance(curves: Floats) -> Floats:
        return np.sqrt(((curves[:, : len(target)] - target)[:, np.isfinite(target)] ** 2).mean(axis=1))

    problem = Problem(
        len(task.names), target, label, np.ones_like(target), distance, discrete=task.discrete, readings=readings
    )
    method, told, spent = APost(APost.Options(**options), problem), [], 0
    while spent < budget:
        batch = method.ask(problem.shared_rng(f"ask {spent}"))
        points, seeds = batch.points[: budget - spent], batch.seeds[: budget - spent]
        curves = task.run(points, seeds)
        told.append(Results(points, seeds, curves, np.nan_to_num(distance(curves), nan=np.inf)))
        method.tell(told[-1])
        spent += len(seeds)
    return Results.join(told)


def fit(task: Task, target: Floats, budget: int, repeat: int, **options: Any) -> tuple[Fit, Results, float]:
    """Return the posterior, the simulations, and the CPU seconds that both took."""
    began = time.process_time()
    runs = search(task, target, budget, f"benchmark {repeat}", **options)
    return Fit(runs, target, discrete=task.discrete, **options), runs, time.process_time() - began
