"""`sweep.run`."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..base.terminal import say
from ..clusters.worker_choice import Where
from ..driver.request import Request
from ..driver.session import run_sweep
from ..errors import SEED_DOES_NOT_REPEAT, plural
from ..plan.planner import make_plans
from ..plan.problem_tables import Names
from ..reporting.status import closing_notes
from ..store.dataset import as_opened
from ..store.mixtures import edit_notes
from ..sweepfile.reading import Source, method_name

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
    problem: Names = None,
    redo_failed: bool = False,
    redo: str | type | Sequence[str | type] = (),
) -> Any:
    """Run what the store lacks of a sweep file.

    Parameters
    ----------
    file
        The sweep file, or a mapping of its content.
    store
        The store's folder. By default it is ``NAME.zarr``, beside the sweep file.
    client
        A ``distributed.Client`` whose workers do the runs.
    model
        A function to use as the file's model.
    workers
        How many local processes do the runs. By default there is one for each core.
    cluster
        A cluster file, whose batch jobs do the runs.
    only
        The ids, or the starts of the ids, of the only runs to do.
    progress
        Whether to show progress and notes on standard error.
    problem
        The name of the only problem to work on, or a list of names.
    redo_failed
        Whether to simulate again the stored simulations that failed, as after an outage.
    redo
        A method, or a list of methods, whose stored runs are to be replaced, as after an edit. Each is a name or
        a class.

    Returns
    -------
    xarray.Dataset or xarray.DataTree
        The store, as `sweep.open` gives it. Failed runs are left out, give a warning, and are counted in the attribute
        ``failed``.

    Raises
    ------
    InputError
        If a file, an argument or the store is not what it must be.

    Examples
    --------
    >>> search = {"name": "example", "budget": 40, "model": {"name": "sir"}}
    >>> search["target"] = {"parameters": {"beta": 0.35, "gamma": 0.2}, "seed": 50}
    >>> sweep.run(search, progress=False).evaluations.item()
    40
    """
    where = Where(workers, None if cluster is None else Path(cluster), client=client)
    plans = make_plans(file, model)
    path = plans[0].default_store if store is None else Path(store)
    request = Request([only] if isinstance(only, str) else only, problem, redo_failed=redo_failed, quiet=not progress)
    given = [redo] if isinstance(redo, str | type) else redo
    methods = [method_name(one) if isinstance(one, type) else str(one) for one in given]
    ledgers = run_sweep(plans, path, where, replace(request, redo=methods)).ledgers
    opened = as_opened(ledgers)
    if failed := opened.attrs["failed"]:
        warnings.warn(f"{plural(failed, 'run')} failed; `sweep status {path}` says why", RuntimeWarning, stacklevel=2)
    if any(ledger.manifest.seed_repeats is False for ledger in ledgers):
        warnings.warn(SEED_DOES_NOT_REPEAT, RuntimeWarning, stacklevel=2)
    for note in () if progress else edit_notes(ledgers):
        warnings.warn(note, RuntimeWarning, stacklevel=2)
    for note in closing_notes(ledgers) if progress else ():
        say(note)
    return opened
