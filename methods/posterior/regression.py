"""Weighted moments, and the ridge regression of many responses at once, which chooses its own penalties."""

from functools import cached_property

import numpy as np

from sweep.contracts import Floats

PENALTIES = np.logspace(-11, 3, 29)  # As multiples of the largest eigenvalue of X'WX.
TINY = 1e-300


def average(values: Floats, weights: Floats) -> Floats:
    """Return the weighted mean over the first axis of an (n,) or (n, k) array."""
    return np.asarray(weights @ values / weights.sum())


def variance(values: Floats, weights: Floats) -> Floats:
    """Return the weighted variance over the first axis of an (n,) or (n, k) array."""
    return average((values - average(values, weights)) ** 2, weights)


def covariance(values: Floats, weights: Floats) -> Floats:
    """Return the weighted covariance matrix (k, k) of values (n, k)."""
    scaled = (values - average(values, weights)) * np.sqrt(weights / weights.sum())[:, None]
    return np.asarray(scaled.T @ scaled)


def standardised(values: Floats, weights: Floats) -> Floats:
    """Centre and scale all rows by the weighted moments of the first ones. Constant columns become zero."""
    centre, spread = average(values[: len(weights)], weights), np.sqrt(variance(values[: len(weights)], weights))
    return np.asarray((values - centre) / np.where(spread > 1e-9 * np.abs(centre) + 1e-100, spread, np.inf))


def quantile(values: Floats, weights: Floats, level: float) -> float:
    """Return the weighted quantile of values (n,)."""
    return float(np.quantile(values, level, weights=weights, method="inverted_cdf"))


def principal_components(values: Floats, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """Return the scores (n, count) and the directions (p, count) of the leading components of values (n, p)."""
    variances, directions = np.linalg.eigh(covariance(values, weights))
    directions = directions[:, variances > 1e-14 * variances.max(initial=0) + TINY][:, ::-1][:, :count]
    return (values - average(values, weights)) @ directions, directions


class Predictors:
    """The predictors X (n, f) of a regression, decomposed once so that any number of responses can share the work.

    The `weights` (n,) lie between 0 and 1, and count as fractions of an observation. `sizes` (f,) are the relative
    prior standard deviations of the coefficients. An intercept is always included, and is never penalised.
    """

    def __init__(self, features: Floats, weights: Floats, sizes: Floats | float = 1.0) -> None:
        self.weights, self.count, self.centre = weights, weights.sum(), average(features, weights)
        scaled = (features - self.centre) * sizes
        rooted = scaled * np.sqrt(weights)[:, None]
        eigenvalues, vectors = np.linalg.eigh(rooted.T @ rooted)
        self.eigenvalues = eigenvalues.clip(0)
        self.rotation = vectors * np.reshape(sizes, (-1, 1))
        self.rotated = scaled @ vectors

    def rotate(self, features: Floats) -> Floats:
        """Express new predictors (m, f) in the eigenvectors of X'WX."""
        return np.asarray((features - self.centre) @ self.rotation)


class Regression:
    """A penalised regression of responses (n, r) on predictors (n, f) that are taken to be orthogonal.

    `coefficients` are (f, r), and `inverses` (f, r) are their variances as multiples of the variance of the noise.
    """

    def __init__(
        self, rotated: Floats, weights: Floats, responses: Floats, coefficients: Floats, inverses: Floats
    ) -> None:
        self.rotated, self.weights, self.coefficients, self.inverses = rotated, weights, coefficients, inverses
        self.centre = average(responses, weights)
        self.fitted = self.predict(rotated)
        self.residuals = responses - self.fitted

    def predict(self, rotated: Floats) -> Floats:
        """Return the means (m, r) at predictors that have been through their `rotate`."""
        return np.asarray(self.centre + rotated @ self.coefficients)

    def doubt(self, rotated: Floats) -> Floats:
        """Return the variances of those means, as multiples of the variance of the noise."""
        return np.asarray(rotated**2 @ self.inverses + 1 / self.weights.sum())

    @cached_property
    def leverages(self) -> Floats:
        return np.minimum(self.weights[:, None] * self.doubt(self.rotated), 0.98)

    @cached_property
    def left_out(self) -> Floats:
        """The residual (n, r) that each row would have had, if it had been left out of the fit."""
        return np.asarray(self.residuals / (1 - self.leverages))

    @cached_property
    def noise(self) -> Floats:
        """The residuals (n, r), enlarged so that they have the variance of the noise."""
        return np.asarray(self.residuals / np.sqrt(1 - self.leverages))


class Ridge(Regression):
    """The ridge regression of responses Y (n, r) on some predictors.

    Each response gets the penalty p that maximises its marginal likelihood, whose logarithm, up to a constant, is

        -(n - 1) / 2 log(y'Wy - sum_k c_k^2 / (s_k + p)) - 1/2 sum_k log(1 + s_k / p),

    where s are the eigenvalues of X'WX, and c is X'Wy in its eigenvectors. `evidence` is the sum over the responses.
    """

    def __init__(self, predictors: Predictors, responses: Floats) -> None:
        self.predictors, weights, eigenvalues = predictors, predictors.weights, predictors.eigenvalues
        centred = responses - average(responses, weights)
        products, totals = predictors.rotated.T @ (centred * weights[:, None]), weights @ centred**2
        penalties = PENALTIES[:, None] * max(eigenvalues.max(initial=0), 1e-12)
        left = np.maximum(totals - (1 / (eigenvalues + penalties)) @ products**2, 1e-13 * totals + TINY)
        evidence = -0.5 * max(predictors.count - 1, 1) * np.log(left)
        evidence -= 0.5 * np.log1p(eigenvalues / penalties).sum(axis=1, keepdims=True)
        self.evidence = float(evidence.max(axis=0).sum())
        inverses = 1 / (eigenvalues[:, None] + penalties[evidence.argmax(axis=0), 0])
        super().__init__(predictors.rotated, weights, responses, products * inverses, inverses)
