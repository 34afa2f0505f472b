"""Seeing one problem's simulations from another.

A simulation is a fact about a model. Its place in a box, and its steps on a time axis, are views of it.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..contracts import Floats, Range
from ..data.target import Target
from ..plan.runs import Evaluations, padded
from .format.manifest import Manifest


def all_parameters(
    stored: Evaluations, old: Manifest, box: Mapping[str, Range], defaults: Mapping[str, float]
) -> dict[str, Floats]:
    """Give every parameter that the model had in these simulations, whether searched, fixed or left at its default."""
    values = {name: np.full(len(stored), float(value)) for name, value in {**defaults, **old.fixed}.items()}
    for (name, side), column in zip(old.ranges.items(), stored.parameters.T, strict=True):
        values[name] = _in_terms_of(box.get(name), side, column)
    return values


def moved(
    stored: Evaluations, old: Manifest, box: Mapping[str, Range], defaults: Mapping[str, float], target: Target
) -> Evaluations:
    """Put simulations of the group `old` in another box and on another target's axes. They are not scored afresh."""
    values, unknown = all_parameters(stored, old, box, defaults), np.full(len(stored), np.nan)
    parameters = np.column_stack([values.get(name, unknown) for name in box])
    old_sides, units = old.ranges, []
    for (name, side), column in zip(box.items(), parameters.T, strict=True):
        if old_sides.get(name) == side:  # The very point that was proposed is kept, so that a method knows it again.
            units.append(stored.unit_parameters[:, list(old_sides).index(name)])
        else:
            units.append(side.to_unit(np.where(side.holds(column), column, side.low)))
    return replace(
        stored,
        iteration=np.zeros(len(stored), dtype=int),
        seconds=np.zeros(len(stored)),
        parameters=parameters,
        unit_parameters=np.column_stack(units),
        trajectory=_on_axes_of(target, old, stored.trajectory),
    )


def _in_terms_of(new: Range | None, old: Range, values: Floats) -> Floats:
    """A choice is stored as its place in the list, which may have changed. One that is gone becomes NaN."""
    if not (old.choices or (new and new.choices)):
        return values
    places = {repr(choice): place for place, choice in enumerate((new and new.choices) or ())}
    labels = [old.choices[int(value)] for value in values] if old.choices else [None] * len(values)
    return np.array([places.get(repr(label), np.nan) for label in labels], dtype=float)


def _on_axes_of(target: Target, old: Manifest, trajectories: Floats) -> Floats:
    """Another group's trajectories (n, time, output) on a target's steps and outputs, with NaN where they have none."""
    column_of: Mapping[str, int] = {name: i for i, name in enumerate(old.outputs)}
    if len(old.outputs) == len(target.outputs) == 1:
        column_of = {target.outputs[0]: 0}
    given, wanted, length = old.target.time_axis[: trajectories.shape[1]], target.time_axis, len(target.values)
    shared = min(len(given), length)
    if np.allclose(given[:shared], wanted[:shared], rtol=0, atol=1e-9):
        beyond = np.flatnonzero(np.isfinite(trajectories[:, length:]).any(axis=(0, 2))).max(initial=-1) + 1
        moved = padded(trajectories[:, : length + beyond], length)
        if old.outputs == list(target.outputs) and not (target.scalars or old.posed_target.scalars):
            return moved
    else:
        nearest = np.searchsorted(given, wanted - 1e-9).clip(max=len(given) - 1)
        moved = np.where((np.abs(given[nearest] - wanted) <= 1e-9)[:, None], trajectories[:, nearest], np.nan)
    lined_up = np.full((*moved.shape[:2], len(target.outputs)), np.nan)
    last = len(old.target_values) - 1
    for i, name in ((i, name) for i, name in enumerate(target.outputs) if name in column_of):
        lined_up[..., i] = moved[..., column_of[name]]
        # A single number stands at the last step, wherever that is. It is not a series' value at that step.
        was_number, is_number = name in (old.posed_target.scalars or ()), name in (target.scalars or ())
        if was_number and length - 1 != last:
            lined_up[:, last : last + 1, i] = np.nan
        if is_number and (was_number or length - 1 != last):
            lined_up[:, length - 1, i] = trajectories[:, last, column_of[name]] if was_number else np.nan
    return lined_up
