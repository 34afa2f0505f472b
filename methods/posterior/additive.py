"""Regression on a sum of curves, each of one parameter, in which a response keeps only the curves that it needs."""

import numpy as np

from sweep.contracts import Floats

from .regression import TINY, Regression, average

TERMS = 8  # Of each curve: a line, and ever quicker waves in the parameter's rank.
KNOTS = np.linspace(0, 1, 9)
WAVES = (np.pi * np.arange(1, TERMS + 1)).astype(np.float32)
ODDS = 2.0  # A curve must raise the log marginal likelihood by this much.
# The prior variances that a curve's terms may have, in units of their noise: from a mere line to a rough curve.
PRIORS = np.kron(np.geomspace(4, 1e6, 8)[:, None], np.array([0, 0.03, 0.2, 0.55])[:, None] ** np.arange(TERMS))
SHRINKING = np.vstack([PRIORS / (1 + PRIORS), np.zeros(TERMS)])
COSTS = np.append(0.5 * np.log1p(PRIORS).sum(axis=1) + ODDS, 0)[:, None]


class Curves:
    """The terms of a curve in each of the coordinates (n, dimensions). A curve's own terms are orthonormal."""

    def __init__(self, coordinates: Floats, weights: Floats) -> None:
        self.weights, self.knots = weights, np.quantile(coordinates[weights > 0.05 * weights.max()], KNOTS, axis=0).T
        terms = self._terms(coordinates)
        self.centre = (weights @ terms / weights.sum())[:, None]
        rooted = (terms - self.centre) * np.sqrt(weights)[:, None]
        products = rooted.transpose(0, 2, 1) @ rooted + 1e-4 * weights.sum() * np.eye(TERMS)
        self.rotation = np.linalg.inv(np.linalg.cholesky(products)).transpose(0, 2, 1)
        self.rotated = self.rotate(coordinates)
        self.products = (self.rotated.T * weights) @ self.rotated

    def _terms(self, coordinates: Floats) -> Floats:
        ranks = [np.interp(one, knots, KNOTS) for one, knots in zip(coordinates.T, self.knots, strict=True)]
        terms = np.cos(np.array(ranks, dtype=np.float32)[..., None] * WAVES).astype(float)
        terms[..., 0] = (coordinates - self.knots[:, 0]).T / (np.ptp(self.knots, axis=1, keepdims=True) + 1e-12)
        return terms

    def rotate(self, coordinates: Floats) -> Floats:
        """Return the terms (m, dimensions * TERMS) at new coordinates."""
        terms = (self._terms(coordinates) - self.centre) @ self.rotation
        return np.asarray(terms.transpose(1, 0, 2).reshape(len(coordinates), -1))


class Additive(Regression):
    """The regression of responses (n, r) on curves, by so many sweeps of backfitting from an earlier fit or from none.

    In each step, one curve gets for each response the one of `PRIORS` that has the best evidence, or is left out.
    """

    def __init__(self, curves: Curves, responses: Floats, sweeps: int, start: Regression | None = None) -> None:
        weights = curves.weights
        centred = responses - average(responses, weights)
        products, totals = curves.rotated.T @ (centred * weights[:, None]), weights @ centred**2
        found, shrinking = start.coefficients.copy() if start else np.zeros(products.shape), np.zeros(products.shape)
        for _ in range(sweeps):
            left = totals - (found * (2 * products - curves.products @ found)).sum(axis=0)
            noise = np.maximum(left, 1e-13 * totals) / weights.sum() + TINY
            for first in range(0, len(found), TERMS):
                own = slice(first, first + TERMS)
                plain = products[own] - curves.products[own] @ found + found[own]
                shrinking[own] = SHRINKING[(SHRINKING @ (0.5 * plain**2 / noise) - COSTS).argmax(axis=0)].T
                found[own] = plain * shrinking[own]
        super().__init__(curves.rotated, weights, responses, found, shrinking)
