"""The model's steps, in the units of the data's times."""

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...contracts import Floats
from ...errors import InputError
from ...sweepfile.schema import SweepFile
from ..observed.series import Series
from ..time.calendar_units import MONTHS_IN, advance, are_years, days_in, from_decimal_years, period_around
from ..time.dates import DateError, days_of, looks_like_date, read_dates, show_date
from ..time.period_labels import period_starts

MAX_STEPS = 1_000_000
# The step that makes a period so many steps long.
_STEP_WITHIN = {("year", 12): "month", ("year", 4): "quarter", ("quarter", 3): "month"}


@dataclass(frozen=True)
class Shape:
    """What a model gives. `dates` are days since 1970, where the model has its own."""

    outputs: tuple[str, ...]
    times: Floats
    dates: Floats | None = None
    scalars: tuple[str, ...] = ()  # The outputs that are one number, which stands at the last step.

    @property
    def own_times(self) -> list[float] | None:
        """None if they only count the steps from 0."""
        return None if np.array_equal(self.times, np.arange(len(self.times))) else self.times.tolist()


class Clock:
    """Settles when the model's steps are, and which reading of each series' times suits them."""

    def __init__(self, file: SweepFile, observed: Mapping[str, Series], shape: Shape, weeks: str = "mmwr") -> None:
        self.file, self.shape, self.table = file, shape, file.content.target
        self.dates, self.notes = shape.dates, list[str]()
        self.step: str | float = self.table.step or 1.0
        own_gaps = np.diff(shape.dates) if shape.dates is not None else np.ones(1)
        self.is_hourly = days_in(self.step) < 1 or own_gaps.min(initial=1) < 1 - 1e-6
        self.observed = {name: self._reading(series, observed).read_as(weeks) for name, series in observed.items()}
        dated = [series for series in self.observed.values() if series.kind == "date"]
        start = self.table.start
        if isinstance(start, datetime.date) or (dated and (self.dates is None or start is not None)):
            self.dates = self._dates(dated)

    def _reading(self, series: Series, observed: Mapping[str, Series]) -> Series:
        table = self.table
        has_dates = any(isinstance(one, datetime.date) for one in (table.start, table.from_, table.until))
        has_units = isinstance(table.step, str) or series.source.totals in (*MONTHS_IN, "day")
        is_beside_dates = series.unit == "year" and any(one.kind == "date" for one in observed.values())
        # A model's own times, such as 1800 to 2000, are what the data's numbers mean, whether or not they are years.
        counts_alike = are_years(self.shape.times) and not has_dates
        if (has_dates or has_units or is_beside_dates or self.shape.dates is not None) and not counts_alike:
            series = series.read_as("calendar")
        return series.read_as("hours") if self.is_hourly else series

    @property
    def period_end(self) -> int | str | None:
        """Where the data's periods end, as `Target` has it, if their dates are first days and steps are longer."""
        series = next((one for one in self.observed.values() if one.kind == "date" and one.marks_start), None)
        if series is None or self.dates is None or len(self.dates) < 2 or (gap := self.dates[1] - self.dates[0]) <= 1:
            return None
        if gap >= 28:
            return next((str(unit) for unit in (series.unit, self.step) if unit in MONTHS_IN), None)
        return int((series.times[0] - 1 - self.dates[0]) % gap) or None

    def error(self, series: Series, cause: str) -> InputError:
        return InputError(f"{self.file.path}: target: {series.path}: {cause}")

    def moment(self, key: str, value: float | datetime.date, series: Series | None) -> float:
        """The value of `start`, `from` or `until` in a series' units. A number may name a period, as 202250 does."""
        if isinstance(value, datetime.date):
            if series is not None and series.kind != "date":
                raise self.error(series, f"its rows have no dates, so target.{key} should be a number")
            clock = value.time() if isinstance(value, datetime.datetime) and self.is_hourly else datetime.time()
            return days_of(value) + (3600 * clock.hour + 60 * clock.minute + clock.second) / 86400
        if series is None or series.kind != "date":
            return value
        if looks_like_date(text := re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", f"{value:.0f}")):
            return float(read_dates([text])[0])
        if series.unit and series.unit != "week" and are_years(np.array([value])):
            first = from_decimal_years(np.array([value]))[0]
            return float(period_around(first, "year")[1][0] - 1 if key == "until" and not value % 1 else first[0])
        if series.unit in ("week", "month") and are_years(np.array([value // 100])):
            try:
                begins = float(period_starts(series.unit, [divmod(int(value), 100)], series.weeks)[0])
                return float(advance(begins, series.unit, 1) - 1) if key == "until" else begins
            except DateError as error:
                raise self.file.error(f"target.{key}", f"{value:.0f} {error}") from None
        raise self.error(series, f"its rows have dates, so target.{key} should be one")

    def _dates(self, dated: list[Series]) -> Floats:
        times, start = self.shape.times, self.table.start
        in_months = any(series.unit in MONTHS_IN for series in dated)
        if start is None and self.table.step is None and are_years(times) and (in_months or (times % 1).any()):
            self.notes.append("The model's times are taken to be years.")
            return from_decimal_years(times)[0]
        first = None if start is None else self.moment("start", start, next(iter(dated), None))
        if self.dates is not None and self.table.step is None:
            within = days_in(dated[0].unit or 1) if isinstance(start, float) else 1e-6
            if first is not None and 0 <= self.dates[0] - first < within:
                return self.dates
            if isinstance(start, float):
                raise self.file.error("target.start", f"the model's own dates start at {show_date(self.dates[0])}")
        if self.table.step is None and dated and all(series.unit for series in dated):
            self.step = self._implied_step(min(dated, key=lambda series: days_in(series.unit or 1)), first)
            if self.step != 1:
                self.notes.append(f"A step of the model is taken to be a {self.step}; the key step sets it.")
        if first is None:
            first = self._assumed_start(dated)
        return advance(first, self.step, times - times[0])

    def _assumed_start(self, dated: list[Series]) -> float:
        """The start of the data, unless the model would then end before the rows that `from` keeps."""
        first, remedy = min(map(self._first_date, dated)), "the key start sets it"
        kept = min((one for one in map(self.start_at_from, dated) if one is not None), default=first)
        if kept > advance(first, self.step, np.ptp(self.shape.times)):
            first = kept
        elif kept > first:
            remedy = f"to begin with the rows that from keeps, set start = {show_date(kept)}"
        self.notes.append(f"The model's first step is taken to be {show_date(first)}; {remedy}.")
        return first

    def start_at_from(self, series: Series) -> float | None:
        """The first step that the rows from `from` on need, if that key leaves out earlier ones."""
        is_plain = series.kind == "number" and not isinstance(series.source.totals, str)
        if self.table.from_ is None or not (series.kind == "date" or is_plain):
            return None
        low = self.moment("from", self.table.from_, series)
        if (is_kept := series.times >= low - 1e-9).all() or not is_kept.any():
            return None
        if series.source.count:
            return low
        if series.adds_since_last and series.ends is None:
            return float(advance(series.times[~is_kept][-1], self.step, 1))
        return self._first_date(series.keep(is_kept))

    def _implied_step(self, series: Series, first: float | None) -> str | float:
        """The length of a step of a model that has no dates, where the data come in weeks, months or years."""
        unit, totals = str(series.unit), series.source.totals
        if totals is not None and not series.adds_since_last:
            return _STEP_WITHIN.get((unit, totals), 1.0) if isinstance(totals, int) else 1.0
        assert series.ends is not None
        # Only a model that is too short to be daily is known to count periods, unless start is written as one.
        days = series.ends[0] - (series.times[0] if first is None else first)
        until = np.inf if self.table.until is None else self.moment("until", self.table.until, series)
        days += max(series.times[series.times <= until].max(initial=-np.inf) - series.times[0], 0)
        is_short = np.ptp(self.shape.times) + 1 < days - days_in(unit) and len(self.shape.times) < days / 2
        return unit if is_short or isinstance(self.table.start, float) else 1.0

    def _first_date(self, series: Series) -> float:
        """The first step that a series needs. It depends only on the earliest rows, so later ones do not move it."""
        first, totals = float(series.times[0]), series.source.totals
        if isinstance(totals, str) and totals in MONTHS_IN:
            return float(period_around(series.times[:1], totals)[0][0])
        if series.marks_start or series.source.count or totals == "day":
            return first
        if isinstance(totals, int):
            is_day = abs(totals * days_in(self.step) - 1) < 1e-3 and not (series.times % 1).any()
            return first if is_day else float(advance(first, self.step, 1 - totals))
        if totals == "week":
            return first - max(7 - max(days_in(self.step), 1), 0)
        if series.adds_since_last and len(series.times) > 1:  # The first report is taken to be like the second.
            return float(advance(first, self.step, 1 - max(round((series.times[1] - first) / days_in(self.step)), 1)))
        return first

    def axis(self, series: Series, span: int) -> Floats:
        """The model's steps in a series' units, where each of its observations adds up `span` steps."""
        if series.kind == "date":
            assert self.dates is not None
            return self.dates
        times, start = self.shape.times, self.table.start if isinstance(self.table.start, float) else None
        if series.kind == "row":
            return np.arange(len(times)) / span
        if series.kind == "week" and (span > 1 or series.source.totals in (1, "week")):
            first = (0 if series.times[0] == 0 else 1) if start is None else start
            return first + np.arange(len(times)) / span
        step = self.step
        if isinstance(step, str):  # The numbers count the unit that their column names, or else days.
            counted = "week" if series.kind == "week" else series.unit or (step if step != "week" else "day")
            step = 1.0 if are_years(times) else days_in(step) / days_in(counted)
        elif series.unit == "year" and self.table.step is None and self.shape.own_times is None:
            step = 1 / span if span >= 12 else step  # Each year is the sum of its months, weeks or days.
        return step * times if start is None else start + step * (times - times[0])
