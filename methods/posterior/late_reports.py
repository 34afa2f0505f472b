"""Whether the last observations fall away from the model, as counts do that are still being reported."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import stdtr

from sweep.contracts import Floats

from .local_fit import LocalFit
from .regression import TINY, average, covariance

REPORTED = np.array([0.9, 0.75, 0.5])  # The shares of the last observations that late reports are taken to leave.
FEWEST, MOST = 8, 40  # The observations that are looked at.
BY_LUCK, LEAST_FALL = 0.01, 0.3


def looks_late(fit: LocalFit, place: int) -> bool:
    """Say whether the series at this place among the observed ones ends in such a fall.

    The simulations give a normal distribution of its last observations. The data's fall along the pattern `REPORTED`
    is estimated under it, and is judged by Student's test against the surprises of the earlier observations.
    """
    series, noisy, transform = fit.runs.observations.series[place], fit.noisy[place], fit.transforms[place]
    values, last = noisy.values[:, -MOST:], len(REPORTED)
    is_plain = series.readings.exact[-last:].all() and np.isnan(series.readings.trials).all()
    if len(np.unique(series.times)) < FEWEST or not is_plain or series.observed.min() < 0 or noisy.direction < 0:
        return False
    shaped, usual = transform(values), average(values[:-1], fit.weights)
    fall = transform(usual * np.append(np.ones(len(usual) - last), REPORTED)) - transform(usual)
    spread = covariance(shaped[:-1], fit.weights)
    spread += np.diag(np.diag(spread) * 0.01 + transform.rounding(usual) + 1e-6 * np.diag(spread).mean() + TINY)

    def whitened(vector: Floats) -> Floats:
        return np.asarray(solve_triangular(np.linalg.cholesky(spread), vector, lower=True))

    surprises, pattern = whitened(shaped[-1] - average(shaped[:-1], fit.weights)), whitened(fall)
    size = surprises @ pattern / (pattern @ pattern + TINY)
    score = size * np.linalg.norm(pattern) / max(np.sqrt((surprises[:-last] ** 2).mean()), 0.25)
    return bool(size > LEAST_FALL and stdtr(len(usual) - last, -score) < BY_LUCK)
