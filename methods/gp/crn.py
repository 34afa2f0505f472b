"""The common-random-number GP: a surrogate over (point, seed) pairs.

Its prior is sqrt(rho) * shared(x) + sqrt(1 - rho) * own(x, seed), where `shared` and each seed's `own`
are independent GPs over points. So one kernel row serves all of a point's seeds, and a joint draw never
factors the covariance of all the candidates: it draws from that prior and adds the GP's prediction of
the data's residual (Matheron's rule).
"""

import math

import numpy as np

from sweep.contracts import Floats, Ints

from . import crn_fit, kernel, linalg
from .crn_fit import CRNSettings
from .surrogate import Candidates, Surrogate


class CRNGP(Surrogate):
    settings: CRNSettings

    def _fit(self, warm: bool) -> None:
        self.condition(crn_fit.fit(self.points, self.seeds, self.values, self.settings if warm else None))

    def condition(self, settings: CRNSettings) -> None:
        """Condition on all the data at the given hyperparameters."""
        self.settings = settings
        matrix = crn_fit.pair_correlation(self.points, self.seeds, settings)
        self._grid: tuple[Floats, Floats, Floats] | None = None
        self._shared: Floats | None = None
        self._batch_ends = [len(self.values)]
        self._set_factor(linalg.cholesky(matrix, settings.nugget))

    def _new_rows(self, count: int) -> Floats:
        rows = self._correlation(self.points[-count:], self.points)
        rows[self.seeds[-count:, None] != self.seeds] *= self.settings.seed_correlation
        return rows

    def _absorb(self, count: int) -> None:
        self._set_factor(linalg.extend(self._factor, self._new_rows(count), self.settings.nugget))
        self._batch_ends.append(len(self.values))

    def _set_factor(self, factor: Floats) -> None:
        self._factor = factor
        self._weights = linalg.solve(factor, self.values)
        # With nothing but zeros to go by, keep the prior's spread so that the search still explores.
        self.variance = float(self.values @ self._weights) / len(self.values) or 1.0

    def _correlation(self, first: Floats, second: Floats) -> Floats:
        return kernel.correlation(first, second, self.settings.length_scales)

    def _prior_factor(self, points: Floats) -> Floats:
        return linalg.cholesky(kernel.lower_correlation(points, self.settings.length_scales))

    def _shared_factor(self) -> Floats:
        """The prior factor of the data's points. It grows batch by batch, so it rounds alike on a resume."""
        if self._shared is None:
            self._shared = self._prior_factor(self.points[: self._batch_ends[0]])
        for end in self._batch_ends:
            if end > len(self._shared):
                rows = self._correlation(self.points[len(self._shared) : end], self.points[:end])
                self._shared = linalg.extend(self._shared, rows)
        return self._shared

    def _seed_correlation(self, seeds: Ints) -> Floats:
        return np.where(self.seeds[:, None] == seeds, 1.0, self.settings.seed_correlation)

    def mean(self, points: Floats, seeds: Ints) -> Floats:
        return self._correlation(points, self.points) @ (self._weights[:, None] * self._seed_correlation(seeds))

    def spread(self, points: Floats, seeds: Ints) -> Floats:
        cross = self._correlation(points, self.points)
        explained = [
            (linalg.whiten(self._factor, (cross * by_seed).T) ** 2).sum(axis=0)
            for by_seed in self._seed_correlation(seeds).T
        ]
        return np.sqrt(self.variance * np.maximum(1.0 - np.column_stack(explained), 0.0))

    def draw(self, candidates: Candidates, count: int, rng: np.random.Generator) -> Floats:
        place = self._place_in(candidates)
        if place is None:
            return self._draw_scattered(candidates, count, rng)
        return self._draw_kronecker(candidates, *place, count, rng)

    def _place_in(self, candidates: Candidates) -> tuple[Ints, Ints] | None:
        """Each datum's row and column among the candidates, if all the data lies on their grid."""
        indices = []
        for known, data in ((candidates.points[:, 0], self.points[:, 0]), (candidates.seeds, self.seeds)):
            order = np.argsort(known, kind="stable")
            indices.append(order[np.searchsorted(known[order], data).clip(max=len(known) - 1)])
        rows, columns = indices
        on_grid = (candidates.points[rows] == self.points).all() and (candidates.seeds[columns] == self.seeds).all()
        return (rows, columns) if on_grid else None

    def _residual_weights(self, prior_at_data: Floats, rng: np.random.Generator) -> Floats:
        noise = math.sqrt(self.settings.nugget) * rng.standard_normal(prior_at_data.shape)
        residual = self.values[:, None] - math.sqrt(self.variance) * (prior_at_data + noise)
        return linalg.solve(self._factor, residual)

    def _draw_kronecker(
        self, candidates: Candidates, rows: Ints, columns: Ints, count: int, rng: np.random.Generator
    ) -> Floats:
        """On a grid that holds the data, the prior covariance is points (x) seeds."""
        points, rho = candidates.points, self.settings.seed_correlation
        if self._grid is None or not np.array_equal(self._grid[0], points):
            self._grid = points, self._correlation(points, points), self._prior_factor(points)
        _, among_points, factor = self._grid

        normals = rng.standard_normal((len(points), len(candidates.seeds), count))
        normals *= math.sqrt(1.0 - rho)
        normals += math.sqrt(rho) * rng.standard_normal((len(points), 1, count))
        draws = linalg.colour(factor, normals.reshape(len(points), -1)).reshape(normals.shape)

        weights = self._residual_weights(draws[rows, columns], rng)
        cross = among_points[rows]
        draws *= math.sqrt(self.variance)
        draws += (rho * (cross.T @ weights))[:, None, :]
        weights *= 1.0 - rho
        for column in np.unique(columns):
            own = columns == column
            draws[:, column] += cross[own].T @ weights[own]
        return draws[candidates.mask]

    def _draw_scattered(self, candidates: Candidates, count: int, rng: np.random.Generator) -> Floats:
        """Anywhere else: one factor over all points for `shared`, and a small one for each seed's `own`."""
        size, rho = len(self.values), self.settings.seed_correlation
        points = np.concatenate([self.points, candidates.points])
        rows, columns = np.nonzero(candidates.mask)
        point_of = np.concatenate([np.arange(size), size + rows])
        seed_of = np.concatenate([self.seeds, candidates.seeds[columns]])

        cross, factor = self._correlation(candidates.points, self.points), self._shared_factor()
        among = kernel.lower_correlation(candidates.points, self.settings.length_scales)
        below, corner = linalg.new_rows(factor, cross, among)
        shared = rng.standard_normal((len(points), count))
        shared[size:] = below @ shared[:size] + linalg.colour(corner, shared[size:])
        shared[:size] = linalg.colour(factor, shared[:size])
        prior = math.sqrt(rho) * shared[point_of]
        groups = [np.flatnonzero(seed_of == seed) for seed in np.unique(seed_of)]
        for group in groups:
            normals = math.sqrt(1.0 - rho) * rng.standard_normal((len(group), count))
            prior[group] += linalg.colour(self._prior_factor(points[point_of[group]]), normals)

        weights = self._residual_weights(prior[:size], rng)
        draws = math.sqrt(self.variance) * prior[size:] + rho * (cross @ weights)[rows]
        weights *= 1.0 - rho
        for group in groups:
            split = np.searchsorted(group, size)
            data, pairs = group[:split], group[split:] - size
            draws[pairs] += cross[rows[pairs, None], data] @ weights[data]
        return draws
