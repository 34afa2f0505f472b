"""One fit of the likelihood, to the simulations in the current region."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from sweep.base.noise import OutputNoise
from sweep.contracts import Floats, Ints

from .likelihood import SummaryLikelihood
from .likeness import comparable, likeness
from .misfit import ModelError
from .observed_cells import Noisy, Observations
from .region import Region
from .regression import TINY, Chance, Predictors, Ridge, average, standardised
from .summaries import MAX_COMPONENTS, principal_components, summarise
from .transforms import Transform, candidates, choose_transform

WIDER = 0.15  # Summaries are learnt with the likeness raised to this power.
DECAYS = (0.6, 0.2, 0.04)
GRAIN = 1e-4  # The least noise of a series, as a share of the standard deviation of its data.
MAX_LOW_TERMS, MAX_CHANCE_TERMS = 30, 70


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
    if the model cannot reach the data.
    """

    cloud: Floats
    modes: Ints
    normal: np.ndarray
    noises: list[OutputNoise]
    transforms: list[Transform] = field(default_factory=list)
    errors: list[ModelError] = field(default_factory=list)


def fewest_runs(dimensions: int) -> int:
    """Return the number of simulations that a region must hold, however few there are in all."""
    return 30 + 12 * dimensions


def _grained(cells: Floats, rng: np.random.Generator) -> Floats:
    """Add a trace of noise to the simulations in cells (n + 1, p), or a model with none would close in without end."""
    runs, data = cells[:-1], cells[-1]
    sizes = GRAIN * (data.std() or 0.01 * abs(data[0])) * (np.ptp(runs, axis=0) > 0)
    return np.vstack([runs + sizes * rng.uniform(-np.sqrt(3), np.sqrt(3), runs.shape), data])


class LocalFit:
    """The likelihood of the data, learnt from at most `most` of the simulations in the region of a state's cloud.

    For any weight K(y) on outputs, p(y | theta) is proportional to E[K | theta] times the density of y among runs
    that are weighted by K. The first factor is a logistic regression, and the second is a `SummaryLikelihood`.
    K is 0 for a run that failed, and `likeness` otherwise.
    """

    def __init__(self, runs: Runs, state: State, most: int, rng: np.random.Generator) -> None:
        self.runs, self.state, self.dimensions = runs, state, runs.points.shape[1]
        fewest = fewest_runs(self.dimensions) + min(int(runs.worked.sum()) // 8, most // 4)
        self.region = Region(state.cloud, state.modes, state.normal, runs.points[runs.worked], fewest, runs.snap)
        modes, coordinates, log_weights = self.region.locate(runs.points)
        inside = rng.permutation(np.flatnonzero(log_weights > -3))
        inside = inside[np.cumsum(runs.worked[inside]) <= most][: 4 * most]
        features, worked = self.region.features(modes[inside], coordinates[inside]), runs.worked[inside]
        self.working = self._chance(features, worked.astype(float), np.exp(log_weights[inside]))
        self.used, self.features = inside[worked], features[worked]
        self.window = np.exp(log_weights[self.used])
        self._read_cells(rng)
        alike = self._chance(self.features, self.likeness, self.window)
        self.offsets = log_weights[self.used] + sum(chance.log_chance(self.features) for chance in alike)
        self.chances = self.working + alike
        self.statistics = self._statistics(rng)
        self.likelihood, self.summaries = self.learn(np.ones(len(self.used), dtype=bool))

    def _terms(self, most: int, highest: int) -> int:
        """Count the terms up to the highest degree that has no more than `most`. The linear ones always count."""
        counts = [int((self.region.degrees <= degree).sum()) for degree in range(1, highest + 1)]
        return max(count for count in counts if count <= max(most, counts[0]))

    def _chance(self, features: Floats, shares: Floats, weights: Floats) -> list[Chance]:
        terms = self._terms(MAX_CHANCE_TERMS, 4)
        if weights @ (1 - shares) < 0.5:
            return []
        return [Chance(features[:, :terms], shares, weights, self.region.sizes(0.5)[:terms])]

    def _read_cells(self, rng: np.random.Generator) -> None:
        """Add noise, weigh the runs, choose transforms, and regress the cells on the parameters."""
        rows, state, series = self.runs.rows[self.used], self.state, self.runs.observations.series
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
            self.transforms = [choose_transform(v[:-1], step, trial) for v, step in zip(raw, steps, strict=True)]
        shaped = [_grained(transform(values), rng) for transform, values in zip(self.transforms, raw, strict=True)]
        edges = np.cumsum([0] + [values.shape[1] for values in raw])
        self.columns = [slice(*pair) for pair in pairwise(edges)]
        self.cells = np.hstack(shaped)
        self.curves = Ridge(trial, self.cells[:-1])
        variances = average(self.curves.noise**2, self.weights)
        for transform, values, columns in zip(self.transforms, raw, self.columns, strict=True):
            # Without these floors, a count that is nearly always zero would make one stray case look impossible.
            rounding = transform.rounding(average(np.abs(values[:-1]), self.weights))
            variances[columns] += 0.05 * variances[columns].mean() + 3 * rounding
            variances[columns] += (1e-7 * np.abs(self.cells[-1, columns]).max()) ** 2 + 1e-60
        self.scales = np.sqrt(variances)

    def _statistics(self, rng: np.random.Generator) -> Floats:
        """Return the leading components of the cells (n + 1, k), and measures of each series' roughness."""
        cells, scales = self.cells.copy(), self.scales.copy()
        for error, columns in zip(self.state.errors, self.columns, strict=False):
            cells[:-1, columns] += sum(error.draw(len(cells) - 1, rng))
            scales[columns] = np.hypot(scales[columns], error.profile * np.hypot(error.quick, error.slow))
        count = int(min(self.weights.sum() / 5 + 2, MAX_COMPONENTS + self.dimensions))
        # The data take part, so that the components fit them no worse than they fit a simulation.
        weights, cells = np.append(self.weights, 1.0), cells / scales
        scores = principal_components(cells, weights, count)[0]
        # The directions that the parameters move are taken from all the runs, since likeness would tilt them.
        linear = Predictors(self.features[:, : self._terms(MAX_LOW_TERMS, 2)], self.window)
        moved = principal_components(Ridge(linear, cells[:-1]).fitted, self.window, self.dimensions)[1]
        rest, energies = cells - average(cells[:-1], self.window), []
        rest -= rest @ moved @ moved.T
        for one, noisy, transform, columns in zip(
            self.runs.observations.series, self.noisy, self.transforms, self.columns, strict=True
        ):
            # Roughness speaks of the parameters only where the model, or noise of a known size, is its whole cause.
            if self.state.errors or self.state.noises[one.output].estimated or len(one.times) < self.dimensions + 6:
                continue
            shaped = _grained(transform(noisy.values), rng)
            parts = [rest[:, columns]]
            if len(one.times) >= 20:
                parts += [shaped - shaped.mean(axis=1, keepdims=True), np.diff(shaped), np.diff(shaped, 2)]
            energies += [np.einsum("nt,nt->n", part, part) for part in parts]
        if not self.state.errors:
            # A series' total is often known far better than any part of it, and no sum of transformed cells gives it.
            totals = [np.abs(noisy.values[:, int(bool(noisy.direction)) :]).sum(axis=1) for noisy in self.noisy]
            scores = np.column_stack([scores, *(np.log(one + 0.05 * average(one, weights) + TINY) for one in totals)])
        return np.column_stack([scores, *(np.log(one + 0.02 * average(one, weights) + TINY) for one in energies)])

    def _predictors(self, features: Floats, weights: Floats, responses: Floats) -> Predictors:
        """Return the polynomials with the decay of their higher terms that suits these responses best."""
        options = (Predictors(features, weights, self.region.sizes(decay)) for decay in DECAYS)
        return max(options, key=lambda one: Ridge(one, responses).evidence)

    def learn(self, chosen: np.ndarray) -> tuple[SummaryLikelihood | None, Floats]:
        """Learn summaries and their likelihood from the chosen runs, and summarise the others and then the data.

        The likelihood is None if no summary says anything about the parameters.
        """
        features, weights = self.features[chosen], self.weights[chosen]
        statistics = np.vstack([self.statistics[:-1][chosen], self.statistics[np.append(~chosen, True)]])
        # Any summary gives a valid likelihood, so it may be learnt from runs that are less like the data.
        wider = (self.window * self.likeness**WIDER)[chosen] + 1e-12
        predictors = self._predictors(features, wider, statistics[: len(features), : self.dimensions + 1])
        summaries = standardised(summarise(statistics, predictors, self.dimensions), weights)
        summaries, others = summaries[: len(features)], summaries[len(features) :]
        if not summaries.any():
            return None, others
        predictors = self._predictors(features, weights, summaries)
        terms = self._terms(MAX_LOW_TERMS, 2)
        low = Predictors(features[:, :terms], weights, self.region.sizes(0.5)[:terms])
        likelihood = SummaryLikelihood(summaries, predictors, low)
        likelihood.correct(summaries, features, self.offsets[chosen], others[-1])
        return likelihood, others

    def features_at(self, points: Floats) -> Floats:
        """Return the polynomials' terms (n, f) at points of the unit cube."""
        return self.region.features(*self.region.locate(points)[:2])

    def log_likelihood(self, points: Floats, power: float = 1.0, blur: float = 0.0) -> Floats:
        """Return `power` times the log likelihood at points (n, dimensions). It falls quickly outside the region.

        `blur` is added to the noise of the summaries, whose standard deviations over the region are 1.
        """
        modes, coordinates, values = self.region.locate(points)
        features = self.region.features(modes, coordinates)
        for chance in self.chances:
            values += power * chance.log_chance(features)
        if self.likelihood:
            values += power * self.likelihood.log_density(self.summaries, features, blur)[0]
        return values
