"""What the search was for: a store's best trajectories, or its distinct good ones."""

import json
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..base.terminal import size
from ..contracts import Floats
from ..data.target import Target
from ..data.target.arrays import target_variables
from ..errors import NO_TARGET, SEED_DOES_NOT_REPEAT, InputError
from ..metrics.scores import positive, resolution_for
from ..store import layout
from ..store.ledger import Ledger
from ..store.problems import StoreLike
from ..store.reader import read_group
from ..store.simulations import Places, chosen_rows, closest
from ..store.thresholds import resolution_of, thresholds_of
from ..sweepfile.schema import Goal

DEFAULT_COUNT = 100
MAX_BYTES = 10**9


def export(
    store: StoreLike,
    best: int | None = None,
    *,
    distinct: bool = False,
    threshold: float | None = None,
    resolution: float | None = None,
    methods: Sequence[str] = (),
    problem: str | None = None,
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
    return matches_of(ledger, best, distinct, threshold, resolution, methods)


def matches_of(
    ledger: Ledger,
    best: int | None,
    distinct: bool = False,
    threshold: float | None = None,
    resolution: float | None = None,
    methods: Sequence[str] = (),
) -> xr.Dataset:
    places, trajectories, attributes = choose(ledger, best, distinct, threshold, resolution, methods)
    return as_dataset(ledger, places, trajectories, ledger.manifest.target).assign_attrs(attributes)


def choose(
    ledger: Ledger,
    best: int | None,
    distinct: bool,
    threshold: float | None,
    resolution: float | None,
    methods: Sequence[str],
) -> tuple[Places, Floats, dict[str, Any]]:
    """The places, their trajectories, and attributes that say how they were chosen."""
    manifest, store, thresholds = ledger.manifest, ledger.files.shown, thresholds_of(ledger)
    if manifest.goal is not Goal.MATCH:
        raise InputError(f"{store}: {NO_TARGET}")
    if best is not None and best < 1:
        raise InputError(f"best: should be 1 or more (got {best})")
    if resolution is not None and not distinct:
        raise InputError("resolution: has a meaning only with distinct")
    if threshold is None and not distinct:
        best, limit = best or DEFAULT_COUNT, np.inf
    else:
        limit = float(positive("threshold", thresholds if threshold is None else [threshold])[0])
    rows = chosen_rows(ledger, [methods] if isinstance(methods, str) else methods)
    places = closest(ledger, rows, None if distinct else best, limit)
    if (needed := 8 * len(places.rows) * manifest.target.values.size) > MAX_BYTES:
        raise InputError(
            f"{store}: those {len(places.rows):,} trajectories take {size(needed)}, above the limit of "
            f"{size(MAX_BYTES)}; ask for fewer, for a stricter threshold or for one method"
        )
    trajectories = places.read(ledger, "trajectory")
    attributes = {
        k: v for k, v in layout.attributes(manifest).items() if k in ("name", "model", "sweep_file", "discrepancy")
    }
    if np.isfinite(limit):
        attributes["threshold"] = limit
    if distinct:
        from ..base.near_copies import first_distinct

        attributes["resolution"] = resolution_for(resolution, resolution_of(ledger), min(limit, *thresholds))
        kept = first_distinct(manifest.target.cells(trajectories), attributes["resolution"], best)
        places, trajectories = places[kept], trajectories[kept]
    return places, trajectories, attributes


def as_dataset(ledger: Ledger, places: Places, trajectories: Floats, on: Target) -> xr.Dataset:
    manifest = ledger.manifest
    coordinates = {
        name: (("rank",) if dims == ("run",) else dims, values)
        for name, (dims, values) in layout.coordinates(manifest, places.rows.tolist()).items()
        if name not in ("budget", "budgets")
    } | target_variables(on)
    target = coordinates.pop("target")
    dataset = xr.Dataset(
        {
            "trajectory": (("rank", *target[0]), trajectories.reshape(len(trajectories), *target[1].shape)),
            "parameters": (("rank", "parameter"), places.read(ledger, "parameters")),
            "seed": ("rank", places.read(ledger, "seed")),
            "discrepancy": ("rank", places.read(ledger, "discrepancy")),
            "target": target,
        },
        {"rank": 1 + np.arange(len(places.rows)), "evaluation": ("rank", places.evaluations), **coordinates},
    )
    if choices := {name: side.choices for name, side in manifest.ranges.items() if side.choices is not None}:
        dataset.attrs["choices"] = json.dumps(choices)
    if manifest.fixed:
        dataset["fixed"] = xr.DataArray(
            list(map(float, manifest.fixed.values())), {"fixed_parameter": [*manifest.fixed]}
        )
    return dataset
