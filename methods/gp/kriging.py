"""A GP over points alone, with a constant mean by generalised least squares, and a nugget or known noise."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from sweep.contracts import Floats

from . import kernel, linalg
from .fitting import maximise

LENGTH_BOUNDS = (0.03, 50.0)  # In the unit cube.
VARIANCE_BOUNDS = (1e-4, 1e4)  # Of standardised values, as is the nugget.
NUGGET_BOUNDS = (1e-7, 10.0)


class Matern52:
    correlation = staticmethod(kernel.correlation)
    length_gradient = staticmethod(kernel.length_gradient)


class Matern32:
    @staticmethod
    def correlation(first: Floats, second: Floats, lengths: Floats) -> Floats:
        product, total = np.ones((len(first), len(second))), np.zeros((len(first), len(second)))
        for here, there in zip(
            (first * (math.sqrt(3) / lengths)).T, (second * (math.sqrt(3) / lengths)).T, strict=True
        ):
            gaps = np.abs(here[:, None] - there)
            total -= gaps
            gaps += 1
            product *= gaps
        return np.asarray(product * np.exp(total, out=total))

    @staticmethod
    def length_gradient(weighted: Floats, points: Floats, lengths: Floats) -> Floats:
        gaps = (np.abs(axis[:, None] - axis) for axis in (points * (math.sqrt(3) / lengths)).T)
        return np.array([0.5 * (weighted * gap**2 / (1 + gap)).sum() for gap in gaps])


class SquaredExponential:
    """The correlation exp(-r^2 / 2), where r is the distance between two points in units of the length scales."""

    @staticmethod
    def correlation(first: Floats, second: Floats, lengths: Floats) -> Floats:
        squares = cdist(first / lengths, second / lengths, "sqeuclidean")
        # The cap keeps out denormal numbers, which would slow a factorisation down many times.
        return np.asarray(np.exp(-0.5 * squares.clip(max=140)))

    @staticmethod
    def length_gradient(weighted: Floats, points: Floats, lengths: Floats) -> Floats:
        return np.array([0.5 * (weighted * (axis[:, None] - axis) ** 2).sum() for axis in (points / lengths).T])


Family = type[Matern52] | type[Matern32] | type[SquaredExponential]


def log_likelihood(
    family: Family, points: Floats, values: Floats, noise: Floats | None, vector: Floats
) -> tuple[float, Floats]:
    """Give the log density of (n,) values at (n, d) points, and its gradient in `vector`.

    The values are normal with the covariance K = variance * correlations + diag(noise), about the constant level that
    makes them likeliest. `vector` holds the logs of the lengths, the variance and, if `noise` is unknown, the nugget.
    With a = K^-1 (values - level), the slope along any of these is trace((a a' - K^-1) dK) / 2.
    """
    dimensions = points.shape[1]
    lengths, variance = np.exp(vector[:dimensions]), math.exp(vector[dimensions])
    diagonal = np.full(len(values), math.exp(vector[-1])) if noise is None else noise
    matrix = np.asfortranarray(family.correlation(points, points, lengths))
    factor = linalg.cholesky(matrix, diagonal / variance, overwrite=False)
    to_ones, to_values = linalg.solve(factor, np.ones(len(values))), linalg.solve(factor, values)
    weights = to_values - to_ones * to_values.sum() / to_ones.sum()
    value = -0.5 * (weights @ values / variance + len(values) * math.log(2 * math.pi * variance))
    value -= linalg.half_log_determinant(factor)

    inverse = linalg.invert(factor)
    pulls = np.asfortranarray(np.outer(weights, weights) / variance - inverse - np.tril(inverse, -1).T)
    matrix *= pulls
    gradient = [*family.length_gradient(matrix, points, lengths), 0.5 * matrix.sum()]
    return float(value), np.array(gradient + ([0.5 * pulls.diagonal() @ diagonal / variance] if noise is None else []))


@dataclass(frozen=True)
class Kriging:
    family: Family
    points: Floats
    lengths: Floats
    variance: float
    nugget: float  # Zero where the noise was known.
    level: float
    weights: Floats
    whitener: Floats  # The inverse of the correlations' factor.

    @classmethod
    def fit(
        cls, family: Family, points: Floats, values: Floats, noise: Floats | None = None, most: int = 400
    ) -> "Kriging":
        """By maximum likelihood on the first `most` points."""
        scale = float(values.std()) or 1.0
        sides = [*[LENGTH_BOUNDS] * points.shape[1], VARIANCE_BOUNDS, *([NUGGET_BOUNDS] if noise is None else [])]
        start = np.log([*[0.7] * points.shape[1], 1.0, *([1e-2] if noise is None else [])])
        data = (
            points[:most],
            (values[:most] - values.mean()) / scale,
            None if noise is None else noise[:most] / scale**2,
        )
        lower, upper = np.log(sides).T
        best = np.exp(maximise(lambda vector: log_likelihood(family, *data, vector), start, lower, upper))
        lengths, variance = best[: points.shape[1]], float(best[points.shape[1]]) * scale**2
        return cls.given(family, points, values, lengths, variance, best[-1] * scale**2 if noise is None else noise)

    @classmethod
    def given(
        cls, family: Family, points: Floats, values: Floats, lengths: Floats, variance: float, noise: Floats | float
    ) -> "Kriging":
        factor = linalg.cholesky(family.correlation(points, points, lengths), noise / variance)
        to_ones, to_values = linalg.solve(factor, np.ones(len(values))), linalg.solve(factor, values)
        level, whitener = to_values.sum() / to_ones.sum(), linalg.whiten(factor, np.eye(len(values)))
        nugget = 0.0 if isinstance(noise, np.ndarray) else noise
        return cls(family, points, lengths, variance, nugget, level, to_values - level * to_ones, whitener)

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """The mean, and the variance without noise but with the doubt about the level."""
        cross = self.family.correlation(points, self.points, self.lengths)
        whitened, ones = cross @ self.whitener.T, self.whitener.sum(axis=1)
        share = 1 - np.einsum("ij,ij->i", whitened, whitened) + (1 - whitened @ ones) ** 2 / (ones @ ones)
        return self.level + cross @ self.weights, self.variance * share.clip(min=0)
