"""The race itself: from the scores of whole repeats to who is still in it, and the verdict.

A contender is one setting of a method, or the method over all its settings if the grid is sampled. At each look every
pair of contenders gets an interval for its mean difference, as in the racing of Maron and Moore (1994). The intervals
hold together, over all pairs and all looks, 95% of the time. Every decision follows from them, so if they hold then
every decision is right.
"""

import math
from collections.abc import Sequence
from enum import Enum

import numpy as np

from ..contracts import Floats
from ..sweepfile.schema import RaceTable
from .looks import looks_of, repeated_multiplier
from .metric import HIGHER, LOWER, Metric
from .search_metrics import PROPORTION

ALPHA = 0.05
USUAL_MARGIN = 0.02  # Of a bounded metric's range, or of the best mean score by any other.
STALL_RANGES = 2.0
RARE_SPREADS = 3.0  # A rare loss lies so many standard deviations above the median, on logs.
MAX_LOG_SPREAD = 2.0  # A wider spread comes from losses that are almost zero, which say nothing of the tail.
SPARE = 0.05  # The share of repeats that run ahead of the next look.


class Verdict(Enum):
    """How a race stands."""

    OPEN = "open"  # It needs more repeats.
    DECIDED = "decided"  # The best is known, or the leaders are known to be within the margin.
    OUT_OF_REPEATS = "out of repeats"  # It has reached `max`, and is still not decided.


def stalls_of(scores: Floats, metric: Metric) -> Floats:
    """Give how much worse than its mean each contender may score in a rare repeat, given scores (repeats, contenders).

    That is as far as the metric's worst value. If it has none, a loss may at least double, and a score may fall by
    several times the whole range that any contender has shown.
    """
    means, worst = scores.mean(axis=0), metric.low if metric.ideal == HIGHER else metric.high
    if math.isinf(metric.ideal) and math.isfinite(worst):
        return np.asarray(np.abs(means - worst))
    best = metric.high if metric.ideal == HIGHER else metric.low
    stalls = np.full(len(means), STALL_RANGES * np.ptp(scores, axis=0).max())
    if metric.ideal == LOWER and math.isinf(best) and (scores >= 0).all():
        best = 0.0
    if math.isinf(metric.ideal) and math.isfinite(best):
        stalls = np.maximum(stalls, _rare_excess(np.abs(scores - best)))
    return np.asarray(stalls.clip(max=metric.high - metric.low))


def _rare_excess(losses: Floats) -> Floats:
    """Give how far a rare loss lies above the mean. Losses that spread over orders of magnitude have a long tail."""
    logs, means = np.log(losses.clip(min=np.finfo(float).tiny)), losses.mean(axis=0)
    rare = np.exp(np.median(logs, axis=0) + RARE_SPREADS * logs.std(axis=0, ddof=1).clip(max=MAX_LOG_SPREAD))
    return np.asarray(np.maximum(means, rare - means))


def upper_bounds(scores: Floats, errors: float, stall: Floats) -> Floats:
    """Bound each mean difference from above, by so many standard errors.

    A rare stall can drag a method's mean down, and a few repeats may not have met one. So the bound on i - j is also
    worked out with one more, imagined, repeat in which j falls short by its `stall`, and the higher of the two counts.

    Parameters
    ----------
    scores : (repeats, contenders)
        Higher is better.

    Returns
    -------
    (contenders, contenders)
        At (i, j), the bound on the mean of i less the mean of j.
    """
    count, means = len(scores), scores.mean(axis=0)
    products = (scores - means).T @ (scores - means)
    squares = (np.diag(products)[:, None] + np.diag(products) - 2 * products).clip(min=0)
    lead = means[:, None] - means
    plain = lead + errors * np.sqrt(squares / (count - 1) / count)
    squares_with_stall = squares + stall**2 * count / (count + 1)
    guarded = lead + stall / (count + 1) + errors * np.sqrt(squares_with_stall / count / (count + 1))
    return np.asarray(np.maximum(plain, guarded) * (1 - np.eye(len(means))))


def usual_margin(metric: Metric, best_score: float) -> float:
    """Give the difference below which two methods count as tied, unless the sweep file says otherwise."""
    return float(f"{USUAL_MARGIN * (metric.high - metric.low if metric.is_bounded else abs(best_score)):.2g}")


class Race:
    """One problem's race, which is fed one look at a time.

    Parameters
    ----------
    sides
        For each contender, the name of what it stands for in the verdict. That is its method, so that the verdict is
        about each method at its best setting.

    Attributes
    ----------
    wanted : (contenders,) of int
        How many repeats each is to have. That is a few more than the next look needs, so that workers have runs to
        do while the last ones of a look come in.
    judged : (contenders,) of int
        On how many repeats each was last judged.
    """

    def __init__(self, rule: RaceTable, sides: Sequence[str], metric: Metric = PROPORTION) -> None:
        self.metric, self.margin = metric, rule.margin or 0.0
        self.rule, self.looks, self.looks_taken = rule, looks_of(rule), 0
        self.names = list(dict.fromkeys(sides))
        self.side_of = np.array([self.names.index(side) for side in sides])
        count = len(sides)
        self.is_in = np.ones(count, dtype=bool)
        self.wanted, self.judged = np.full(count, self._with_spare()), np.zeros(count, dtype=int)
        self.verdict = Verdict.OPEN
        self._lead, self._upper = np.zeros((count, count)), np.where(np.eye(count), 0.0, np.inf)
        self._beaten: list[tuple[int, int]] = []  # Each contender that dropped behind, and by whom, in order.
        self._settled = np.eye(len(self.names), dtype=bool)

    @property
    def is_open(self) -> bool:
        """Whether the race needs more repeats."""
        return self.verdict is Verdict.OPEN

    @property
    def next_look(self) -> int:
        """How many repeats the next look needs of every contender that is still in."""
        return self.looks[self.looks_taken]

    def _with_spare(self) -> int:
        return min(self.rule.max, self.next_look + max(2, round(SPARE * self.next_look)))

    @property
    def repeats(self) -> int:
        """How many repeats the last look had."""
        return int(self.judged.max())

    @property
    def names_in(self) -> list[str]:
        return [self.names[side] for side in np.unique(self.side_of[self.is_in])]

    def look(self, scores: Floats) -> None:
        """Take the next look. `scores` is (`next_look`, contenders that are still in)."""
        inside, total = np.flatnonzero(self.is_in), len(self.is_in)
        errors = float(repeated_multiplier(len(scores), ALPHA / (total * (total - 1) / 2), self.looks))
        merits, sides = self.metric.merit(scores), self.side_of[inside]
        upper, means = upper_bounds(merits, errors, stalls_of(scores, self.metric)), merits.mean(axis=0)
        if self.rule.margin is None:
            self.margin = usual_margin(self.metric, float(scores.mean(axis=0)[means.argmax()]))
        block = np.ix_(inside, inside)
        # A pair whose order is settled keeps the interval that settled it, while one of them meets others.
        is_live = ~self._settled[np.ix_(sides, sides)] | (sides[:, None] == sides)
        self._upper[block] = np.where(is_live, upper, self._upper[block])
        self._lead[block] = np.where(is_live, means[:, None] - means, self._lead[block])
        self.judged[inside], self.looks_taken = len(scores), self.looks_taken + 1

        can_beat = np.ones_like(upper, dtype=bool) if self.rule.decide == "best" else sides[:, None] == sides
        for place in np.argsort(means, kind="stable"):
            if (rivals := np.flatnonzero(can_beat[place] & (upper[place] < 0))).size:
                self._beaten.append((inside[place], inside[rivals[means[rivals].argmax()]]))
                self.is_in[inside[place]] = False
        if self._is_decided():
            self.verdict = Verdict.DECIDED
        elif self.looks_taken == len(self.looks):
            self.verdict = Verdict.OUT_OF_REPEATS
        else:
            self.wanted[self.is_in] = self._with_spare()

    def _is_decided(self) -> bool:
        bounds = self.bounds()
        is_tied = np.maximum(bounds, bounds.T) < self.margin
        if self.rule.decide == "best":
            left = np.unique(self.side_of[self.is_in])
            return len(left) == 1 or bool(is_tied[np.ix_(left, left)].all())
        self._settled |= is_tied | (np.minimum(bounds, bounds.T) < 0)
        self.is_in &= ~self._settled[self.side_of].all(axis=1)
        return bool(self._settled.all())

    def bounds(self) -> Floats:
        """At (a, b), bound from above the score of side a's best contender less that of side b's."""
        upper = self._upper.copy()
        # Whoever fell behind another is also behind all that this one later beats.
        for loser, winner in reversed(self._beaten):
            upper[loser] = np.minimum(upper[loser], upper[loser, winner] + upper[winner])
        members = [self.side_of == side for side in range(len(self.names))]
        to_best = np.column_stack([upper[:, own].min(axis=1) for own in members])
        return np.array([to_best[own].max(axis=0) for own in members]) * (1 - np.eye(len(members)))

    def best_contenders(self) -> list[int]:
        """For each side, the contender that stayed in longest, and of those the one with the highest mean."""
        best = []
        for side in range(len(self.names)):
            own = np.flatnonzero(self.side_of == side)
            own = own[self.judged[own] == self.judged[own].max()]
            best.append(int(own[self._lead[own, own[0]].argmax()]))
        return best

    def leads(self) -> Floats:
        """At (a, b), estimate side a's lead over side b, from the last look that had both."""
        best, bounds = self.best_contenders(), self.bounds()
        return np.asarray(self._lead[np.ix_(best, best)].clip(-bounds.T, bounds))

    def order(self) -> list[int]:
        """List the sides, best first: by how many each is known to beat, and then by its leads over the others."""
        known = (self.bounds() < 0).astype(int)
        return np.lexsort((-self.leads().sum(axis=1), known.sum(axis=1) - known.sum(axis=0))).tolist()
