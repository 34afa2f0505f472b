"""A target's observations by the moments at which their periods end, so that different axes can be compared."""

from typing import NamedTuple

import numpy as np

from ..contracts import Floats
from ..data.target import Target


class Observed(NamedTuple):
    """One output's values, and their `ends`: in days since 1970 if there are dates, or else in the model's time."""

    ends: Floats
    values: Floats

    def at(self, ends: Floats) -> Floats:
        """Give the values of the periods with these ends, in their shape, with NaN where there is none."""
        if not len(self.ends):
            return np.full(ends.shape, np.nan)
        places = np.searchsorted(self.ends, ends - 1e-6).clip(max=len(self.ends) - 1)
        return np.where(np.abs(self.ends[places] - ends) < 1e-6, self.values[places], np.nan)


def ends_of(target: Target) -> Floats:
    """Give the end of the period at each of a target's steps."""
    dates = target.end_dates
    return target.time_axis.astype(float) if dates is None else dates.astype(float) / 86400


def observed_in(target: Target, with_held_out: bool = False) -> dict[str, Observed]:
    """Give each observed series of a target, by the name of its output."""
    values = target.values
    if with_held_out and target.held_out:
        later = target.held_out_values(max(len(values), 1 + max(int(step) for step, _, _ in target.held_out)))
        target = target.with_length(len(later))
        values = np.where(target.observed, target.values, later)
    ends, series = ends_of(target), {}
    for name, column in zip(target.outputs, values.T, strict=True):
        if (seen := np.isfinite(column)).any() and name not in (target.scalars or ()):
            series[name] = Observed(ends[seen], column[seen])
    return series
