"""Sequential Monte Carlo: particles are carried from a mixture to a density, and go on by Metropolis-Hastings steps."""

from collections.abc import Callable

import numpy as np

from sweep.contracts import Floats

from .mixture import Mixture, normalised, resample

Density = Callable[[Floats], Floats]
MAX_STAGES = 30


def move(
    points: Floats, values: Floats, density: Density, mixture: Mixture, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Make two Metropolis-Hastings steps from each of the points, whose log densities are `values`.

    The first proposes a draw from the mixture, and so can jump between modes. The second is a random walk whose
    steps are differences between two such draws, shortened at random.
    """
    count, dimensions = points.shape
    fresh, first, second = mixture.draw(3 * count, rng).reshape(3, count, dimensions)
    lengths = np.exp(rng.uniform(-2, 0.5, (count, 1))) / np.sqrt(dimensions)
    for walk in (False, True):
        proposed = points + lengths * (first - second) if walk else fresh
        reached = density(proposed)
        odds = reached - values + (0 if walk else mixture.log_density(points) - mixture.log_density(proposed))
        taken = -rng.exponential(size=count) < odds
        points, values = np.where(taken[:, None], proposed, points), np.where(taken, reached, values)
    return points, values


def anneal(start: Mixture, density: Density, count: int, rng: np.random.Generator) -> Floats:
    """Return `count` draws from a log density, reached through the densities start^(1 - t) density^t.

    Each stage raises t as far as keeps two fifths of the effective sample size, then resamples and moves.
    """
    points, reached = start.draw(2 * count, rng), 0.0
    for stage in range(MAX_STAGES):
        base = start.log_density(points)
        gains, step = density(points) - base, 1 - reached
        while stage < MAX_STAGES - 1 and 1 / (normalised(step * gains) ** 2).sum() < 0.4 * count:
            step *= 0.7
        reached += step
        kept = resample(normalised(step * gains), count, rng)

        def between(at: Floats, share: float = reached) -> Floats:
            return share * density(at) + (1 - share) * start.log_density(at) if share < 1 else density(at)

        points, values = points[kept], (base + reached * gains)[kept]
        mixture = Mixture.fitted(points, rng)
        for _ in range(1 + points.shape[1] // 8):
            points, values = move(points, values, between, mixture, rng)
        if reached > 1 - 1e-12:
            break
    return points


def walk(points: Floats, density: Density, moves: int, visits: int, rng: np.random.Generator) -> Floats:
    """Return where particles (n, dimensions) that follow a density are, (n, visits, dimensions), every few moves."""
    values, mixture, visited = density(points), Mixture.fitted(points, rng), []
    for _ in range(visits):
        for _ in range(moves):
            points, values = move(points, values, density, mixture, rng)
        visited.append(points)
    return np.stack(visited, axis=1)
