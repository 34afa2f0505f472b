"""What users would pick instead, on the real libraries. Both give each point a fresh seed."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import Field

from sweep.contracts import Batch, Floats, Method, Options, Posterior, Problem, Results
from sweep.errors import require

from .paid_pairs import PaidPairs
from .thompson_options import check_budget
from .warm_start import best_and_spread

MAX_TPE_BUDGET = 10_000
MAX_TPE_INHERITED = 1_000
MAX_REDRAWS = 1000


class PeerOptions(Options):
    batch: int = Field(20, ge=1, le=1_000, description="proposals in each iteration")


class TPEOptions(PeerOptions):
    # Optuna 5 changed its default to true, with which TPE finds fewer matches (docs/methods.md).
    multivariate: bool = Field(False, description="model the parameters jointly, and not each on its own")
    constant_liar: bool = Field(True, description="keep a batch's proposals apart, by taking each for a bad result")


class TPE(Method):
    """Optuna's tree-structured Parzen estimator."""

    Options = TPEOptions
    ask_is_pure = True
    revision = 2
    libraries = ("optuna",)

    @classmethod
    def check(cls, options: TPEOptions, budget: int) -> None:
        require("optuna", "optuna")
        check_budget(budget, MAX_TPE_BUDGET)

    def __init__(self, options: TPEOptions, problem: Problem) -> None:
        import optuna

        super().__init__(options, problem)
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self._space: Any = {f"x{i}": optuna.distributions.FloatDistribution(0, 1) for i in range(problem.dimensions)}
        self._study = optuna.create_study(direction="minimize")
        self.paid = PaidPairs(problem)

    def ask(self, rng: np.random.Generator) -> Batch | None:
        return self.ask_while_busy(
            rng, self.options.batch, Batch(np.empty((0, len(self._space))), np.empty(0, np.int64))
        )

    def ask_while_busy(self, rng: np.random.Generator, count: int, busy: Batch) -> Batch | None:
        import optuna

        options = self.options
        with warnings.catch_warnings():  # Optuna 4 calls both settings experimental.
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            self._study.sampler = optuna.samplers.TPESampler(
                seed=int(rng.integers(2**31)), multivariate=options.multivariate, constant_liar=options.constant_liar
            )
        for point in busy.points.tolist():  # They become running trials, which the constant liar keeps away from.
            self._study.enqueue_trial(dict(zip(self._space, point, strict=True)))
        trials = [self._study.ask(self._space) for _ in range(len(busy) + count)]
        points = np.array([[trial.params[name] for name in self._space] for trial in trials[len(busy) :]])
        # The sampler ignores failed trials. So it knows only what `tell` adds, which need not be what was asked.
        for trial in trials:
            self._study.tell(trial, state=optuna.trial.TrialState.FAIL)
        paid = self.paid.including(busy)
        return paid.with_fresh_seeds(points, rng) or paid.elsewhere(count, rng)

    def inherit(self, results: Results) -> None:
        self.paid.add(results)
        self.tell(best_and_spread(results, MAX_TPE_INHERITED))

    def tell(self, results: Results) -> None:
        from optuna.trial import create_trial

        self.paid.add(results)
        for point, discrepancy in zip(results.points.tolist(), results.discrepancies.tolist(), strict=True):
            values = dict(zip(self._space, point, strict=True))
            self._study.add_trial(create_trial(params=values, distributions=self._space, value=discrepancy))


class ABCOptions(PeerOptions):
    particles: int = Field(100, ge=10, le=10_000, description="accepted simulations in each generation")


@contextlib.contextmanager
def _global_stream(rng: np.random.Generator) -> Iterator[None]:
    """pyABC draws from NumPy's global generator, which the user's model may use too."""
    before = np.random.get_state()
    np.random.seed(int(rng.integers(2**32)))
    try:
        yield
    finally:
        np.random.set_state(before)


class ABC(Method):
    """ABC-SMC with pyABC's normal transition and median threshold, under a uniform prior.

    It inherits nothing, because a particle's weight needs the density that it was drawn from.
    """

    Options = ABCOptions
    libraries = ("pyabc",)
    ask_is_pure = True

    @classmethod
    def check(cls, options: ABCOptions, budget: int) -> None:
        require("pyabc", "abc")

    def __init__(self, options: ABCOptions, problem: Problem) -> None:
        import pyabc

        super().__init__(options, problem)
        self._make_transition, self._schedule = pyabc.MultivariateNormalTransition, pyabc.MedianEpsilon()
        self._transition: Any = None
        self._generation, self._limit = 0, np.finfo(float).max
        self._accepted = np.empty((0, problem.dimensions + 1))
        self._population: Posterior | None = None
        self.paid = PaidPairs(problem)

    def ask(self, rng: np.random.Generator) -> Batch | None:
        count = self.options.batch
        points = rng.random((count, self.problem.dimensions))
        if self._transition is not None:
            inside: list[Floats] = []
            with _global_stream(rng):
                for _ in range(MAX_REDRAWS):
                    drawn = self._transition.rvs(size=count).to_numpy()
                    inside += list(drawn[((drawn >= 0) & (drawn <= 1)).all(axis=1)])
                    if len(inside) >= count:
                        points = np.array(inside[:count])
                        break
        return self.paid.with_fresh_seeds(points, rng) or self.paid.elsewhere(count, rng)

    def tell(self, results: Results) -> None:
        import pandas as pd

        self.paid.add(results)
        rows = np.column_stack([results.points, results.discrepancies])
        self._accepted = np.vstack([self._accepted, rows[results.discrepancies <= self._limit]])
        if len(self._accepted) < self.options.particles:
            return
        population, self._accepted = self._accepted[: self.options.particles], self._accepted[:0]
        points = pd.DataFrame(population[:, :-1], columns=[f"x{i:03}" for i in range(self.problem.dimensions)])
        weights = np.ones(len(points)) if self._transition is None else 1 / self._transition.pdf(points)
        weights /= weights.sum()
        tolerance = f"ABC's population is of simulations within {population[:, -1].max():.3g} of the data"
        caution = f"{tolerance}, so it may be wider than the true posterior. It knows nothing of [calibrate]."
        self._population = Posterior(population[:, :-1], weights, [caution])
        self._generation += 1
        self._schedule.update(
            self._generation, lambda: pd.DataFrame({"distance": population[:, -1], "w": weights}), None, None, None
        )
        self._limit, self._transition = self._schedule(self._generation), self._make_transition()
        self._transition.fit(points, weights)

    def own_posterior(self, rng: np.random.Generator) -> Posterior:
        """Give the last whole population. The first one is a sample of the prior."""
        caution = "ABC's budget was too small for one population, so its posterior is the prior."
        return self._population or Posterior(rng.random((4000, self.problem.dimensions)), warnings=[caution])
