"""A Student density of some values, whose centre, widths and correlations all move with the parameters."""

import numpy as np
from scipy.special import gammaln

from sweep.contracts import Floats, Ints

from .additive import TERMS, Additive, Curves
from .regression import TINY, Predictors, Ridge, average, covariance

FREEDOMS = np.array([4.0, 7.0, 15.0, 100.0])
LAGS = 12  # A value is regressed on at most so many of those before it.
Moments = tuple[Floats, Floats]


class Layer:
    """The mean and the scale of each column of values (n, m), as functions of the parameters.

    A mean is a polynomial or a sum of curves, whichever predicts left-out rows better. The logarithm of a scale is a
    sum of curves, and the scale is widened by the doubt about the mean. `floor` is added to the squared residuals.

    `held` has the means and the scales (n, m) that each row gets when it is left out, and `errors` its residuals then.
    """

    def __init__(self, values: Floats, polynomials: Predictors, curves: Curves, floor: Floats) -> None:
        weights = curves.weights
        self.smooth, self.sparse = Ridge(polynomials, values), Additive(curves, values, 3)
        self.is_sparse = average(self.sparse.left_out**2 - self.smooth.left_out**2, weights) < 0
        left_out = np.where(self.is_sparse, self.sparse.left_out, self.smooth.left_out)
        kept = 1 - np.where(self.is_sparse, self.sparse.leverages, self.smooth.leverages)
        squares = left_out**2 * kept
        squares += 1e-6 * average(squares, weights) + 1e-24 + floor
        logs, fit = np.log(average(squares, weights)), None
        for _ in range(4):  # Fisher scoring, under a Student density with 8 degrees of freedom.
            ratios = squares * np.exp(-logs)
            working = logs + (9 * ratios / (8 + ratios) - 1) * 11 / 8
            self.scales = fit = Additive(curves, working, 1, fit)
            logs = fit.fitted
        self.limits, self.level = (logs.min(axis=0), logs.max(axis=0)), average(logs, weights)
        self.held = values - left_out, np.sqrt(np.exp((working - self.scales.left_out).clip(*self.limits)) / kept)
        self.errors = left_out / self.held[1]

    def at(self, terms: Floats, bends: Floats) -> Moments:
        """Return the means and the scales at the rotated terms of the polynomials and of the curves."""
        means = np.where(self.is_sparse, self.sparse.predict(bends), self.smooth.predict(terms))
        doubt = np.where(self.is_sparse, self.sparse.doubt(bends), self.smooth.doubt(terms))
        return means, np.sqrt(np.exp(self.scales.predict(bends).clip(*self.limits)) * (1 + doubt))


def whitener(errors: Floats, weights: Floats, floor: float = 0.0) -> Floats:
    """Return the triangular matrix that makes the columns of errors (n, m) uncorrelated, with variance 1.

    Each column is regressed on those just before it. A partial slope is shrunk to zero, unless it is clear by itself
    or most slopes at its lag are. So independent noise pays nothing for correlations that it does not have.
    """
    count = errors.shape[1]
    spread, lags = covariance(errors, weights) + floor * np.eye(count), min(LAGS, count - 1)
    sizes, padded = np.sqrt(np.diag(spread) + TINY), np.eye(lags + count)
    padded[lags:, lags:] = spread / np.outer(sizes, sizes) + 1e-6 * np.eye(count)
    own = lags + np.arange(count)[:, None]
    rows = own - np.append(np.arange(1, lags + 1), 0)
    roots = np.linalg.cholesky(padded[rows[:, :, None], rows[:, None]])
    squares = weights.sum() * (roots[:, -1, :-1] / roots[:, -1, -1:]) ** 2 + 1e-12
    usual = np.median(squares, axis=0) / 0.455  # That is the median of a chi-square.
    slopes = roots[:, -1, :-1] * np.maximum(1 - 1.2 / usual, 1 - 4 / squares).clip(0)
    mixing = np.eye(lags + count)
    mixing[rows[:, :-1], own] = -np.linalg.solve(roots[:, :-1, :-1].transpose(0, 2, 1), slopes[..., None])[..., 0]
    mixing = mixing[lags:, lags:] / sizes[:, None]
    return np.asarray(mixing / np.sqrt(((spread @ mixing) * mixing).sum(axis=0) + TINY))


def _turning(errors: Floats, curves: Curves) -> Floats:
    """Return the rotation after which correlations that change with a parameter show as variances that do."""
    errors, count, weights = errors.clip(-4, 4), errors.shape[1], curves.weights
    trends = np.array([(errors.T * (line * weights)) @ errors for line in curves.rotated[:, ::TERMS].T])
    squares = (1 - np.eye(count)) * trends**2 / ((errors.T**2 * weights) @ errors**2 / weights.sum() + TINY)
    squares *= squares > 4 + 2 * np.log(trends.size)  # Chance alone would seldom give one so large.
    best = squares.sum(axis=(1, 2)).argmax()
    clearest = trends[best] * (squares[best] + np.eye(count) > 0)
    return np.asarray(np.linalg.eigh(clearest + np.diag(1e-6 * np.arange(count)))[1])


def _tails(squares: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the degrees of freedom and the squared scale that suit each column of squared errors (n, m)."""
    freedoms, factors = FREEDOMS[:, None], np.ones((len(FREEDOMS), squares.shape[1]))
    for _ in range(4):
        factors *= (freedoms + 1) * average(squares / ((freedoms * factors)[:, None] + squares), weights) + 1e-12
    fits = gammaln((freedoms + 1) / 2) - gammaln(freedoms / 2) - 0.5 * np.log(freedoms * factors)
    fits -= 0.5 * (freedoms + 1) * average(np.log1p(squares / (freedoms * factors)[:, None]), weights)
    best = fits.argmax(axis=0)
    return FREEDOMS[best], factors[best, np.arange(len(best))]


class Student:
    """The density of values (n + 1, m), of which the last row is the data's.

    The values are standardised by one `Layer`, made uncorrelated by a fixed matrix, and standardised by a second
    layer. What is left has independent Student densities. `finest` is the least noise in any direction at any point,
    and `usual` is the same at a typical point.
    """

    def __init__(self, values: Floats, polynomials: Predictors, curves: Curves, floor: Floats) -> None:
        self.values, self.polynomials, self.curves, weights = values, polynomials, curves, curves.weights
        first = Layer(values[:-1], polynomials, curves, floor)
        self.mixing = whitener(first.errors, weights)
        self.mixing = self.mixing @ _turning(first.errors @ self.mixing, curves)
        second = Layer(first.errors @ self.mixing, polynomials, curves, floor / first.held[1] ** 2 @ self.mixing**2)
        self.layers, (self.freedom, self.factors) = (first, second), _tails(second.errors**2, weights)
        self.gains = np.exp(-first.limits[0]) @ self.mixing**2
        self.finest = float(np.sqrt(np.exp(second.limits[0]) / (self.gains + TINY)).min())
        self.usual = float(np.sqrt(np.exp(second.level) / (np.exp(-first.level) @ self.mixing**2 + TINY)).min())

    def _log_density(self, values: Floats, first: Moments, second: Moments, blur: float = 0.0) -> Floats:
        variances = self.factors * second[1] ** 2 + blur**2 * self.gains
        squares = ((values - first[0]) / first[1] @ self.mixing - second[0]) ** 2 / (variances * self.freedom)
        return np.asarray(-0.5 * (np.log1p(squares) @ (self.freedom + 1) + np.log(first[1] ** 2 * variances).sum(-1)))

    def log_likelihood(self, terms: Floats, coordinates: Floats, blur: float) -> Floats:
        """Return the data's log density (k,) at k points. `blur` is added to the noise in every direction."""
        terms, bends = self.polynomials.rotate(terms), self.curves.rotate(coordinates)
        first, second = (layer.at(terms, bends) for layer in self.layers)
        return self._log_density(self.values[-1], first, second, blur)

    def crossed(self, group: Ints) -> Floats:
        """Return the log density (g, g) of each row of a group at the parameters of each, with that one left out."""
        first, second = ((layer.held[0][group], layer.held[1][group]) for layer in self.layers)
        return self._log_density(self.values[group, None], first, second)
