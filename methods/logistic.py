"""Penalised logistic regression, for the chance that a simulation is of some kind."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, log_expit

from sweep.contracts import Floats

PENALTIES = (300.0, 10.0, 0.5, 0.02, 1e-3)


class Chance:
    """The logistic regression of `shares` (n,), each from 0 to 1, on features (n, f) with prior `sizes` (f,).

    The `penalties` are tried in turn, for as long as the Laplace approximation of the marginal likelihood rises.
    """

    def __init__(
        self, features: Floats, shares: Floats, weights: Floats, sizes: Floats, penalties: Sequence[float] = PENALTIES
    ) -> None:
        design = np.column_stack([np.ones(len(features)), features * sizes])
        coefficients, best = np.zeros(design.shape[1]), -np.inf
        for penalty in penalties:
            each = np.append(0.01, np.full(len(sizes), penalty))
            coefficients, evidence = _newton(design, shares, weights, each, coefficients)
            if evidence > best:
                best, self.intercept, self.slopes = evidence, coefficients[0], coefficients[1:] * sizes
            elif evidence < best - 1:
                break

    def log_chance(self, features: Floats) -> Floats:
        """Return the logarithm of the expected share at features (m, f). Further columns are ignored."""
        return np.asarray(log_expit(self.intercept + features[:, : len(self.slopes)] @ self.slopes))


def _newton(design: Floats, shares: Floats, weights: Floats, penalties: Floats, start: Floats) -> tuple[Floats, float]:
    """Return the coefficients of a penalised logistic regression, and its log marginal likelihood."""

    def objective(coefficients: Floats) -> float:
        odds = design @ coefficients
        return float(weights @ (log_expit(odds) - (1 - shares) * odds) - 0.5 * penalties @ coefficients**2)

    coefficients, value = start, objective(start)
    for _ in range(20):
        chances = expit(design @ coefficients)
        curvature = (design.T * (weights * chances * (1 - chances))) @ design + np.diag(penalties)
        step = np.linalg.solve(curvature, design.T @ (weights * (shares - chances)) - penalties * coefficients)
        while (reached := objective(coefficients + step)) < value - 1e-9:
            step /= 2
        coefficients, gain, value = coefficients + step, reached - value, reached
        if gain < 0.02:
            break
    return coefficients, value + 0.5 * float(np.log(penalties).sum() - np.linalg.slogdet(curvature)[1])
