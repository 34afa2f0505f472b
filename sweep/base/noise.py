"""Observation noise: its options, and how it is added to simulations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, WithJsonSchema, model_validator

from ..errors import InputError, unknown
from .kinds import increments
from .prior_table import PriorTable, as_table, prior_from
from .ranges import Floats, Range

Kind = Literal["none", "normal", "lognormal", "poisson", "negative_binomial", "binomial", "beta_binomial"]
Size = Annotated[float, Field(ge=0)]
SIZED = ("normal", "lognormal", "negative_binomial", "beta_binomial")
COUNTED = ("poisson", "negative_binomial")
OF_TRIALS = ("binomial", "beta_binomial")
OVERDISPERSED = ("negative_binomial", "beta_binomial")  # Their size is k, which falls as the noise grows.
PRIOR_NUMBERS = ({"low", "high"}, {"mean", "sd"}, {"low", "high", "mean", "sd"})


def _size_from(given: Any) -> float | Range:
    """Read one output's size: a positive number, or a prior as [parameters] takes it."""
    if not isinstance(given, dict | list):
        if isinstance(given, bool) or not isinstance(given, int | float) or not 0 < given < np.inf:
            raise ValueError('should be greater than 0, or a prior such as { low = 1, high = 100, scale = "log" }')
        return float(given)
    try:
        prior = prior_from(given)
        if prior.low < 0 < prior.high:  # No size is negative, so a prior with no lower end is cut off at zero.
            prior = prior_from({"low": 0.0} | as_table(given))
    except ValidationError as error:
        first = error.errors()[0]
        raise ValueError(f"a prior's {first['loc'][0]} {first['msg'].removeprefix('Input ')}") from None
    if prior.integer or prior.low < 0:
        raise ValueError("a prior of a size must be continuous, and must not go below 0")
    return prior


def _checked_size(given: Any) -> Any:
    """Check one size. A prior stays a table, which a store can keep."""
    if isinstance(given, Range):
        ends = {key: getattr(given, key) for key in PriorTable.model_fields if getattr(given, key) is not None}
        given = ends | dict(given.arguments or {})
    size = _size_from(given)
    return given if isinstance(size, Range) else size


def _checked_sizes(given: Any) -> Any:
    if given is None:
        return None
    if not isinstance(given, dict) or any(isinstance(value, str) for value in given.values()):
        return _checked_size(given)
    if set(given) in PRIOR_NUMBERS:  # These might be the names of outputs, so `_by_output` decides.
        return {key: value if value == 0 else _checked_size(value) for key, value in given.items()}
    return {name: _checked_size(value) for name, value in given.items()}


def _is_by_output(sizes: Any, outputs: Sequence[str] = ()) -> bool:
    """Tell a table of outputs' sizes from a table that is one prior."""
    if not isinstance(sizes, Mapping) or any(isinstance(value, str) for value in sizes.values()):
        return False
    return set(sizes) not in PRIOR_NUMBERS or bool(set(sizes) & set(outputs))


Sizes = Annotated[Any, AfterValidator(_checked_sizes), WithJsonSchema({"type": ["number", "object", "array"]})]


class NoiseOptions(BaseModel):
    """The keys that describe observation noise. Each takes one value, or a mapping from outputs' names to values."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)  # As in `sweep.Options`.

    noise: Kind | dict[str, Kind] | None = Field(
        default=None,
        description="observation noise: normal, lognormal, poisson, negative_binomial, binomial or beta_binomial; "
        "by default none",
    )
    noise_size: Sizes = Field(
        default=None,
        description="the sd of normal noise, the sd of the logarithm of lognormal noise, k in the negative "
        "binomial's variance m + m^2 / k, or a + b of the beta binomial; with a prior or by default, it is estimated",
    )
    error: Size | dict[str, Size] = Field(default=0.0, description="the sd of further normal errors")
    relative_error: Size | dict[str, Size] = Field(
        default=0.0, description="the same, as a share of each observed value"
    )

    @model_validator(mode="after")
    def _size_has_a_use(self) -> Self:
        kinds = self.noise if isinstance(self.noise, dict) else {}
        if _is_by_output(self.noise_size):
            unused = [name for name in self.noise_size if (kinds.get(name) if kinds else self.noise) not in SIZED]
        else:
            unused = [""] if self.noise_size and not set(kinds.values() or [self.noise or "none"]) & set(SIZED) else []
        if unused:
            where = f" of {unused[0]}" if unused[0] else ""
            raise ValueError(
                f"noise_size{where} needs noise to be normal, lognormal, negative_binomial or beta_binomial"
            )
        return self


NOISE_KEYS = tuple(NoiseOptions.model_fields)


def _by_output(key: str, given: Any, outputs: Sequence[str], default: Any) -> list[Any]:
    if not isinstance(given, Mapping) or (key == "noise_size" and not _is_by_output(given, outputs)):
        return [default if given is None else given] * len(outputs)
    for name in given:
        if name not in outputs:
            raise InputError(f"{key}: {unknown('output', name, outputs)}")
    return [given.get(name, default) for name in outputs]


@dataclass(frozen=True)
class OutputNoise:
    """The observation noise of one output.

    Attributes
    ----------
    kind, error, relative_error
        As in `NoiseOptions`.
    spreads
        Equally likely values of a number that grows with the noise: the size of normal or lognormal noise, and
        otherwise 1 / sqrt(k). There is only one if the size is known.
    estimated, prior
        Whether the size is to be estimated, and any prior of the size.
    trials, row_error
        The usual denominator and standard error of the output's rows, or 0. They serve where there is no row.
    of_total
        Whether the observations are a running total of counts.
    """

    kind: str = "none"
    spreads: tuple[float, ...] = (0.0,)
    estimated: bool = False
    prior: Range | None = None
    error: float = 0.0
    relative_error: float = 0.0
    trials: float = 0.0
    row_error: float = 0.0
    of_total: bool = False

    @property
    def on_steps(self) -> bool:
        """Whether the noise falls on the steps of a running total, and so adds up. That of counting does."""
        return self.of_total and self.kind in COUNTED and not self.has_errors

    @property
    def has_errors(self) -> bool:
        return self.error > 0 or self.relative_error > 0 or self.row_error > 0

    @property
    def is_set(self) -> bool:
        return self.kind != "none" or self.has_errors

    @property
    def spread(self) -> float:
        """The middle one of the spreads."""
        return self.spreads[len(self.spreads) // 2]

    def size_at(self, spread: Any) -> Any:
        """Turn a spread, or an array of them, into the size as `noise_size` means it."""
        with np.errstate(divide="ignore"):
            return np.power(spread, -2.0) if self.kind in OVERDISPERSED else spread

    def usual_spread(self, data: Floats) -> float:
        """Return a guess at the spread that knows only the size of the data: about a fifth of that."""
        return 0.2 * (float(data.std() or np.abs(data).max() or 1.0) if self.kind == "normal" else 1.0)

    def at(self, *spreads: float) -> "OutputNoise":
        """Return the same kind of noise with other spreads, which are given in order."""
        return replace(self, spreads=tuple(map(float, spreads)))

    def add(
        self,
        values: Floats,
        rng: np.random.Generator,
        observed: Floats | None = None,
        trials: Floats | float = np.nan,
        errors: Floats | float = np.nan,
    ) -> Floats:
        """Return values (n, time) with noise.

        `relative_error` is a share of `observed` (time,), or else of the values. `trials` and `errors` (time,) are
        those of the rows, with NaN for the usual ones.
        """
        if self.on_steps:
            return np.cumsum(self._of_kind(increments(values, 1), rng, 0.0), axis=1)
        noisy = self._of_kind(values, rng, np.nan_to_num(trials, nan=self.trials))
        if self.has_errors:
            sizes = np.hypot(self.error, self.relative_error * (values if observed is None else observed))
            sizes = np.hypot(sizes, np.nan_to_num(errors, nan=self.row_error))
            noisy = noisy + sizes * rng.standard_normal(values.shape)
        return noisy

    def _of_kind(self, values: Floats, rng: np.random.Generator, trials: Floats | float) -> Floats:
        if self.kind == "none":
            return values
        spread = rng.choice(self.spreads, (len(values), 1))
        if self.kind == "normal":
            return np.asarray(values + spread * rng.standard_normal(values.shape))
        if self.kind == "lognormal":
            return np.asarray(values * np.exp(spread * rng.standard_normal(values.shape)))
        means = np.nan_to_num(values).clip(0, 1 if self.kind in OF_TRIALS else None)
        if self.kind == "negative_binomial":
            means = means * rng.gamma(spread**-2, spread**2, values.shape)
        elif self.kind == "beta_binomial":
            means = rng.beta(means / spread**2 + 1e-12, (1 - means) / spread**2 + 1e-12)
        if self.kind in COUNTED:
            drawn = rng.poisson(np.minimum(means, 1e15))
        else:
            drawn = rng.binomial(np.asarray(trials, dtype=np.int64), means) / trials
        return np.where(np.isnan(values), np.nan, drawn)


def read_noise(options: NoiseOptions, outputs: Sequence[str], target: Floats) -> list[OutputNoise]:
    """Return the noise of each column of the target (time, output), with a first guess at each unknown size.

    An output that has no data has no noise, whatever the options say.
    """
    defaults = {"noise": "none", "noise_size": None, "error": 0.0, "relative_error": 0.0}
    columns = [_by_output(key, getattr(options, key), outputs, default) for key, default in defaults.items()]
    noises = []
    for name, series, kind, size, error, relative in zip(outputs, target.T, *columns, strict=True):
        seen = series[np.isfinite(series)]
        if kind in (*COUNTED, "lognormal") and (seen < 0).any():
            raise InputError(f"noise: {kind} noise cannot give the negative value {seen.min():g} in the data of {name}")
        noise = OutputNoise(kind, error=error, relative_error=relative)
        noises.append(_with_size(noise, size, seen) if len(seen) else OutputNoise())
    return noises


def _with_size(noise: OutputNoise, given: Any, data: Floats) -> OutputNoise:
    """Give a noise its size, or a first guess at it: the median of its prior, or else the usual one."""
    if noise.kind not in SIZED:
        return noise
    if given is None:
        return replace(noise, estimated=True).at(noise.usual_spread(data))
    try:
        size = _size_from(given)
    except ValueError as error:
        raise InputError(f"noise_size: {error}") from None
    if isinstance(size, Range):
        noise = replace(noise, estimated=True, prior=size)
        size = float(size.from_unit(np.array(0.5)))
    return noise.at(size**-0.5 if noise.kind in OVERDISPERSED else size)
