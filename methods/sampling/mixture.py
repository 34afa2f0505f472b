"""A mixture of Student distributions fitted to points: a proposal that can follow a curved ridge or several modes."""

import numpy as np
from scipy.special import gammaln

from sweep.contracts import Floats, Ints

PARTS, STEPS = 6, 2


def normalised(log_weights: Floats) -> Floats:
    """Return weights that add up to one."""
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())


def resample(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Return `count` indices in random order, each about as often as its weight says (systematic resampling)."""
    edges = np.cumsum(weights) / weights.sum()
    return rng.permutation(np.searchsorted(edges, (np.arange(count) + rng.random()) / count).clip(0, len(weights) - 1))


class Mixture:
    """Parts with `centres` (parts, d), scale matrices (parts, d, d) and `shares` (parts,) of any total."""

    def __init__(self, centres: Floats, spreads: Floats, shares: Floats) -> None:
        self.centres, self.shares, dimensions = centres, shares / shares.sum(), centres.shape[1]
        self.roots, self.freedom = np.linalg.cholesky(spreads), 4.0 + 2 * dimensions
        self.whiteners = np.linalg.inv(self.roots).transpose(0, 2, 1)
        self.levels = np.log(self.shares) - np.log(np.diagonal(self.roots, 0, 1, 2)).sum(axis=1)
        self.levels += gammaln((self.freedom + dimensions) / 2) - gammaln(self.freedom / 2)
        self.levels -= dimensions / 2 * np.log(self.freedom * np.pi)

    @staticmethod
    def of_spheres(centres: Floats, widths: Floats) -> "Mixture":
        """Make equal parts, each of one width in every direction."""
        return Mixture(centres, widths[:, None, None] ** 2 * np.eye(centres.shape[1]), np.ones(len(centres)))

    @staticmethod
    def of_groups(points: Floats, labels: Ints, widening: float = 1.0) -> "Mixture":
        """Make a part for each label of the points (n, d). One that has few points leans on the shape of the others."""
        members, dimensions = (labels == np.unique(labels)[:, None]) * 1.0, points.shape[1]
        counts = members.sum(axis=1)
        centres = members @ points / counts[:, None]
        offsets = points - members.T @ centres
        scatters = (offsets.T * members[:, None]) @ offsets
        spreads = (scatters + dimensions * scatters.sum(axis=0) / len(points)) / (counts + dimensions)[:, None, None]
        spreads += np.eye(dimensions) * (1e-9 * np.trace(spreads, 0, 1, 2)[:, None, None] + 1e-16)
        return Mixture(centres, widening**2 * spreads, counts)

    @staticmethod
    def fitted(points: Floats, rng: np.random.Generator, parts: int = PARTS, steps: int = STEPS) -> "Mixture":
        """Cluster points (n, d) around centres that are far apart, and then for some steps by their own parts."""
        count = int(np.clip(len(points) // (25 * points.shape[1] + 25), 1, parts))
        scaled = points / (points.std(axis=0) + 1e-300)
        gaps = [((scaled - scaled[rng.integers(len(points))]) ** 2).sum(axis=1)]
        for _ in range(count - 1):
            chosen = resample(np.min(gaps, axis=0) + 1e-300, 1, rng)[0]
            gaps.append(((scaled - scaled[chosen]) ** 2).sum(axis=1))
        mixture = Mixture.of_groups(points, np.argmin(gaps, axis=0))
        for _ in range(steps if count > 1 else 0):
            logs = mixture.parts(points)
            mixture = Mixture.of_groups(points, (logs + rng.gumbel(size=logs.shape)).argmax(axis=0))
        return mixture

    def parts(self, points: Floats) -> Floats:
        """Return the log density (parts, n) of each part times its share."""
        whitened = (points - self.centres[:, None]) @ self.whiteners
        squares = np.einsum("knd,knd->kn", whitened, whitened) / self.freedom
        return np.asarray(self.levels[:, None] - 0.5 * (self.freedom + points.shape[1]) * np.log1p(squares))

    def log_density(self, points: Floats) -> Floats:
        parts = self.parts(points)
        top = parts.max(axis=0)
        return np.asarray(top + np.log(np.exp(parts - top).sum(axis=0)))

    def steps(self, parts: Ints, rng: np.random.Generator) -> Floats:
        """Draw an offset (n, d) from the centre of each of these parts (n,)."""
        steps = rng.standard_normal((len(parts), self.centres.shape[1]))
        steps *= np.sqrt(self.freedom / rng.chisquare(self.freedom, (len(parts), 1)))
        return np.asarray((steps @ self.roots.transpose(0, 2, 1))[parts, np.arange(len(parts))])

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        parts = np.searchsorted(self.shares.cumsum()[:-1], rng.random(count))
        return np.asarray(self.centres[parts] + self.steps(parts, rng))
