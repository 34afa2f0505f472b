"""Counting the rows of a line list, which has one row for each case."""

from dataclasses import replace

import numpy as np

from ...contracts import Floats
from ..observed.series import Series
from ..time.calendar_units import MONTHS_IN, advance, continued, days_in, period_around
from .clock import MAX_STEPS, Clock


def counted(series: Series, clock: Clock, axis: Floats, span: int, notes: list[str]) -> Series:
    """The number of cases in each step, or in each period that `totals` or the rows' labels name.

    Periods with no case are zeros, from the first case or the key `from` to the last case or the key `until`.
    A last period that the list does not cover to its end is left out.
    """
    table, is_dates = clock.table, series.kind == "date"
    pace = np.diff(axis).min() if len(axis) > 1 else days_in(clock.step)
    grain = min(1.0, pace)  # A date stands for its whole day.
    low = min(series.times[0], np.inf if table.from_ is None else clock.moment("from", table.from_, series))
    high = series.times[-1] + grain if series.ends is None else series.ends.max()
    high = max(high, -np.inf if table.until is None else clock.moment("until", table.until, series) + grain)
    totals = series.source.totals
    unit = totals if totals in ("day", "week", *MONTHS_IN) and is_dates else series.unit if is_dates else None
    if isinstance(unit, str):
        origin = series.times[0] if series.ends is not None else axis[0]
        if unit in MONTHS_IN:
            origin = period_around(np.array([origin]), unit)[0][0]
        elif unit == "week" and series.source.weeks:  # Day 3 was a Sunday, and day 4 a Monday.
            origin = 3 if series.source.weeks == "mmwr" else 4
        reach = (np.array([low, high]) - origin) // days_in(unit)
        edges = advance(float(origin), unit, np.arange(reach[0] - 1, reach[1] + 3))
    else:
        before, after = (
            int(np.clip(gap / pace / span, 0, MAX_STEPS // span)) + 2 for gap in (axis[0] - low, high - axis[-1])
        )
        edges = continued(axis, before * span, after * span, is_dates)[::span]
        if series.source.label == "end" and span == 1 and pace > grain:
            edges = edges + grain
        for row in np.flatnonzero((series.times < edges[0]) | (series.times >= edges[-1]))[:1]:
            raise clock.error(series, f"row {series.lines[row]}: its time is far outside the model's steps")
    bins = np.searchsorted(edges, series.times + 1e-6, side="right") - 1
    counts = np.bincount(bins, series.values, len(edges) - 1).astype(float)
    lines = series.lines[np.searchsorted(bins, np.arange(len(counts))).clip(max=len(bins) - 1)]
    is_whole = edges[1:] <= high + 1e-6
    if left := int(counts[~is_whole].sum()):
        notes.append(
            f"The list stops within its last period, whose {left} cases are left out; a later until keeps them."
        )
    periods = replace(series, times=edges[:-1], ends=edges[1:], values=counts, lines=lines)
    if not (kept := is_whole & (edges[1:] > low + 1e-6)).any():
        raise clock.error(series, "its rows do not cover one whole period; set until to the last day that they cover")
    return periods.keep(kept)
