"""The observed part of each output, and how it is cut down to a few hundred cells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweep.base.kinds import direction_of, increments, is_whole
from sweep.base.noise import OutputNoise
from sweep.contracts import Floats, Ints, Readings

MAX_CELLS = 200


@dataclass(frozen=True)
class ObservedOutput:
    """One output that has observations.

    `output` is its column of the target, `readings` are its observations in order of time, and `columns` are their
    place in a row of all the observations. Runs of `width` neighbouring observations are added up to make one cell.
    """

    output: int
    readings: Readings
    columns: slice
    width: int

    @property
    def times(self) -> Ints:
        return self.readings.steps

    @property
    def observed(self) -> Floats:
        return self.readings.values

    @cached_property
    def weights(self) -> Floats:
        """How much each observation counts in a sum: 1, or more if it is among the more precise ones."""
        variances = np.fmax(self.readings.errors**2, 1 / self.readings.trials)
        if np.isnan(variances).all():
            return np.ones(len(variances))
        usual = np.nanmedian(variances)
        return np.asarray(2 * usual / (usual + np.nan_to_num(variances, nan=usual)))

    def cells(self, values: Floats) -> Floats:
        """Add up values (n, observations) within each cell. The cells differ in length by one at most."""
        if self.width == 1:
            return values
        count = -(-len(self.times) // self.width)
        return np.add.reduceat(values * self.weights, np.arange(count) * len(self.times) // count, axis=1)

    def with_noise(self, values: Floats, noise: OutputNoise, rng: np.random.Generator) -> Floats:
        """Return the model's values (n, observations) as each observation would have measured them."""
        return noise.add(values, rng, self.observed, self.readings.trials, self.readings.errors)

    def with_data(self, values: Floats) -> Floats:
        """Put the data under simulated observations (n, observations), and hide in both what a bound hides.

        All the values within a bound become their mean. So a simulation equals the data there if it keeps to the bound.
        """
        inside = self._hiding.holds(values) & ~self._hiding.exact
        counts = inside.sum(axis=0)
        means = np.where(counts, (values * inside).sum(axis=0) / np.maximum(counts, 1), self.observed)
        return np.vstack([np.where(inside, means, values), np.where(self.readings.exact, self.observed, means)])

    @cached_property
    def _hiding(self) -> Readings:
        """The readings, with a limit such as `<5` put on the exact rows too if none of their values keeps to it.

        The data decided which rows it hid. To hide only those in the simulations would bias what is learnt from them.
        """
        readings = self.readings
        bounds = readings[~readings.exact & (readings.relations != "incomplete")]
        for relation, limit in sorted(set(zip(bounds.relations, bounds.values, strict=True))):
            if not Readings.of(self.times, self.output, limit, relation).holds(self.observed)[readings.exact].any():
                relations = np.where(readings.exact, relation, readings.relations)
                return Readings.of(self.times, self.output, np.where(readings.exact, limit, self.observed), relations)
        return readings


class Observations:
    """The readings of a target, as a list of `series`. A row of observations holds one series after another."""

    def __init__(self, readings: Readings) -> None:
        self.readings = readings = readings[np.lexsort((readings.steps, readings.outputs))]
        counts = np.bincount(readings.outputs)
        longest = int(counts.max(initial=0))
        while longest > 8 and np.minimum(counts, longest).sum() > MAX_CELLS:
            longest = int(0.95 * longest)
        self.series = []
        for output in np.flatnonzero(counts):
            columns = slice(counts[:output].sum(), counts[: output + 1].sum())
            self.series.append(ObservedOutput(int(output), readings[columns], columns, -(-counts[output] // longest)))

    def of(self, trajectories: Floats) -> Floats:
        """Return the rows (n, observations) of trajectories (n, time, output)."""
        return np.asarray(trajectories[:, self.readings.steps, self.readings.outputs], dtype=float)


@dataclass(frozen=True)
class Noisy:
    """One series of some simulations as it would have been observed, with the data as its last row.

    `values` is (n + 1, observations), and holds increments if the series is cumulative (`direction` is not 0).
    `step` is 1 if the simulations give whole numbers, and otherwise 0. `unhidden` (n, observations) are the
    simulations' values before bounds hid any.
    """

    values: Floats
    direction: int
    step: float
    unhidden: Floats

    @staticmethod
    def of(series: ObservedOutput, rows: Floats, noise: OutputNoise, rng: np.random.Generator) -> "Noisy":
        """Add noise to this series' part of the rows (n, all observations)."""
        values = series.with_noise(rows[:, series.columns], noise, rng)
        direction = int(noise.on_steps) if noise.is_set else direction_of(values)
        seen, unhidden = (increments(one, direction) for one in (series.with_data(values), values))
        return Noisy(seen, direction, float(is_whole(values)), unhidden)
