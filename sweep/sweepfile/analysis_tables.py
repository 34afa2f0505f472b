"""The sweep file's tables that say what to do with the simulations. A reader takes them from the store's copy."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from ..base.noise import NOISE_KEYS as NOISE_KEYS
from ..base.noise import SIZED, NoiseOptions
from ..contracts import Options
from .decoding import Moment, as_list

Take = Literal["max", "min", "mean", "sum", "last", "time_of_max", "time_above_half"]


class Rule(Options):
    """An output stays within limits: at one time, or with no time, at all."""

    output: str | None = None
    time: Moment | None = None
    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _has_limits(self) -> Self:
        if self.min is self.max is None or (self.min is not None and self.max is not None and self.min > self.max):
            raise ValueError("needs min or max, with min not above max")
        return self


Rules = Annotated[list[Rule], BeforeValidator(as_list)]


class CalibrateTable(NoiseOptions, Options):
    accept: Rules = Field(default_factory=list)
    variance: float = Field(default=0.99, gt=0, le=1)

    @field_validator("error", mode="before")
    @classmethod
    def _is_no_column(cls, given: object) -> object:
        if isinstance(given, str) and not given.replace(".", "").isdecimal():
            raise ValueError("should be a number; name a column of standard errors under errors in [target]")
        return given

    @model_validator(mode="after")
    def _size_has_a_use(self) -> Self:
        """Ask only that some output has a size, since a sweep may never learn a posterior from this table."""
        kinds = self.noise.values() if isinstance(self.noise, dict) else [self.noise]
        if self.noise_size and not any(kind in SIZED for kind in kinds):
            raise ValueError("noise_size needs noise to be normal, lognormal, negative_binomial or beta_binomial")
        return self


class Summary(Options):
    series: str | None = None
    take: Take | None = None
    time: Moment | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.take and self.time is not None:
            raise ValueError("takes take or time, not both")
        return self


class EmulateTable(Options):
    outputs: Annotated[dict[str, Summary], Field(max_length=50)] = Field(default_factory=dict)
    accept: Rules = Field(default_factory=list)


class _Ahead(Options):
    """How far to forecast, and whether to allow for the model being wrong."""

    steps: Annotated[int, Field(ge=1)] | None = None
    days: Annotated[int, Field(ge=1)] | None = None
    ensemble: bool = False

    @model_validator(mode="after")
    def _one_horizon(self) -> Self:
        if self.steps and self.days:
            raise ValueError("takes steps or days, not both")
        return self


class ForecastTable(_Ahead):
    length: Annotated[str, Field(min_length=1)] | None = None  # The option that sets how long the model runs.


class BacktestTable(_Ahead):
    from_: Moment | None = Field(default=None, alias="from")
    until: Moment | None = None
    every: Annotated[int, Field(ge=1)] | None = None  # The least gap between two dates, in days or the data's units.
    teams: str | None = None  # A hub's folder of other teams' forecasts.
    target: str | dict[str, str] | None = None  # The hub's name for the output, or for each.


class AnalysisTables(Options):
    forecast: ForecastTable = ForecastTable()
    backtest: BacktestTable | None = None
    calibrate: CalibrateTable = CalibrateTable()
    emulate: EmulateTable = EmulateTable()

    @property
    def has_ensemble(self) -> bool:
        return self.forecast.ensemble or bool(self.backtest and self.backtest.ensemble)
