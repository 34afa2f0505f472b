"""What a metric is. The ranking, the race and the pages know nothing else of one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..contracts import Floats, Ints
from ..data.target import Target
from ..inference.questions import Question, Subject
from ..plan.planner import Plan

HIGHER, LOWER = math.inf, -math.inf


@dataclass(frozen=True)
class Metric(ABC):
    """A score for one run.

    Attributes
    ----------
    meaning
        A phrase that says what it is, and that can follow "The score is".
    ideal
        `HIGHER` or `LOWER`, or the number that a method's mean score should be near.
    low, high
        Its bounds.
    has_one_scale
        Whether a value means the same on every problem, so that problems can simply be averaged.
    """

    name: str
    meaning: str
    ideal: float
    low: float = -math.inf
    high: float = math.inf
    has_one_scale: bool = False
    uses_thresholds: bool = False

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(self.high - self.low)

    @property
    def direction(self) -> str:
        """A sentence that says which scores are the better ones."""
        return {HIGHER: "Higher is better.", LOWER: "Lower is better."}.get(
            self.ideal, f"Nearer to {self.ideal:g} is better."
        )

    def merit(self, scores: Floats) -> Floats:
        """Turn scores (repeats, ...), which may hold NaN, into numbers whose mean is the higher for being better.

        Nearness is asked of the mean, and not of each run: nine right in ten is ideal, though no run scores 0.9.
        """
        if math.isinf(self.ideal):
            return scores if self.ideal == HIGHER else -scores
        errors = scores - self.ideal
        return np.where(np.nansum(errors, axis=0) > 0, -errors, errors)

    def clip(self, values: Any) -> Any:
        return np.clip(values, self.low, self.high)

    def shown(self, value: float) -> str:
        """Write a score, or a difference of two."""
        return f"{value:.3f}" if self.is_bounded else f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:#.4g}"

    def check(self, plan: Plan, target: Target) -> None:
        """Raise an error of the sweep file if its runs cannot be scored. This is asked before anything is run."""

    def stamp(self, plan: Plan) -> str:
        """Give a hash of any files of the user's that the score depends on."""
        return ""


@dataclass(frozen=True)
class Searched:
    """A run's `discrepancies` in order, and a function that gives the scaled cells of some of its simulations."""

    discrepancies: Floats
    cells: Callable[[Ints], Floats]


@dataclass(frozen=True)
class OfSimulations(Metric):
    """A metric that any reader works out at once from the stored simulations."""

    reads_trajectories: ClassVar[bool] = False

    @abstractmethod
    def count(self, run: Searched, budgets: Ints, thresholds: Floats, resolution: float) -> Floats:
        """Give the scores (budget, threshold). One that uses no thresholds has a single column."""


@dataclass(frozen=True)
class OfAnswers(Metric):
    """A metric that a worker works out, and the store keeps. The answer's facts have the `score`."""

    details: tuple[str, ...] = ()  # Further numbers among those facts, which are shown beside it.

    @abstractmethod
    def question(self, run: Subject, stamp: str) -> Question:
        """Give the question whose answer scores a run, given the metric's `stamp`."""
