"""The metrics by name, and the scores of stored runs by any of them."""

import contextlib
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..contracts import Floats, Ints
from ..data.target import Target
from ..errors import InputError, SweepError, unknown
from ..inference.questions import Asked, Question, Subject
from ..plan.planner import Plan
from ..plan.runs import Run
from ..runner.messages import Answer
from ..store.format.ledger import Ledger
from ..store.format.manifest import Manifest
from ..store.simulations import read_array
from ..store.thresholds import resolution_for, resolution_of, thresholds_of
from ..sweepfile.schema import Goal
from .answer_metrics import C2ST, COVERAGE, LOG_WIS, WIS, Own
from .metric import HIGHER, Metric, OfAnswers, OfSimulations, Searched
from .search_metrics import BEST, OF_MATCHES, PROPORTION

METRICS: dict[str, Metric] = {one.name: one for one in (*OF_MATCHES, BEST, C2ST, COVERAGE, WIS, LOG_WIS)}
THREADS = min(os.cpu_count() or 1, 8)


def _named(name: str, plan: Plan | None) -> Metric:
    if name.lower() in METRICS:
        return METRICS[name.lower()]
    if ":" not in name:
        raise InputError(unknown("metric", name, [*METRICS, "file.py:function"]))
    if plan is None:
        raise InputError(f"the metric {name} is your code, so name the sweep file, with --file or file= in Python")
    return Own.of(name, plan)


def checked(plan: Plan, target: Target) -> dict[str, Any] | None:
    """Refuse a plan whose runs cannot be scored, and give what a store must keep of the score that it names."""
    file, is_named = plan.file, plan.file.content.metrics.score is not None
    if file.goal is not Goal.MATCH and is_named:
        raise file.error("metrics.score", "needs a target to match; two objectives are ranked by hypervolume")
    if file.origin and is_named and file.score.lower() not in (WIS.name, LOG_WIS.name):
        raise file.error("metrics.score", f"a backtest is ranked by {WIS.name} or {LOG_WIS.name}")
    with contextlib.nullcontext() if ":" in file.score else file.at("metrics.score"):
        metric = _named(file.score, plan)
    if not file.origin:
        metric.check(plan, target)
    if file.race and (file.race.margin or 0) >= metric.high - metric.low:
        raise file.error(
            "repeats.margin", f"should be less than {metric.high - metric.low:g}, the range of {metric.name}"
        )
    if not is_named:
        return None
    bounds = [bound if np.isfinite(bound) else str(bound) for bound in (metric.low, metric.high)]
    return {"name": metric.name, "stamp": metric.stamp(plan), "higher": metric.ideal == HIGHER, "bounds": bounds}


def default_metric(manifest: Manifest) -> str:
    """Name the metric that a problem's sweep file ranks it by."""
    return str(manifest.score["name"] if manifest.score else (manifest.race or {}).get("metric", PROPORTION.name))


@dataclass(eq=False)
class Scorer:
    """Scores the runs of one problem by the metric `name`, which by default is its sweep file's."""

    subject: Subject
    name: str | None = None

    @property
    def ledger(self) -> Ledger:
        return self.subject.ledger

    @cached_property
    def _kept(self) -> dict[str, Any] | None:
        """What the store keeps of this metric, if that is all there is to go by."""
        score = self.ledger.manifest.score
        return score if score and self.name in (None, score["name"]) and not self.subject.plan else None

    @cached_property
    def metric(self) -> Metric:
        name = self.name or default_metric(self.ledger.manifest)
        if self._kept and name not in METRICS:
            return Own.declared(name, self._kept["higher"], *map(float, self._kept["bounds"]))
        return _named(name, self.subject.plan)

    @cached_property
    def _stamp(self) -> str:
        return self.metric.stamp(self.subject.plan) if self.subject.plan else (self._kept or {}).get("stamp", "")

    def _question(self, row: int, budget: int) -> tuple[Subject, Question]:
        assert isinstance(self.metric, OfAnswers)
        run = self.subject.of_run(row, budget)
        return run, self.metric.question(run, self._stamp)

    def asked(self, row: int, budgets: Sequence[int]) -> Asked:
        """Give the questions that a worker must answer before a run can be scored at these budgets."""
        pairs = (self._question(row, budget) for budget in budgets if isinstance(self.metric, OfAnswers))
        return [(run, [question]) for run, question in pairs]

    def is_ready(self, row: int, budget: int) -> bool:
        """Tell whether a finished run has its score, or is known to have none."""
        return all(run.stored(question) for run, (question,) in self.asked(row, [budget]))

    def answer(self, row: int, budget: int) -> Answer:
        """Give the answer that holds a run's score, or raise the reason why there is none."""
        run, question = self._question(row, budget)
        return run.answer(question)

    def why_none(self, row: int, budget: int) -> str:
        try:
            if isinstance(self.metric, OfAnswers):
                self.answer(row, budget)
        except SweepError as error:
            return str(error).removeprefix(f"{self.ledger.files.shown}: ").partition("\n")[0]
        return "it has no finite value"

    def scores(
        self,
        rows: Sequence[int],
        budgets: Sequence[int],
        thresholds: Sequence[float] | None = None,
        resolution: float | None = None,
        fact: str = "score",
    ) -> Floats:
        """Give the scores (run, budget, threshold), with NaN where there is none.

        A metric without thresholds has a last axis of one. `fact` may name one of its details instead.
        """
        if not isinstance(metric := self.metric, OfSimulations):
            return np.array([[self._fact(row, one, fact) for one in budgets] for row in rows]).reshape(
                -1, len(budgets), 1
            )
        levels = np.array(thresholds or thresholds_of(self.ledger)) if metric.uses_thresholds else np.ones(1)
        resolution = resolution_for(resolution, None if resolution else resolution_of(self.ledger), levels.min())

        def count(row: int) -> Floats:
            return metric.count(_searched(self.ledger, row), np.array(budgets), levels, resolution)

        with ThreadPoolExecutor(THREADS) as threads:
            counted = list((threads.map if len(rows) > 4 * THREADS else map)(count, rows))
        return np.array(counted).reshape(-1, len(budgets), len(levels))

    def _fact(self, row: int, budget: int, fact: str) -> float:
        run, question = self._question(row, budget)
        found = run.stored(question)
        return float(found.facts.get(fact, np.nan)) if found else np.nan


def _searched(ledger: Ledger, row: int) -> Searched:
    def cells(places: Ints) -> Floats:
        return ledger.manifest.target.cells(read_array(ledger, row, "trajectory")[places])

    return Searched(read_array(ledger, row, "discrepancy"), cells)


def budgets_to_score(ledger: Ledger) -> Callable[[Run], list[int]]:
    """Give the budgets at which each planned run is scored: its own, and those at which all are compared."""
    longest: dict[str, int] = {}
    for run in ledger.planned:
        longest[run.setting.method] = max(longest.get(run.setting.method, 0), run.budget)
    shared = {min(longest.values()), min(run.budget for run in ledger.planned)} if longest else set()
    return lambda run: sorted({*run.budgets, *(budget for budget in shared if budget <= run.budget)})
