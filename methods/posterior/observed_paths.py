"""What would be observed of a path: its noise, within what the data already say."""

import numpy as np

from sweep.base.kinds import OutputKind
from sweep.base.noise import OutputNoise
from sweep.contracts import Floats, Ints, Readings

MOST_TRIES = 20


def pace(steps: Ints) -> float:
    """Return the usual number of steps from one of these to the next."""
    gaps = np.diff(np.unique(steps).astype(float))
    return float(np.median(gaps)) if len(gaps) else 1.0


def limits(readings: Readings, steps: Ints, kind: OutputKind) -> tuple[Floats, Floats]:
    """Return the least and the most (steps,) that one output's readings allow. A cumulative output carries them on."""
    is_floor, is_ceiling = (readings.holds(readings.values + far) for far in (np.inf, -np.inf))
    ends = readings.values
    if kind.whole:
        ends = np.where(readings.holds(np.rint(ends)), np.rint(ends), np.rint(ends) + is_floor - is_ceiling)
    length = max(steps[-1], readings.steps.max(initial=0)) + 1
    low, high = np.full(length, -np.inf), np.full(length, np.inf)
    np.maximum.at(low, readings.steps[~is_ceiling], ends[~is_ceiling])
    np.minimum.at(high, readings.steps[~is_floor], ends[~is_floor])
    if kind.direction and (kind.direction * np.diff(readings.values[readings.exact]) >= 0).all():
        rising = slice(None, None, kind.direction)
        low[rising] = np.maximum.accumulate(low[rising])
        high[rising][::-1] = np.minimum.accumulate(high[rising][::-1])
    return low[steps], high[steps]


def with_noise(
    paths: Floats,
    steps: Ints,
    kind: OutputKind,
    noise: OutputNoise,
    known: Readings,
    gap: float,
    rng: np.random.Generator,
) -> Floats:
    """Observe paired sets of paths (sets, draws, steps) with the same noise, within the `known` readings.

    `kind` is that of the observations, and `gap` is the usual number of steps between them.
    """
    if noise.on_steps:
        # The steps between two observations must together have the noise of one.
        noise = noise.at(*np.multiply(noise.spreads, np.sqrt(gap / pace(steps))))
    (low, high), seeds = limits(known, steps, kind), rng.integers(2**63, size=MOST_TRIES)

    def observe(values: Floats) -> Floats:
        noisy, outside = values, np.ones(values.shape, dtype=bool)
        for seed in seeds:
            fresh = noise.add(values, np.random.default_rng(seed))
            if noise.on_steps and low[0] == high[0]:
                fresh += low[0] - fresh[:, :1]
            noisy = np.where(outside.any(axis=1, keepdims=True) if noise.on_steps else outside, fresh, noisy)
            outside = ((noisy < low) | (noisy > high)) & (low < high)
            if not outside.any():
                break
        noisy = kind.keep(noisy.clip(low, high))
        return np.sort(noisy, axis=1) if kind.direction else noisy

    return np.array([observe(values) for values in paths])
