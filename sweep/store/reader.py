"""From what a reader was given, a path or an opened store, to the groups that it stands for."""

import os
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError
from .dataset import as_dataset, as_opened
from .format.ledger import Ledger, read_ledger
from .problems import Names, Store, StoreLike, choose_one, find_problems, variants


def open_store(store: StoreLike, *, problem: Names = None) -> Any:
    """Open a store's finished runs, as they are now. Values are read, and checked, when they are computed.

    Parameters
    ----------
    store
        The store's folder or its packed file, or the fsspec URL of either.
    problem
        The name of one problem, or a list of names. By default, those of the latest sweep file are opened.

    Returns
    -------
    xarray.Dataset or xarray.DataTree
        A lazy dataset along the dimension ``run``. If the sweep file has several ``[[problem]]`` tables and none is
        named, it is a tree with such a dataset under each problem's name.

    Examples
    --------
    >>> runs = sweep.open("comparison.zarr")
    >>> runs.trajectory.dims
    ('run', 'evaluation', 'time')
    """
    return as_opened(read_groups(store, problem))


def read_groups(store: StoreLike, problem: Names = None) -> list[Ledger]:
    """The groups that a reader's arguments stand for. An opened store stands for the runs that it still holds."""
    if isinstance(store, str | os.PathLike):
        return Store(store).select(problem)
    nodes = [node.to_dataset() for node in store.leaves] if isinstance(store, xr.DataTree) else [store]
    return find_problems(list(map(ledger_behind, nodes)), problem)


def read_group(store: StoreLike, problem: Names = None) -> Ledger:
    """Do as `read_groups`, for a reader that can take only one. Of one place in a backtest, that is the latest."""
    ledgers = read_groups(store, problem)
    if len({one.manifest.origin.series if one.manifest.origin else one.problem for one in ledgers}) > 1:
        raise choose_one(ledgers)
    return ledgers[-1]


def ledger_behind(given: xr.Dataset) -> Ledger:
    """Give the view of a store that has just a dataset's runs, and refuse a dataset that is anything else."""
    should = "store: should be a store's path, or what sweep.open gave or a selection of its runs"
    if not {"source", "group"} <= getattr(given, "encoding", {}).keys() or "run" not in given.coords:
        raise InputError(f"{should} (got a {type(given).__name__} that names no store)")
    ledger = read_ledger(given.encoding["source"], given.encoding["group"])
    ledger = next((view for view in variants(ledger) if view.problem == given.attrs.get("problem")), ledger)
    ids, runs = set(given["run"].values.ravel().tolist()), ledger.manifest.runs
    dropped = {row for row in ledger.shown_rows() if runs[row].id not in ids}
    ledger = ledger.keeping(set(range(len(runs))) - dropped) if dropped else ledger
    if change := _change_in(given, as_dataset(ledger)):
        raise InputError(
            f"{should}, and in this one {change}. The answer would be that of the store {ledger.files.shown}, not of "
            "the dataset. Pass the store's path, with any budget or thresholds as arguments. sweep.measure scores a "
            "dataset as it is."
        )
    return ledger


def _change_in(given: xr.Dataset, stored: xr.Dataset) -> str | None:
    """Say how a dataset differs from the stored runs with its ids, if it does."""
    import dask

    ids = given["run"].values
    if len(set(ids.ravel().tolist())) != ids.size or ids.size != stored.sizes["run"]:
        return "some runs stand twice, or are of another store"
    for key, value in given.encoding.get("attrs", {}).items():
        if not np.array_equal(given.attrs.get(key, value), value):
            return f"the attribute {key} has been changed"
    stored = stored.sel(run=ids)
    if "evaluation" in given.dims and given.sizes["evaluation"] >= stored.evaluations.values.max(initial=0):
        shared = {"evaluation": slice(min(given.sizes["evaluation"], stored.sizes["evaluation"]))}
        given, stored = given.isel(shared), stored.isel(shared)
    for name in (name for name in stored.variables if name in given.variables):
        ours, theirs = given[name].variable, stored[name].variable
        if any(ours.sizes.get(dimension) != size for dimension, size in theirs.sizes.items()):
            return f"{name} has been cut, or the store has grown since it was opened"
        if name != "trajectory" or not _is_only_selected(ours):  # Trajectories may be far too many to read.
            with dask.config.set(scheduler="threads"):
                if not ours.broadcast_equals(theirs):
                    return f"{name} has been changed, or the store has changed since it was opened"
    return None


def _is_only_selected(variable: xr.Variable) -> bool:
    """Tell whether a lazy array is a stored one with nothing done to it but indexing."""
    layers = getattr(getattr(variable.data, "dask", None), "layers", None)
    return bool(layers and all(name.startswith(("trajectory-", "getitem-", "shuffle-", "take-")) for name in layers))


def datasets_of(runs: StoreLike, problem: Names) -> list[xr.Dataset]:
    """A dataset for each group. One that is given stays as it is, since its user may have changed it."""
    if problem is None and isinstance(runs, xr.DataTree):
        return [node.to_dataset() for node in runs.leaves]
    if problem is None and isinstance(runs, xr.Dataset):
        return [runs]
    return list(map(as_dataset, read_groups(runs, problem)))
