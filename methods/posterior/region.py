"""The part of the box where the emulator is fitted, and the polynomials that it uses there."""

from collections.abc import Callable
from functools import cache
from itertools import combinations_with_replacement
from math import comb

import numpy as np
from scipy.special import chdtri, ndtri

from sweep.contracts import Floats, Ints

from ..sampling.annealing import Density
from ..sampling.mixture import Mixture

EDGE = 1e-12
MAX_DEGREE, MAX_TERMS = 6, 260
OUTSIDE_SHARE = 0.005  # Of a normal cloud, the share that lies beyond the full weight.
TAPER = 0.35  # The weight falls to 1 / e this far beyond the radius, as a share of it.
VALLEY = 3.0  # Two modes are distinct if the log density between them falls by this much.


def to_normal(points: Floats) -> Floats:
    """Map points of the unit cube to the space in which the prior is standard normal."""
    return np.asarray(ndtri(points.clip(EDGE, 1 - EDGE)))


@cache
def _terms(dimensions: int, degree: int) -> tuple[list[tuple[Ints, Ints]], Ints]:
    """For each degree above one, the lower term and the coordinate whose product is each term; and all degrees."""
    places: dict[tuple[int, ...], int] = {(one,): one for one in range(dimensions)}
    steps = []
    for order in range(2, degree + 1):
        terms = list(combinations_with_replacement(range(dimensions), order))
        if order == 2 and len(terms) > MAX_TERMS:
            terms = [(one, one) for one in range(dimensions)]
        steps.append((np.array([places[term[:-1]] for term in terms]), np.array([term[-1] for term in terms])))
        places |= {term: len(places) + place for place, term in enumerate(terms)}
    return steps, np.array([len(term) for term in places])


def monomials(coordinates: Floats, degree: int) -> Floats:
    """Return all products of one to `degree` of the coordinates (n, dimensions), in order of degree."""
    steps, degrees = _terms(coordinates.shape[1], degree)
    terms, filled = np.empty((len(degrees), len(coordinates))), coordinates.shape[1]
    terms[:filled] = coordinates.T
    for lower, coordinate in steps:
        terms[filled : filled + len(lower)] = terms[lower] * terms[coordinate]
        filled += len(lower)
    return terms.T


class Region:
    """One ellipsoid around each mode of a cloud of points, enlarged until it holds enough simulations.

    Parameters
    ----------
    cloud, modes
        Points (m, dimensions) of the unit cube, and the mode (m,) that each belongs to, numbered from 0.
    normal
        For each parameter, whether the model is smoother in its normal score than in its quantile.
    points, fewest
        The simulations' points (n, dimensions), and how many of them the region must hold.
    snap
        Moves points to those that the model is really given.
    """

    def __init__(
        self,
        cloud: Floats,
        modes: Ints,
        normal: np.ndarray,
        points: Floats,
        fewest: int,
        snap: Callable[[Floats], Floats],
    ) -> None:
        self.normal, self.snap, dimensions = normal, snap, cloud.shape[1]
        groups = [self.coordinates(cloud[modes == mode]) for mode in range(modes.max() + 1)]
        self.centres = [group.mean(axis=0) for group in groups]
        self.whiteners = [_whitener(group - centre) for group, centre in zip(groups, self.centres, strict=True)]
        self.radii = np.full(len(groups), np.sqrt(chdtri(dimensions, OUTSIDE_SHARE)))
        distances = np.sort(np.linalg.norm(self._whitened(points), axis=2), axis=1)
        needed = min(int(fewest / np.sqrt(len(groups))), len(points))
        self.radii = np.maximum(self.radii, distances[:, needed - 1])
        inside = distances <= self.radii[:, None]
        # Coordinates of about unit size among the simulations keep the polynomials' terms comparable.
        self.units = 1.5 * np.sqrt((distances**2 * inside).sum(axis=1) / inside.sum(axis=1) / dimensions) + 1e-9
        room = min(inside.sum(axis=1).mean() / 3, 130 / len(groups))
        self.degree = max(k for k in range(2, MAX_DEGREE + 1) if k == 2 or comb(dimensions + k, k) <= room)
        degrees = np.tile(np.append(0, _terms(dimensions, self.degree)[1]), len(groups))[1:]
        self._order = np.argsort(degrees, kind="stable")
        self.degrees = degrees[self._order]

    def coordinates(self, points: Floats) -> Floats:
        coordinates = (points - 0.5) * np.sqrt(12)
        coordinates[:, self.normal] = to_normal(points[:, self.normal])
        return coordinates

    def _whitened(self, points: Floats) -> Floats:
        coordinates = self.coordinates(self.snap(points))
        return np.array([(coordinates - c) @ w for c, w in zip(self.centres, self.whiteners, strict=True)])

    def locate(self, points: Floats) -> tuple[Ints, Floats, Floats]:
        """Return each point's nearest mode (n,), its coordinates there (n, dimensions), and its log weight (n,).

        The weight is 1 inside an ellipsoid, and falls quickly outside.
        """
        whitened = self._whitened(points)
        distances = np.sqrt(np.einsum("mnd,mnd->mn", whitened, whitened)) / self.radii[:, None]
        modes, rows = distances.argmin(axis=0), np.arange(len(points))
        beyond = np.maximum(distances[modes, rows] - 1, 0) * max(1, np.sqrt(points.shape[1] / 4))
        return modes, whitened[modes, rows] / self.units[modes, None], -((beyond / TAPER) ** 2)

    def features(self, modes: Ints, coordinates: Floats) -> Floats:
        """Return the polynomials' terms (n, f) in order of `degrees`. Each mode has a polynomial of its own."""
        terms = monomials(coordinates, self.degree)
        if len(self.radii) == 1:
            return terms
        blocks = np.zeros((len(terms), len(self.radii), terms.shape[1] + 1))
        blocks[np.arange(len(terms)), modes] = np.column_stack([np.ones(len(terms)), terms])
        return blocks.reshape(len(terms), -1)[:, 1:][:, self._order]

    def sizes(self, decay: float) -> Floats:
        """Return prior sizes (f,) for the terms' coefficients, which fall by `decay` with each degree above one."""
        return np.asarray(decay ** np.maximum(self.degrees - 1, 0))


def _whitener(centred: Floats) -> Floats:
    """Return the matrix that gives the centred points (m, dimensions) the identity as their covariance."""
    variances, vectors = np.linalg.eigh(centred.T @ centred / len(centred))
    return np.asarray(vectors / np.sqrt(np.maximum(variances, 1e-8 * variances.max() + 1e-14)))


def find_modes(points: Floats, density: Density, rng: np.random.Generator) -> Ints:
    """Label draws (n, dimensions) by mode. A cluster joins the highest one that no valley parts it from."""
    labels = np.unique(Mixture.fitted(points, rng).parts(points).argmax(axis=0), return_inverse=True)[1]
    count, dimensions = labels.max() + 1, points.shape[1]
    members = np.array([rng.choice(np.flatnonzero(labels == label), 12) for label in range(count)])
    first, second = np.triu_indices(count)
    shares = np.linspace(0, 1, 7)[:, None, None, None]
    paths = (1 - shares) * points[members[first]] + shares * points[members[second, ::-1]]
    passes = np.empty((count, count))
    values = density(paths.reshape(-1, dimensions)).reshape(paths.shape[:-1])
    passes[first, second] = passes[second, first] = values.min(axis=0).max(axis=1)
    for via in range(count):  # The highest way from one cluster to another may lead through others.
        passes = np.maximum(passes, np.minimum(passes[:, [via]], passes[via]))
    peaks = np.diag(passes)
    leaders = np.where(passes > peaks[:, None] - VALLEY, peaks, -np.inf).argmax(axis=1)
    modes = leaders[leaders[leaders]][labels]
    # A handful of stragglers cannot give an ellipsoid a shape.
    sizes = np.bincount(modes)
    return np.unique(np.where(sizes[modes] < 3 * dimensions + 5, sizes.argmax(), modes), return_inverse=True)[1]
