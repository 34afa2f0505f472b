"""The chance of improving a front, times how far. Both objectives are minimised, and are independent normals."""

import numpy as np
from scipy.special import ndtr

from sweep.contracts import Floats, Ints

NEGLIGIBLE = 7.0  # Standard deviations.


def non_dominated(values: Floats) -> Ints:
    """The places of the front of (n, 2) values, in rising order of the first."""
    order = np.lexsort(values.T[::-1])
    lowest = np.minimum.accumulate(values[order, 1])
    return order[np.diff(lowest, prepend=np.inf) < 0]


def _below(edges: Floats, mean: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """P(X < edge) and E[X; X < edge], as (n, edges)."""
    z = ((edges - mean[:, None]) / spread[:, None]).clip(-30, 30)
    mass = ndtr(z)
    return mass, mean[:, None] * mass - spread[:, None] * np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)


def improving(means: Floats, spreads: Floats, front: Floats, aggressive: bool, limits: Floats) -> tuple[Floats, Floats]:
    """The probability of the improving region, which is a row of strips, and its centroid."""
    rights = np.minimum(np.append(front[:, 0], np.inf), limits[0])
    # An aggressive strip must lie under the next point of the front, so as to dominate it.
    tops = np.array([np.inf, *front[1:, 1], *front[-1:, 1]] if aggressive else [np.inf, *front[:, 1]])
    across, across_sum = (np.diff(one, prepend=0.0) for one in _below(rights, means[:, 0], spreads[:, 0]))
    up, up_sum = _below(np.minimum(tops, limits[1]), means[:, 1], spreads[:, 1])
    chance = (across * up).sum(axis=1)
    sums = np.column_stack([(across_sum * up).sum(axis=1), (across * up_sum).sum(axis=1)])
    return chance, sums / chance.clip(min=1e-300)[:, None]


def criterion(means: Floats, spreads: Floats, front: Floats, aggressive: bool, limits: Floats) -> Floats:
    """With no front yet, the chance of meeting the limits."""
    if not len(front):
        return np.asarray(ndtr((limits - means) / spreads).prod(axis=1))
    best = means - NEGLIGIBLE * spreads
    hopeful = best[:, 1] < np.append(np.inf, front[:, 1])[np.searchsorted(front[:, 0], best[:, 0])]
    chance, centroid = improving(means[hopeful], spreads[hopeful], front, aggressive, limits)
    squares = (centroid[:, :1] - front[:, 0]) ** 2 + (centroid[:, 1:] - front[:, 1]) ** 2
    values = np.zeros(len(means))
    values[hopeful] = np.where(chance > 1e-12, chance * np.sqrt(squares.min(axis=1)), 0.0)
    return values
