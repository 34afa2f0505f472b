"""`sweep.measure`."""

import os
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ..backtests.record import is_backtest
from ..backtests.standings import scores_of as scores_of_forecasts
from ..clusters.worker_choice import Where
from ..compare.fronts import fronts_of, scores_of
from ..compare.measuring import cells_to_score, measure_one, needs_answers, with_score
from ..compare.scoring import Scorer
from ..data.target.target import NONE
from ..driver.jobs.inquiries import work_out
from ..driver.placing.named_file import subjects_of
from ..errors import InputError
from ..reporting.comparisons.metric_rows import as_rows
from ..store.dataset import as_dataset
from ..store.format.ledger import Ledger
from ..store.mixtures import VERSION, mixture_notes
from ..store.problems import Names, StoreLike
from ..store.reader import datasets_of, ledger_behind, read_groups
from ..sweepfile.reading import Source
from ..sweepfile.schema import Goal
from .backtesting import backtest_of


def measure(
    runs: StoreLike,
    thresholds: Sequence[float] | None = None,
    budgets: Sequence[float] | None = None,
    resolution: float | None = None,
    *,
    problem: Names = None,
    file: Source | None = None,
) -> xr.Dataset:
    """Score each run by how many matches it found, and how soon.

    Parameters
    ----------
    runs
        A store, or what `sweep.open` gave, or a selection of its runs.
    thresholds
        The discrepancies below which a simulation is a match. By default, each problem's own.
    budgets
        The numbers of simulations at which to score. By default, the sweep file's.
    resolution
        How far apart two matches must be to count as distinct. By default, each problem's own.
    problem
        The name of the only problem to score. By default, all those of the latest sweep file are scored.
    file
        The sweep file, if its `score` needs your code or your reference, and is not stored for these budgets.

    Returns
    -------
    xarray.Dataset
        ``proportion``, ``rauc`` and ``distinct`` over (run, budget, threshold), lazily, with the coordinate
        ``problem`` along ``run``. A value is NaN, never zero, where a run does not reach a budget or its problem does
        not have that threshold. If the sweep file names another `score`, that is there too, over (run, budget).
        The path of a backtest gives the scores of its forecasts, over (forecaster, place, origin, output, horizon).

    Examples
    --------
    >>> scores = sweep.measure("comparison.zarr", thresholds=[30])
    >>> means = scores.proportion.groupby("method").mean(...).compute()
    >>> bool(means.loc["aFun"] > means.loc["random"])
    True
    """
    if isinstance(runs, str | os.PathLike) and is_backtest(ledgers := read_groups(runs, problem)):
        return scores_of_forecasts(backtest_of(subjects_of(ledgers, file), Where())[1])
    datasets = datasets_of(runs, problem)
    datasets = [one for one in datasets if one.attrs.get("discrepancy") != NONE] or datasets
    labelled = [one for one in datasets if VERSION in one.coords]
    methods, versions = ([x for one in labelled for x in one[name].values.ravel()] for name in ("method", VERSION))
    for note in mixture_notes(methods, versions):
        warnings.warn(note, RuntimeWarning, stacklevel=2)
    first, *others = parts = measure_each(datasets, thresholds, budgets, resolution, file)
    if not others:
        return first
    names = {name for part in parts for name, values in part.coords.items() if values.dims == ("run",)}
    gaps = [{name: ("run", np.full(part.sizes["run"], np.nan)) for name in names - set(part.coords)} for part in parts]
    filled = [part.assign_coords(gap) for part, gap in zip(parts, gaps, strict=True)]
    return xr.concat(filled, "run", "all", "minimal", "override", join="outer", combine_attrs="drop_conflicts")


def measure_each(
    datasets: Sequence[xr.Dataset],
    thresholds: Sequence[float] | None,
    budgets: Sequence[float] | None,
    resolution: float | None,
    file: Source | None,
    groups: Sequence[Ledger] = (),
) -> list[xr.Dataset]:
    """Score the dataset of each of some groups, and have any answers that the scores need worked out."""
    parts = [measure_one(dataset, thresholds, budgets, resolution) for dataset in datasets]
    answered = [i for i, one in enumerate(datasets) if needs_answers(one.attrs.get("score"))]
    ledgers = [groups[i] if groups else ledger_behind(datasets[i]) for i in answered]
    scorers = {i: Scorer(one) for i, one in zip(answered, subjects_of(ledgers, file) if ledgers else (), strict=True)}
    cells = {i: cells_to_score(datasets[i], scorer.ledger, budgets) for i, scorer in scorers.items()}
    work_out(
        [one for i, scorer in scorers.items() for cell in cells[i] for one in scorer.asked(cell.row, [cell.budget])]
    )
    return [with_score(part, scorers[i], cells[i]) if i in scorers else part for i, part in enumerate(parts)]


def metric_rows(
    ledgers: Sequence[Ledger],
    thresholds: Sequence[float] | None,
    budgets: Sequence[float] | None,
    resolution: float | None,
    file: Source | None = None,
) -> pd.DataFrame:
    """Give what `sweep metrics` prints: a row for each run, budget and threshold."""
    ledgers = [one for one in ledgers if one.manifest.goal is not Goal.DESIGN] or ledgers
    fronts = [one for one in ledgers if one.manifest.goal is Goal.FRONT]
    if fronts and (thresholds or resolution is not None):
        raise InputError(f"{fronts[0].files.shown}: a sweep with two objectives has no thresholds")
    others = [one for one in ledgers if one.manifest.goal is not Goal.FRONT]
    measured = iter(measure_each(list(map(as_dataset, others)), thresholds, budgets, resolution, file, others))
    scores = [
        scores_of(fronts_of(one, budgets)) if one.manifest.goal is Goal.FRONT else next(measured) for one in ledgers
    ]
    parts = [as_rows(own, one.manifest.labels) for own, one in zip(scores, ledgers, strict=True)]
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
