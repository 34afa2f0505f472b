"""Continuing the periods of a series beyond its last observation."""

from itertools import pairwise

import numpy as np

from ...contracts import Floats, Ints
from ..time.calendar_units import add_months, ends_month, month_of, month_start, monthly_pace


def later_periods(steps: Ints, spans: Ints, days: Floats | None, until: int) -> list[tuple[int, int]]:
    """The first and last step of each period after those that end at `steps` and add up `spans` steps.

    `days` are the dates of the steps, if they have any, up to at least one step past `until`.
    """
    if days is not None and np.diff(days).max() < 28:
        starts, ends = days[steps - spans + 1], days[steps + 1]
        later = np.arange(1, (days[-1] - days[steps[-1]]) // 28 + 2)
        if (month_start(month_of(starts)) == starts).all() and (month_start(month_of(ends)) == ends).all():
            months = month_of(ends[-1]) + np.r_[0, later] * (month_of(ends[-1]) - month_of(starts[-1]))
            edges = np.searchsorted(days, month_start(months) - 1e-6).tolist()
            return [(first, end - 1) for first, end in pairwise(edges) if end - 1 <= until]
        if len(steps) > 2 and (pace := monthly_pace(days[steps])):
            dates = add_months(days[steps[-1]], later * pace, bool(ends_month(days[steps]).all()))
            lasts = [step for step in np.searchsorted(days, dates - 1e-6).tolist() if step <= until]
            if (spans[1:] == np.diff(steps)).all():
                return [(before + 1, last) for before, last in pairwise([int(steps[-1]), *lasts])]
            return [(last - int(spans[-1]) + 1, last) for last in lasts]
    span = int(np.bincount(spans).argmax())
    gap = int(np.diff(steps).min()) if len(steps) > 1 else span
    if (spans != span).any() or (span > 1 and gap % span == 0):  # Totals follow on from each other.
        gap = span
    elif len(steps) > 1 and span == 1:
        gap = int(np.gcd.reduce(np.diff(steps)))
    return [(last - span + 1, last) for last in range(int(steps[-1]) + gap, until + 1, gap)]
