"""The target on the model's time axis, and how a trajectory is compared with it."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...base.readings import INCOMPLETE
from ...base.streams import digest
from ...contracts import Floats, Ints, Readings
from ...sweepfile.target_table import DISCREPANCIES
from ..time.calendar_units import continued, period_around
from ..time.dates import show_date
from .discrepancies import residuals, slopes, smallest_unit, weighting
from .later_periods import later_periods

UNNAMED = "output"  # The name of a model's only series, if it gives none.
NONE = "none"  # The discrepancy of a sweep with no target: zero, unless the simulation failed.


@dataclass(frozen=True, eq=False)
class Target:
    outputs: tuple[str, ...]
    values: Floats  # (time, output), with NaN where nothing was observed.
    discrepancy: str = "rmse"  # Or the reference of the user's function.
    weights: list[float] | None = None  # Of each output.
    totals: list[int] | None = None  # For each output, how many steps an observation adds up, its own the last.
    times: list[float] | None = None  # The model's own labels of its steps, if not 0, 1, 2, ...
    dates: list[str] | None = None
    own_dates: bool = False  # The model gives them.
    by_row: bool = False  # The data had no times, so only a trajectory of the same length can be compared.
    objectives: list[int] | None = None  # Outputs whose last values are to be minimised.
    pickled: bytes | None = field(default=None, repr=False)  # The user's function, if it has no file.
    spans: list[list[int]] | None = None  # [step, output, steps added up], wherever that is not as `totals` says.
    held_out: list[list[float]] | None = None  # [step, output, value] for the observations after `until`.
    scalars: list[str] | None = None  # The outputs that are one number, which stands at the last step.
    origins: dict[str, str] | None = None  # Where each output's observations came from, in words.
    # If a step's date is not the last day of the data's period: the days until that, or the unit that it is the end of.
    period_end: int | str | None = None
    # `Readings.as_rows` in order of step and output, unless each cell has one plain number. `values` then holds the
    # mean of a cell's values and limits, which only stands in for them.
    rows: list[list[Any]] | None = None

    @property
    def details(self) -> dict[str, Any]:
        """What a store must keep besides the outputs and the values."""
        kept = (one for one in fields(self) if one.name not in ("outputs", "values", "pickled"))
        return {one.name: getattr(self, one.name) for one in kept if getattr(self, one.name) != one.default}

    @cached_property
    def observed(self) -> np.ndarray:
        return np.isfinite(self.values)

    @cached_property
    def readings(self) -> Readings:
        """Every observation, in order of step and then of output."""
        if self.rows:
            return Readings.from_rows(self.rows)
        steps, outputs = np.nonzero(self.observed)
        return Readings.of(steps, outputs, self.values[self.observed])

    def by_cell(self, numbers: np.ndarray) -> Floats:
        """(time, output): the sum of some numbers (readings,) over each cell's readings."""
        sums = np.zeros(self.values.shape)
        np.add.at(sums, (self.readings.steps, self.readings.outputs), numbers)
        return sums

    @cached_property
    def sides(self) -> Ints:
        """(time, output): -1 where all that was observed is below a limit, 1 where it is above one, and else 0."""
        sums, counts = self.by_cell(self.readings.sides), self.by_cell(np.ones(len(self.readings)))
        return np.where(np.abs(sums) == counts, np.sign(sums), 0).astype(np.int64)

    @cached_property
    def precision(self) -> Floats:
        """(time, output): how much a cell counts, by its readings' errors, trials and number. An output's mean is 1."""
        sums = self.by_cell(self.readings.precisions)
        means = sums.sum(axis=0) / self.observed.sum(axis=0).clip(min=1)
        return np.where(self.observed, sums / np.where(means > 0, means, 1.0), 1.0)

    @cached_property
    def exact_values(self) -> Floats:
        """(time, output): the first reading of each cell, with NaN where that is a bound or there is none."""
        if not self.rows:
            return self.values
        values, own = np.full(self.values.shape, np.nan), self.readings
        firsts = own[np.unique(own.steps * len(self.outputs) + own.outputs, return_index=True)[1]]
        values[firsts.steps, firsts.outputs] = np.where(firsts.exact, firsts.values, np.nan)
        return values

    @cached_property
    def complete(self) -> np.ndarray:
        """(time, output): where there is an observation, and no more of it is still to be reported."""
        return (
            self.observed & (self.by_cell(self.readings.relations == INCOMPLETE) == 0) if self.rows else self.observed
        )

    def with_readings(self, readings: Readings) -> "Target":
        """The same target with other readings of the same cells."""
        with np.errstate(invalid="ignore"):
            values = self.by_cell(readings.values) / self.by_cell(np.ones(len(readings)))
        return replace(self, values=values, rows=readings.as_rows())

    @cached_property
    def time_axis(self) -> np.ndarray:
        times = np.arange(len(self.values)) if self.times is None else np.array(self.times)
        return times if (times % 1).any() else times.astype(int)

    @property
    def date_axis(self) -> np.ndarray | None:
        return None if self.dates is None else np.array(self.dates, dtype="datetime64[s]")

    @property
    def end_dates(self) -> np.ndarray | None:
        """The last day of the data's period at each step, by which the forecast hubs date it."""
        if (dates := self.date_axis) is None or not self.period_end:
            return dates
        days = dates.astype(float) / 86400
        ends = (
            period_around(days, self.period_end)[1] - 1 if isinstance(self.period_end, str) else days + self.period_end
        )
        return (86400 * ends).astype("datetime64[s]")

    @cached_property
    def span(self) -> Ints:
        """(time, output): how many steps an observation that ends at each step adds up."""
        span = np.full(self.values.shape, self.totals or 1, dtype=np.int64)
        for step, output, steps in self.spans or ():
            span[step : step + 1, output] = steps
        return span

    @property
    def period(self) -> int:
        """The usual number of steps from one observation to the next."""
        steps = np.flatnonzero(self.observed.any(axis=1))
        return int(max(np.median(np.diff(steps)) if len(steps) > 1 else 1, self.span[steps[-1]].max()))

    @property
    def is_own(self) -> bool:
        return self.discrepancy not in (*DISCREPANCIES, NONE)

    @cached_property
    def scale(self) -> Floats:
        """(time, output) factors that put the RMS of a difference in the discrepancy's units."""
        factors = weighting(self.discrepancy, self.values, self.weights) * slopes(self.discrepancy, self.values)
        return factors * np.sqrt(self.precision) if self.rows else factors

    @cached_property
    def _factors_and_units(self) -> tuple[Floats, Floats]:
        """For each reading: the factor on its residual, and its output's smallest unit."""
        own, table, cells = self.readings, self.values, (self.readings.steps, self.readings.outputs)
        if self.rows:  # A cell may have several, so each output's readings are laid out one under another.
            places = np.zeros(len(own), dtype=np.int64)
            for output in np.unique(own.outputs):
                places[own.outputs == output] = np.arange((own.outputs == output).sum())
            table, cells = np.full((places.max() + 1, len(self.outputs)), np.nan), (places, own.outputs)
            table[cells] = own.values
        factors = weighting(self.discrepancy, table, self.weights)[cells] * np.sqrt(own.precisions)
        return factors, smallest_unit(table)[cells]

    @property
    def identity(self) -> str:
        """A hash of all that a trajectory's score depends on. Two targets with the same hash pose one problem."""
        values = [[None if np.isnan(value) else value + 0.0 for value in step] for step in self.values.tolist()]
        scored: list[Any] = [self.outputs, values, self.discrepancy, self.weights, self.totals, self.objectives]
        is_uneven = (self.span != (self.totals or 1))[self.observed].any()
        if is_uneven:
            scored.append(self.span[self.observed].tolist())
        return digest([*scored, self.rows] if self.rows else scored)

    def with_length(self, length: int) -> "Target":
        """The same target on a longer or shorter time axis, on which the steps and the data's periods go on."""
        values = np.vstack([self.values, np.full((length, len(self.outputs)), np.nan)])[:length]
        for output in (i for i, name in enumerate(self.outputs) if name in (self.scalars or ())):
            values[:, output] = np.r_[np.full(length - 1, np.nan), self.values[-1, output]]
        times = None if self.times is None else continued(self.time_axis, 0, length, False)[:length].tolist()
        days = self._days(length)
        spans = {(step, output): span for step, output, span in self.spans or ()}
        held_out = {(step, output) for step, output, _ in self.held_out or ()}
        for output, usual in enumerate(self.totals or ()):
            for first, last in self.periods_after(output, length - 1):
                if last - first + 1 != usual and (last, output) not in held_out:
                    spans[last, output] = last - first + 1
        return replace(
            self,
            values=values,
            times=times,
            dates=None if days is None else list(map(show_date, days)),
            spans=[[*cell, span] for cell, span in spans.items()] or None,
        )

    def _days(self, length: int) -> Floats | None:
        """The dates of the first `length` steps, as days since 1970."""
        axis = self.date_axis
        return None if axis is None else continued(axis.astype(float) / 86400, 0, length, True)[:length]

    def held_out_values(self, length: int) -> Floats:
        """(length, output): the observations after `until`, on the axis of `with_length(length)`, and NaN elsewhere."""
        values = np.full((length, len(self.outputs)), np.nan)
        for step, output, value in self.held_out or ():
            values[int(step) : int(step) + 1, int(output)] = value
        return values

    def periods_after(self, output: int, until: int) -> list[tuple[int, int]]:
        """The first and last step of each of the data's periods that follow an output's last observation.

        They go on as the data do, in days, weeks or calendar months, and the last ends no later than step `until`.
        """
        steps = np.flatnonzero(self.observed[:, output])
        if not len(steps) or self.outputs[output] in (self.scalars or ()):
            return []
        return later_periods(steps, self.span[steps, output], self._days(max(until + 1, len(self.values)) + 1), until)

    def as_observed(self, trajectories: Floats) -> Floats:
        """(n, time, output), with running totals for the outputs that were observed as totals."""
        if self.totals is None and self.spans is None:
            return trajectories
        summed = trajectories.copy()
        for output, span in enumerate(self.totals or ()):
            for back in range(1, span):
                summed[:, back:, output] += trajectories[:, :-back, output]
        for step, output, span in self.spans or ():
            if step < trajectories.shape[1]:
                steps = trajectories[:, max(step - span + 1, 0) : step + 1, output]
                summed[:, step, output] = np.ascontiguousarray(steps).sum(axis=1)
        return summed

    def censored(self, seen: Floats) -> Floats:
        """Trajectories (n, time, output) in which a value that keeps to a bound is moved onto its limit."""
        if not self.rows:
            return seen
        return np.where((self.sides * (seen - self.values) > 0) & np.isfinite(seen), self.values, seen)

    def at_readings(self, seen: Floats) -> Floats:
        """The values (n, readings) that trajectories (n, time, output) are judged by, with bounds allowed for."""
        values = seen[:, self.readings.steps, self.readings.outputs]
        return self.readings.censored(values) if self.rows else values

    def cells(self, trajectories: Floats) -> Floats:
        """Stored trajectories as (n, observations), scaled: the space in which near copies are near."""
        seen = self.as_observed(trajectories.reshape(len(trajectories), *self.values.shape))
        return seen[:, self.observed] * self.scale[self.observed]

    def score(self, seen: Floats, function: Callable[[Any, Any], float] | None = None) -> Floats:
        """The discrepancies of (n, time, output) trajectories that have been through `as_observed`."""
        if self.discrepancy == NONE:
            finite = np.isfinite(seen)
            worked = finite[:, -1, self.objectives].all(axis=1) if self.objectives else finite.any(axis=(1, 2))
            return np.where(worked, 0.0, np.nan)
        if function:
            return np.array([self._own_score(one, function) for one in seen])
        with np.errstate(over="ignore", invalid="ignore"):
            factors, units = self._factors_and_units
            errors = residuals(self.discrepancy, self.at_readings(seen), self.readings.values, units)
            # C order makes each row's sum the same however many rows there are.
            errors = np.ascontiguousarray(errors) * factors
            is_absolute = self.discrepancy in ("mae", "relative")
            return np.abs(errors).mean(axis=1) if is_absolute else np.sqrt((errors**2).mean(axis=1))

    def _own_score(self, seen: Floats, function: Callable[[Any, Any], float]) -> float:
        if not np.isfinite(seen[self.observed]).all():
            return np.nan

        def series(values: Floats) -> Any:
            named = {k: values[at] for i, k in enumerate(self.outputs) if (at := self.readings.outputs == i).any()}
            return named if len(self.outputs) > 1 else named[self.outputs[0]]

        answer = function(series(self.at_readings(seen[None])[0]), series(self.readings.values))
        if np.ndim(answer) or not isinstance(answer, int | float | np.number | np.ndarray) or answer < 0:
            raise ValueError(f"the discrepancy {self.discrepancy} must return one number, zero or more: {answer!r:.80}")
        return float(answer)
