"""The metrics of a search: how many matches it found, how soon, and how close."""

from dataclasses import dataclass

import numpy as np

from ..contracts import Floats, Ints
from ..data.target import Target
from ..plan.planner import Plan
from .metric import HIGHER, LOWER, OfSimulations, Searched


@dataclass(frozen=True)
class OfMatches(OfSimulations):
    ideal: float = HIGHER
    low: float = 0.0
    high: float = 1.0
    uses_thresholds: bool = True

    def check(self, plan: Plan, target: Target) -> None:
        if plan.file.race and not plan.file.content.metrics.thresholds:
            raise plan.file.error(
                "metrics.thresholds",
                "is required when repeats is a table, because the score that decides must be fixed beforehand. "
                "A few fixed repeats without it will suggest some",
            )


def _found(run: Searched, thresholds: Floats) -> Ints:
    """Count the matches (evaluations + 1, threshold) among the first 0, 1, 2, ... simulations."""
    return np.pad((run.discrepancies[:, None] < thresholds).cumsum(axis=0), ((1, 0), (0, 0)))


class Proportion(OfMatches):
    def count(self, run: Searched, budgets: Ints, thresholds: Floats, resolution: float) -> Floats:
        # Past a run's end the count stays level: a method that ran dry still answers for its whole budget.
        return np.asarray(_found(run, thresholds).take(budgets, axis=0, mode="clip") / budgets[:, None])


class Rauc(OfMatches):
    def count(self, run: Searched, budgets: Ints, thresholds: Floats, resolution: float) -> Floats:
        found = _found(run, thresholds)
        made = budgets.clip(max=len(found) - 1)
        area = found.cumsum(axis=0)[made] + (budgets - made)[:, None] * found[made]
        return np.asarray((area - (found.take(1, axis=0, mode="clip") + found[made]) / 2) / budgets[:, None] ** 2.0)


class Distinct(OfMatches):
    reads_trajectories = True

    def check(self, plan: Plan, target: Target) -> None:
        super().check(plan, target)
        if plan.file.race and target.is_own and plan.file.content.metrics.resolution is None:
            raise plan.file.error(
                "metrics.resolution", "is required to decide by distinct with a discrepancy of your own"
            )

    def count(self, run: Searched, budgets: Ints, thresholds: Floats, resolution: float) -> Floats:
        from ..base.near_copies import first_distinct  # The other metrics should not wait for the compiler.

        places = np.flatnonzero(run.discrepancies[: budgets.max()] < thresholds.max())
        cells, counts = run.cells(places), []
        for is_good in (run.discrepancies[places] < threshold for threshold in thresholds):
            counts.append(np.searchsorted(places[is_good][first_distinct(cells[is_good], resolution)], budgets))
        return np.asarray(np.column_stack(counts) / budgets[:, None])


class Best(OfSimulations):
    def count(self, run: Searched, budgets: Ints, thresholds: Floats, resolution: float) -> Floats:
        least = np.fmin.accumulate(np.append(np.inf, run.discrepancies)).take(budgets, mode="clip")
        return np.where(np.isfinite(least), least, np.nan)[:, None]


PROPORTION = Proportion("proportion", "the share of the budget whose discrepancy is below a threshold")
RAUC = Rauc("rauc", "how soon the simulations come whose discrepancy is below a threshold")
DISTINCT = Distinct("distinct", "the share of the budget, without near copies, whose discrepancy is below a threshold")
BEST = Best("best", "the least discrepancy within the budget", LOWER, low=0.0)
OF_MATCHES = (PROPORTION, RAUC, DISTINCT)
