"""One point's replicates as a Hermite expansion in a standard normal vector."""

import itertools
import math

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from sweep.contracts import Floats

ORDER, MAX_TERMS = 3, 170
NODES, TABLE_SIZE = 2048, 160


class Hermite:
    """Orthonormal polynomials of total degree up to ORDER, or less where that would be too many. The first is 1."""

    def __init__(self, dimensions: int) -> None:
        self.dimensions = dimensions
        self.order = next(k for k in range(ORDER, 0, -1) if k == 1 or math.comb(dimensions + k, k) <= MAX_TERMS)
        self.terms = [
            {axis: axes.count(axis) for axis in axes}
            for degree in range(self.order + 1)
            for axes in itertools.combinations_with_replacement(range(dimensions), degree)
        ]

    def __call__(self, normals: Floats) -> Floats:
        """(dimensions, n) -> (terms, n)."""
        single = [np.ones_like(normals), normals]
        for degree in range(1, self.order):
            single.append((normals * single[-1] - math.sqrt(degree) * single[-2]) / math.sqrt(degree + 1))
        values = np.ones((len(self.terms), normals.shape[1]))
        for row, term in zip(values, self.terms, strict=True):
            for axis, degree in term.items():
                row *= single[degree][axis]
        return values


def inverse_rosenblatt(replicates: Floats, uniforms: Floats) -> Floats:
    """(n, d) uniforms as draws from a product-kernel density estimate of the (m, d) replicates.

    They are then given the replicates' own covariance, since the kernel inflates variances and dilutes correlations.
    """
    count, dimensions = replicates.shape
    centre, spread = replicates.mean(axis=0), replicates.std(axis=0, ddof=1)
    relative = 0.6 * count ** (-1 / (dimensions + 4))
    data = (replicates - centre) / np.where(spread > 0, spread, 1)
    logs, found = np.zeros((len(uniforms), count), np.float32), np.empty_like(uniforms)
    for axis, (values, wanted) in enumerate(zip(data.T, uniforms.T, strict=True)):
        grid = np.linspace(values.min() - 4.5 * relative, values.max() + 4.5 * relative, TABLE_SIZE)
        weights = np.exp((logs - logs.max(axis=1, keepdims=True)).clip(min=-30))
        table = (weights / weights.sum(axis=1, keepdims=True)) @ ndtr((grid - values[:, None]) / relative)
        rows, above = np.arange(len(wanted)), (table < wanted[:, None]).sum(axis=1).clip(1, TABLE_SIZE - 1)
        low, high = table[rows, above - 1], table[rows, above]
        found[:, axis] = grid[above - 1] + (grid[1] - grid[0]) * ((wanted - low) / (high - low + 1e-300)).clip(0, 1)
        logs -= 0.5 * ((found[:, axis, None] - values) / relative) ** 2
    found -= found.mean(axis=0)
    return np.asarray(centre + spread * (found @ _power_of_covariance(found, -0.5) @ _power_of_covariance(data, 0.5)))


def _power_of_covariance(values: Floats, power: float) -> Floats:
    sizes, axes = np.linalg.eigh(np.atleast_2d(np.cov(values.T)))
    return np.asarray((axes * sizes.clip(min=1e-30) ** power) @ axes.T)


def expand(groups: list[Floats], basis: Hermite, rng: np.random.Generator) -> Floats:
    """(point, coordinate, term). One set of uniforms serves all points, so that coefficients vary smoothly."""
    uniforms = qmc.Sobol(basis.dimensions, seed=rng).random(NODES).clip(1e-9, 1 - 1e-9)
    # Dividing by the nodes' own Gram matrix, and not its expectation, takes out most of their error.
    projection = np.linalg.pinv(basis(ndtri(uniforms).T))
    return np.array([inverse_rosenblatt(group, uniforms).T @ projection for group in groups])
