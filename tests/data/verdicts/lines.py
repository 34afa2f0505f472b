"""Straight lines with noise, whose fits can be judged by eye."""

import numpy as np


def exact(level, slope, days=20):
    return level + slope * np.arange(days)


def line(level, slope, seed, sd=1.0, days=20, unused=0.0, share_failing=0.0):
    rng = np.random.default_rng(seed)
    if rng.random() < share_failing:
        raise ValueError("unlucky")
    return exact(level, slope, days) + sd * rng.standard_normal(days)


def sum_of_two(first, second, seed):
    return line(first + second, 2, seed)


def two_sizes(level, slope, seed, factor=1.0):
    """Give an output that depends only on `level`, and one that depends only on `slope` and grows with `factor`."""
    return {"flat": line(level, 0, seed, sd=0.02 * level), "rising": factor * line(0, slope, seed + 1)}


def going_on(level, slope, seed, days=20, jump=0.0, drift=0.0, is_fragile=False):
    """Run past the data. `jump` acts only after them, and with `drift` the length moves the earlier steps."""
    if is_fragile and days > 20 and seed % 4 == 0:
        raise ValueError("too long")
    return line(level, slope, seed, days=days) * (1 + drift * days) + jump * (np.arange(days) >= 20)


def arrivals(slope, seed, until=19.0):
    times = np.random.default_rng(seed).exponential(1 / slope, 500).cumsum()
    times = np.r_[0.0, times[times < until]]
    return {"time": times, "y": np.arange(len(times))}


def rises(slope):
    return slope > 0.1
