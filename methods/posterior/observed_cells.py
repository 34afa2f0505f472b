"""The observed part of each output, and how it is cut down to a few hundred cells."""

from dataclasses import dataclass

import numpy as np

from sweep.base.noise import OutputNoise
from sweep.contracts import Floats, Ints

from .transforms import is_whole

MAX_CELLS = 200
FEWEST_STEPS_OF_A_TOTAL = 4


def direction_of(values: Floats) -> int:
    """Return 1 if no row of values (n, time) ever falls, -1 if none ever rises, and 0 otherwise."""
    changes = np.diff(values, axis=1)
    if values.shape[1] < FEWEST_STEPS_OF_A_TOTAL or not changes.any():
        return 0
    return 1 if changes.min() >= 0 else -1 if changes.max() <= 0 else 0


def increments(values: Floats, direction: int) -> Floats:
    """Replace all but the first column of a cumulative series (n, time) by the sizes of its steps."""
    return np.column_stack([values[:, :1], direction * np.diff(values, axis=1)]) if direction else values


@dataclass(frozen=True)
class ObservedOutput:
    """One output that has observations.

    `output` is its column of the target, `times` are its observed steps, and `columns` are its place in a row of
    all the observations. Runs of `width` neighbouring observations are added up to make one cell.
    """

    output: int
    times: Ints
    columns: slice
    observed: Floats
    width: int

    @property
    def starts(self) -> Ints:
        """The first observation of each cell. The cells differ in length by one at most."""
        count = -(-len(self.times) // self.width)
        return np.arange(count) * len(self.times) // count

    def cells(self, values: Floats) -> Floats:
        """Add up values (n, observations) within each cell."""
        return values if self.width == 1 else np.add.reduceat(values, self.starts, axis=1)


class Observations:
    """The target (time, output), as a list of `series`. A row of observations holds one series after another."""

    def __init__(self, target: Floats) -> None:
        self.target, seen = target, np.isfinite(target)
        self.outputs, self.times = np.nonzero(seen.T)
        self.values = target[self.times, self.outputs]
        counts, longest = seen.sum(axis=0), len(target)
        while longest > 8 and np.minimum(counts, longest).sum() > MAX_CELLS:
            longest = int(0.95 * longest)
        self.series = []
        for output in np.flatnonzero(counts):
            columns = slice(counts[:output].sum(), counts[: output + 1].sum())
            width = -(-counts[output] // longest)
            self.series.append(
                ObservedOutput(int(output), self.times[columns], columns, self.values[columns], int(width))
            )

    def of(self, trajectories: Floats) -> Floats:
        """Return the rows (n, observations) of trajectories (n, time, output)."""
        return np.asarray(trajectories[:, self.times, self.outputs], dtype=float)


@dataclass(frozen=True)
class Noisy:
    """One series of some simulations as it would have been observed, with the data as its last row.

    `values` is (n + 1, observations), and holds increments if the series is cumulative (`direction` is not 0).
    `step` is 1 if the simulations give whole numbers, and otherwise 0.
    """

    values: Floats
    direction: int
    step: float

    @staticmethod
    def of(series: ObservedOutput, rows: Floats, noise: OutputNoise, rng: np.random.Generator) -> "Noisy":
        """Add noise to this series' part of the rows (n, all observations)."""
        values = noise.add(rows[:, series.columns], rng, series.observed)
        direction = 0 if noise.is_set else direction_of(values)
        return Noisy(increments(np.vstack([values, series.observed]), direction), direction, float(is_whole(values)))
