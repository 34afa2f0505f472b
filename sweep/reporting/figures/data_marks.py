"""How observations are marked in every figure: as dots, with their errors, or as arrowheads if they are bounds."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ...contracts import Floats, Readings
from ...data.target import Target

OBSERVED: dict[str, Any] = {"marker": "o", "linestyle": "", "color": "black", "markersize": 2.5}
HELD_OUT: dict[str, Any] = OBSERVED | {"markersize": 3.5, "markerfacecolor": "white", "markeredgewidth": 0.8}
_SIDES = {
    0: ("observed", OBSERVED),
    -1: ("at most", HELD_OUT | {"marker": "v", "markersize": 5}),
    1: ("at least", HELD_OUT | {"marker": "^", "markersize": 5}),
}
MANY = 1000  # More marks than this are drawn as an image.


def mark_values(axes: Axes, times: np.ndarray, values: Floats, sides: Any = 0, size: float = 2.5) -> dict[str, Line2D]:
    """Mark values, which may be NaN, by their `Readings.sides`. Return the legend's entries, by their labels."""
    entries = {}
    for side, (label, style) in _SIDES.items():
        if (own := (sides == side) & np.isfinite(values)).any():
            entries[label] = axes.plot(times[own], values[own], zorder=5, rasterized=own.sum() > MANY, **style)[0]
            entries[label].set_markersize(max(size, style["markersize"]))
    return entries


def mark_readings(axes: Axes, times: np.ndarray, own: Readings, size: float = 2.5) -> dict[str, Line2D]:
    """Mark one output's readings, with the 95% interval of any that has an error. `times` are those of all steps."""
    entries, has_error = mark_values(axes, times[own.steps], own.values, own.sides, size), own.exact & (own.errors > 0)
    if has_error.any():
        some = own[has_error]
        ends = some.values - 1.96 * some.errors, some.values + 1.96 * some.errors
        axes.vlines(times[some.steps], *ends, color="black", linewidth=0.7, zorder=5)
        entries["95% error bar"] = Line2D([], [], color="black", marker="|", markersize=9, linestyle="")
    return entries


def readings_of(target: Target, output: int) -> Readings:
    return target.readings[target.readings.rows_of(output)]


def times_of(target: Target) -> np.ndarray:
    """Give the dates of a target's steps or, if it has none, their times."""
    return target.time_axis if target.date_axis is None else target.date_axis
