"""Four models whose likelihood is known. `python benchmarks/posterior/exact.py` writes the files of exact.toml."""

from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import interpolate, special, stats

Floats = NDArray[np.float64]
DAYS = np.arange(20)
# The susceptible and the infected of the plague at Eyam, every half month.
EYAM = np.array([[254, 235, 201, 153, 121, 110, 97, np.nan, 83], [7, 14, 22, 29, 20, 8, 8, np.nan, 0]]).T


def autocorrelation(a: float, b: float, seed: int) -> Floats:
    """A stationary autoregression with correlation a and standard deviation b."""
    values = np.random.default_rng(seed).standard_normal(100)
    for step in range(1, len(values)):
        values[step] = a * values[step - 1] + (1 - a * a) ** 0.5 * values[step]
    return b * values


def _of_autocorrelation(data: Floats, a: Floats, b: Floats) -> Floats:
    steps = stats.norm.logpdf(data[1:], a * data[:-1], b * np.sqrt(1 - a * a))
    return steps.sum(axis=1) + stats.norm.logpdf(data[0], 0, b[:, 0])


def dispersion(a: float, b: float, seed: int) -> Floats:
    """Negative binomial counts with mean a and size b."""
    return np.random.default_rng(seed).negative_binomial(b, b / (a + b), 50).astype(float)


def _of_dispersion(data: Floats, a: Floats, b: Floats) -> Floats:
    return stats.nbinom.logpmf(data, b, b / (a + b)).sum(axis=1)


def two_kinds(a: float, b: float, seed: int) -> Floats:
    """Counts from a level a. They grow at the rate b with a chance of 4 b, and otherwise fall at that rate."""
    rng = np.random.default_rng(seed)
    return rng.poisson(a * np.exp((b if rng.random() < 4 * b else -b) * DAYS)).astype(float)


def _of_two_kinds(data: Floats, a: Floats, b: Floats) -> Floats:
    logs = [stats.poisson.logpmf(data, a * np.exp(sign * b * DAYS)).sum(axis=1) for sign in (1, -1)]
    return special.logsumexp(logs, axis=0, b=[4 * b[:, 0], 1 - 4 * b[:, 0]])


def eyam(a: float, b: float, seed: int) -> dict[str, Floats]:
    """The continuous-time SIR with removal rate a and infection rate b, by Gillespie's algorithm."""
    rng, counts, susceptible, infected = np.random.default_rng(seed), np.empty((9, 2)), 254, 7
    events = zip(rng.exponential(size=530).tolist(), rng.random(530).tolist(), strict=True)
    for row in range(9):
        left = 0.5 if row else 0.0
        while infected:
            (wait, chance), rate = next(events), infected * (a + b * susceptible)
            if (left := left - wait / rate) < 0:
                break
            is_caught = chance * rate > a * infected
            susceptible, infected = susceptible - is_caught, infected + 2 * is_caught - 1
        counts[row] = susceptible, infected
    return {"susceptible": counts[:, 0], "infected": counts[:, 1]}


def _transition(before: Floats, after: Floats, months: float, a: Floats, b: Floats) -> Floats:
    """Return the chance of going from one state to another at each pair of rates, by uniformisation."""
    caught, removed = np.ogrid[: int(before[0] - after[0]) + 1, : int(before.sum() - after.sum()) + 1]
    infected = (before[1] + caught - removed).clip(0)
    removal, infection = a[:, None, None] * infected, b[:, None, None] * (before[0] - caught) * infected
    fastest, chances, total = (removal + infection).max(), np.zeros(removal.shape), 0.0
    chances[:, 0, 0] = 1
    for weight in stats.poisson.pmf(np.arange(int(1.5 * fastest * months) + 30), fastest * months):
        total += weight * chances[:, -1, -1]
        leaving, catching = chances * removal / fastest, chances * infection / fastest
        chances -= leaving + catching
        chances[:, :, 1:] += leaving[:, :, :-1]
        chances[:, 1:] += catching[:, :-1]
    return np.asarray(total)


def _of_eyam(data: Floats, a: Floats, b: Floats) -> Floats:
    knots, rows = np.geomspace([a.min(), b.min()], [a.max(), b.max()], 9).T, np.flatnonzero(np.isfinite(data[:, 0]))
    rates = [one.ravel() for one in np.meshgrid(*knots, indexing="ij")]
    logs = sum(np.log(_transition(data[i], data[j], (j - i) / 2, *rates)) for i, j in pairwise(rows))
    return interpolate.RectBivariateSpline(*knots, np.reshape(logs, (9, 9))).ev(a[:, 0], b[:, 0])


def write(name: str, data: Floats, log_likelihood: Callable[..., Floats], proposed: Floats) -> None:
    """Write the data, and 2,000 of the draws (n, 2) from the prior that their likelihood accepts."""
    (folder := Path(__file__).with_name("data")).mkdir(exist_ok=True)
    rows = np.c_[np.arange(len(data)), data]
    header = "time,susceptible,infected" if name == "eyam" else "time,y"
    np.savetxt(folder / f"{name}.csv", rows[np.isfinite(rows).all(axis=1)], "%.8g", ",", header=header, comments="")
    logs = np.hstack(
        [log_likelihood(data, part[:, :1], part[:, 1:]) for part in np.split(proposed, len(proposed) // 10**5)]
    )
    kept = proposed[-np.random.default_rng(2).exponential(size=len(logs)) < logs - logs.max()][:2000]
    np.savetxt(folder / f"{name}-posterior.csv", kept, "%.6g", ",", header="a,b", comments="")


if __name__ == "__main__":
    u, v = np.random.default_rng(1).random((2, 10**6))
    write("autocorrelation", autocorrelation(0.6, 1.2, 50), _of_autocorrelation, np.c_[1.9 * u - 0.95, 0.3 * 10**v])
    write("dispersion", dispersion(10, 2, 50), _of_dispersion, np.c_[2 * 15**u, 0.3 * 100**v])
    write("two_kinds", two_kinds(8, 0.08, 50), _of_two_kinds, np.c_[2 + 18 * u, 0.2 * v])
    # Only this part of the prior has any weight.
    write("eyam", EYAM, _of_eyam, np.c_[2 * 2.5**u, 0.012 * 2.5**v][: 10**5])
