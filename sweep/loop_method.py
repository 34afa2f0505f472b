"""A method that owns its loop, seen by the engine as one that is asked and told."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np

from .base.coroutine import Coroutine
from .contracts import Batch, Method, Problem, Results, checked


class LoopMethod(Method):
    """A method that owns its loop, as most libraries do. It defines `run`, in place of `ask` and `tell`.

    The engine ends `run` at the budget, from inside `simulate`. To resume or extend a run, it calls `run` afresh and
    answers from the store, so `run` must ask for the same pairs again.

    Parameters
    ----------
    options, problem
        As for `Method`.

    Examples
    --------
    >>> class Halving(sweep.LoopMethod):
    ...     def run(self, simulate, rng):
    ...         results = simulate(self.problem.initial_design())
    ...         while True:
    ...             best = results.points[results.discrepancies.argmin()]
    ...             results = simulate(sweep.Batch((results.points + best) / 2, rng.integers(1, 2**31, 50)))
    >>> problem = sweep.Problem(3, np.zeros((5, 1)), "", np.ones((5, 1)), discrepancy=None)
    >>> len(Halving(Halving.Options(), problem).ask(np.random.default_rng(1)))
    50
    """

    # The names are private to this class, so that a subclass may use any of its own.
    __loop: Coroutine | None = None
    __told: Results | None = None

    @abstractmethod
    def run(self, simulate: Callable[[Batch], Results], rng: np.random.Generator) -> None:
        """Search, by calling `simulate`, which gives a whole batch's results in its order. Returning ends the run."""

    def ask(self, rng: np.random.Generator) -> Batch | None:
        if self.__loop is None:
            self.__rng = rng
            seed = int(rng.spawn(1)[0].integers(2**32))
            self.__loop = Coroutine(lambda suspend: self.run(partial(_whole_batch, self.problem, suspend), rng), seed)
        self.__rng.bit_generator.state = rng.bit_generator.state  # Each batch has its own stream, as in any method.
        told, self.__told = self.__told, None
        batch: Batch | None = self.__loop.resume(told)
        return batch

    def tell(self, results: Results) -> None:
        self.__told = results

    def _end_loop(self) -> None:
        """Let `run` have the last results that were told, and then end it."""
        if self.__loop:
            told, self.__told = self.__told, None
            if told:
                self.__loop.resume(told)
            self.__loop.close()


def _whole_batch(problem: Problem, suspend: Callable[[Batch], Results], batch: Batch) -> Results:
    """Give a batch's results. A run that was stopped has only some of them, and so the others are asked for again."""
    batch = checked(batch, problem.dimensions, "simulate")
    curves, left = np.empty((len(batch), *problem.target.shape)), list(range(len(batch)))
    whole = Results(batch.points, batch.seeds, curves, np.empty(len(batch)))
    while left:
        told = suspend(Batch(batch.points[left], batch.seeds[left]))
        if len(told.seeds) == len(batch):
            return told
        for point, seed, curve, score in zip(*vars(told).values(), strict=True):
            gaps = np.abs(batch.points[left] - point).max(axis=1) + (batch.seeds[left] != seed)
            place = left.pop(int(gaps.argmin()))
            whole.trajectories[place], whole.discrepancies[place] = curve, score
    return whole


def end_loop(method: Method) -> None:
    """End a method's loop, if it has one."""
    if isinstance(method, LoopMethod):
        method._end_loop()
