"""`sweep.export`."""

import warnings
from collections.abc import Sequence

import xarray as xr

from ..errors import SEED_DOES_NOT_REPEAT
from ..inference.matches import as_dataset, choose
from ..store.problems import Names, StoreLike
from ..store.reader import read_group


def export(
    store: StoreLike,
    best: int | None = None,
    *,
    distinct: bool = False,
    threshold: float | None = None,
    resolution: float | None = None,
    methods: Sequence[str] = (),
    problem: Names = None,
) -> xr.Dataset:
    """Hand over a store's closest simulations, best first. Those that its runs inherited are among them.

    Parameters
    ----------
    store
        A store, or what `sweep.open` gave, or a selection of its runs.
    best
        At most so many. By default all that are below the threshold, or 100 if there is no threshold.
    distinct
        Whether to leave out near copies of closer ones. The threshold is then the strictest, unless one is given.
    threshold
        Only simulations with a discrepancy below this.
    resolution
        With `distinct`, how far apart two trajectories must be. By default, the sweep file's.
    methods
        Only the simulations of these methods.
    problem
        The problem's name, if the store has several.

    Returns
    -------
    xarray.Dataset
        ``trajectory``, ``parameters``, ``seed`` and ``discrepancy`` along the dimension ``rank``, and the ``target``.

    Examples
    --------
    >>> best = sweep.export("comparison.zarr", 5)
    >>> best.sizes["rank"], best.parameter.values.tolist()
    (5, ['beta', 'gamma'])
    """
    ledger = read_group(store, problem)
    if ledger.manifest.seed_repeats is False:
        warnings.warn(SEED_DOES_NOT_REPEAT, RuntimeWarning, stacklevel=2)
    places, trajectories, attributes = choose(ledger, best, distinct, threshold, resolution, methods)
    return as_dataset(ledger, places, trajectories, ledger.manifest.target).assign_attrs(attributes)
