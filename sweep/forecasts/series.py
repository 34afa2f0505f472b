"""A target's observations by the moments at which their periods end, so that different axes can be compared."""

from typing import NamedTuple

import numpy as np

from ..contracts import Floats
from ..data.target import Target
from ..plan.runs import padded


class Observed(NamedTuple):
    """One output's exact values, and their `ends`: in days since 1970 if there are dates, or else in the model's time.

    Attributes
    ----------
    later
        The end of the last observation, if that is a bound or is incomplete.
    has_level
        Whether the last complete observation is exact, so that there is a level to carry forward.
    is_share
        Whether the values are shares of trials.
    """

    ends: Floats
    values: Floats
    later: float | None = None
    has_level: bool = True
    is_share: bool = False

    @property
    def known(self) -> float:
        """The end of the last observation of any kind."""
        return float(self.ends[-1]) if self.later is None else self.later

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
    values, observed, complete = target.exact_values, target.observed, target.complete
    shares = target.readings.outputs[np.isfinite(target.readings.trials)]
    if with_held_out and target.held_out:
        later = target.held_out_values(max(len(values), 1 + max(int(step) for step, _, _ in target.held_out)))
        target = target.with_length(len(later))
        values = np.fmax(padded(values[None], len(later))[0], later)
    ends, series = ends_of(target), {}
    for output, name in enumerate(target.outputs):
        seen, steps = np.isfinite(values[:, output]), np.flatnonzero(observed[:, output])
        if (seen.any() or len(steps)) and name not in (target.scalars or ()):
            last = None if seen[steps[-1:]].all() else float(ends[steps[-1]])
            has_level = bool(seen.any() and seen[np.flatnonzero(complete[:, output])[-1:]].all())
            series[name] = Observed(ends[seen], values[seen, output], last, has_level, output in shares)
    return series
