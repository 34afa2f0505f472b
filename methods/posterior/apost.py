"""aPost: a search that spends its simulations on the posterior of a stochastic model.

Simulations near the posterior show how the curve moves with the parameters, and how much it scatters from seed to seed.
Together those say how likely the data are at any parameters nearby. aPost learns that likelihood, simulates with fresh
seeds from a widened copy of the posterior that it gives, and learns it again, over a smaller region each time.
"""

from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from sweep.base.noise import NOISE_KEYS, NoiseOptions
from sweep.contracts import Batch, Floats, Method, Options, Problem, Readings, Results

from ..grids import initial_points
from ..seeds import fresh_seeds
from .likelihood import FORMS
from .local_fit import Runs
from .observed_cells import Observations
from .rounds import advance, can_fit, first_guess, first_state, settle
from .selection import fair_draws, names_of, spread_out, usable, worth_keeping

GROWTH = 0.12  # The posterior is refitted when the simulations have grown by this share.
COMPARING = 1.5  # All the forms of the likelihood are tried when the simulations have grown by this factor.
MOST_FITTED = 1000
PRIOR_SHARE, WIDE_SHARE = 0.02, 0.1


class APostOptions(NoiseOptions, Options):
    batch: int = Field(20, ge=1, le=10_000, description="proposals in each iteration")


class APost(Method):
    """Spends its simulations on the posterior of a stochastic model, which `Learnt` then computes from them."""

    Options = APostOptions
    ask_is_pure = True
    revision = 2
    gives_posterior: ClassVar[bool] = True
    calibrate_keys: ClassVar[tuple[str, ...]] = NOISE_KEYS

    def __init__(self, options: APostOptions, problem: Problem) -> None:
        super().__init__(options, problem)
        self.observations = Observations(problem.readings or Readings.plain(problem.target))
        self.names = names_of(problem.outputs, problem.target)
        noises = self.observations.readings.noises(options, self.names)
        self.state = first_state(problem.dimensions, noises, problem.shared_rng("aPost prior"))
        self.design_size = 40 + 10 * problem.dimensions
        self.parts: list[tuple[Floats, Floats, np.ndarray]] = []
        self.count = self.fitted_at = self.most_seen = 0
        self.compared_at = self.design_size
        self.taken: set[bytes | int] = set()

    def _keys(self, points: Floats, seeds: np.ndarray) -> list[bytes | int]:
        """Return what no two simulations may share: the seed, or the point if the model takes no seed."""
        return [one.tobytes() for one in self.problem.snap(points)] if self.problem.deterministic else seeds.tolist()

    def _runs(self) -> Runs:
        points, rows, worked = (np.concatenate(arrays) for arrays in zip(*self.parts, strict=True))
        self.parts = [(points, rows, worked)]
        return Runs(points, rows, worked, self.observations, self.problem.snap)

    def _add(self, points: Floats, trajectories: Floats, discrepancies: Floats) -> None:
        rows = self.observations.of(trajectories)
        worked = np.isfinite(discrepancies) & usable(rows)
        self.parts.append((points, rows, worked))
        if not self.fitted_at and worked.sum() > self.most_seen:
            # Only whole trajectories show which outputs are running totals, and they are not kept.
            noises = self.observations.readings.noises(self.options, self.names, trajectories[worked])
            self.state, self.most_seen = replace(self.state, noises=noises), int(worked.sum())
        self.count += len(points)

    def inherit(self, results: Results) -> None:
        self.taken.update(self._keys(results.points, results.seeds))
        fair = np.flatnonzero(fair_draws(results.seeds, self.problem.deterministic))
        kept = worth_keeping(fair, results.points, results.discrepancies)
        rng = self.problem.shared_rng("aPost inherits")
        points = spread_out(results.points[kept], self.problem.discrete, rng)
        self._add(points, results.trajectories[kept], results.discrepancies[kept])
        if self.count >= self.design_size and can_fit(runs := self._runs()):
            self.state = settle(runs, first_guess(runs, self.state, rng), rng)
            self.fitted_at = self.compared_at = self.count

    def tell(self, results: Results) -> None:
        self.taken.update(self._keys(results.points, results.seeds))
        self._add(results.points, results.trajectories, results.discrepancies)
        due = max(self.design_size, self.fitted_at + max(GROWTH * self.fitted_at, self.design_size / 2))
        if self.count >= due and can_fit(runs := self._runs()):
            rng = self.problem.shared_rng(f"aPost fits {self.count}")
            forms = self.state.forms
            if self.count >= COMPARING * self.compared_at:
                forms, self.compared_at = FORMS, self.count
            self.state, self.fitted_at = advance(runs, self.state, forms, MOST_FITTED, rng), self.count

    def ask(self, rng: np.random.Generator) -> Batch | None:
        size = self.options.batch if self.count else max(self.design_size, self.options.batch)
        return self._draw(size, self.taken, not self.count, rng)

    def ask_while_busy(self, rng: np.random.Generator, count: int, busy: Batch) -> Batch | None:
        return self._draw(count, self.taken | set(self._keys(busy.points, busy.seeds)), False, rng)

    def _draw(self, size: int, taken: set[bytes | int], is_design: bool, rng: np.random.Generator) -> Batch | None:
        chosen: dict[bytes | int, tuple[Floats, int]] = {}
        # Only a model with no seed and few possible points needs more than one attempt.
        for attempt in range(12):
            count = size if attempt == 0 else max(size, 2**attempt * 8)
            if attempt > 3:
                points = rng.random((count, self.problem.dimensions))
            else:
                points = self._propose(count, rng) if attempt or not is_design else initial_points(count, self.problem)
            seeds = fresh_seeds(count, rng)
            for key, point, seed in zip(self._keys(points, seeds), points, seeds, strict=True):
                if key not in taken and len(chosen) < size:
                    chosen.setdefault(key, (point, seed))
            if len(chosen) == size:
                break
        return Batch(*(np.array(column) for column in zip(*chosen.values(), strict=True))) if chosen else None

    def _propose(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw from the cloud, with a few long steps away from it and a few points from the prior."""
        cloud, modes = self.state.cloud, self.state.modes
        if not self.fitted_at:
            return rng.random((count, cloud.shape[1]))
        # A minor mode gets more than its share, since its weight is in doubt until it has been simulated.
        chances = np.bincount(modes)[modes] ** -0.7
        picks = rng.choice(len(cloud), count, p=chances / chances.sum())
        others = np.array([rng.choice(np.flatnonzero(modes == mode), 2) for mode in modes[picks]])
        lengths = np.where(rng.random((count, 1)) < WIDE_SHARE, 1.0, 0.15)
        points = cloud[picks] + lengths * (cloud[others[:, 0]] - cloud[others[:, 1]])
        points = 1 - np.abs(1 - np.abs(points))
        return np.where(rng.random((count, 1)) < PRIOR_SHARE, rng.random(points.shape), points)
