"""The initial design, and the fixed grid of candidates."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from sweep.contracts import Batch, Floats, Ints, Problem, latin_hypercube

from .gp.surrogate import Candidates, Surrogate
from .thompson_options import DesignOptions


def initial_points(count: int, problem: Problem) -> Floats:
    return problem.initial_design(count, replicates=1).points


def scattered(options: DesignOptions, problem: Problem, rng: np.random.Generator) -> Batch:
    """For when every simulation so far has failed."""
    points = latin_hypercube(options.batch, problem.dimensions, rng)
    return Batch(points, rng.integers(1, options.replicates, len(points), endpoint=True))


class Grid(ABC):
    is_fixed: ClassVar[bool] = False  # Whether its points are all that a run may ever use.

    def __init__(self, options: Any, problem: Problem, chooses_seeds: bool) -> None:
        self.options = options
        self.problem = problem
        self.chooses_seeds = chooses_seeds
        self.has_inherited = False

    @abstractmethod
    def candidates(self, surrogate: Surrogate, seeds: Ints, rng: np.random.Generator) -> Candidates:
        """The pairs that this iteration chooses from."""


class FixedGrid(Grid):
    """One Latin hypercube for the whole run, shared by the runs of a repeat."""

    is_fixed = True

    def __init__(self, options: Any, problem: Problem, chooses_seeds: bool) -> None:
        super().__init__(options, problem, chooses_seeds)
        self.points = latin_hypercube(options.grid_size, problem.dimensions, problem.shared_rng("fixed grid"))
        if chooses_seeds:
            self.points = np.concatenate([initial_points(options.initial_points, problem), self.points])

    def candidates(self, surrogate: Surrogate, seeds: Ints, rng: np.random.Generator) -> Candidates:
        from .gp.indexing import places_among  # Reading a sweep file must not wait for the compiler.

        mask = np.ones((len(self.points), len(seeds)), dtype=bool)
        if self.chooses_seeds:
            rows, columns = places_among(self.points, surrogate.points), places_among(seeds, surrogate.seeds)
            on_grid = (rows >= 0) & (columns >= 0)
            mask[rows[on_grid], columns[on_grid]] = False
        return Candidates(self.points, seeds, mask)
