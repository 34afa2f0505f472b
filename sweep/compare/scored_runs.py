"""The scores that a comparison rests on: those of one problem's runs, or of all the problems of one `truths`."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..contracts import Floats, Ints
from ..errors import NO_TARGET, InputError, plural
from ..inference.questions import Asked, Subject
from ..plan.runs import Run
from ..store.format.ledger import Ledger
from ..store.simulations import read_array
from ..store.thresholds import positive, resolution_for, resolution_of, thresholds_note, thresholds_of
from ..sweepfile.schema import Goal
from .metric import OfSimulations
from .ranking import Entrant, entrants_of
from .repeat_statistics import mean
from .scoring import Scorer

GOALS = (1, 10, 25, 50)
MAX_THRESHOLDS, MAX_BUDGETS, MAX_STEPS = 8, 6, 150
Item = TypeVar("Item")


def spread_out(items: Sequence[Item], limit: int) -> list[Item]:
    """At most `limit` of the items, evenly spaced, with the first and the last."""
    return [items[i] for i in np.unique(np.linspace(0, len(items) - 1, min(limit, len(items))).round().astype(int))]


@dataclass(frozen=True)
class SearchHistory:
    """How the runs went, up to the compared budget. Infinity stands for a goal that was not reached."""

    steps: Ints  # (step,), counts of evaluations
    found: Floats  # (run, threshold, step), good trajectories so far
    seconds: Floats  # (run, step)
    least: Floats  # (run, step), the least discrepancy so far
    needed: Floats  # (run, threshold, goal), evaluations
    needed_seconds: Floats  # (run, threshold, goal)


class ScoredRuns:
    """The runs of a contest that reach the compared budget, which is the last of `budgets`.

    The problems of one `truths` are a sample, so each of them stands for one repeat, and a "run" is the mean of a
    setting's runs on it. In a race between them, a "run" is instead the mean of one repeat over all the problems.

    Have `asked` worked out before any score is read.
    """

    def __init__(
        self,
        subjects: Sequence[Subject],
        metric: str | None = None,
        thresholds: Sequence[float] | None = None,
        budget: int | None = None,
        resolution: float | None = None,
        all_runs: bool = False,
    ) -> None:
        self.subjects, self.ledger, self._notes = subjects, subjects[0].ledger, list[str]()
        if self.ledger.manifest.goal is not Goal.MATCH:
            raise InputError(f"{self.ledger.manifest.name}: {NO_TARGET}")
        self.scorers = [Scorer(one, metric) for one in subjects]
        self.metric, self.is_family = self.scorers[0].metric, len(subjects) > 1
        self._given_thresholds, self._given_resolution = thresholds, resolution
        self.thresholds = self._thresholds(thresholds)
        self.resolution = resolution_for(resolution, resolution_of(self.ledger), self.thresholds[0])
        shown = [(i, row) for i, one in enumerate(subjects) for row in sorted(one.ledger.shown_rows(not all_runs))]
        budget = self._budget(shown, budget)
        self._reaching = [pair for pair in shown if self._reach(pair) >= budget]
        if short := sum(self._reach(pair) < budget and self._run(pair).budget > 0 for pair in shown):
            self._notes.append(f"Left out, for stopping short of {budget:,} simulations: {plural(short, 'run')}.")
        self.budgets = self._budgets(budget)
        self._scores: dict[tuple[str, str], Floats] = {}

    def _run(self, pair: tuple[int, int]) -> Run:
        return self.subjects[pair[0]].ledger.manifest.runs[pair[1]]

    def _reach(self, pair: tuple[int, int]) -> int:
        """A method that ran dry still answers for its whole budget."""
        ledger, run = self.subjects[pair[0]].ledger, self._run(pair)
        return (max if ledger.record(run).exhausted else min)(ledger.visible(run), run.budget)

    def _thresholds(self, given: Sequence[float] | None) -> list[float]:
        levels: list[float] = positive("thresholds", thresholds_of(self.ledger) if given is None else given).tolist()
        if (
            self.metric.uses_thresholds
            and given is None
            and (note := thresholds_note(*(x.ledger for x in self.subjects)))
        ):
            self._notes.append(note)
        if len(levels) > MAX_THRESHOLDS:
            self._notes.append(f"The report uses {MAX_THRESHOLDS} of the {len(levels)} thresholds, evenly spaced.")
        return spread_out(levels, MAX_THRESHOLDS)

    def _budget(self, shown: list[tuple[int, int]], given: int | None) -> int:
        reach: dict[str, int] = {}
        for pair in shown:
            method = self._run(pair).setting.method
            reach[method] = max(reach.get(method, 0), self._reach(pair))
        longest = max(reach.values(), default=0)
        if given is None:
            budget = max(1, min(reach.values(), default=1))
            if longest > budget:
                self._notes.append(f"Some runs go on to {longest:,} simulations, but not those of every method.")
            return budget
        if not isinstance(given, int | np.integer) or given < 1:
            raise InputError(f"budget: should be a whole number from 1 (got {given})")
        if shown and given > longest:
            store = self.ledger.files.shown
            raise InputError(f"budget: no run in {store} reaches {given:,}; the longest has {longest:,}")
        return int(given)

    def _budgets(self, budget: int) -> list[int]:
        """Add the earlier budgets. Where scores cost a worker's time, only those that every run has are added."""
        own = [{one for one in self._run(pair).budgets if one < budget} for pair in self._reaching] or [set()]
        if not isinstance(self.metric, OfSimulations):
            return spread_out(sorted({*set.intersection(*own), budget}), MAX_BUDGETS)
        earlier = set.union(*own) or {max(1, round(budget * share)) for share in (1 / 3, 2 / 3)}
        return spread_out(sorted({*earlier, budget}), MAX_BUDGETS)

    @property
    def budget(self) -> int:
        return self.budgets[-1]

    @property
    def name(self) -> str:
        manifest = self.ledger.manifest
        return manifest.display.problem(manifest.family, self.ledger.variant) if self.is_family else self.ledger.title

    @property
    def shows_searches(self) -> bool:
        """Whether the runs' matches are worth showing: they are what is scored, and are of one problem."""
        return isinstance(self.metric, OfSimulations) and not self.is_family

    @property
    def levels(self) -> list[dict[str, float]]:
        """The label of each place on the last axis of the metric's scores."""
        has_thresholds = self.metric.uses_thresholds and not self.is_family
        return [{"threshold": one} for one in self.thresholds] if has_thresholds else [{}]

    @property
    def asked(self) -> Asked:
        return [one for i, row in self._reaching for one in self.scorers[i].asked(row, self.budgets)]

    def _of_each(self, name: str, fact: str = "score") -> Floats:
        """Give the scores (run that reaches the budget, budget, level)."""
        if (name, fact) not in self._scores:
            rows: dict[int, list[int]] = {}
            for i, row in self._reaching:
                rows.setdefault(i, []).append(row)
            given = self._given_thresholds, self._given_resolution
            levels = given if self.is_family and given[0] is None else (self.thresholds, self.resolution)
            parts = []
            for i, own in rows.items():
                scorer = self.scorers[i] if name == self.metric.name else Scorer(self.subjects[i], name)
                found = scorer.scores(own, self.budgets, *levels, fact=fact)
                parts.append(found.mean(axis=2, keepdims=True) if self.is_family else found)
            self._scores[name, fact] = np.concatenate(parts) if parts else np.empty((0, len(self.budgets), 1))
        return self._scores[name, fact]

    @cached_property
    def _members(self) -> list[list[int]]:
        """For each of `runs`, the places of those that it is the mean of. A run without a score is left out."""
        members: dict[object, list[int]] = {}
        for place in np.flatnonzero(np.isfinite(self._of_each(self.metric.name)[:, -1]).all(axis=1)).tolist():
            pair, run = self._reaching[place], self._run(self._reaching[place])
            block = run.repeat if self.ledger.manifest.race else pair[0]
            key = (block, run.setting.method, repr(run.setting.method_options)) if self.is_family else place
            members.setdefault(key, []).append(place)
        return list(members.values())

    @cached_property
    def runs(self) -> list[Run]:
        runs = [self._run(self._reaching[places[0]]) for places in self._members]
        if not self.is_family:
            return runs
        if self.ledger.manifest.race:  # So that those of one repeat are paired, whichever problem each comes from.
            return [replace(run, setting=replace(run.setting, sweep_seed=0)) for run in runs]
        return [replace(run, repeat=1) for run in runs]

    def stored_runs(self, places: Ints) -> list[tuple[Scorer, int]]:
        """Give the scorer and the row of each stored run behind some of `runs`."""
        pairs = (self._reaching[member] for place in places.tolist() for member in self._members[place])
        return [(self.scorers[i], row) for i, row in pairs]

    def scores(self, name: str | None = None, fact: str = "score") -> Floats:
        """Give the scores (run, budget, level) by a metric, which by default is the one that is ranked by."""
        each = self._of_each(name or self.metric.name, fact)
        if not self.is_family:
            return each[[places[0] for places in self._members]]
        return np.array([mean(each[places]) for places in self._members]).reshape(-1, *each.shape[1:])

    def score(self, name: str | None = None, fact: str = "score") -> Floats:
        """One number a run: at the compared budget, averaged over any thresholds."""
        return self.scores(name, fact)[:, -1].mean(axis=1)

    @cached_property
    def notes(self) -> list[str]:
        scored = {place for places in self._members for place in places}
        lacking = [pair for place, pair in enumerate(self._reaching) if place not in scored]
        if not lacking:
            return self._notes
        methods = Counter(self.ledger.manifest.display.method(self._run(pair).setting.method) for pair in lacking)
        why = self.scorers[lacking[0][0]].why_none(lacking[0][1], self.budget).rstrip(".")
        counts = ", ".join(f"{method}: {count:,}" for method, count in methods.items())
        left_out = f"Left out, for having no {self.metric.name}: {plural(len(lacking), 'run')} ({counts})"
        return [*self._notes, f"{left_out}. That may flatter their methods. The first reason: {why}."]

    @cached_property
    def entrants(self) -> list[Entrant]:
        return entrants_of(self.runs, self.ledger.manifest.keys, self.ledger.manifest.display)

    @cached_property
    def progress(self) -> SearchHistory:
        steps = np.array([0, *spread_out(range(1, self.budget + 1), MAX_STEPS)])
        shape, levels = (len(self.runs), len(self.thresholds)), np.array(self.thresholds)[:, None]
        found, (seconds, least) = np.zeros((*shape, len(steps))), np.zeros((2, len(self.runs), len(steps)))
        needed, needed_seconds = np.full((2, *shape, len(GOALS)), np.inf)
        ledger: Ledger = self.ledger
        for place, run in enumerate(self.runs):
            discrepancies = read_array(ledger, ledger.manifest.row_of[run.id], "discrepancy")[: self.budget]
            counts = np.pad((discrepancies < levels).cumsum(axis=1), ((0, 0), (1, 0)))
            clock = np.append(0.0, ledger.record(run).seconds_each.cumsum())
            found[place], seconds[place] = counts.take(steps, axis=1, mode="clip"), clock.take(steps, mode="clip")
            least[place] = np.minimum.accumulate(np.append(np.inf, discrepancies)).take(steps, mode="clip")
            first = np.array([np.searchsorted(row, GOALS) for row in counts])
            reached = first < counts.shape[1]
            needed[place][reached], needed_seconds[place][reached] = first[reached], clock[first[reached]]
        return SearchHistory(steps, found, seconds, least, needed, needed_seconds)
