"""The simulators on which aPost's posterior is measured, and a loop that runs the method on one in this process."""

import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numba
import numpy as np
from scipy.special import ndtri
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


@numba.njit(cache=True)
def _slopes(is_sir: bool, rates: Floats, x: float, y: float) -> tuple[float, float]:
    """The slopes of log S and log I, as shares of the population, or of log prey and log predators."""
    if is_sir:
        return -rates[0] * math.exp(y), rates[0] * math.exp(x) - rates[1]
    return rates[0] - rates[1] * math.exp(y), rates[3] * math.exp(x) - rates[2]


@numba.njit(cache=True)
def _solve(is_sir: bool, rates: Floats, x: float, y: float, interval: float) -> Floats:
    """Ten values of both variables, an interval apart, by the classical Runge-Kutta rule."""
    values, step = np.empty((10, 2)), interval / 100
    for row in range(10):
        values[row] = math.exp(x), math.exp(y)
        for _ in range(100):
            a, b = _slopes(is_sir, rates, x, y)
            c, d = _slopes(is_sir, rates, x + step * a / 2, y + step * b / 2)
            e, f = _slopes(is_sir, rates, x + step * c / 2, y + step * d / 2)
            g, h = _slopes(is_sir, rates, x + step * e, y + step * f)
            x, y = x + step * (a + 2 * c + 2 * e + g) / 6, y + step * (b + 2 * d + 2 * f + h) / 6
    return values


def _sbibm_sir(rates: Floats, seed: int) -> Floats:
    infected = _solve(True, rates, math.log1p(-1e-6), math.log(1e-6), 17.0)[:, 1:]
    return np.random.default_rng(seed).binomial(1000, infected.clip(0, 1))


def _lotka_volterra(rates: Floats, seed: int) -> Floats:
    sizes = _solve(False, rates, math.log(30), 0.0, 2.1).clip(1e-10, 1e4)
    return sizes * np.random.default_rng(seed).lognormal(0, 0.1, sizes.shape)


def _lognormal(centres: list[float], widths: list[float]) -> Callable[[Floats], Floats]:
    return lambda points: np.exp(centres + np.array(widths) * ndtri(points.clip(1e-12, 1 - 1e-12)))


SBIBM = {
    "sir": Task(("beta", "gamma"), _lognormal([math.log(0.4), math.log(0.125)], [0.5, 0.2]), _sbibm_sir),
    "lotka_volterra": Task(
        ("alpha", "beta", "gamma", "delta"), _lognormal([-0.125, -3, -0.125, -3], [0.5] * 4), _lotka_volterra
    ),
}


@numba.njit(cache=True)
def _plague(rates: Floats, seed: int) -> Floats:
    """The continuous-time SIR, by Gillespie's algorithm, every half month for four months."""
    np.random.seed(seed)
    counts, susceptible, infected, now = np.empty((9, 2)), 254, 7, 0.0
    for row in range(9):
        while infected:
            removal, infection = rates[0] * infected, rates[1] * susceptible * infected
            now += np.random.exponential(1 / (removal + infection))
            if now > row / 2:
                break
            caught = np.random.random() * (removal + infection) < infection
            susceptible, infected = susceptible - caught, infected + 2 * caught - 1
        counts[row], now = (susceptible, infected), row / 2
    return counts


EYAM = in_box({"a": Range(0.5, 20, "log"), "b": Range(0.002, 0.2, "log")}, _plague)
EYAM_DATA = np.array([[254, 235, 201, 153, 121, 110, 97, np.nan, 83], [7, 14, 22, 29, 20, 8, 8, np.nan, 0]]).T
# The 2.5%, 50% and 97.5% points of the 1,000 exact-likelihood draws in the R package MultiBD.
EYAM_EXACT = np.array([[2.72, 0.0165], [3.23, 0.0196], [3.81, 0.0233]])
