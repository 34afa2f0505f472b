"""`sweep.run`."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from .driver import Where, run_sweep
from .errors import plural
from .plan import make_plan
from .store.reader import as_dataset

if TYPE_CHECKING:
    from distributed import Client


def run(
    file: str | os.PathLike[str],
    store: str | os.PathLike[str] | None = None,
    client: "Client | None" = None,
    *,
    workers: int | None = None,
    cluster: str | os.PathLike[str] | None = None,
    only: Sequence[str] = (),
    progress: bool = True,
) -> xr.Dataset:
    """Run what the store lacks of a sweep file, and return the store as `sweep.open` does.

    The runs go to `client`, to the batch jobs of the cluster file `cluster`, or to `workers` local
    processes (by default one for each core). `only` limits them to the runs with these ids.

    Bad input raises `InputError`. Failed runs give a warning, are left out of the result, and are counted
    in its attribute `failed`.
    """
    where = Where(workers, None if cluster is None else Path(cluster), client=client)
    plan = make_plan(Path(file))
    path = plan.default_store if store is None else Path(store)
    ledger = run_sweep(plan, path, where, [only] if isinstance(only, str) else only, quiet=not progress)
    dataset = as_dataset(ledger)
    if failed := dataset.attrs["failed"]:
        warnings.warn(f"{plural(failed, 'run')} failed; `sweep status {path}` says why", RuntimeWarning, stacklevel=2)
    return dataset
