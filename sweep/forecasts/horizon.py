"""The stretch of time that a forecast covers, and how far simulations reach into it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..contracts import Floats, Ints
from ..data.target import Target
from ..data.time.dates import show_date
from ..errors import NO_TARGET, InputError
from ..plan.runs import padded
from ..store.format.manifest import Manifest
from ..sweepfile.schema import Goal

MAX_STEPS = 100_000
# A model of events is taken to be cut off where at least so many simulations should still change two steps later,
# to judge by the two steps before, and no more than this share of that number do.
FEWEST_CUT_OFF, SHARE_GOING_ON = 8, 0.1


@dataclass(frozen=True)
class Horizon:
    """The steps from `now`, which follows the last observation, up to but not including `end`.

    Attributes
    ----------
    axis
        The target on a time axis that holds both the forecast and the stored trajectories.
    events
        Whether the model gives events, so that its last values are held for ever.
    """

    axis: Target
    now: int
    end: int
    events: bool

    @classmethod
    def of(cls, manifest: Manifest, store: object, steps: int) -> "Horizon":
        """Make the horizon of so many steps past a problem's last observation. `store` is for messages."""
        target = manifest.posed_target
        if not 1 <= steps <= MAX_STEPS:
            raise InputError(f"steps: should be from 1 to {MAX_STEPS:,} (got {steps})")
        if manifest.goal is not Goal.MATCH:
            raise InputError(f"{store}: {NO_TARGET}")
        if len(manifest.target.values) == 1 or set(target.outputs) <= set(target.scalars or ()):
            raise InputError(f"{store}: its model cannot be run on: it gives single numbers, not series")
        now = int(np.flatnonzero(target.observed.any(axis=1))[-1]) + 1
        length = max(now + steps, len(manifest.target.values))
        # An observed single number stays at the step where the stored trajectories have theirs.
        axis = replace(target.with_length(length), values=padded(target.values[None], length)[0], by_row=False)
        return cls(axis, now, now + steps, "<events>" in manifest.model_files)

    @classmethod
    def of_days(cls, manifest: Manifest, store: object, days: int) -> "Horizon":
        """Make the horizon that ends at the step nearest to so many days on. Without dates, a step counts as a day."""
        shortest = cls.of(manifest, store, 1 if 1 <= days <= MAX_STEPS else days)
        if (dates := shortest.axis.date_axis) is None:
            return cls.of(manifest, store, days)
        last, day = dates[shortest.now - 1], np.timedelta64(1, "D")
        steps = math.ceil(days * day / (dates[shortest.now] - last))
        if steps > MAX_STEPS:
            raise InputError(f"days: {days:,} of them are more than {MAX_STEPS:,} of the model's steps")
        # Months differ in length, so the first step gives only a rough count.
        dates = shortest.axis.with_length(shortest.now + steps + steps // 8 + 1).date_axis
        assert dates is not None
        return cls.of(manifest, store, 1 + int(np.abs(dates[shortest.now :] - last - days * day).argmin()))

    @property
    def steps(self) -> int:
        return self.end - self.now

    @property
    def start(self) -> int:
        """The first step of the forecast. It comes before `now` if the last observations are incomplete."""
        return self.axis.readings.forecast_start if self.axis.rows else self.now

    @cached_property
    def incomplete(self) -> np.ndarray:
        """Which cells (end, output) have an observation that is forecast too, since more of it is to be reported."""
        return (self.axis.observed & ~self.axis.complete)[: self.end] & (np.arange(self.end) >= self.start)[:, None]

    @cached_property
    def target(self) -> Target:
        """The target on an axis that ends with the forecast."""
        return replace(self.axis.with_length(self.end), values=self.axis.values[: self.end])

    @cached_property
    def series(self) -> np.ndarray:
        """Which outputs are series, and not single numbers."""
        return ~np.isin(self.axis.outputs, self.axis.scalars or ())

    @cached_property
    def required(self) -> np.ndarray:
        """Which outputs a simulation must give to the end: the observed series, or all if none is observed."""
        observed = self.series & self.axis.observed.any(axis=0)
        return observed if observed.any() else self.series

    @cached_property
    def periods(self) -> Ints:
        """Number the data's periods from 1, at the steps where they end, as (end, output) with 0 at other steps.

        An output that was never observed has a period at each step.
        """
        numbers = np.zeros((self.end, len(self.axis.outputs)), dtype=np.int64)
        for output in np.flatnonzero(self.series).tolist():
            lasts = list(range(self.now, self.end))
            if self.axis.observed[:, output].any():
                lasts = [last for _, last in self.axis.periods_after(output, self.end - 1) if last >= self.now]
            numbers[lasts, output] = 1 + np.arange(len(lasts))
        return numbers

    @cached_property
    def held_out(self) -> Floats:
        """The observations that the forecast can be compared with, as (end, output) with NaN elsewhere."""
        values = self.axis.held_out_values(self.end)
        values[: self.now] = np.nan
        return values

    def moment(self, step: int) -> str:
        """Give a step's date, or its time, for a message."""
        dates = self.axis.date_axis
        return f"time {self.axis.time_axis[step]:g}" if dates is None else show_date(dates[step].astype(float) / 86400)

    def reached(self, trajectories: Floats) -> Ints:
        """Count for each trajectory (n, time, output) the steps past the last observation that it really covers."""
        length = trajectories.shape[1]
        needed = (self.periods > 0) & self.required
        lacking = needed & ~np.isfinite(padded(trajectories, self.end)[:, : self.end])
        ends = np.where(lacking.any(axis=(1, 2)), lacking.any(axis=2).argmax(axis=1), self.end)
        given = length - np.isfinite(trajectories[:, ::-1, self.required]).all(axis=2).argmax(axis=1)
        ends = np.where(ends < self.end, np.minimum(ends, given), ends)
        if self.events and (stop := _cut_off(trajectories[..., self.series])) is not None:
            ends = np.minimum(ends, stop + 1)
        return np.asarray(np.maximum(ends - self.now, 0))

    def is_cut_off(self, trajectories: Floats) -> bool:
        """Tell whether these trajectories (n, time, output) show a model of events that stops before the end."""
        stop = _cut_off(trajectories[..., self.series]) if self.events else None
        return stop is not None and stop < self.end - 1

    def may_be_cut_off(self, trajectories: Floats) -> bool:
        """Tell whether trajectories of events all freeze before the end, but are too few for `is_cut_off` to judge."""
        going = _still_changing(_moves(trajectories[:, : self.end, self.series]))
        return self.events and 0 < going[0] < 2 * FEWEST_CUT_OFF and not going[-2]

    def covered_by(self, trajectories: Floats) -> np.ndarray:
        """Say which trajectories (n, time, output) cover the whole forecast."""
        return np.asarray(self.reached(trajectories) == self.end - self.now)


def _moves(trajectories: Floats) -> Floats:
    """Give the size of each step's change (m, time), in those trajectories in which no output has fallen to zero."""
    has_died_out = ((trajectories[:, -1] == 0) & (trajectories > 0).any(axis=1)).any(axis=1)
    return np.asarray(np.nansum(np.abs(np.diff(trajectories[~has_died_out], axis=1, prepend=np.nan)), axis=2))


def _still_changing(moves: Floats) -> Ints:
    """Count for each step the trajectories that change then or later."""
    return np.asarray((moves[:, ::-1].cumsum(axis=1)[:, ::-1] > 0).sum(axis=0))


def _cut_off(trajectories: Floats) -> int | None:
    """Find the step at which a model of events stops by its own clock, after which its values are only held.

    Outbreaks that die out do so one by one, and usually with an output that has fallen to zero. A model that stops at
    a set time leaves all the others frozen at once.
    """
    moves = _moves(trajectories)
    going = _still_changing(moves)
    expected = going[:-2] ** 2 / np.maximum(np.r_[going[0], going[0], going][: len(going[:-2])], 1)
    falls = np.flatnonzero((expected >= FEWEST_CUT_OFF) & (going[2:] <= SHARE_GOING_ON * expected))
    if not len(falls):
        return None
    # Many models make one more event after their last time, which does not make that step a whole one.
    step = int(falls[0])
    return step + int(moves[:, step + 1].sum() >= moves[:, step].sum() / 2)
