"""A posterior's forecast as an xarray dataset."""

from typing import Any

import numpy as np
import xarray as xr

from ..runner.messages import Answer
from ..store import layout
from ..store.ledger import Ledger
from .horizon import Horizon
from .scores import LEVELS, held_out_scores, quantiles_of


def as_dataset(ledger: Ledger, horizon: Horizon, answer: Answer) -> xr.Dataset:
    """Label an answer's draws (future, draw, step of the horizon, output), without steps at which no period ends."""
    draws, axis, manifest = answer.arrays["draws"], horizon.axis, ledger.manifest
    past, ahead, cells = slice(horizon.start), slice(horizon.start, horizon.end), ("time", "output")
    variables: dict[str, Any] = {
        "trajectory": (("draw", *cells), draws[-1]),
        "quantiles": (("quantile", *cells), quantiles_of(draws[-1])),
        "parameters": (("draw", "parameter"), answer.arrays["parameters"]),
        "horizon": (cells, horizon.periods[ahead]),
        "span": (cells, axis.span[ahead]),
        "target": (("past_time", "output"), axis.values[past]),
    }
    if len(draws) > 1:
        variables["unchanged"] = ("draw", *cells), draws[0]
        variables["unchanged_quantiles"] = ("quantile", *cells), quantiles_of(draws[0])
    if scores := held_out_scores(horizon, quantiles_of(draws[0]), answer.arrays["are_totals"]):
        variables |= {"held_out": (cells, horizon.held_out[ahead])} | {k: ("output", x) for k, x in scores.items()}
    coordinates: dict[str, Any] = {
        "draw": 1 + np.arange(draws.shape[1]),
        "quantile": LEVELS,
        "time": axis.time_axis[ahead],
        "past_time": axis.time_axis[past],
        "output": np.array(axis.outputs, dtype=object),
        "parameter": np.array(list(manifest.box), dtype=object),
    }
    if (dates := axis.date_axis) is not None:
        coordinates |= {"date": ("time", dates[ahead]), "past_date": ("past_time", dates[past])}
    if axis.period_end and (ends := axis.end_dates) is not None:
        coordinates |= {"end_date": ("time", ends[ahead]), "past_end_date": ("past_time", ends[past])}
    attributes = {k: v for k, v in layout.attributes(manifest).items() if k in ("name", "model", "sweep_file")}
    attributes |= {"problem": ledger.problem, "changes": answer.facts["changes"]}
    dataset = xr.Dataset(variables, coordinates, attributes | {"forecast_from": axis.time_axis[horizon.start]})
    dataset = dataset.isel(time=np.isfinite(draws[0, 0]).any(axis=1), output=horizon.series)
    return dataset.squeeze("output") if len(axis.outputs) == 1 else dataset
