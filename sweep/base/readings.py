"""How each observation was made: exactly or as a bound, out of how many trials, and with what standard error."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .kinds import OutputKind
from .noise import OF_TRIALS, NoiseOptions, OutputNoise, read_noise
from .ranges import Floats

INCOMPLETE = "incomplete"
RELATIONS = {
    "=": np.equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    INCOMPLETE: np.greater_equal,
}


@dataclass(frozen=True, eq=False)
class Readings:
    """The observations of a target, one row each and in any order. Every attribute is an array (rows,).

    Several rows may share a step and an output. They are then separate measurements of the same value of the model.

    Attributes
    ----------
    steps, outputs
        The row's place in a trajectory (time, output).
    values
        What was observed, or the limit of a bound, in the model's units. With `trials` it is a share, not a count.
    relations
        How the real observation compares with the value: "=", "<", "<=", ">" or ">=". An "incomplete" one is at
        least the value, and a forecast covers it.
    trials, errors
        The denominator of a share, and the row's standard error. Each is NaN where there is none.
    """

    steps: NDArray[np.int64]
    outputs: NDArray[np.int64]
    values: Floats
    relations: NDArray[np.str_]
    trials: Floats
    errors: Floats

    @staticmethod
    def of(
        steps: Any, outputs: Any, values: Any, relations: Any = "=", trials: Any = np.nan, errors: Any = np.nan
    ) -> "Readings":
        """Make readings from sequences. A single value stands for every row."""
        columns = np.broadcast_arrays(steps, outputs, values, relations, trials, errors)
        types: tuple[Any, ...] = (np.int64, np.int64, float, "U10", float, float)
        if strange := set(columns[3].tolist()) - set(RELATIONS):
            raise ValueError(f"a relation should be one of {', '.join(RELATIONS)} (got {strange.pop()!r})")
        return Readings(*(column.astype(kind) for column, kind in zip(columns, types, strict=True)))

    @staticmethod
    def plain(target: Floats) -> "Readings":
        """Return one exact reading for each value of a target (time, output) that has NaN elsewhere."""
        outputs, steps = np.nonzero(np.isfinite(target).T)
        return Readings.of(steps, outputs, target[steps, outputs])

    @staticmethod
    def from_rows(rows: Sequence[Sequence[Any]]) -> "Readings":
        """Make readings from what `as_rows` gave."""
        *columns, trials, errors = zip(*rows, strict=True)
        steps, outputs, values, relations = columns
        return Readings.of(steps, outputs, values, relations, np.array(trials, float), np.array(errors, float))

    def as_rows(self) -> list[list[Any]]:
        """Give a list of the attributes for each row, with None for NaN, as JSON can hold them."""
        columns = (getattr(self, one.name).tolist() for one in fields(self))
        return [[None if cell != cell else cell for cell in row] for row in zip(*columns, strict=True)]

    def __len__(self) -> int:
        return len(self.steps)

    def __getitem__(self, rows: Any) -> "Readings":
        return Readings(*(getattr(self, one.name)[rows] for one in fields(self)))

    def rows_of(self, output: int) -> NDArray[np.int64]:
        """Return the numbers of an output's rows, in order of time."""
        rows = np.flatnonzero(self.outputs == output)
        return rows[np.argsort(self.steps[rows], kind="stable")]

    @property
    def exact(self) -> NDArray[np.bool_]:
        """Which rows are not bounds."""
        return np.asarray(self.relations == "=")

    @property
    def details(self) -> dict[str, NDArray[Any]]:
        """Those of the columns "relation", "trials" and "error" that say anything, for a table."""
        numbers = {"trials": self.trials, "error": self.errors}
        given = {name: column for name, column in numbers.items() if np.isfinite(column).any()}
        return given if self.exact.all() else {"relation": self.relations, **given}

    @property
    def sides(self) -> NDArray[np.int64]:
        """On which side of each row's value the real observation lies: -1 below, 1 above, and 0 if it is exact."""
        return np.where(self.exact, 0, np.where(np.isin(self.relations, ("<", "<=")), -1, 1))

    @property
    def precisions(self) -> Floats:
        """How much each row counts beside its output's others, by its error or its trials. Their mean is 1."""
        given = np.where(np.isnan(self.errors), self.trials, self.errors**-2.0)
        precisions = np.ones(len(self))
        for output in np.unique(self.outputs[np.isfinite(given)]):
            own = given[self.outputs == output]
            own = np.where(np.isnan(own), np.nanmedian(own), own)
            precisions[self.outputs == output] = own / own.mean()
        return precisions

    @property
    def forecast_start(self) -> int:
        """The step after the last observation, or after an output's last complete one if incomplete ones follow it."""
        start = int(self.steps.max()) + 1
        for output in np.unique(self.outputs):
            own = self[self.rows_of(output)]
            complete = own.steps[own.relations != INCOMPLETE]
            if own.relations[-1] == INCOMPLETE:
                start = min(start, int(complete[-1]) + 1 if len(complete) else int(own.steps[0]))
        return start

    def holds(self, observed: Floats) -> NDArray[np.bool_]:
        """Say which observations (..., rows) agree with their rows: equal to a value, or within a bound."""
        agrees = np.zeros(observed.shape, dtype=bool)
        for relation in np.unique(self.relations):
            rows = self.relations == relation
            agrees[..., rows] = RELATIONS[relation](observed[..., rows], self.values[rows])
        return agrees

    def censored(self, values: Floats) -> Floats:
        """Move the values (..., rows) that keep to a bound onto its limit, so that they do not miss it."""
        return np.where(self.holds(values) & np.isfinite(values), self.values, values)

    def within(self, low: Floats, high: Floats) -> NDArray[np.bool_]:
        """Say which rows agree with some value of their band, whose ends are (rows,)."""
        return np.asarray(((low <= self.values) & (self.values <= high)) | self.holds(low) | self.holds(high))

    def kind_of(self, output: int, simulated: Floats) -> OutputKind:
        """Return the kind of an output's observations, given its simulations (n, time)."""
        own = self[self.rows_of(output)]
        if not len(own):
            return OutputKind.of(simulated)
        if np.isfinite(own.trials).any():
            return OutputKind(low=0.0, high=1.0)
        kind = OutputKind.of(simulated).observed_as(own.values[own.exact] if own.exact.any() else own.values)
        return kind if np.diff(own.steps).all() else replace(kind, direction=0)

    def noises(self, options: NoiseOptions, names: Sequence[str], simulated: Floats | None = None) -> list[OutputNoise]:
        """Return the noise of each of the named outputs. One that has no rows has no noise.

        Simulations (n, time, output) show which outputs are running totals, whose counting noise is on their steps.

        Raises
        ------
        InputError
            For the first of the `faults`.
        """
        for _, fault in self.faults(options, names):
            raise InputError(fault)
        noises = self._noises(options, names)
        if simulated is not None:
            for output in np.unique(self.outputs):
                is_total = self.kind_of(output, simulated[:, :, output]).direction == 1
                noises[output] = replace(noises[output], of_total=is_total)
        return noises

    def _noises(self, options: NoiseOptions, names: Sequence[str]) -> list[OutputNoise]:
        is_own = self.outputs[:, None] == np.arange(len(names))
        noises = read_noise(options, names, np.where(is_own, self.values[:, None], np.nan))
        return [
            replace(noise, trials=_typical(self.trials[rows]), row_error=_typical(self.errors[rows]))
            for noise, rows in zip(noises, is_own.T, strict=True)
        ]

    def faults(self, options: NoiseOptions, names: Sequence[str]) -> Iterator[tuple[int, str]]:
        """Give the number of the first row that breaks each rule of its output's noise, with a sentence."""
        for output, (name, noise) in enumerate(zip(names, self._noises(options, names), strict=True)):
            rows = self.rows_of(output)
            for broken, sentence in self[rows]._rules(noise):
                for row in rows[broken][:1]:
                    yield int(row), sentence.format(name=name, kind=noise.kind, value=self.values[row])

    def _rules(self, noise: OutputNoise) -> Iterator[tuple[NDArray[np.bool_], str]]:
        """Give the rows of one output that break each rule, with a sentence about it."""
        if noise.kind in OF_TRIALS:
            is_count = (self.trials >= 1) & (self.trials == np.rint(self.trials))
            yield (
                ~is_count,
                "noise: {kind} noise needs trials in [target], a positive whole number for each value of {name}",
            )
            is_beyond = self.exact & (self.values > 1) | (self.values < 0)
            yield is_beyond, "trials: a count of {name} is negative or above its trials, as the share {value:g}"
        else:
            yield (
                np.isfinite(self.trials),
                'trials: {name} has trials, so set noise = "binomial" or "beta_binomial" in [calibrate]',
            )
        if not np.isnan(self.errors).all():
            is_excused = np.isnan(self.errors) & ~self.exact
            yield ~(self.errors > 0) & ~is_excused, "errors: the value {value:g} of {name} needs a positive error"
        if not noise.is_set:
            is_repeat = np.diff(self.steps, prepend=-1) == 0
            remedy = 'say how they differ, as with noise = "normal" in [calibrate]'
            yield is_repeat, f"noise: {{name}} has several observations of one time, so {remedy}"

    def draw(self, trajectories: Floats, noises: Sequence[OutputNoise], rng: np.random.Generator) -> Floats:
        """Draw what each row would have measured (n, rows), from trajectories (n, time, output) as a target sees them.

        Nothing is hidden behind a bound here. `with_values` does that.
        """
        drawn = np.array(trajectories[:, self.steps, self.outputs], dtype=float)
        for output, noise in enumerate(noises):
            rows = self.rows_of(output)
            drawn[:, rows] = noise.add(drawn[:, rows], rng, None, self.trials[rows], self.errors[rows])
        return drawn

    def with_values(self, drawn: Floats) -> "Readings":
        """Return the readings of other observations (rows,). A bound stays if it holds, and otherwise becomes exact."""
        stays = self.holds(drawn)
        return replace(self, values=np.where(stays, self.values, drawn), relations=np.where(stays, self.relations, "="))


def _typical(values: Floats) -> float:
    given = values[np.isfinite(values)]
    return float(np.quantile(given, 0.5, method="lower")) if len(given) else 0.0
