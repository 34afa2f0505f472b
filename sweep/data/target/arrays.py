"""A target as the named arrays that a store and a dataset hold, and back."""

from typing import Any

import numpy as np

from ...contracts import Readings
from .target import UNNAMED, Target

Variables = dict[str, tuple[tuple[str, ...], np.ndarray]]  # By name: the dimensions and the values.

# The arrays that say how trajectories are compared with the target.
SCORING_ARRAYS = ("target_weight", "target_totals", "target_span", "target_bound", "target_precision")


def target_variables(target: Target) -> Variables:
    """The target itself, then its coordinates."""
    several = len(target.outputs) > 1
    variables: Variables = {
        "target": (("time", "output"), target.values) if several else (("time",), target.values[:, 0]),
        "time": (("time",), target.time_axis),
    }
    if target.date_axis is not None:
        variables["date"] = ("time",), target.date_axis
    if several:
        variables["output"] = ("output",), np.array(target.outputs, dtype=object)
    for name, values in (("target_weight", target.weights), ("target_totals", target.totals)):
        if values:
            variables[name] = (("output",), np.array(values)) if several else ((), np.array(values[0]))
    if (target.span != (target.totals or 1)).any():  # Periods of unequal length.
        variables["target_span"] = variables["target"][0], target.span if several else target.span[:, 0]
    for name, cells, usual in (("target_bound", target.sides, 0), ("target_precision", target.precision, 1)):
        if target.rows and (cells != usual).any():
            variables[name] = variables["target"][0], cells if several else cells[:, 0]
    return variables


def target_of(dataset: Any) -> Target:
    """Enough of the target to compare a dataset's trajectories with it."""
    weights, totals = (
        np.atleast_1d(dataset[name]).tolist() if name in dataset else None
        for name in ("target_weight", "target_totals")
    )
    outputs = tuple(np.atleast_1d(dataset.output).tolist()) if "output" in dataset else (UNNAMED,)
    values = dataset.target.values.reshape(-1, len(outputs))
    spans = None
    if "target_span" in dataset:
        span = dataset.target_span.values.reshape(values.shape)
        spans = [
            [step, output, int(span[step, output])] for step, output in np.argwhere(span != (totals or 1)).tolist()
        ]
    rows, seen = None, np.isfinite(values)
    if "target_bound" in dataset or "target_precision" in dataset:
        sides, precision = (
            dataset[name].values.reshape(values.shape)[seen] if name in dataset else usual
            for name, usual in (("target_bound", 0), ("target_precision", 1.0))
        )
        relations = np.array(["<=", "=", ">="])[np.asarray(sides, dtype=int) + 1]
        steps, columns = np.nonzero(seen)
        rows = Readings.of(steps, columns, values[seen], relations, errors=precision**-0.5).as_rows()
    return Target(outputs, values, dataset.attrs.get("discrepancy", "rmse"), weights, totals, spans=spans, rows=rows)
