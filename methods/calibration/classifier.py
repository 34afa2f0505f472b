"""P(accepted | parameters), by logistic regression on every run of the design."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from sweep.contracts import Floats

# A deterministic model's classes may be separable, and the likelihood then has no maximum.
PENALTY = 0.01


class Classifier:
    def __init__(self, points: Floats, accepted: np.ndarray, quadratic: bool = True) -> None:
        self.quadratic, self.is_certain = quadratic, bool(accepted.all())
        features, signs = self.features(points), 2.0 * accepted - 1

        def loss(coefficients: Floats) -> tuple[float, Floats]:
            margins, shrunk = signs * (features @ coefficients), np.append(0, coefficients[1:])
            value = -log_expit(margins).sum() + 0.5 * PENALTY * shrunk @ shrunk
            return float(value), PENALTY * shrunk - features.T @ (signs * expit(-margins))

        self.coefficients = minimize(loss, np.zeros(features.shape[1]), jac=True, method="L-BFGS-B", tol=1e-12).x

    def features(self, points: Floats) -> Floats:
        centred, (first, second) = 2 * points - 1, np.triu_indices(points.shape[1] * self.quadratic)
        return np.column_stack([np.ones(len(points)), centred, centred[:, first] * centred[:, second]])

    def log_chance(self, points: Floats) -> Floats:
        return np.zeros(len(points)) if self.is_certain else log_expit(self.features(points) @ self.coefficients)
