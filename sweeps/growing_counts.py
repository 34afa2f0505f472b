"""Counts that grow exponentially. Their likelihood is known, so their posterior can be worked out exactly."""

import numpy as np

DAYS = np.arange(20)


def simulate(level: float, growth: float, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).poisson(level * np.exp(growth * DAYS))


def exact_posterior(counts: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Draw (level, growth) by rejection from the uniform priors of posteriors.toml."""
    proposed = rng.uniform([2, 0], [20, 0.2], (4_000_000, 2))
    level, growth = proposed.T
    logs = (
        counts.sum() * np.log(level)
        + growth * (counts @ DAYS)
        - level * np.expm1(len(DAYS) * growth) / np.expm1(growth)
    )
    return proposed[np.log(rng.random(len(logs))) < logs - logs.max()][:draws]


if __name__ == "__main__":
    counts = simulate(8, 0.1, 50)
    np.savetxt("data/growing-counts.csv", np.c_[DAYS, counts], "%d", ",", header="day,count", comments="")
    drawn = exact_posterior(counts, 1000, np.random.default_rng(1))
    np.savetxt("data/growing-counts-posterior.csv", drawn, "%.5g", ",", header="level,growth", comments="")
