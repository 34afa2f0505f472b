"""Weekly counts that grow, for small backtests."""

import numpy as np


def simulate(level, growth, seed, population=1000, weeks=16):
    if population == 13:
        raise ValueError("nobody lives here")
    rng = np.random.default_rng(seed)
    return rng.poisson(level * population / 1000 * np.exp(np.cumsum(growth + 0.05 * rng.standard_normal(weeks))))


def flat(level, growth, seed, population=1000):
    return simulate(level, 0, seed, population)
