"""Matched trajectories as a table, a file and a sentence."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ..simulators.output import UNNAMED
from .spreadsheet import write_data


def parameter_columns(matches: xr.Dataset) -> dict[str, np.ndarray]:
    """Give each parameter's values by rank. A choice, which is stored as its index, is given as itself.

    The dataset's attribute `choices` has, as JSON, the list of choices of each parameter that has any.
    """
    columns = dict(zip(map(str, matches.parameter.values), matches.parameters.values.T, strict=True))
    for name, choices in json.loads(matches.attrs.get("choices", "{}")).items():
        columns[name] = np.array(choices, dtype=object)[columns[name].astype(int)]
    return columns


def as_table(matches: xr.Dataset, long: bool = False) -> pd.DataFrame:
    """A row for each trajectory or, if `long`, for each of its steps."""
    labels = [str(name) for name, values in matches.coords.items() if values.dims == ("rank",) and name != "rank"]
    front = {name: matches[name].values for name in ("rank", "discrepancy", "seed")}
    named = parameter_columns(matches)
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
    kind = "trajectory" if count == 1 else "trajectories"
    if "resolution" in matches.attrs:
        kind = f"distinct {kind}"
    return f"{count:,} {kind}, with a discrepancy of {values[0]:.4g} to {values[-1]:.4g}."


def save(matches: xr.Dataset, path: Path, long: bool = False) -> None:
    write_data(path, matches, lambda: as_table(matches, long))
