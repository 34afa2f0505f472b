"""Looking for every mode of a density, however narrow, before sampling from it.

Weighting random points by the density finds only wide modes, because few points land on a narrow one. But the slopes
that lead up to a narrow mode are far wider than the mode is. So walkers start from the random points that are higher
than all their neighbours, and each climbs with a step that shrinks to the width of the mode that it reaches.
"""

import numpy as np
from scipy.spatial import KDTree

from sweep.contracts import Floats

from ..sampling.annealing import Density
from ..sampling.mixture import Mixture

WALKERS, NEIGHBOURS = 32, 24
FIRST_STEP, LEAST_STEP, LONGEST_STEP = 0.02, 1e-7, 0.5
STEPS, STEPS_PER_DIMENSION = 50, 20
ACCEPTED_SHARE, ADAPTING_RATE = 0.3, 0.4


def around_modes(log_density: Density, points: Floats, heights: Floats, rng: np.random.Generator) -> Mixture:
    """Return a mixture with a part where each walker ended, given uniform (n, d) points and their log densities."""
    dimensions = points.shape[1]
    neighbours = KDTree(points).query(points, k=NEIGHBOURS + 1, eps=0.5)[1][:, 1:]
    lower_in_a_row = (heights[neighbours] < heights[:, None]).cumprod(axis=1).sum(axis=1)
    leaders = np.lexsort((heights, lower_in_a_row))[-WALKERS:]
    points, heights, steps = points[leaders], heights[leaders], np.full(len(leaders), FIRST_STEP)
    for _ in range(STEPS + STEPS_PER_DIMENSION * dimensions):
        # Reflected at the faces of the cube.
        new = (1 - np.abs(1 - np.abs(points + steps[:, None] * rng.standard_normal(points.shape)))).clip(0, 1)
        new_heights = log_density(new)
        moved = new_heights > heights - rng.standard_exponential(len(heights))
        points[moved], heights[moved] = new[moved], new_heights[moved]
        steps = (steps * np.exp(ADAPTING_RATE * (moved - ACCEPTED_SHARE))).clip(LEAST_STEP, LONGEST_STEP)
    # Metropolis accepts about this share of its steps when they are 2.4 / sqrt(d) times the mode's width.
    return Mixture.of_spheres(points, steps * np.sqrt(dimensions) / 2.4)
