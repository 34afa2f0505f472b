"""Sequential Monte Carlo on a cheap density, in the space where the prior is standard normal."""

import copy
from collections.abc import Callable

import numpy as np
from scipy.sparse.csgraph import connected_components

from sweep.contracts import Floats, Ints

Density = Callable[[Floats], Floats]
FREEDOM = 8.0  # Of the mixture's Student components, whose tails must cover those of the density.
MAX_COMPONENTS, MAX_STAGES = 6, 30
VALLEY = 3.0  # Two modes are distinct if the log density between them falls by this much.


def normalised(log_weights: Floats) -> Floats:
    """Return weights that add up to one."""
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())


def resample(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Return `count` indices in random order, each about as often as its weight says (systematic resampling)."""
    edges = np.cumsum(weights) / weights.sum()
    return rng.permutation(np.searchsorted(edges, (np.arange(count) + rng.random()) / count).clip(0, len(weights) - 1))


class Mixture:
    """A mixture of Student distributions with one component for each label of the points (n, dimensions)."""

    def __init__(self, points: Floats, labels: Ints, widening: float = 1.0) -> None:
        groups = [points[labels == label] for label in np.unique(labels)]
        self.shares = np.array([len(group) for group in groups]) / len(points)
        self.centres = np.array([group.mean(axis=0) for group in groups])
        dimensions, spreads = points.shape[1], []
        scatters = [(one - centre).T @ (one - centre) for one, centre in zip(groups, self.centres, strict=True)]
        pooled = sum(scatters) / len(points)
        for group, scatter in zip(groups, scatters, strict=True):
            spread = (scatter + dimensions * pooled) / (len(group) + dimensions)
            spreads.append(spread + np.eye(dimensions) * (1e-9 * np.trace(spread) + 1e-16))
        self.roots = widening * np.linalg.cholesky(np.array(spreads))
        self.inverses = np.linalg.inv(self.roots).transpose(0, 2, 1)
        self.freedom = FREEDOM + 2 * dimensions

    @staticmethod
    def fit(points: Floats, rng: np.random.Generator) -> "Mixture":
        """Cluster the points by k-means from centres that are far apart, and then by their own components."""
        count = int(np.clip(len(points) // (25 * points.shape[1] + 25), 1, MAX_COMPONENTS))
        scaled = points / (points.std(axis=0) + 1e-300)
        gaps = [((scaled - scaled[rng.integers(len(points))]) ** 2).sum(axis=1)]
        for _ in range(count - 1):
            chosen = resample(np.min(gaps, axis=0) + 1e-300, 1, rng)[0]
            gaps.append(((scaled - scaled[chosen]) ** 2).sum(axis=1))
        mixture = Mixture(points, np.argmin(gaps, axis=0))
        for _ in range(2 * (count > 1)):
            parts = mixture.parts(points)
            mixture = Mixture(points, (parts + rng.gumbel(size=parts.shape)).argmax(axis=0))
        return mixture

    def parts(self, points: Floats) -> Floats:
        """Return the log density (components, n) of each component times its share, up to one constant."""
        whitened = (points - self.centres[:, None]) @ self.inverses
        squares = np.einsum("knd,knd->kn", whitened, whitened)
        levels = np.log(self.shares) - np.log(np.diagonal(self.roots, 0, 1, 2)).sum(axis=1)
        return np.asarray(levels[:, None] - 0.5 * (self.freedom + points.shape[1]) * np.log1p(squares / self.freedom))

    def log_density(self, points: Floats) -> Floats:
        parts = self.parts(points)
        top = parts.max(axis=0)
        return np.asarray(top + np.log(np.exp(parts - top).sum(axis=0)))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        components = resample(self.shares, count, rng)
        steps = rng.standard_normal((count, self.centres.shape[1]))
        steps *= np.sqrt(self.freedom / rng.chisquare(self.freedom, (count, 1)))
        for component, root in enumerate(self.roots):
            steps[components == component] = steps[components == component] @ root.T
        return np.asarray(self.centres[components] + steps)


def move(
    points: Floats, values: Floats, density: Density, mixture: Mixture, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Make two Metropolis-Hastings steps from each of the points, whose log densities are `values`.

    The first proposes a draw from the mixture, and so can jump between modes. The second is a random walk whose
    steps are differences between two such draws, shortened at random.
    """
    count, dimensions = points.shape
    fresh = mixture.draw(count, rng)
    lengths = np.exp(rng.uniform(-2, 0.5, (count, 1))) / np.sqrt(dimensions)
    for walk in (False, True):
        proposed = points + lengths * (mixture.draw(count, rng) - mixture.draw(count, rng)) if walk else fresh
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
        mixture = Mixture.fit(points, rng)
        for _ in range(1 + points.shape[1] // 8):
            points, values = move(points, values, between, mixture, rng)
        if reached > 1 - 1e-12:
            break
    return points


class Population:
    """Particles (n, dimensions) that follow a log density, and go on moving by a mixture that was fitted to them."""

    def __init__(self, points: Floats, density: Density, rng: np.random.Generator) -> None:
        self.points, self.values, self.density, self.rng = points, density(points), density, rng
        self.mixture = Mixture.fit(points, rng)

    def restarted(self, rng: np.random.Generator) -> "Population":
        """Return a copy that moves by another generator, and leaves these particles where they are."""
        other = copy.copy(self)
        other.rng = rng
        return other

    def step(self, count: int) -> Floats:
        """Make so many moves, and return where the particles then are."""
        for _ in range(count):
            self.points, self.values = move(self.points, self.values, self.density, self.mixture, self.rng)
        return self.points


def find_modes(points: Floats, density: Density, rng: np.random.Generator) -> Ints:
    """Label draws (n, dimensions) by mode. Clusters are one mode unless a valley of the density parts them."""
    labels = np.unique(Mixture.fit(points, rng).parts(points).argmax(axis=0), return_inverse=True)[1]
    count, dimensions = labels.max() + 1, points.shape[1]
    members = np.array([rng.choice(np.flatnonzero(labels == label), 12) for label in range(count)])
    first, second = np.triu_indices(count, 1)
    if count == 1:
        return labels
    shares = np.linspace(0, 1, 7)[:, None, None, None]
    paths = (1 - shares) * points[members[first]] + shares * points[members[second]]
    values = density(paths.reshape(-1, dimensions)).reshape(paths.shape[:-1])
    depths = np.minimum(values[0], values[-1]) - values.min(axis=0)
    joined = np.zeros((count, count), dtype=bool)
    joined[first, second] = depths.min(axis=1) < VALLEY
    modes = connected_components(joined, directed=False)[1][labels]
    # A handful of stragglers cannot give an ellipsoid a shape.
    sizes = np.bincount(modes)
    return np.unique(np.where(sizes[modes] < 3 * dimensions + 5, sizes.argmax(), modes), return_inverse=True)[1]
