"""P(accepted | parameters), by logistic regression on every run of the design."""

import numpy as np

from sweep.contracts import Floats

from ..logistic import Chance

# A deterministic model's classes may be separable, and the likelihood then has no maximum.
PENALTY = 0.01


class Classifier:
    def __init__(self, points: Floats, accepted: np.ndarray, quadratic: bool = True) -> None:
        self.quadratic, self.is_certain = quadratic, bool(accepted.all())
        features = self.features(points)
        self.chance = Chance(features, accepted * 1.0, np.ones(len(points)), np.ones(features.shape[1]), [PENALTY])

    def features(self, points: Floats) -> Floats:
        centred, (first, second) = 2 * points - 1, np.triu_indices(points.shape[1] * self.quadratic)
        return np.column_stack([centred, centred[:, first] * centred[:, second]])

    def log_chance(self, points: Floats) -> Floats:
        return np.zeros(len(points)) if self.is_certain else self.chance.log_chance(self.features(points))
