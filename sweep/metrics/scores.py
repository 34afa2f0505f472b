"""Scoring stored runs. Nothing is simulated, and the store is read one block of runs at a time."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..contracts import Floats, Ints
from ..data.target import NONE, Target
from ..data.target.arrays import SCORING_ARRAYS, target_of
from ..errors import NO_TARGET, InputError
from ..store.mixtures import VERSION, mixture_notes
from ..store.problems import StoreLike
from ..store.reader import datasets_of

METRICS = ("proportion", "rauc", "distinct")


def measure(
    runs: StoreLike,
    thresholds: Sequence[float] | None = None,
    budgets: Sequence[float] | None = None,
    resolution: float | None = None,
    *,
    problem: str | None = None,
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

    Returns
    -------
    xarray.Dataset
        ``proportion``, ``rauc`` and ``distinct`` over (run, budget, threshold), lazily, with the coordinate
        ``problem`` along ``run``. A value is NaN, never zero, where a run does not reach a budget or its problem does
        not have that threshold.

    Examples
    --------
    >>> scores = sweep.measure("comparison.zarr", thresholds=[30])
    >>> means = scores.proportion.groupby("method").mean(...).compute()
    >>> bool(means.loc["aFun"] > means.loc["random"])
    True
    """
    datasets = datasets_of(runs, problem)
    datasets = [one for one in datasets if one.attrs.get("discrepancy") != NONE] or datasets
    labelled = [one for one in datasets if VERSION in one.coords]
    methods, versions = ([x for one in labelled for x in one[name].values.ravel()] for name in ("method", VERSION))
    for note in mixture_notes(methods, versions):
        warnings.warn(note, RuntimeWarning, stacklevel=2)
    first, *others = parts = [measure_one(dataset, thresholds, budgets, resolution) for dataset in datasets]
    if not others:
        return first
    names = {name for part in parts for name, values in part.coords.items() if values.dims == ("run",)}
    gaps = [{name: ("run", np.full(part.sizes["run"], np.nan)) for name in names - set(part.coords)} for part in parts]
    filled = [part.assign_coords(gap) for part, gap in zip(parts, gaps, strict=True)]
    return xr.concat(filled, "run", "all", "minimal", "override", join="outer", combine_attrs="drop_conflicts")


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
    threshold = xr.DataArray(levels, coords={"threshold": levels})
    target = target_of(dataset)
    dataset = dataset.drop_vars(["budget", "budgets", *SCORING_ARRAYS], errors="ignore")

    good = dataset.discrepancy < threshold
    found = good.cumsum("evaluation")
    # Past a run's end the count stays level: a method that ran dry still answers for its whole budget.
    length = dataset.sizes["evaluation"]
    last = budget.clip(max=length) - 1
    at_budget = found.isel(evaluation=last)
    area = found.cumsum("evaluation").isel(evaluation=last) + (budget - 1 - last) * at_budget
    trapezoids = area - (found.isel(evaluation=0) + at_budget) / 2

    distinct = xr.apply_ufunc(
        _count_distinct,
        dataset.trajectory,
        good,
        input_core_dims=[["evaluation", *dataset.target.dims], ["threshold", "evaluation"]],
        output_core_dims=[["budget", "threshold"]],
        kwargs={"target": target, "last": last.values, "resolution": float(resolution)},
        dask="parallelized",
        output_dtypes=[np.int64],
        dask_gufunc_kwargs={"output_sizes": {"budget": budget.size}, "allow_rechunk": True},
    )
    scores = xr.Dataset(
        {"proportion": at_budget / budget, "rauc": trapezoids / budget**2, "distinct": distinct / budget}
    )
    reached = (dataset.evaluations >= budget) | dataset.exhausted
    scores = scores.where(applies & reached).transpose("run", "budget", "threshold").assign_attrs(resolution=resolution)
    return with_problem(scores, dataset.attrs.get("problem", ""), dataset.attrs.get("problem_label", "problem"))


def with_problem(scores: xr.Dataset, problem: str, label: str) -> xr.Dataset:
    """Label each run with its problem, unless the runs have such labels because their problems differ."""
    if label in scores.coords:
        return scores
    return scores.assign_coords({label: ("run", np.full(scores.sizes["run"], problem, dtype=object))})


def positive(name: str, values: Sequence[float]) -> Floats:
    numbers = np.unique(np.asarray(values, dtype=float))
    if numbers.size == 0 or not (np.isfinite(numbers) & (numbers > 0)).all():
        raise InputError(f"{name}: should be one or more positive numbers (got {values})")
    return numbers


def resolution_for(given: float | None, stored: float | None, strictest: float) -> float:
    resolution = next(value for value in (given, stored, strictest / 3) if value is not None)
    if not 0 <= resolution < math.inf:
        raise InputError(f"resolution: should be zero or more (got {resolution})")
    return float(resolution)


def _budgets(dataset: xr.Dataset, asked: Sequence[float] | None) -> tuple[xr.DataArray, xr.DataArray]:
    """The budgets, and which of them apply to each run."""
    own = [set(map(int, text.split(","))) for text in np.atleast_1d(dataset.budgets.values)]
    if asked is None:
        values = np.array(sorted(set().union(*own) - {0}) or [1])
    else:
        numbers = positive("budgets", asked)
        if (numbers % 1).any() or numbers[-1] > 10**9:
            raise InputError(f"budgets: should be whole numbers up to a billion (got {asked})")
        values = numbers.astype(int)
    applies = np.array([[asked is not None or value in one for value in values] for one in own], dtype=bool)
    return xr.DataArray(values, coords={"budget": values}), xr.DataArray(
        applies.reshape(-1, len(values)), dims=["run", "budget"]
    )


def _count_distinct(trajectories: Floats, good: np.ndarray, target: Target, last: Ints, resolution: float) -> Ints:
    """(run, evaluation, ...) and (run, threshold, evaluation) -> (run, budget, threshold)."""
    from ..base.near_copies import first_distinct  # A ranking does not need it, and should not wait for the compiler.

    counts = np.zeros((len(good), len(last), good.shape[1]), dtype=np.int64)
    for run, flags in enumerate(good):
        candidates = np.flatnonzero(flags[:, : last[-1] + 1].any(axis=0))
        values = target.cells(trajectories[run, candidates])
        for level, is_good in enumerate(flags):
            chosen = is_good[candidates]
            kept = candidates[chosen][first_distinct(values[chosen], resolution)]
            counts[run, :, level] = np.searchsorted(kept, last, side="right")
    return counts
