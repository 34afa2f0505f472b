"""The likelihood of the common-random-number GP, and its maximum."""

from dataclasses import dataclass

import numpy as np

from sweep.contracts import Floats, Ints

from . import kernel, linalg
from .fitting import MIN_VARIANCE, length_bounds, maximise, profiled_likelihood, unique_rows

NUGGET_BOUNDS = (1.5e-7, 100.0)
SEED_CORRELATION_BOUNDS = (0.001, 0.9)


@dataclass(frozen=True)
class CRNSettings:
    length_scales: Floats
    nugget: float
    seed_correlation: float

    def as_vector(self) -> Floats:
        """The optimiser's coordinates: logarithms, in which the likelihood is much better scaled."""
        return np.log([*self.length_scales, self.nugget, 1.0 - self.seed_correlation])

    @classmethod
    def from_vector(cls, vector: Floats) -> "CRNSettings":
        values = np.exp(vector)
        return cls(values[:-2], float(values[-2]), float(1.0 - values[-1]))


def pair_correlation(points: Floats, seeds: Ints, settings: CRNSettings) -> Floats:
    """The lower triangle of the correlations among (point, seed) pairs, without noise."""
    matrix = kernel.lower_correlation(points, settings.length_scales)
    kernel.scale_across_seeds(matrix, seeds, settings.seed_correlation)
    return matrix


def log_likelihood(points: Floats, seeds: Ints, values: Floats, settings: CRNSettings) -> tuple[float, Floats]:
    """The log-likelihood, and its gradient in the coordinates of `CRNSettings.as_vector`."""
    matrix = pair_correlation(points, seeds, settings)
    factor = linalg.cholesky(matrix, settings.nugget, overwrite=False)
    weights = linalg.solve(factor, values)
    variance = max(float(values @ weights) / len(values), MIN_VARIANCE)
    value = profiled_likelihood(variance, len(values), linalg.half_log_determinant(factor))

    kernel.weigh(matrix, linalg.invert(factor), weights / variance, weights)
    rho = settings.seed_correlation
    gradient = [
        *kernel.length_gradient(matrix, points, settings.length_scales),
        0.5 * settings.nugget * matrix.trace(),
        kernel.scale_across_seeds(matrix, seeds, 1.0) * (rho - 1.0) / rho,
    ]
    return value, np.array(gradient)


def search_space(points: Floats) -> tuple[CRNSettings, Floats, Floats]:
    """Where a fit from scratch starts, and its lower and upper bounds as vectors."""
    shortest, longest = length_bounds(unique_rows(points)[0])
    return (
        CRNSettings(np.sqrt(shortest * longest), 0.1, 0.1),
        CRNSettings(shortest, NUGGET_BOUNDS[0], SEED_CORRELATION_BOUNDS[1]).as_vector(),
        CRNSettings(longest, NUGGET_BOUNDS[1], SEED_CORRELATION_BOUNDS[0]).as_vector(),
    )


def fit(points: Floats, seeds: Ints, values: Floats, start: CRNSettings | None = None) -> CRNSettings:
    first, lower, upper = search_space(points)
    start = start or first
    if not values.any():
        return start
    best = maximise(
        lambda vector: log_likelihood(points, seeds, values, CRNSettings.from_vector(vector)),
        start.as_vector(),
        lower,
        upper,
    )
    return CRNSettings.from_vector(best)
