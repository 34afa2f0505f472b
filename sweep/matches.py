"""What the search was for: a store's best trajectories, or its distinct good ones."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .contracts import Floats
from .errors import NO_TARGET, InputError
from .inputs.series import UNNAMED
from .metrics import positive, resolution_for
from .reporting.spreadsheet import write_data
from .store import layout
from .store.ledger import Ledger, read_ledger
from .store.places import Places, chosen_rows, closest
from .store.thresholds import resolution_of, thresholds_of
from .target import Target
from .terminal import size

DEFAULT_COUNT = 100
MAX_BYTES = 10**9


def export(
    store: str | os.PathLike[str],
    best: int | None = None,
    *,
    distinct: bool = False,
    threshold: float | None = None,
    resolution: float | None = None,
    methods: Sequence[str] = (),
) -> xr.Dataset:
    """A store's closest trajectories, best first, along the dimension `rank`.

    `distinct` leaves out near copies of closer ones, and then `threshold` defaults to the strictest. `best`
    defaults to all that are below the threshold, or to 100 if there is none.
    """
    ledger = read_ledger(Path(store))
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
    if not manifest.target.observed.any():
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
        from .distinct import first_distinct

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
    } | layout.target_variables(on)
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
    if manifest.fixed:
        dataset["fixed"] = xr.DataArray(
            list(map(float, manifest.fixed.values())), {"fixed_parameter": [*manifest.fixed]}
        )
    return dataset


def as_table(matches: xr.Dataset, long: bool = False) -> pd.DataFrame:
    """A row for each trajectory or, if `long`, for each of its steps."""
    labels = [str(name) for name, values in matches.coords.items() if values.dims == ("rank",) and name != "rank"]
    front = {name: matches[name].values for name in ("rank", "discrepancy", "seed")}
    named = dict(zip(matches.parameter.values, matches.parameters.values.T, strict=True))
    if "fixed" in matches:
        named |= {str(one.fixed_parameter.item()): np.full(matches.sizes["rank"], one.item()) for one in matches.fixed}
    taken = {*front, *labels, "time"}
    columns = front | {f"parameter {name}" if name in taken else name: values for name, values in named.items()}
    table = pd.DataFrame(columns | {name: matches[name].values for name in labels})

    outputs = matches.output.values.tolist() if "output" in matches.dims else [UNNAMED]
    times = pd.Index(matches.date.values if "date" in matches.coords else matches.time.values).astype(str)
    curves = matches.trajectory.values.reshape(len(table), len(times), len(outputs))
    if "unchanged" in matches:
        curves = np.concatenate([curves, matches.unchanged.values.reshape(curves.shape)], axis=2)
        outputs = [*outputs, *(f"{name} unchanged" for name in outputs)]
    if long:
        table = table.loc[table.index.repeat(len(times))].assign(time=np.tile(times, len(table))).reset_index(drop=True)
        names = [f"output {name}" if name in table else name for name in outputs]
        table = table.join(pd.DataFrame(curves.reshape(-1, len(outputs)), columns=names))
    else:
        names = [f"{name}[{time}]" for name in outputs for time in times]
        table = table.join(pd.DataFrame(curves.transpose(0, 2, 1).reshape(len(table), len(names)), columns=names))
    whole = [name for name, x in table.items() if x.dtype.kind == "f" and ((x % 1 == 0) & (x.abs() < 2**53)).all()]
    return table.astype(dict.fromkeys(whole, "int64"))


def describe(matches: xr.Dataset) -> str:
    count, values = matches.sizes["rank"], matches.discrepancy.values
    if not count:
        return f"No trajectory is below {matches.attrs.get('threshold', np.inf):g}."
    kind = f"{'distinct ' * ('resolution' in matches.attrs)}{'trajectory' if count == 1 else 'trajectories'}"
    return f"{count:,} {kind}, with a discrepancy of {values[0]:.4g} to {values[-1]:.4g}."


def save(matches: xr.Dataset, path: Path, long: bool = False) -> None:
    write_data(path, matches, lambda: as_table(matches, long))
