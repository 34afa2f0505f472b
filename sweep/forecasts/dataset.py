"""A posterior's forecast as an xarray dataset."""

from typing import Any

import numpy as np
import xarray as xr

from ..contracts import Floats
from ..runner.messages import Answer
from ..store.format import layout
from ..store.format.ledger import Ledger
from .ensemble import alone
from .horizon import Horizon
from .scores import LEVELS, held_out_scores, is_running_total, quantiles_of
from .series import ends_of, observed_in
from .summaries import summaries_of


def as_dataset(ledger: Ledger, horizon: Horizon, answer: Answer, is_ensemble: bool) -> xr.Dataset:
    """Label an answer's draws (future, draw, step of the horizon, output), without steps at which no period ends."""
    draws, axis, manifest = answer.arrays["draws"], horizon.axis, ledger.manifest
    draws = _as_ensemble(draws[0], horizon, answer.arrays["are_totals"])[None] if is_ensemble else draws
    past, ahead, cells = slice(horizon.now), slice(horizon.start, horizon.end), ("time", "output")
    # As the hubs count, the last observed period is horizon 0, also if it is incomplete.
    later_incomplete = horizon.incomplete * (horizon.incomplete[::-1].cumsum(axis=0)[::-1] - 1)
    variables: dict[str, Any] = {
        "trajectory": (("draw", *cells), draws[-1]),
        "quantiles": (("quantile", *cells), quantiles_of(draws[-1])),
        "parameters": (("draw", "parameter"), answer.arrays["parameters"]),
        "horizon": (cells, (horizon.periods - later_incomplete)[ahead]),
        "span": (cells, axis.span[ahead]),
        "target": (("past_time", "output"), axis.values[past]),
        **summaries_of(draws, horizon, answer.arrays.get("always_rise", answer.arrays["are_totals"])),
    }
    if axis.sides.any():
        variables["target_bound"] = ("past_time", "output"), axis.sides[past]
    if len(draws) > 1:
        variables["unchanged"] = ("draw", *cells), draws[0]
        variables["unchanged_quantiles"] = ("quantile", *cells), quantiles_of(draws[0])
    if is_ensemble:
        variables["model_quantiles"] = ("quantile", *cells), (own := quantiles_of(answer.arrays["draws"][0]))
        if scores := held_out_scores(horizon, own, answer.arrays["are_totals"]):
            variables |= {f"model_{name}": ("output", scores[name]) for name in ("wis", "coverage_90")}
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
    dataset = xr.Dataset(variables, coordinates, attributes | {"forecast_from": axis.time_axis[horizon.now]})
    dataset = dataset.isel(time=np.isfinite(draws[0, 0]).any(axis=1), output=horizon.series)
    return dataset.squeeze("output") if len(axis.outputs) == 1 else dataset


def _as_ensemble(draws: Floats, horizon: Horizon, never_fall: np.ndarray) -> Floats:
    """Move the draws (n, step, output) of the observed series to the ensemble's quantiles. Each keeps its rank."""
    moved, quantiles, ends = draws.copy(), quantiles_of(draws), ends_of(horizon.axis)[horizon.start : horizon.end]
    for name, data in observed_in(horizon.axis).items():
        output = horizon.axis.outputs.index(name)
        steps = np.flatnonzero(np.isfinite(draws[0, :, output]) & ~horizon.incomplete[horizon.start :, output])
        if not (len(steps) and data.has_level):
            continue
        blended = alone(data, ends[steps], quantiles[:, steps, output].T, bool(never_fall[output]))
        ranks = draws[:, steps, output].argsort(axis=0, kind="stable").argsort(axis=0)
        for step, own, levels in zip(steps, blended, (ranks.T + 1) / len(draws), strict=True):
            values = np.interp(levels, LEVELS, own)
            moved[:, step, output] = values if (own % 1).any() else np.rint(values)
        if never_fall[output] and is_running_total(data.values):
            moved[:, steps, output] = np.maximum.accumulate(moved[:, steps, output], axis=1)
    return moved
