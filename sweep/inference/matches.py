"""What the search was for: a store's best trajectories, or its distinct good ones."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.terminal import size
from ..contracts import Floats
from ..data.target import Target
from ..data.target.arrays import target_variables
from ..errors import NO_TARGET, InputError
from ..store.format import layout
from ..store.format.ledger import Ledger
from ..store.simulations import Places, chosen_rows, closest
from ..store.thresholds import positive, resolution_for, resolution_of, thresholds_of

if TYPE_CHECKING:
    import xarray as xr
from ..sweepfile.schema import Goal

DEFAULT_COUNT = 100
MAX_BYTES = 10**9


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


def as_dataset(ledger: Ledger, places: Places, trajectories: Floats, on: Target) -> "xr.Dataset":
    import xarray as xr  # On use, since a runner needs none of it.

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
