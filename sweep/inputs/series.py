"""Turning whatever a model returns into a trajectory."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..contracts import Floats
from .tables import INDEX_NAMES

UNNAMED = "output"


class OutputError(ValueError):
    """A model returned something that is not series of the right shape."""


def _series(name: str, values: Any) -> Floats:
    label = "the model's output" if name == UNNAMED else f"the model's series {name!r}"
    try:
        # A copy, because a model may reuse its buffer.
        series = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise OutputError(f"{label} is not a series of numbers: {repr(values)[:80]}") from None
    if series.ndim == 2 and 1 in series.shape:
        series = series.ravel()
    if values is None or series.ndim > 1 or series.size == 0:
        found = "None" if values is None else f"an array of shape {series.shape}"
        raise OutputError(f"{label} is {found}; return one series, or a mapping of named series")
    return np.atleast_1d(series)


def named_series(output: Any) -> dict[str, Floats]:
    """A model's series, all of one length, without a column that only counts the steps."""
    if not (isinstance(output, Mapping) or hasattr(output, "columns")):
        return {UNNAMED: _series(UNNAMED, output)}
    names = list(getattr(output, "columns", output))
    names = [name for name in names if str(name).casefold() not in INDEX_NAMES] or names[-1:]
    series = {str(name): _series(str(name), output[name]) for name in names}
    lengths = {name: len(values) for name, values in series.items()}
    if len(set(lengths.values())) != 1:
        raise OutputError(f"the model must return series of one length, and their lengths are {lengths}")
    return series


def as_trajectory(series: Mapping[str, Floats], outputs: Sequence[str], length: int) -> Floats:
    """The series as (time, output)."""
    if len(outputs) == len(series) == 1:
        trajectory = next(iter(series.values()))[:, None]
    elif set(outputs) <= set(series):
        trajectory = np.column_stack([series[name] for name in outputs])
    else:
        raise OutputError(f"the model returned the series {list(series)}, and not {list(outputs)}")
    if len(trajectory) != length:
        raise OutputError(f"the model returned {len(trajectory)} values, and the target has {length}")
    if not np.isfinite(trajectory).all():
        step = np.nonzero(~np.isfinite(trajectory))[0][0]
        raise ArithmeticError(f"the model returned a value that is not finite at step {step}")
    return trajectory
