"""The simulations in the current region, made ready for a likelihood to be learnt from them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from sweep.base.noise import OutputNoise
from sweep.contracts import Floats, Ints

from ..logistic import Chance
from .likeness import comparable, likeness
from .misfit import ModelError
from .observed_cells import Noisy, Observations
from .region import Region
from .regression import Predictors, Ridge, average, principal_components, variance
from .transforms import Transform, candidates, choose_transform

DECAYS = (0.6, 0.2, 0.04)
GRAIN = 1e-4  # The least noise of a series, as a share of the standard deviation of its data.
RESOLVED = 0.02  # A miss cannot be told from an error of the fit if it is under this share of the curves' spread.
MAX_CHANCE_TERMS = 70
MORE_COMPONENTS = 8  # The leading components of the cells are so many more than the parameters.


@dataclass(frozen=True)
class Runs:
    """Simulations: their `points` (n, dimensions), their `rows` of observations, and which of them `worked`."""

    points: Floats
    rows: Floats
    worked: np.ndarray
    observations: Observations
    snap: Callable[[Floats], Floats]


@dataclass(frozen=True)
class State:
    """What one round hands to the next.

    `cloud` (m, dimensions) holds draws from a widened posterior, and `modes` (m,) the mode of each. `normal` is as in
    `Region`. `noises` has an entry for each output. `transforms` has one for each observed series, and so has `errors`
    if the model cannot reach the data. `forms` names the forms of likelihood that last earned a share.
    """

    cloud: Floats
    modes: Ints
    normal: np.ndarray
    noises: list[OutputNoise]
    transforms: list[Transform] = field(default_factory=list)
    errors: list[ModelError] = field(default_factory=list)
    forms: tuple[str, ...] = ()


def fewest_runs(dimensions: int) -> int:
    """Return the number of simulations that a region must hold, however few there are in all."""
    return 30 + 12 * dimensions


def _grained(cells: Floats, rng: np.random.Generator) -> Floats:
    """Add a trace of noise to the simulations in cells (n + 1, p), or a model with none would close in without end."""
    runs, data = cells[:-1], cells[-1]
    sizes = GRAIN * (data.std() or 0.01 * abs(data[0])) * (np.ptp(runs, axis=0) > 0)
    return np.vstack([runs + sizes * rng.uniform(-np.sqrt(3), np.sqrt(3), runs.shape), data])


class LocalFit:
    """At most `most` of the simulations in the region of a state's cloud, with noise added and evened out.

    Attributes
    ----------
    used, features, coordinates
        The numbers (n,) of those that worked, the polynomials' terms (n, f) there, and their parameters' coordinates.
    window, likeness, weights : (n,)
        Their weights by where they lie, by how like the data they are, and by both.
    working, alike
        The chance that a run works, and its expected likeness. Each is a list of one, or is empty if that is certain.
    cells, curves, scales, rounding
        The transformed cells (n + 1, p) with the data last, their regression on the parameters, the size (p,) of their
        noise, and the variance (p,) that comes of their being whole numbers.
    scaled, leading
        The cells with any model error, in units of their noise; and their leading components.
    columns, order
        The cells of each series, and all the cells in order of time.
    """

    def __init__(self, runs: Runs, state: State, most: int, rng: np.random.Generator) -> None:
        self.runs, self.state, self.series = runs, state, runs.observations.series
        self.dimensions = runs.points.shape[1]
        fewest = fewest_runs(self.dimensions) + min(int(runs.worked.sum()) // 8, most // 4)
        self.region = Region(state.cloud, state.modes, state.normal, runs.points[runs.worked], fewest, runs.snap)
        modes, places, log_weights = self.region.locate(runs.points)
        inside = rng.permutation(np.flatnonzero(log_weights > -3))
        inside = inside[np.cumsum(runs.worked[inside]) <= most][: 4 * most]
        features, worked = self.region.features(modes[inside], places[inside]), runs.worked[inside]
        self.working = self._chance(features, worked.astype(float), np.exp(log_weights[inside]))
        self.used, self.features = inside[worked], features[worked]
        self.coordinates = self.region.coordinates(runs.snap(runs.points[self.used]))
        self.window = np.exp(log_weights[self.used])
        self._read_cells(rng)
        self._scale_cells(rng)
        self.alike = self._chance(self.features, self.likeness, self.window)

    @property
    def misses(self) -> bool:
        """Whether the model cannot reach the data, by more than these simulations leave in doubt."""
        return any(
            error.profile @ error.profile > RESOLVED**2 * variance(self.curves.fitted[:, columns], self.weights).sum()
            for error, columns in zip(self.state.errors, self.columns, strict=False)
        )

    def terms(self, most: int, highest: int) -> int:
        """Count the terms up to the highest degree that has no more than `most`. The linear ones always count."""
        counts = [int((self.region.degrees <= degree).sum()) for degree in range(1, highest + 1)]
        return max(count for count in counts if count <= max(most, counts[0]))

    def _chance(self, features: Floats, shares: Floats, weights: Floats) -> list[Chance]:
        terms = self.terms(MAX_CHANCE_TERMS, 4)
        if weights @ (1 - shares) < 0.5:
            return []
        return [Chance(features[:, :terms], shares, weights, self.region.sizes(0.5)[:terms])]

    def _read_cells(self, rng: np.random.Generator) -> None:
        """Add noise, weigh the runs, choose transforms, and regress the cells on the parameters."""
        rows, state, series = self.runs.rows[self.used], self.state, self.series
        self.noisy = [Noisy.of(one, rows, state.noises[one.output], rng) for one in series]
        raw = [one.cells(noisy.values) for one, noisy in zip(series, self.noisy, strict=True)]
        steps = [noisy.step for noisy in self.noisy]
        before = state.transforms or [candidates(values[:-1], step)[1] for values, step in zip(raw, steps, strict=True)]
        shaped = [_grained(transform(values), rng) for transform, values in zip(before, raw, strict=True)]
        self.likeness = likeness(
            comparable(shaped, self.window),
            self.features * self.region.sizes(DECAYS[1]),
            self.window,
            25 + 5 * self.dimensions,
        )
        self.weights = self.window * self.likeness + 1e-12
        trial = Predictors(self.features, self.weights, self.region.sizes(DECAYS[1]))
        # A model error is measured in the units of one transform, which must therefore stay.
        self.transforms = before
        if not state.errors:
            pairs = zip(series, self.noisy, strict=True)
            self.transforms = [choose_transform(one.cells(noisy.unhidden), noisy.step, trial) for one, noisy in pairs]
        shaped = [_grained(transform(values), rng) for transform, values in zip(self.transforms, raw, strict=True)]
        edges = np.cumsum([0] + [values.shape[1] for values in raw])
        self.columns = [slice(*pair) for pair in pairwise(edges)]
        self.cells = np.hstack(shaped)
        self.curves = Ridge(trial, self.cells[:-1])
        middles = [
            one.cells(one.times[None].astype(float))[0] / one.cells(np.ones((1, len(one.times))))[0] for one in series
        ]
        self.order = np.argsort(np.concatenate(middles), kind="stable")
        sizes = [average(np.abs(values[:-1]), self.weights) for values in raw]
        self.rounding = np.concatenate([one.rounding(size) for one, size in zip(self.transforms, sizes, strict=True)])

    def _scale_cells(self, rng: np.random.Generator) -> None:
        variances = average(self.curves.noise**2, self.weights)
        for columns in self.columns:
            # Without these floors, a count that is nearly always zero would make one stray case look impossible.
            variances[columns] += 0.05 * variances[columns].mean() + 3 * self.rounding[columns]
            variances[columns] += (1e-7 * np.abs(self.cells[-1, columns]).max()) ** 2 + 1e-60
        self.scales, cells = np.sqrt(variances), self.cells.copy()
        for error, columns in zip(self.state.errors, self.columns, strict=False):
            cells[:-1, columns] += sum(error.draw(len(cells) - 1, rng))
            variances[columns] += error.profile**2 * (error.quick**2 + error.slow**2)
        self.scaled = cells / np.sqrt(variances)
        count = int(min(self.weights.sum() / 5 + 2, MORE_COMPONENTS + self.dimensions))
        # The data take part, so that the components fit them no worse than they fit a simulation.
        self.leading = principal_components(self.scaled, np.append(self.weights, 1.0), count)[0]

    def polynomials(self, weights: Floats, responses: Floats) -> Predictors:
        """Return the polynomials with the decay of their higher terms that suits the first runs' responses best."""
        features = self.features[: len(weights)]
        options = (Predictors(features, weights, self.region.sizes(decay)) for decay in DECAYS)
        return max(options, key=lambda one: Ridge(one, responses).evidence)

    def features_at(self, points: Floats) -> Floats:
        """Return the polynomials' terms (n, f) at points of the unit cube."""
        return self.region.features(*self.region.locate(points)[:2])
