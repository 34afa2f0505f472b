"""The start that the Thompson methods and TOO share: a replicated design, or simulations from earlier runs."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from sweep.contracts import Batch, Ints, Method, Problem, Results

from .gp.surrogate import Candidates
from .grids import scattered
from .paid_pairs import PaidPairs
from .warm_start import best_and_spread, uncovered

# With a deterministic model, the design's replicates become more points, up to this many.
MAX_SINGLE_POINTS = 1_000


class DesignedSearch(Method):
    """A search that begins with a design, and then picks among candidate pairs by a surrogate.

    This class sees to it that no pair is proposed twice, and holds results back until a simulation has worked.
    """

    ask_is_pure = True
    most_inherited: ClassVar[int] = 500  # An exact GP's time is cubic in its data.

    def __init__(self, options: Any, problem: Problem) -> None:
        if problem.deterministic:
            count = max(options.initial_points, min(options.initial_points * options.replicates, MAX_SINGLE_POINTS))
            options = options.model_copy(update={"initial_points": count, "replicates": 1})
        super().__init__(options, problem)
        self.paid = PaidPairs(problem)
        self._whole_design = problem.initial_design(options.initial_points, options.replicates)
        self._design: Batch | None = self.paid.only_new(self._whole_design)
        self._held: list[Results] = []
        self._has_learnt = False
        # Otherwise the grids' own rules already keep every candidate new, and looking them up would only cost time.
        self._may_repeat = bool(problem.discrete) or problem.deterministic

    @abstractmethod
    def _learn(self, told: Results) -> None:
        """Give results to the surrogate. The first call has at least one simulation that worked."""

    @abstractmethod
    def _pick(self, rng: np.random.Generator) -> Batch | None:
        """Choose the next batch by the surrogate."""

    def inherit(self, results: Results) -> None:
        self.paid.add(results)
        self._may_repeat = True
        self._held = [best_and_spread(results, self.most_inherited)]
        self._design = self.paid.only_new(uncovered(self._whole_design, results.points))
        if not self._design:
            self._release()

    def tell(self, results: Results) -> None:
        self.paid.add(results)
        self._design = None
        self._held.append(results)
        self._release()

    def _release(self) -> None:
        held = Results.join(self._held)
        if self._has_learnt or np.isfinite(held.discrepancies).any():
            seeds = np.ones_like(held.seeds) if self.problem.deterministic else held.seeds
            self._learn(Results(held.points, seeds, held.trajectories, held.discrepancies))
            self._held, self._has_learnt = [], True

    def ask(self, rng: np.random.Generator) -> Batch | None:
        if self._design:
            return self._design
        if not self._has_learnt:
            return self.paid.new_or_elsewhere(scattered(self.options, self.problem, rng), rng, self._spare_seeds())
        batch = self._pick(rng)
        return self.paid.new_or_elsewhere(batch, rng, self._spare_seeds()) if batch else None

    def _spare_seeds(self) -> Ints | None:
        """The seeds that the method keeps to, or None if it may take any."""
        return None

    def _unpaid(self, candidates: Candidates) -> Candidates:
        if not self._may_repeat:
            return candidates
        is_new = self.paid.is_new_crossed(candidates.points, candidates.seeds)
        return Candidates(candidates.points, candidates.seeds, candidates.mask & is_new)

    def _candidates_elsewhere(self, seeds: Ints, rng: np.random.Generator) -> Candidates | None:
        """For when all the usual candidates are paid for: random points that are still new with one of the seeds."""
        found = self.paid.elsewhere(self.options.grid_size, rng, seeds)
        return Candidates(found.points, seeds, self.paid.is_new_crossed(found.points, seeds)) if found else None
