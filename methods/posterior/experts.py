"""A mixture density of a few values, for noise that is far from normal and for runs that come in kinds."""

import numpy as np

from sweep.contracts import Floats, Ints

from .regression import TINY, Predictors, Ridge, average, covariance, standardised

FOLDS, STEPS = 3, 15
SIZES = (1, 2, 4, 7)
CLEAR_GAIN = 0.02  # In held-out log density for each simulation, which a larger mixture must add.
PENALTY, LEAST_VARIANCE, FREEDOM = 2.0, 0.01, 30


def _log_sum(logs: Floats) -> Floats:
    top = logs.max(axis=0)
    return np.asarray(top + np.log(np.exp(logs - top).sum(axis=0)))


def _white(values: Floats, weights: Floats) -> Floats:
    variances, directions = np.linalg.eigh(covariance(values, weights))
    return np.asarray(directions / np.sqrt(variances.clip(0) + 1e-9 * variances.max() + TINY))


class _Mixture:
    """So many linear regressions of errors (n, m) on a design (n, f), whose shares are a softmax of that design.

    It is fitted by expectation maximisation, from clusters of the errors' directions and sizes.
    """

    def __init__(self, errors: Floats, design: Floats, weights: Floats, count: int, rng: np.random.Generator) -> None:
        (rows, width), terms, both = errors.shape, design.shape[1], np.hstack([design, errors])
        marks = np.hstack([errors, standardised(np.log((errors**2).sum(axis=1, keepdims=True) + 1e-9), weights)])
        centres = marks[rng.choice(rows, count, p=weights / weights.sum())]
        labels = ((marks[:, None] - centres) ** 2).sum(axis=2).argmin(axis=1)
        claims = ((labels == np.arange(count)[:, None]) + 0.01) / (1 + 0.01 * count)
        penalty, least = np.diag([1e-3] + [PENALTY] * (terms - 1)), LEAST_VARIANCE * (width + terms) * np.eye(width)
        # By Böhning's bound on the softmax's curvature, this step of the gates never overshoots.
        stepper = 2 * np.linalg.solve((design.T * weights) @ design + penalty, design.T * weights).T
        self.gates, odds = np.zeros((count, terms)), -np.log(count)
        for _ in range(STEPS if count > 1 else 1):
            sums = (both.T * (claims * weights)[:, None]) @ both
            self.slopes = np.linalg.solve(sums[:, :terms, :terms] + penalty, sums[:, :terms, terms:])
            scatter = sums[:, terms:, terms:] - sums[:, terms:, :terms] @ self.slopes + least
            roots = np.linalg.cholesky(scatter / np.maximum(sums[:, :1, :1] - terms, 1))
            self.whiteners = np.linalg.inv(roots).transpose(0, 2, 1)
            self.gates += (claims - np.exp(odds)) @ stepper
            parts, odds = self._parts(errors, design)
            claims = np.exp(parts - _log_sum(parts))

    def _parts(self, errors: Floats, design: Floats) -> tuple[Floats, Floats]:
        """Return each part's log density (parts, ..., n) of errors (..., n, m), and the log shares (parts, n)."""
        odds, each = self.gates @ design.T, (slice(None), *[None] * (errors.ndim - 2))
        odds -= _log_sum(odds)
        white = (errors - (design @ self.slopes)[each]) @ self.whiteners[each]
        levels = odds + np.log(np.diagonal(self.whiteners, 0, 1, 2)).sum(axis=1)[:, None]
        squares = np.einsum("...m,...m->...", white, white)
        return levels[each] - 0.5 * (FREEDOM + errors.shape[-1]) * np.log1p(squares / FREEDOM), odds

    def log_density(self, errors: Floats, design: Floats) -> Floats:
        return _log_sum(self._parts(errors, design)[0])


class Experts:
    """The density of values (n + 1, m), of which the last row is the data's: a polynomial mean, and a mixture about it.

    The rows are dealt into `folds` (n,), and a mixture is fitted without each fold. Their `size` grows for as long as
    they predict the folds better, and the density is their average.
    """

    def __init__(
        self, values: Floats, polynomials: Predictors, coordinates: Floats, folds: Ints, rng: np.random.Generator
    ) -> None:
        self.folds, self.means, weights = folds, Ridge(polynomials, values[:-1]), polynomials.weights
        self.centre, self.axes = average(coordinates, weights), _white(coordinates, weights)
        self.white = _white(self.means.left_out, weights)
        self.values, errors = (values - self.means.centre) @ self.white, self.means.left_out @ self.white
        self.held = self.values[:-1] - errors
        self.design, best = self._design(coordinates, self.held), -np.inf
        for size in SIZES:
            members, logs = [], np.zeros(len(errors))
            for out in folds == np.arange(FOLDS)[:, None]:
                members.append(_Mixture(errors[~out], self.design[~out], weights[~out], size, rng))
                logs[out] = members[-1].log_density(errors[out], self.design[out])
            if average(logs, weights) < best + CLEAR_GAIN:
                break
            best, self.members, self.size = float(average(logs, weights)), members, size

    def _design(self, coordinates: Floats, means: Floats) -> Floats:
        # With the mean among its predictors, each kind of run can have its own multiple of it.
        return np.column_stack([np.ones(len(means)), (coordinates - self.centre) @ self.axes, means])

    def log_likelihood(self, terms: Floats, coordinates: Floats, blur: float) -> Floats:
        """Return the data's log density (k,) at k points. It is never so sharp as to need the `blur`."""
        means = self.means.predictors.rotate(terms) @ self.means.coefficients @ self.white
        design = self._design(coordinates, means)
        return _log_sum(np.array([one.log_density(self.values[-1] - means, design) for one in self.members]))

    def crossed(self, group: Ints) -> Floats:
        """Return the log density (g, g) of each row of a group at the parameters of each. They must share a fold."""
        member = self.members[self.folds[group[0]]]
        return member.log_density(self.values[group, None] - self.held[group], self.design[group])
