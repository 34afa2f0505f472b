"""The numbers that a report rests on, gathered from a store one block of runs at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from ..contracts import Floats, Ints
from ..errors import InputError, plural
from ..metrics.scores import measure_one, positive
from ..plan.runs import Run
from ..store.dataset import as_dataset
from ..store.ledger import Ledger
from ..store.thresholds import thresholds_note
from .ranking import Entrant as Entrant
from .ranking import entrants_of
from .ranking import pick as pick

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
    needed: Floats  # (run, threshold, goal), evaluations
    needed_seconds: Floats  # (run, threshold, goal)


@dataclass(frozen=True)
class Evidence:
    """The runs that reach the compared budget, which is the last of `budgets`."""

    ledger: Ledger
    dataset: xr.Dataset
    runs: list[Run]
    thresholds: list[float]
    budgets: list[int]
    resolution: float
    scores: dict[str, Floats]  # (run, budget, threshold)
    notes: list[str]

    @property
    def budget(self) -> int:
        return self.budgets[-1]

    def score(self, metric: str) -> Floats:
        """One number a run: at the compared budget, averaged over the thresholds."""
        return self.scores[metric][:, -1].mean(axis=1)

    @cached_property
    def entrants(self) -> list[Entrant]:
        return entrants_of(self.runs, self.ledger.manifest.keys)

    @cached_property
    def progress(self) -> SearchHistory:
        steps = np.array([0, *spread_out(range(1, self.budget + 1), MAX_STEPS)])
        shape, levels = (len(self.runs), len(self.thresholds)), np.array(self.thresholds)[:, None]
        found, seconds = np.zeros((*shape, len(steps))), np.zeros((len(self.runs), len(steps)))
        needed, needed_seconds = np.full((2, *shape, len(GOALS)), np.inf)
        size = max(1, 2**20 // self.dataset.sizes["evaluation"])
        for start in range(0, len(self.runs), size):
            block = self.dataset.discrepancy[start : start + size, : self.budget].compute(scheduler="sync").values
            for place, discrepancies in enumerate(block, start):
                counts = np.pad((discrepancies < levels).cumsum(axis=1), ((0, 0), (1, 0)))
                clock = np.append(0.0, self.ledger.record(self.runs[place]).seconds_each.cumsum())
                found[place], seconds[place] = counts.take(steps, axis=1, mode="clip"), clock.take(steps, mode="clip")
                first = np.array([np.searchsorted(row, GOALS) for row in counts])
                reached = first < counts.shape[1]
                needed[place][reached], needed_seconds[place][reached] = first[reached], clock[first[reached]]
        return SearchHistory(steps, found, seconds, needed, needed_seconds)


def gather(
    ledger: Ledger,
    thresholds: Sequence[float] | None = None,
    budget: int | None = None,
    resolution: float | None = None,
    all_runs: bool = False,
) -> Evidence:
    dataset, notes = as_dataset(ledger, only_planned=not all_runs), []
    by_id = {run.id: run for run in ledger.manifest.runs}
    runs = [by_id[run_id] for run_id in dataset.run.values]
    levels = positive("thresholds", dataset.attrs["thresholds"] if thresholds is None else thresholds).tolist()
    if thresholds is None and (chosen := thresholds_note(ledger)):
        notes.append(chosen)
    if len(levels) > MAX_THRESHOLDS:
        notes.append(f"The report uses {MAX_THRESHOLDS} of the {len(levels)} thresholds, evenly spaced.")
        levels = spread_out(levels, MAX_THRESHOLDS)

    counts = dataset.evaluations.values
    reach = np.where(dataset.exhausted, np.maximum(counts, dataset.budget), np.minimum(counts, dataset.budget))
    if budget is None:
        budget = int(pd.Series(reach).groupby(dataset.method.values).max().min()) if runs else 1
        budget = max(1, budget)
        if runs and reach.max() > budget:
            notes.append(f"Some runs go on to {reach.max():,} simulations, but not those of every method.")
    elif not isinstance(budget, int | np.integer) or budget < 1:
        raise InputError(f"budget: should be a whole number from 1 (got {budget})")
    elif runs and budget > reach.max():
        raise InputError(f"budget: no run in {ledger.files.shown} reaches {budget:,}; the longest has {reach.max():,}")
    if short := int(((reach < budget) & (dataset.budget.values > 0)).sum()):
        notes.append(f"Left out, for stopping short of {budget:,} simulations: {plural(short, 'run')}.")
    kept = np.flatnonzero(reach >= budget)
    dataset, runs = dataset.isel(run=kept), [runs[place] for place in kept]

    earlier = {one for run in runs for one in run.budgets if one < budget}
    earlier = earlier or {max(1, round(budget * share)) for share in (1 / 3, 2 / 3)}
    budgets = spread_out(sorted({*earlier, int(budget)}), MAX_BUDGETS)
    measured = measure_one(dataset, levels, budgets, resolution)
    return Evidence(ledger, dataset, runs, levels, budgets, measured.attrs["resolution"], _Scores(measured), notes)


class _Scores(dict[str, Floats]):
    """Each metric is computed when it is first asked for, since a ranking should not wait for `distinct`."""

    def __init__(self, measured: xr.Dataset) -> None:
        self._measured = measured

    def __missing__(self, metric: str) -> Floats:
        return self.setdefault(metric, self._measured[metric].compute(scheduler="threads").values)
