"""Weights that keep the runs of the data's kind, and leave out others, such as those that died out."""

import numpy as np

from sweep.contracts import Floats

from .regression import Predictors, Ridge, average, principal_components, quantile, variance

NEAR_SHARE = 0.2
RADII = (4.0, 2.6, 1.9, 1.5, 1.3)  # As multiples of the distance within which that share of the runs lie.
SLIGHT = 1e-3  # Noise with less than this share of the variance may have any shape.
MOST_KURTOSIS, MOST_SKEWNESS = 0.12, 0.12


def comparable(series: list[Floats], weights: Floats) -> Floats:
    """Join arrays (n + 1, cells), each with the data last, so that all series count and quiet cells count little."""
    spreads = [variance(values[:-1], weights) for values in series]
    scales = [np.sqrt(spread + spread.mean()) if spread.any() else np.inf for spread in spreads]
    return np.hstack([(values - values[-1]) / scale for values, scale in zip(series, scales, strict=True)])[:-1]


def _is_near_normal(residuals: Floats, weights: Floats) -> bool:
    """Compare Mardia's skewness and kurtosis of residuals (n, k), per dimension, with those of a normal sample."""
    scores = principal_components(residuals, weights, residuals.shape[1])[0]
    white, count, total = scores / np.sqrt(variance(scores, weights)), scores.shape[1], weights.sum()
    if not count:
        return True
    kurtosis = average((white**2).sum(axis=1) ** 2, weights) / (count * (count + 2)) - 1
    thirds = (white.T * weights / total) @ (white[:, :, None] * white[:, None]).reshape(len(white), -1)
    skewness = (thirds**2).sum() / count - (count + 1) * (count + 2) / total
    return bool(kurtosis < MOST_KURTOSIS and skewness < MOST_SKEWNESS)


def likeness(gaps: Floats, features: Floats, window: Floats, fewest: int) -> Floats:
    """Return the weight exp(-(D / r)^4) of each run (n,), where D is the length of its row of `gaps` from the data.

    The radius r is the largest of `RADII` at which the runs scatter about normally around their regression on the
    `features` (n, f), or else the smallest. `window` (n,) weighs the runs by their parameters. The radii are measured
    against the nearest fifth of the runs, or the `fewest` nearest if those are more.
    """
    squares = (gaps**2).sum(axis=1)
    near = quantile(squares, window, min(max(NEAR_SHARE, fewest / window.sum()), 1))
    leading = None
    for radius in RADII:
        shares = np.exp(-((squares / (radius**2 * near + 1e-12)) ** 2))
        weights = window * shares + 1e-12
        leading = principal_components(gaps, weights, 4)[0] if leading is None else leading
        noise = Ridge(Predictors(features, weights), leading).noise
        if variance(noise, weights).sum() <= SLIGHT * variance(leading, weights).sum() or _is_near_normal(
            noise, weights
        ):
            break
    return np.asarray(shares)
