"""Intervals and tests in which the repeat is the only independent unit."""

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from ..base.streams import stream
from ..contracts import Floats, Ints
from .looks import Looks, repeated_multiplier, repeated_p

ALPHA = 0.05
RESAMPLES = 2000
# With few repeats, resamples that hold two or three of them give the bootstrap a tail far too long. So its
# multiplier stays within this factor of Bonferroni's for Student's t.
WIDEST = 1.15
# The share of the repeats that only chooses settings, and scores none.
CHOOSING_SHARE = 0.2


def mean(values: Floats, axis: int = 0) -> Floats:
    """Of the values that are there. NaN, and no warning, where none is."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(values, axis) / np.isfinite(values).sum(axis))


def estimate(samples: Floats, looks: Looks | None = None) -> pd.DataFrame:
    """A row for each column of (repeats, quantities), which may hold NaN: its mean, interval and p-value for zero.

    The columns are one family: all their intervals cover at once 95% of the time, and the p-values are adjusted
    to match. Whole repeats are resampled, so the columns may depend on each other in any way.

    With `looks`, the number of repeats was itself decided by the results. The intervals are then the wider ones that
    hold at all those looks, with Bonferroni's correction for the family.
    """
    present = np.isfinite(samples)
    count, centre = present.sum(axis=0), mean(samples)
    low, high, p = np.full((3, len(centre)), np.nan)
    if (usable := count > 1).any():
        n, residuals = count[usable], np.where(present, samples - centre, 0.0)[:, usable]
        residuals[np.abs(residuals) < 1e-12 * np.abs(centre[usable])] = 0.0
        error = np.sqrt((residuals**2).sum(axis=0) / (n - 1) / n)
        t = np.abs(centre[usable]) / np.where(error > 0, error, np.inf)
        if looks:
            multiplier, adjusted = repeated_multiplier(n, ALPHA / len(n), looks), len(n) * repeated_p(t, n, looks)
        else:
            multiplier, adjusted = _by_bootstrap(t, residuals, present[:, usable])
        # Equal values say nothing of their spread, so only their common sign counts.
        constant = (error == 0) & (centre[usable] != 0)
        p[usable] = np.where(constant, len(n) * 2.0 ** (1 - n), adjusted).clip(max=1)
        half = np.where(constant & (p[usable] >= ALPHA), np.nan, multiplier * error)
        low[usable], high[usable] = centre[usable] - half, centre[usable] + half
    return pd.DataFrame({"mean": centre, "low": low, "high": high, "p": p, "repeats": count})


def _by_bootstrap(t: Floats, residuals: Floats, present: np.ndarray) -> tuple[Floats, Floats]:
    """Give each column's multiplier of its standard error, and its adjusted p-value."""
    n, largest = present.sum(axis=0), _largest_t(residuals, present)
    alone, bonferroni = (stdtrit(n - 1, 1 - ALPHA / 2 / count) for count in (1, len(n)))
    p = 1 - np.searchsorted(largest, t) / RESAMPLES
    return (
        np.asarray(np.clip(np.quantile(largest, 1 - ALPHA), alone, WIDEST * bonferroni)),
        np.clip(p, 2 * stdtr(n - 1, -t), 2 * len(n) * stdtr(n - 1, -t / WIDEST)),
    )


def pseudo_values(whole: Floats, left_out: Floats) -> Floats:
    """Turn a statistic into a value for each repeat, so that `estimate` gives it the jackknife's interval.

    `whole` (quantities,) is the statistic on all repeats, and `left_out` (repeats, quantities) is the same without
    each repeat in turn. The values' mean is `whole`.
    """
    return np.asarray(whole + (len(left_out) - 1) * (mean(left_out) - left_out))


def _largest_t(residuals: Floats, present: np.ndarray) -> Floats:
    """For each resample of the repeats, the largest studentised error among the columns, in rising order."""
    repeats, rng, largest = len(residuals), stream("bootstrap"), []
    for _ in range(10):  # In parts, for a sweep of very many repeats.
        weights = rng.multinomial(repeats, np.full(repeats, 1 / repeats), RESAMPLES // 10).astype(float)
        n, total = (weights @ present).clip(min=2), weights @ residuals
        squares = (weights @ residuals**2 - total**2 / n).clip(min=1e-100)
        largest.append((np.abs(total / n) / np.sqrt(squares / (n - 1) / n)).max(axis=1))
    return np.sort(np.concatenate(largest))


def choosing_repeats(repeats: int) -> int:
    return max(1, int(repeats * CHOOSING_SHARE)) if repeats > 1 else 0


def best_setting(scores: Floats) -> int:
    """Of (repeats, settings), the column with the highest mean; -1 if all are empty."""
    return int(_leaders(np.nansum(scores, axis=0), np.isfinite(scores).sum(axis=0)))


def _leaders(totals: Floats, counts: Ints) -> Ints:
    # In an unfinished sweep, a setting with one lucky run must not beat those with many.
    enough = (counts > 0) & (2 * counts >= counts.max(axis=-1, keepdims=True))
    return np.where(enough.any(axis=-1), np.where(enough, totals / counts.clip(min=1), -np.inf).argmax(axis=-1), -1)


def held_out_settings(scores: Floats, first: int) -> Ints:
    """For each repeat from `first` on, the setting that was best on the repeats before it; -1 for the others.

    Leaving out one repeat at a time would let each score steer the others' choices, and intervals would be too
    narrow. In this order, a score's error is new whatever came before.
    """
    if first == 0 or scores.shape[1] == 1:
        return np.where(np.arange(len(scores)) < first, -1, best_setting(scores))
    leaders = _leaders(np.nancumsum(scores, axis=0), np.isfinite(scores).cumsum(axis=0))
    return np.concatenate([np.full(first, -1), leaders[first - 1 : -1]])


def over_settings(scores: Floats) -> Floats:
    """Each repeat's mean over (repeats, settings, ...), corrected for the settings that it lacks."""
    typical = mean(scores)
    return mean(scores - typical, axis=1) + mean(typical)
