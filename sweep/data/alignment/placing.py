"""Finding the model's steps that each observation of a series covers."""

from dataclasses import dataclass, replace

import numpy as np

from ...contracts import Floats, Ints
from ...errors import InputError, plural
from ..observed.measurements import Measurement, as_incomplete, by_row, typical
from ..observed.series import SINCE_LAST, Series
from ..time.calendar_units import MONTHS_IN, are_years, continued, days_in, period_around
from .clock import MAX_STEPS, Clock
from .line_lists import counted


@dataclass(frozen=True)
class Placed:
    """Observations, each of which is compared with the sum of the steps from its `first` to its `last`."""

    first: Ints
    last: Ints
    values: Floats
    lines: Ints  # Where each stood in the file.
    measurements: np.ndarray | None  # As in `Series`.

    def __getitem__(self, which: np.ndarray) -> "Placed":
        measurements = None if self.measurements is None else self.measurements[which]
        return Placed(self.first[which], self.last[which], self.values[which], self.lines[which], measurements)

    @property
    def spans(self) -> Ints:
        return self.last - self.first + 1


class _Ruler:
    """The model's steps, continued past both ends as far as some rows reach, so that a period is seen to stick out."""

    def __init__(self, rows: Series, axis: Floats, span: int, clock: Clock) -> None:
        self.pace = np.diff(axis).min() if len(axis) > 1 else days_in(clock.step)
        self.slack = max(1e-4 * self.pace, rows.slack if rows.slack <= self.pace / 4 else 0)
        earliest = (rows.times if rows.starts is None else rows.starts)[0]
        latest = (rows.times if rows.ends is None else rows.ends).max()
        self._before, after = (
            int(np.clip(gap / self.pace, 0, MAX_STEPS)) + span + 2 for gap in (axis[0] - earliest, latest - axis[-1])
        )
        self._times = continued(axis, self._before, after, rows.kind == "date")

    def step_from(self, times: Floats) -> Ints:
        """The first step at or after each time. Those before the model's first are negative."""
        return np.searchsorted(self._times, times - self.slack).clip(max=len(self._times) - 1) - self._before

    def time_of(self, steps: Ints) -> Floats:
        return self._times[steps + self._before]


def place(series: Series, clock: Clock, check_length: bool = True) -> tuple[Placed, Placed, list[str]]:
    """Give the observations that count, those after `until`, and notes on what was assumed."""
    notes, span = list[str](), _span(series, clock)
    rows, axis = _on_an_axis(series, clock, span, check_length, notes)
    series = rows.keep(np.isfinite(rows.values))
    if not len(series.values):
        raise clock.error(series, f"{series.origin} holds no numbers")

    ruler = _Ruler(rows, axis, span, clock)
    if series.ends is None:
        first, last, is_between = _steps_at_times(series, ruler, span, _counts_from_start(rows, axis, span))
    else:
        first, last, is_between = _steps_in_periods(series, ruler)
    counts, is_late = _within_limits(series, clock, ruler, last)

    values = series.values
    # Periods that the file gives need no help from the reports before them.
    if series.source.cumulative or (series.adds_since_last and series.ends is None):
        opening = int(ruler.step_from(rows.times)[0]) if np.isnan(rows.values[0]) else None
        first, values = _since_last(series, first, last, opening, counts, clock, notes)
    elif series.ends is not None and not series.source.count and not series.adds_since_last:
        first, last = _as_totals_say(series, first, last, span, counts & ~is_between, clock)

    is_again = np.r_[False, np.diff(last) == 0]
    _refuse_misfits(series, clock, axis, counts & (first < 0), counts & (last >= len(axis)), counts & is_between)
    _refuse_shared_steps(series, clock, counts & is_again)
    held = is_late & ~is_again & ~is_between & (first >= 0) & (last < MAX_STEPS)
    for row in np.flatnonzero(counts & (last > first))[:1] if series.source.trials else ():
        cause = "a share of trials is no sum of several steps; compare it with one of them, with totals = 1"
        raise clock.error(series, f"row {series.lines[row]}: {cause}")
    placed = _with_incomplete(Placed(first, last, values, series.lines, series.measurements), series)
    return placed[counts], placed[held], notes


def _with_incomplete(placed: Placed, series: Series) -> Placed:
    """Mark the last rows as the key `incomplete` says. They are the last of the file, wherever `until` cuts it."""
    count, groups = series.source.incomplete if isinstance(series.source.incomplete, int) else 0, placed.measurements
    if groups is None and not count:
        return placed
    if groups is None or series.source.cumulative:  # The values are then the increases.
        relations = ["="] * len(placed.values) if groups is None else [one.relation for (one,) in groups]
        rows = zip(placed.values.tolist(), relations, placed.lines.tolist(), strict=True)
        groups = by_row([[Measurement(value, relation, line=line)] for value, relation, line in rows])
    groups = by_row([as_incomplete(one) if len(groups) - row <= count else one for row, one in enumerate(groups)])
    return replace(placed, values=np.array(list(map(typical, groups))), measurements=groups)


def _on_an_axis(series: Series, clock: Clock, span: int, check_length: bool, notes: list[str]) -> tuple[Series, Floats]:
    """The series with a time or a period for each row, and the model's steps in the same units."""
    if series.kind == "row" or (series.is_loose and _is_only_a_label(series, clock, span)):
        series = _by_row(series, clock, span, check_length, notes)
    axis = clock.axis(series, span)
    if series.source.count:
        return counted(series, clock, axis, span, notes), axis
    if series.kind == "date":
        return _with_periods(series, axis, span), axis
    return series, axis


def _steps_at_times(series: Series, ruler: _Ruler, span: int, from_start: bool) -> tuple[Ints, Ints, np.ndarray]:
    """The first and the last of the `span` steps that start or end at each time, and whether it is between steps."""
    at = ruler.step_from(series.times)
    last = at + span - 1 if from_start else at
    return last - span + 1, last, np.abs(ruler.time_of(at) - series.times) > ruler.slack


def _steps_in_periods(series: Series, ruler: _Ruler) -> tuple[Ints, Ints, np.ndarray]:
    """The first and the last step within each period, and whether it is not made of whole steps."""
    assert series.ends is not None
    starts = series.times if series.starts is None else series.starts
    first, last = ruler.step_from(starts), ruler.step_from(series.ends) - 1
    excess = ruler.time_of(last + 1) - ruler.time_of(first) - (series.ends - starts)
    misfit = np.abs(excess) > (3.5 if ruler.pace >= 28 else ruler.slack)  # Months differ by up to three days.
    return first, last, (last < first) | (misfit & ((last > first) | (series.source.totals is not None)))


def _within_limits(series: Series, clock: Clock, ruler: _Ruler, last: Ints) -> tuple[np.ndarray, np.ndarray]:
    """Which observations lie between `from` and `until`, and which lie after `until`."""
    table, pace = clock.table, ruler.pace
    low = -np.inf if table.from_ is None else clock.moment("from", table.from_, series)
    high = np.inf if table.until is None else clock.moment("until", table.until, series)
    is_whole = not high % 1  # A date with no time of day stands for its whole day.
    is_late = (np.floor(series.times) if series.kind == "date" and is_whole else series.times) > high + 1e-9
    is_labelled_by_start = series.is_iso_label or (series.side == "start" and series.starts is None)
    if series.ends is not None and series.source.count:
        rest_of_day = max(1 - pace, 0) if is_whole else 0
        is_late |= series.ends - min(pace, 1) > high + rest_of_day + 1e-6
    elif series.ends is not None and not is_labelled_by_start:  # A period that runs past until would give away more.
        is_late |= np.floor(ruler.time_of(last)) > high
    if clock.file.origin and series.kind == "date":  # A backtest sees no period that has only begun.
        is_late |= np.floor(ruler.time_of(last)) > high
    counts = (series.times >= low - 1e-9) & ~is_late
    if not counts.any():
        raise clock.error(series, f"{series.origin} holds no numbers between from and until")
    return counts, is_late


def _span(series: Series, clock: Clock) -> int:
    """How many steps an observation adds up, where that is fixed and does not follow from the calendar."""
    totals = series.source.totals
    if isinstance(totals, int) or totals not in ("day", "week", *MONTHS_IN) or series.kind == "date":
        return totals if isinstance(totals, int) else 1
    if series.unit == "year" and totals in MONTHS_IN:
        step = days_in("year") * np.diff(clock.axis(series, 1)).min(initial=1)
    elif totals in MONTHS_IN and clock.step not in MONTHS_IN:
        raise clock.error(series, f'totals = "{totals}" needs dates; without them, set totals to a number of steps')
    else:
        step = days_in(clock.step) * (np.diff(clock.shape.times).min() if len(clock.shape.times) > 1 else 1)
    steps = days_in(str(totals)) / step
    if abs(steps - round(steps)) > 0.01 * steps:
        raise clock.error(series, f"a {totals} is not a whole number of the model's steps")
    return round(steps)


def _is_only_a_label(series: Series, clock: Clock, span: int) -> bool:
    """Whether evenly spaced times have one row for each step of a model that has no time of the same kind."""
    shape, gaps = clock.shape, np.diff(series.times)
    is_apart = shape.own_times is None or series.times[0] > shape.times[-1] or series.times[-1] < shape.times[0]
    is_whole = len(series.times) == len(shape.times) // span and np.allclose(gaps, gaps[:1])
    return series.kind != "date" and not isinstance(clock.table.start, float) and is_apart and is_whole


def _by_row(series: Series, clock: Clock, span: int, check_length: bool, notes: list[str]) -> Series:
    length = len(clock.shape.times)
    if series.is_loose:
        if series.kind == "row" and (clock.dates is not None or are_years(clock.shape.times)):
            raise clock.error(series, f"{series.origin}: those times cannot be placed; write them as whole dates")
        notes.append("The model has no times like the data's, so the rows are matched to its steps in order.")
    if check_length and len(series.values) != length // span:
        size = f"{length} steps, which make {length // span} totals" if span > 1 else length
        raise InputError(
            f"{clock.file.path}: target: wrong length: {series.path} has {len(series.values)} values, and the model's "
            f"trajectory has {size}. With a column of steps or dates, it may have gaps."
        )
    return replace(series, kind="row", times=np.arange(len(series.values), dtype=float))


def _with_periods(series: Series, axis: Floats, span: int) -> Series:
    """Dates with the periods that `totals` gives them."""
    totals, pace = series.source.totals, np.diff(axis).min(initial=np.inf)
    if series.ends is not None:
        # A week's label may also stand for its Monday, or start a total of several weeks.
        is_longer = series.unit not in MONTHS_IN and span * pace > (series.ends - series.times).max() + 1e-6
        is_monday = series.is_iso_label and totals is None and pace < 7 and not series.adds_since_last
        return replace(series, ends=None, side="start") if (span > 1 and is_longer) or is_monday else series
    if isinstance(totals, str) and totals in MONTHS_IN:
        starts, ends = period_around(series.times, totals)
        return replace(series, starts=starts, ends=ends)
    if totals in ("day", "week") or (span > 1 and abs(span * pace - 1) < 1e-3 and not (series.times % 1).any()):
        days = 7 if totals == "week" else 1
        starts = np.floor(series.times) - (0 if series.marks_start else days - 1)
        return replace(series, starts=starts, ends=starts + days)
    return series


def _counts_from_start(series: Series, axis: Floats, span: int) -> bool:
    """Whether the time of a total is that of its first step."""
    if series.kind in ("row", "week") or series.marks_start:
        return True
    if series.kind == "number" and series.source.label is None:
        is_year = series.unit == "year" and abs(span * np.diff(axis).min(initial=np.inf) - 1) < 0.01
        return bool(series.times[0] == axis[0] or (is_year and not (series.times % 1).any()))
    return False


def _as_totals_say(
    series: Series, first: Ints, last: Ints, span: int, counts: np.ndarray, clock: Clock
) -> tuple[Ints, Ints]:
    """Check that the user has said what a period of several steps means."""
    totals, spans = series.source.totals, last - first + 1
    if totals == 1:
        one = last if series.source.label == "end" else first
        return one, one
    is_other_unit = isinstance(totals, str) and series.starts is None and series.unit not in (None, totals)
    for row in np.flatnonzero(counts & (is_other_unit if isinstance(totals, str) else spans != span))[:1]:
        word, step = series.unit or SINCE_LAST, ""
        if series.unit and clock.shape.dates is None:
            step = f', or step = "{series.unit}" if a step is a {series.unit}'
        raise clock.error(
            series,
            f"row {series.lines[row]}: the period from {series.show(series.times[row])} covers {spans[row]} of the "
            f'model\'s steps; set totals = "{word}" if its value is their sum, totals = 1 with '
            f'label = "start" or "end" if it is the value at one of them{step}',
        )
    return first, last


def _since_last(
    series: Series, first: Ints, last: Ints, opening: int | None, counts: np.ndarray, clock: Clock, notes: list[str]
) -> tuple[Ints, Floats]:
    """The first step and the value of each report, where a report covers every step since the one before."""
    values = series.values
    if series.source.cumulative:
        opening, values = min(0, int(first[0])), np.diff(values, prepend=0)
        for row in np.flatnonzero(counts & (values < -series.values))[:1]:
            cause = "falls by more than half, so it is not one running total; keep one run with from and until"
            raise clock.error(series, f"row {series.lines[row]}: the value {series.values[row]:g} {cause}")
        if (falls := np.flatnonzero(counts & (values < 0))).size:
            notes.append(
                f"The running total falls, first in row {series.lines[falls[0]]}, which gives a negative value."
            )
    elif series.source.label == "start":
        raise clock.error(series, f'totals = "{SINCE_LAST}" dates each report by its last step, so it takes no label')
    elif opening is None:
        opening = min(max(0, int(2 * last[0] - last[1] + 1) if len(last) > 1 else 0), int(last[0]))
        if last[0] > 0 and counts[0]:
            notes.append(f"The first report is taken to cover {plural(int(last[0]) - opening + 1, 'step')}.")
    return np.r_[opening, last[:-1] + 1], values


def _refuse_misfits(
    series: Series, clock: Clock, axis: Floats, early: np.ndarray, late: np.ndarray, between: np.ndarray
) -> None:
    ends = f"{series.show(axis[0])} to {series.show(axis[-1])}"
    start = "set start to the time of the model's first step"
    if clock.table.start is None and (first := clock.start_at_from(series)) is not None:
        start += f" (start = {series.show(first)} begins it with the rows that from keeps)"
    step = "set step to a step's length, in the data's units"
    if series.ends is not None:
        misfit = f"is not made of whole steps of the model; {step}"
    else:
        misfit = f"falls between the model's steps; {step}"
        if series.kind == "date" and (series.times % 1).any():
            misfit += ' (such as "hour"), or merge each day with repeated'
    for rows, cause in (
        (
            early,
            f"comes before the model's first step, {series.show(axis[0])}; {start}, or skip rows with the key from",
        ),
        (
            late,
            f"is past the end (wrong length: the model's trajectory has {len(axis)} steps, from {ends}); {start}, "
            "set step to a step's length, or skip rows with the key until",
        ),
        (between, misfit),
    ):
        for row in np.flatnonzero(rows)[:1]:
            is_total = series.source.totals not in (None, 1) or series.source.cumulative
            what = "the total for" if is_total else "the time" if series.ends is None else "the period from"
            raise clock.error(series, f"row {series.lines[row]}: {what} {series.show(series.times[row])} {cause}")


def _refuse_shared_steps(series: Series, clock: Clock, is_again: np.ndarray) -> None:
    for row in np.flatnonzero(is_again)[:1]:
        cause = f"is for the same steps as row {series.lines[row - 1]}; totals should be the period of one row"
        raise clock.error(series, f"row {series.lines[row]}: {series.show(series.times[row])} {cause}")
