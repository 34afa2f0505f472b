"""The inner loop of the metric `distinct`, compiled."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from .contracts import Floats


@njit(cache=True, nogil=True, fastmath={"reassoc"})
def is_distinct(trajectories: Floats, good: NDArray[np.bool_], resolution: float) -> NDArray[np.bool_]:
    """Of (n, values) trajectories, the good ones at an RMS distance of `resolution` from all counted before."""
    count, width = trajectories.shape
    counted, kept, size = np.zeros(count, np.bool_), np.empty(count, np.int64), 0
    limit = resolution**2 * width
    for i in range(count):
        if not good[i]:
            continue
        for k in range(size):
            here, there, squares = trajectories[i], trajectories[kept[k]], 0.0
            for j in range(width):
                squares += (here[j] - there[j]) ** 2
            if squares < limit:
                break
        else:
            counted[i], kept[size] = True, i
            size += 1
    return counted
