"""What kind of quantity an output is: a count, a share, a running total, or just a number."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .ranges import Floats

FEWEST_STEPS_OF_A_TOTAL = 4
BY_LUCK = 0.01  # Data are a running total if separate counts would never fall with less than this chance.


def is_whole(values: Floats) -> bool:
    """Say whether all the values are whole numbers."""
    return bool((values == np.rint(values)).all())


def direction_of(values: Floats) -> int:
    """Return 1 if rows of values (n, time) rise and never fall, -1 for the reverse, and 0 otherwise."""
    if values.shape[1] < FEWEST_STEPS_OF_A_TOTAL:
        return 0
    changes = np.diff(values, axis=1)
    return int((changes > 0).any()) - int((changes < 0).any())


def increments(values: Floats, direction: int) -> Floats:
    """Replace all but the first column of a cumulative series (n, time) by the sizes of its steps."""
    return np.column_stack([values[:, :1], direction * np.diff(values, axis=1)]) if direction else values


@dataclass(frozen=True)
class OutputKind:
    """The values that an output can take: whether they are `whole`, their limits, and their `direction_of`."""

    whole: bool = False
    low: float = -np.inf
    high: float = np.inf
    direction: int = 0

    @staticmethod
    def of(simulated: Floats) -> "OutputKind":
        """Return the kind of the model's own values, from simulations (n, time) that may have gaps."""
        given = np.isfinite(simulated)
        values = simulated[given]
        direction = direction_of(np.where(given, simulated, np.nan)[:, given.any(axis=0)])
        if not len(values) or values.min() < 0:
            return OutputKind(is_whole(values), direction=direction)
        return OutputKind(is_whole(values), 0.0, 1.0 if values.max() <= 1 else np.inf, direction)

    def observed_as(self, data: Floats) -> "OutputKind":
        """Return the kind of the observations of this output, given those so far (time,) in order and without gaps.

        Noise can take an observation where the model never goes. So only counts and shares keep their limits, and
        only a running total of counts keeps its direction.
        """
        whole = self.whole and is_whole(data)
        if self.low < 0 or (data < 0).any():
            return OutputKind(whole)
        if self.whole or is_whole(data):
            rises = self.direction == direction_of(data[None]) == 1 and is_whole(data)
            return OutputKind(whole, 0.0, direction=int(rises and (self.whole or _chance_of_no_fall(data) < BY_LUCK)))
        return OutputKind(low=0.0, high=1.0) if self.high == 1 and (data <= 1).all() else OutputKind()

    def keep(self, values: Any) -> Floats:
        """Round and clip values to those that the output can take."""
        return np.asarray(np.clip(np.rint(values) if self.whole else values, self.low, self.high) + 0.0)


def _chance_of_no_fall(counts: Floats) -> float:
    """Return roughly the chance that separate Poisson counts with these means (time,) never fall."""
    from scipy.special import ndtr

    return float(ndtr((np.diff(counts) + 0.5) / np.sqrt(counts[1:] + counts[:-1] + 1e-9)).prod())
