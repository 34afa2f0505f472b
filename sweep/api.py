"""`sweep.run`."""

import os
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from .driver import Where, run_sweep
from .errors import plural
from .inputs.live import Source
from .plan import make_plan
from .reporting.text import failed_simulations
from .store.reader import as_dataset
from .store.thresholds import thresholds_note
from .terminal import say

if TYPE_CHECKING:
    from distributed import Client


def run(
    file: Source,
    store: str | os.PathLike[str] | None = None,
    client: "Client | None" = None,
    *,
    model: Callable[..., Any] | None = None,
    workers: int | None = None,
    cluster: str | os.PathLike[str] | None = None,
    only: Sequence[str] = (),
    progress: bool = True,
) -> xr.Dataset:
    """Run what the store lacks of a sweep file, and return the store as `sweep.open` does.

    `file` may also be a mapping of the file's content. `model` is a function to use as its model.

    The runs go to `client`, to the batch jobs of the cluster file `cluster`, or to `workers` local
    processes (by default one for each core). `only` limits them to the runs with these ids.

    Bad input raises `InputError`. Failed runs give a warning, are left out of the result, and are counted
    in its attribute `failed`.
    """
    where = Where(workers, None if cluster is None else Path(cluster), client=client)
    plan = make_plan(file, model)
    path = plan.default_store if store is None else Path(store)
    ledger = run_sweep(plan, path, where, [only] if isinstance(only, str) else only, quiet=not progress)
    dataset = as_dataset(ledger)
    if failed := dataset.attrs["failed"]:
        warnings.warn(f"{plural(failed, 'run')} failed; `sweep status {path}` says why", RuntimeWarning, stacklevel=2)
    chosen = thresholds_note(ledger) if any(one.setting.method != "design" for one in plan.runs) else None
    for note in filter(None, [failed_simulations(ledger), chosen] if progress else ()):
        say(note)
    return dataset
