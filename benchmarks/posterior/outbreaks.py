"""Forecasts of the study's SIR from 30 days of data, beside a particle filter on the true likelihood.

python benchmarks/posterior/outbreaks.py [--outbreaks 40]
"""

import argparse

import numpy as np
from sweep.models.sir import SIR
from tasks import built_in, fit

from sweep.contracts import Floats, Range

SEEN, AHEAD, DRAWS = 30, 28, 2000
TASK = built_in(SIR, box={"beta": Range(0.25, 0.5), "gamma": Range(0.1, 0.25)}, days=SEEN + AHEAD)
SUSCEPTIBLE, INFECTED = 10_000, 20


def outbreak(number: int) -> Floats:
    rng = np.random.default_rng([number, 2])
    return TASK.run(rng.random((1, 2)), rng.integers(1, 2**31, 1))[0]


def particle_filter(past: Floats, rng: np.random.Generator, count: int = 200_000) -> Floats:
    """Forecast (draws, days). A particle is a pair of rates and a number infected; the data fix the susceptibles."""
    beta, gamma = TASK.values(rng.random((count, 2))).T
    infected, susceptible, logs = np.full(count, INFECTED), SUSCEPTIBLE, np.zeros(count)
    for day, new in enumerate(past.astype(int), 1):
        force = beta * infected / (SUSCEPTIBLE + INFECTED)
        logs += new * np.log(-np.expm1(-force) + 1e-300) - (susceptible - new) * force
        weights = np.exp(logs - logs.max())
        if day == len(past) or weights.sum() ** 2 < 0.3 * count * (weights**2).sum():
            kept = rng.choice(count, DRAWS if day == len(past) else count, p=weights / weights.sum())
            beta, gamma, infected, logs = beta[kept], gamma[kept], infected[kept], np.zeros(len(kept))
        infected = infected + new - rng.binomial(infected, -np.expm1(-gamma))
        susceptible -= new
    future = np.empty((DRAWS, AHEAD))
    for day in range(AHEAD):
        future[:, day] = new = rng.binomial(susceptible, -np.expm1(-beta * infected / (SUSCEPTIBLE + INFECTED)))
        infected, susceptible = infected + new - rng.binomial(infected, -np.expm1(-gamma)), susceptible - new
    return future


def scores(draws: Floats, truth: Floats) -> tuple[float, float]:
    """Return the share of days inside the 90% band, and the mean CRPS, E|X - y| - E|X - X'| / 2."""
    low, high = np.quantile(draws, [0.05, 0.95], axis=0)
    ranks = (2 * np.arange(len(draws)) + 1 - len(draws)) / len(draws) ** 2
    crps = np.abs(draws - truth).mean(axis=0) - ranks @ np.sort(draws, axis=0)
    return float(((low <= truth) & (truth <= high)).mean()), float(crps.mean())


def forecasts(number: int, whole: Floats) -> dict[str, Floats]:
    inference, runs, _ = fit(TASK, whole[:SEEN], 700, number)
    points = inference.draws(300)
    fresh = TASK.run(points, np.random.default_rng([number, 3]).integers(1, 2**31, len(points)))
    return {
        "aPost, from its 700 simulations": inference.forecast(runs.points, runs.trajectories).values[:, :, 0],
        "aPost, from 300 more at the posterior": inference.forecast(points, fresh).values[:, :, 0],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--outbreaks", type=int, default=40)
    found: dict[str, list[tuple[float, float]]] = {}
    for number in range(parser.parse_args().outbreaks):
        whole = outbreak(number)
        exact = particle_filter(whole[:SEEN, 0], np.random.default_rng([number, 4]))
        for name, draws in (forecasts(number, whole) | {"Particle filter": exact}).items():
            found.setdefault(name, []).append(scores(draws, whole[SEEN:, 0]))
    best = np.mean(found["Particle filter"], axis=0)[1]
    print("| Forecast | Days inside the 90% band | CRPS | Against the filter |\n|---|---|---|---|")
    for name, rows in found.items():
        inside, crps = np.mean(rows, axis=0)
        print(f"| {name} | {inside:.1%} | {crps:.2f} | {crps / best:.3f} |")


if __name__ == "__main__":
    main()
