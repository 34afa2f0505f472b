"""Scores as an xarray dataset. Those of a search are lazy, and read the store one block of runs at a time."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..contracts import Floats, Ints
from ..data.target import NONE, Target
from ..data.target.arrays import SCORING_ARRAYS, target_of
from ..errors import NO_TARGET, InputError
from ..store.dataset import free_name
from ..store.format.ledger import Ledger
from ..store.thresholds import positive, resolution_for
from .metric import OfSimulations, Searched
from .scoring import METRICS, Scorer
from .search_metrics import OF_MATCHES


def measure_one(
    dataset: xr.Dataset,
    thresholds: Sequence[float] | None = None,
    budgets: Sequence[float] | None = None,
    resolution: float | None = None,
) -> xr.Dataset:
    """As `measure`, for the dataset of one group."""
    if dataset.attrs.get("discrepancy") == NONE:
        raise InputError(f"{dataset.attrs['name']}: {NO_TARGET}")
    if "run" not in dataset.dims:
        along_run = ["trajectory", "discrepancy", "evaluations", "exhausted"]
        dataset = dataset.assign({name: dataset[name].expand_dims("run") for name in along_run})
    levels = positive("thresholds", dataset.attrs["thresholds"] if thresholds is None else thresholds)
    resolution = resolution_for(resolution, dataset.attrs.get("resolution"), levels[0])
    budget, applies = _budgets(dataset, budgets)
    target, named = target_of(dataset), METRICS.get(dataset.attrs.get("score", ""))
    taken, dataset = dataset.coords, dataset.drop_vars(["budget", "budgets", *SCORING_ARRAYS], errors="ignore")

    def counted(metric: OfSimulations) -> xr.DataArray:
        """Score each block of runs, without reading trajectories for a metric that needs none."""
        arrays = [dataset.discrepancy, dataset.trajectory] if metric.reads_trajectories else [dataset.discrepancy]
        sizes = {"budget": budget.size, "threshold": len(levels) if metric.uses_thresholds else 1}
        scores: xr.DataArray = xr.apply_ufunc(
            partial(_count_block, metric, target, budget.values, levels, resolution),
            *arrays,
            input_core_dims=[["evaluation"], ["evaluation", *dataset.target.dims]][: len(arrays)],
            output_core_dims=[list(sizes)],
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={"output_sizes": sizes, "allow_rechunk": True},
        )
        return scores if metric.uses_thresholds else scores.squeeze("threshold")

    scores = xr.Dataset({one.name: counted(one) for one in OF_MATCHES}, {"budget": budget, "threshold": levels})
    if isinstance(named, OfSimulations) and named not in OF_MATCHES:
        scores[free_name(named.name, taken)] = counted(named)
    scores = scores.where(applies).transpose("run", "budget", "threshold").assign_attrs(resolution=resolution)
    return with_problem(scores, dataset.attrs.get("problem", ""), dataset.attrs.get("problem_label", "problem"))


def _count_block(
    metric: OfSimulations, target: Target, budgets: Ints, levels: Floats, resolution: float, *arrays: Floats
) -> Floats:
    """Turn discrepancies (run, evaluation), and perhaps trajectories, into scores (run, budget, threshold)."""
    scores = np.zeros((len(arrays[0]), len(budgets), len(levels) if metric.uses_thresholds else 1))
    for place, discrepancies in enumerate(arrays[0]):
        run = Searched(discrepancies, lambda chosen: target.cells(arrays[1][place, chosen]))  # noqa: B023
        scores[place] = metric.count(run, budgets, levels, resolution)
    return scores


def needs_answers(score: str | None) -> bool:
    """Tell whether the score of this name is worked out on workers."""
    return score is not None and not isinstance(METRICS.get(score), OfSimulations)


class Cell(NamedTuple):
    """A run at a budget: its places in a dataset of scores, and its row in the store."""

    places: tuple[int, int]
    row: int
    budget: int


def cells_to_score(dataset: xr.Dataset, ledger: Ledger, budgets: Sequence[float] | None) -> list[Cell]:
    budget, applies = _budgets(dataset, budgets)
    rows = [ledger.manifest.row_of[run] for run in dataset["run"].values.ravel().tolist()]
    return [Cell((i, j), rows[i], int(budget[j])) for i, j in np.argwhere(applies.values).tolist()]


def with_score(scores: xr.Dataset, scorer: Scorer, cells: Sequence[Cell]) -> xr.Dataset:
    """Add the stored scores of a metric that workers work out, with its details."""
    metric = scorer.metric
    for fact in ("score", *getattr(metric, "details", ())):
        values = np.full((scores.sizes["run"], scores.sizes["budget"]), np.nan)
        for cell in cells:
            values[cell.places] = scorer.scores([cell.row], [cell.budget], fact=fact).item()
        scores[free_name(metric.name if fact == "score" else fact, scores.coords)] = ("run", "budget"), values
    for cell in [cell for cell in cells if np.isnan(scorer.scores([cell.row], [cell.budget]).item())][:1]:
        why = scorer.why_none(cell.row, cell.budget)
        warnings.warn(f"Some runs have no {metric.name}, and are NaN. The first: {why}", RuntimeWarning, stacklevel=4)
    return scores


def with_problem(scores: xr.Dataset, problem: str, label: str) -> xr.Dataset:
    """Label each run with its problem, unless the runs have such labels because their problems differ."""
    if label in scores.coords:
        return scores
    return scores.assign_coords({label: ("run", np.full(scores.sizes["run"], problem, dtype=object))})


def _budgets(dataset: xr.Dataset, asked: Sequence[float] | None) -> tuple[xr.DataArray, xr.DataArray]:
    """The budgets, and which of them apply to each run and are reached by it."""
    own = [set(map(int, text.split(","))) for text in np.atleast_1d(dataset.budgets.values)]
    if asked is None:
        values = np.array(sorted(set().union(*own) - {0}) or [1])
    else:
        numbers = positive("budgets", asked)
        if (numbers % 1).any() or numbers[-1] > 10**9:
            raise InputError(f"budgets: should be whole numbers up to a billion (got {asked})")
        values = numbers.astype(int)
    applies = np.array([[asked is not None or value in one for value in values] for one in own], dtype=bool)
    counts, is_over = (np.atleast_1d(dataset[name].values)[:, None] for name in ("evaluations", "exhausted"))
    applies = applies.reshape(-1, len(values)) & ((counts >= values) | is_over.astype(bool))
    return xr.DataArray(values, coords={"budget": values}), xr.DataArray(applies, dims=["run", "budget"])
