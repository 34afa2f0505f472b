"""Power transforms that make an output's noise even, and how one is chosen."""

from dataclasses import dataclass

import numpy as np

from sweep.contracts import Floats

from .regression import TINY, Predictors, Ridge, average

SIGNED = 0.02
POWERS = (1.0, 0.5, 0.0)


@dataclass(frozen=True)
class Transform:
    """The odd function g(y) = sign(y) ((|y| + offset)^power - offset^power), or its logarithmic limit at power 0.

    `step` is the distance between possible values: 1 for counts, and 0 for a continuous output.
    """

    power: float = 1.0
    offset: float = 0.0
    step: float = 0.0

    def __call__(self, values: Floats) -> Floats:
        if self.power == 1:
            return values
        if self.power == 0:
            return np.asarray(np.copysign(np.log1p(np.abs(values) / self.offset), values))
        return np.asarray(np.copysign((np.abs(values) + self.offset) ** self.power - self.offset**self.power, values))

    def invert(self, values: Floats) -> Floats:
        """Return the values that the transform takes to these."""
        if self.power == 1:
            return values
        if self.power == 0:
            return np.asarray(np.copysign(self.offset * np.expm1(np.minimum(np.abs(values), 200)), values))
        sizes = (np.abs(values) + self.offset**self.power) ** (1 / self.power) - self.offset
        return np.asarray(np.copysign(sizes, values))

    def slope(self, values: Floats) -> Floats:
        """Return the derivative g'(y)."""
        return np.asarray((self.power or 1.0) * (np.abs(values) + self.offset) ** (self.power - 1))

    def rounding(self, values: Floats) -> Floats:
        """Return the variance that rounding to whole steps has near these values, after the transform."""
        return np.asarray((self.step * self.slope(values)) ** 2 / 12)


def candidates(values: Floats, step: float) -> list[Transform]:
    """Return the transforms worth trying on values (n, time): the identity first, and then the square root."""
    sizes = np.abs(values[values != 0])
    if not len(sizes) or SIGNED < (values < 0).mean() < 1 - SIGNED:
        return [Transform(step=step)] * 2
    if step:
        offset = 0.5 * step
    elif values.min() > 0:
        offset = 0.1 * float(np.quantile(sizes, 0.01))
    else:
        offset = float(np.quantile(sizes, 0.25))
    return [Transform(power, offset, step) for power in POWERS]


def choose_transform(values: Floats, step: float, predictors: Predictors) -> Transform:
    """Return the transform under which the regression of values (n, time) on the predictors is most likely.

    This is Box and Cox's criterion, with a variance for each column: the sum over the columns of
    mean(log g'(y)) - log(variance of the residuals) / 2.
    """
    weights, options = predictors.weights, candidates(values, step)
    varying = np.flatnonzero(np.ptp(values, axis=0) > 0)
    values = values[:, varying[:: 1 + len(varying) // 40]]

    def likelihood(transform: Transform) -> float:
        variances = average(Ridge(predictors, transform(values)).noise ** 2 + transform.rounding(values), weights)
        return float((average(np.log(transform.slope(values)), weights) - 0.5 * np.log(variances + TINY)).sum())

    return max(options, key=likelihood) if len(varying) else options[0]
