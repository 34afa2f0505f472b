"""A statistical forecast that knows nothing of the model: the recent trend, carried on and dying away.

It is a local linear trend, read by a Kalman filter. The sizes of its three noises are averaged over a small grid, by
their likelihood at the place itself and at the others. Time is counted in a unit that the caller chooses.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax, stdtrit

from ..contracts import Floats
from .scores import LEVELS

# The shares of the slope that last for one unit of time: in reading the past, and in the forecast.
PERSISTENCE, DAMPING = 0.9, 0.25
FREEDOM = 5
# The standard deviations, on logs, of the slope's and the level's changes in one unit of time, and of an observation.
_GRID = np.array(list(itertools.product([0.05, 0.1, 0.2], [0.03, 0.08, 0.2], [0.02, 0.07, 0.25])))
_STUDENT = stdtrit(FREEDOM, LEVELS) * np.sqrt((FREEDOM - 2) / FREEDOM)
_SLOPE, _LEVEL, _SCATTER = _GRID.T[:, :, None] ** 2


class Past(NamedTuple):
    """One place's observations, on a scale like that of logarithms, with the variance that counting gives each."""

    times: Floats
    values: Floats
    variances: Floats


class _State(NamedTuple):
    """The level and the slope, with their variances and covariance, each as (grid, place)."""

    level: Floats
    slope: Floats
    of_level: Floats
    of_both: Floats
    of_slope: Floats

    def after(self, gap: Floats, lasting: float) -> "_State":
        """Move on by some time (place,), in which the slope dies away."""
        kept, (level, slope, of_level, of_both, of_slope) = lasting**gap, self
        reach = (1 - kept) / -np.log(lasting)
        return _State(
            level + reach * slope,
            kept * slope,
            of_level + 2 * reach * of_both + reach**2 * of_slope + _LEVEL * gap + _SLOPE * gap * reach**2 / 3,
            kept * (of_both + reach * of_slope) + _SLOPE * gap * reach / 2,
            kept**2 * of_slope + _SLOPE * gap,
        )


def trends(pasts: Sequence[Past], times: Floats) -> Floats:
    """Give the quantiles (place, period, level) of some places' values at later times (place, period)."""
    state, likelihoods = _filtered(pasts)
    of_others = (likelihoods.sum(axis=1, keepdims=True) - likelihoods) / max(len(pasts) - 1, 1)
    weights = softmax(likelihoods + of_others, axis=0)
    quantiles, now = np.empty((*times.shape, len(LEVELS))), np.array([one.times[-1] for one in pasts])
    counting = np.array([one.variances[-1] for one in pasts])
    for period, then in enumerate(times.T):
        later = state.after(then - now, DAMPING)
        mean = (weights * later.level).sum(axis=0)
        variance = (weights * (later.of_level + _SCATTER + (later.level - mean) ** 2)).sum(axis=0) + counting
        quantiles[:, period] = mean[:, None] + np.sqrt(variance)[:, None] * _STUDENT
    return quantiles


def _filtered(pasts: Sequence[Past]) -> tuple[_State, Floats]:
    """Give the state at each place's last observation, and the log likelihood (grid, place) of the observations."""
    longest = max(len(one.times) for one in pasts)
    # A shorter series starts by repeating its first observation, which counts only once.
    padded = [np.array(one)[:, np.arange(len(one.times) - longest, len(one.times)).clip(0)] for one in pasts]
    times, values, variances = np.transpose(padded, (1, 2, 0))
    is_new, zeros = np.diff(times, axis=0) > 0, np.zeros((len(_GRID), len(pasts)))
    state = _State(zeros + values[0], zeros, _SCATTER + variances[0], zeros, zeros + _SLOPE / (1 - PERSISTENCE**2))
    likelihoods = zeros
    for step in range(1, longest):
        level, slope, of_level, of_both, of_slope = state.after(times[step] - times[step - 1], PERSISTENCE)
        error, variance = values[step] - level, of_level + _SCATTER + variances[step]
        surprise = 0.5 * np.log(variance) + (FREEDOM + 1) / 2 * np.log1p(error**2 / variance / (FREEDOM - 2))
        likelihoods = likelihoods - is_new[step - 1] * surprise
        to_level, to_slope = is_new[step - 1] * np.array([of_level, of_both]) / variance
        state = _State(
            level + to_level * error,
            slope + to_slope * error,
            of_level * (1 - to_level),
            of_both * (1 - to_level),
            of_slope - to_slope * of_both,
        )
    return state, likelihoods
