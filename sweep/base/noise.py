"""Observation noise: its options, and how it is added to simulations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from ..errors import InputError, unknown
from .ranges import Floats

Kind = Literal["none", "normal", "lognormal", "poisson", "negative_binomial"]
Positive = Annotated[float, Field(gt=0)]
Size = Annotated[float, Field(ge=0)]
SIZED = ("normal", "lognormal", "negative_binomial")
COUNTED = ("poisson", "negative_binomial")


class NoiseOptions(BaseModel):
    """The keys that describe observation noise. Each takes one value, or a mapping from outputs' names to values."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)  # As in `sweep.Options`.

    noise: Kind | dict[str, Kind] | None = Field(
        default=None, description="observation noise: normal, lognormal, poisson or negative_binomial; by default none"
    )
    noise_size: Positive | dict[str, Positive] | None = Field(
        default=None,
        description="the sd of normal noise, the sd of the logarithm of lognormal noise, or k in the negative "
        "binomial's variance m + m^2 / k; by default it is estimated",
    )
    error: Size | dict[str, Size] = Field(default=0.0, description="the sd of further normal errors")
    relative_error: Size | dict[str, Size] = Field(
        default=0.0, description="the same, as a share of each observed value"
    )

    @model_validator(mode="after")
    def _size_has_a_use(self) -> Self:
        kinds = self.noise if isinstance(self.noise, dict) else {}
        if isinstance(self.noise_size, dict):
            unused = [name for name in self.noise_size if (kinds.get(name) if kinds else self.noise) not in SIZED]
        else:
            unused = [""] * bool(self.noise_size and not set(kinds.values() or [self.noise or "none"]) & set(SIZED))
        if unused:
            where = f" of {unused[0]}" if unused[0] else ""
            raise ValueError(f"noise_size{where} needs noise to be normal, lognormal or negative_binomial")
        return self


NOISE_KEYS = tuple(NoiseOptions.model_fields)


def _by_output(key: str, given: Any, outputs: Sequence[str], default: Any) -> list[Any]:
    if not isinstance(given, Mapping):
        return [default if given is None else given] * len(outputs)
    for name in given:
        if name not in outputs:
            raise InputError(f"{key}: {unknown('output', name, outputs)}")
    return [given.get(name, default) for name in outputs]


@dataclass(frozen=True)
class OutputNoise:
    """The observation noise of one output.

    `spread` grows with the noise: it is the size of normal or lognormal noise, and 1 / sqrt(k) for the negative
    binomial. When it is `estimated`, `doubt` is the standard deviation of its logarithm.
    """

    kind: str = "none"
    spread: float = 0.0
    estimated: bool = False
    doubt: float = 0.0
    error: float = 0.0
    relative_error: float = 0.0

    @property
    def is_set(self) -> bool:
        return self.kind != "none" or self.error > 0 or self.relative_error > 0

    def size(self, deviations: float = 0.0) -> float:
        """Return the size as `noise_size` means it, so many standard deviations away from its estimate."""
        spread = self.spread * float(np.exp(deviations * self.doubt))
        return spread**-2 if self.kind == "negative_binomial" else spread

    def at(self, spread: float, doubt: float = 0.0) -> "OutputNoise":
        """Return the same kind of noise with another spread."""
        return replace(self, spread=spread, doubt=doubt)

    def add(self, values: Floats, rng: np.random.Generator, observed: Floats | None = None) -> Floats:
        """Return values (n, time) with noise. `relative_error` is a share of `observed` (time,), or of the values."""
        spread = self.spread * np.exp(self.doubt * rng.standard_normal((len(values), 1))) if self.is_set else 0.0
        noisy = values
        if self.kind == "normal":
            noisy = values + spread * rng.standard_normal(values.shape)
        elif self.kind == "lognormal":
            noisy = values * np.exp(spread * rng.standard_normal(values.shape))
        elif self.kind in COUNTED:
            means = values.clip(0)
            if self.kind == "negative_binomial":
                means = means * rng.gamma(spread**-2, spread**2, values.shape)
            noisy = rng.poisson(np.minimum(means, 1e15)).astype(float)
        if self.error or self.relative_error:
            sizes = np.hypot(self.error, self.relative_error * (values if observed is None else observed))
            noisy = noisy + sizes * rng.standard_normal(values.shape)
        return noisy


def read_noise(options: NoiseOptions, outputs: Sequence[str], target: Floats) -> list[OutputNoise]:
    """Return the noise of each column of the target (time, output), with a first guess at each unknown size."""
    defaults = {"noise": "none", "noise_size": None, "error": 0.0, "relative_error": 0.0}
    columns = [_by_output(key, getattr(options, key), outputs, default) for key, default in defaults.items()]
    noises = []
    for name, series, kind, size, error, relative in zip(outputs, target.T, *columns, strict=True):
        seen = series[np.isfinite(series)]
        if kind in (*COUNTED, "lognormal") and (seen < 0).any():
            raise InputError(f"noise: {kind} noise cannot give the negative value {seen.min():g} in the data of {name}")
        if size is None:
            typical = float(seen.std() or np.abs(seen).max() or 1.0) if len(seen) else 1.0
            spread = 0.2 * (typical if kind == "normal" else 1.0)
        else:
            spread = size**-0.5 if kind == "negative_binomial" else size
        noises.append(OutputNoise(kind, spread, size is None and kind in SIZED, 0.0, error, relative))
    return noises
