"""The ten tasks of the benchmark sbibm (Lueckmann and others, 2021), written from their published definitions.

python benchmarks/posterior/sbibm.py FOLDER

That writes the targets and references of sbibm.toml into data/. FOLDER holds TASK/N/ for N = 1 and 2, with the files of
sbibm/tasks/TASK/files/num_observation_N in github.com/sbi-benchmark/sbibm.
"""

import math
import sys
from functools import cache
from pathlib import Path

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
# Two tasks share the folder and the reference of another, and have an observation of their own there.
SHARED = {"slcp_distractors": ("slcp", "_distractors"), "bernoulli_glm_raw": ("bernoulli_glm", "_raw")}
TASKS = (
    *("sir", "lotka_volterra", "two_moons", "gaussian_mixture", "slcp", "slcp_distractors"),
    *("gaussian_linear", "gaussian_linear_uniform", "bernoulli_glm", "bernoulli_glm_raw"),
)


@numba.njit
def _slopes(is_sir: bool, rates: Floats, x: float, y: float) -> tuple[float, float]:
    """Return the slopes of log S and log I, as shares of the population, or of log prey and log predators."""
    if is_sir:
        return -rates[0] * math.exp(y), rates[0] * math.exp(x) - rates[1]
    return rates[0] - rates[1] * math.exp(y), rates[3] * math.exp(x) - rates[2]


@numba.njit
def _solve(is_sir: bool, rates: Floats, x: float, y: float, interval: float) -> Floats:
    """Return ten values of both variables, an interval apart, by the classical Runge-Kutta rule."""
    values, step = np.empty((10, 2)), interval / 100
    for row in range(10):
        values[row, 0], values[row, 1] = math.exp(x), math.exp(y)
        for _ in range(100):
            a, b = _slopes(is_sir, rates, x, y)
            c, d = _slopes(is_sir, rates, x + step * a / 2, y + step * b / 2)
            e, f = _slopes(is_sir, rates, x + step * c / 2, y + step * d / 2)
            g, h = _slopes(is_sir, rates, x + step * e, y + step * f)
            x, y = x + step * (a + 2 * c + 2 * e + g) / 6, y + step * (b + 2 * d + 2 * f + h) / 6
    return values


def sir(t: Floats, seed: int) -> Floats:
    infected = _solve(True, t, math.log1p(-1e-6), math.log(1e-6), 17.0)[:, 1]
    return np.random.default_rng(seed).binomial(1000, infected.clip(0, 1)).astype(float)


def lotka_volterra(t: Floats, seed: int) -> dict[str, Floats]:
    sizes = _solve(False, t, math.log(30), 0.0, 2.1).clip(1e-10, 1e4)
    prey, predators = (sizes * np.random.default_rng(seed).lognormal(0, 0.1, sizes.shape)).T
    return {"prey": prey, "predators": predators}


def two_moons(t: Floats, seed: int) -> Floats:
    rng = np.random.default_rng(seed)
    angle, radius = rng.uniform(-np.pi / 2, np.pi / 2), rng.normal(0.1, 0.01)
    centre = np.array([0.25 - abs(t[0] + t[1]) / 2**0.5, (t[1] - t[0]) / 2**0.5])
    return centre + radius * np.array([np.cos(angle), np.sin(angle)])


def gaussian_mixture(t: Floats, seed: int) -> Floats:
    rng = np.random.default_rng(seed)
    return rng.normal(t, 1.0 if rng.random() < 0.5 else 0.1)


def slcp(t: Floats, seed: int) -> Floats:
    a, b, rho = t[2] ** 2, t[3] ** 2, np.tanh(t[4])
    root = np.linalg.cholesky([[a * a + 1e-6, rho * a * b], [rho * a * b, b * b + 1e-6]])
    return (np.random.default_rng(seed).standard_normal((4, 2)) @ root.T + t[:2]).ravel()


@cache
def _distractors() -> tuple[Floats, list[Floats], np.ndarray]:
    """Return the benchmark's 20 Student components and its order of the outputs, which follow from seed 42."""
    old = np.random.RandomState(42)
    centres = 15 * old.normal(size=(20, 92))
    roots = [3 * (np.tril(old.normal(size=(92, 92))) + np.diag(np.exp(old.normal(size=92)))) for _ in centres]
    return centres, roots, old.permutation(100)


def slcp_distractors(t: Floats, seed: int) -> Floats:
    (centres, roots, order), rng = _distractors(), np.random.default_rng([seed, 1])
    k = rng.integers(20)
    junk = centres[k] + roots[k] @ rng.standard_normal(92) / np.sqrt(rng.chisquare(2) / 2)
    return np.r_[slcp(t, seed), junk][order]


def gaussian_linear(t: Floats, seed: int) -> Floats:
    return np.random.default_rng(seed).normal(t, 0.1**0.5)


@cache
def _glm() -> tuple[Floats, Floats]:
    """Return the design (an offset, and a white stimulus at lags 0 to 8), and a root of the prior's covariance."""
    stimulus = np.random.RandomState(42).randn(100)
    design = np.column_stack([np.ones(100)] + [np.r_[np.zeros(lag), stimulus[: 100 - lag]] for lag in range(9)])
    step = np.eye(9) - np.eye(9, k=-1)
    rough, precision = step @ step + np.diag(np.sqrt(np.arange(9) / 9)), np.diag([0.5] + [0.0] * 9)
    precision[1:, 1:] = rough.T @ rough
    return design, np.linalg.cholesky(np.linalg.inv(precision))


def bernoulli_glm_raw(t: Floats, seed: int) -> Floats:
    """A sweep file cannot state the correlated prior, so `t` are independent standard normals that give it."""
    design, root = _glm()
    return (np.random.default_rng(seed).logistic(size=100) < design @ root @ t).astype(float)


def bernoulli_glm(t: Floats, seed: int) -> Floats:
    return _glm()[0].T @ bernoulli_glm_raw(t, seed)


def convert(source: Path, task: str, number: int, data: Path) -> None:
    name, suffix = SHARED.get(task, (task, ""))
    observed, true = (
        np.loadtxt(source / name / str(number) / file, delimiter=",", skiprows=1)
        for file in (f"observation{suffix}.csv", "reference_posterior_samples.csv.bz2")
    )
    outputs = ["prey", "predators"] if task == "lotka_volterra" else ["y"]
    observed = observed.reshape(len(outputs), -1).T
    rows, header = np.c_[np.arange(len(observed)), observed], ",".join(["time", *outputs])
    np.savetxt(data / f"{task}-{number}.csv", rows, "%.10g", ",", header=header, comments="")
    true = np.linalg.solve(_glm()[1], true.T).T if name == "bernoulli_glm" else true
    header = ",".join(f"t[{i}]" for i in range(true.shape[1]))
    np.savetxt(data / f"{task}-{number}-posterior.csv", true, "%.8g", ",", header=header, comments="")


if __name__ == "__main__":
    (folder := Path(__file__).with_name("data")).mkdir(exist_ok=True)
    for task in TASKS:
        for number in (1, 2):
            convert(Path(sys.argv[1]), task, number, folder)
