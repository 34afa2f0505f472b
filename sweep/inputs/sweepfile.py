"""The sweep file's schema. What depends on methods and models is checked in plan.py."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, field_validator, model_validator

from ..contracts import MAX_SEED, Options
from .text import Duration, as_list, read_toml, validate


class ModelTable(Options):
    """Keys other than these are the model's options."""

    model_config = ConfigDict(extra="allow")

    name: str | None = None
    function: str | None = None
    command: Annotated[list[str], Field(min_length=1)] | None = None
    files: Annotated[list[str], BeforeValidator(as_list)] = Field(default_factory=list)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(kind is not None for kind in (self.name, self.function, self.command)) != 1:
            found = ", ".join([*sorted(self.model_fields_set)]) or "nothing"
            raise ValueError(f"needs exactly one of name, function and command; found {found}")
        return self


class RangeTable(Options):
    low: float
    high: float
    scale: Literal["linear", "log"] = "linear"
    integer: bool = False

    @model_validator(mode="before")
    @classmethod
    def _from_pair(cls, value: object) -> object:
        if isinstance(value, list) and len(value) == 2:
            return {"low": value[0], "high": value[1]}
        if not isinstance(value, dict):
            raise ValueError('should be a number, [low, high] or { low = ..., high = ..., scale = "log" }')
        return value

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not 0 < self.high - self.low < float("inf"):
            raise ValueError("low must be below high")
        if self.scale == "log" and self.low <= 0:
            raise ValueError("a log scale needs a positive low")
        if self.integer and (self.low % 1 or self.high % 1 or max(-self.low, self.high) > 2**53):
            raise ValueError("an integer parameter needs whole numbers for low and high")
        return self


class TargetTable(Options):
    file: str | None = None
    column: str | None = None
    columns: Annotated[dict[str, str], Field(min_length=1)] | None = None
    parameters: dict[str, float] | None = None
    seed: Annotated[int, Field(ge=0, le=MAX_SEED)] | None = None

    @field_validator("columns", mode="before")
    @classmethod
    def _from_names(cls, value: object) -> object:
        return {str(name): name for name in value} if isinstance(value, list) else value

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        synthetic = self.parameters is not None
        if (self.file is not None) == synthetic or (self.seed is not None) != synthetic:
            raise ValueError("needs either file, or both parameters and seed")
        if self.column is not None and self.columns is not None:
            raise ValueError("takes column or columns, not both")
        return self

    @property
    def column_of_output(self) -> dict[str, str]:
        return self.columns or ({} if self.column is None else {self.column: self.column})


class MetricsTable(Options):
    thresholds: (
        Annotated[list[Annotated[float, Field(gt=0)]], BeforeValidator(as_list), Field(min_length=1, max_length=100)]
        | None
    ) = None
    resolution: Annotated[float, Field(ge=0)] | None = None


class Content(Options):
    name: Annotated[str, Field(min_length=1, max_length=100)] | None = None
    repeats: int = Field(1, ge=1)
    seed: int = Field(1, ge=0, lt=2**63)
    time_limit: Duration | None = None
    checkpoint: Duration = 30.0
    model: ModelTable
    parameters: dict[str, RangeTable] = Field(default_factory=dict)
    target: TargetTable
    grid: Annotated[list[dict[str, Any]], BeforeValidator(as_list), Field(min_length=1)]
    metrics: MetricsTable = MetricsTable()


@dataclass(frozen=True)
class SweepFile:
    path: Path  # As the user gave it, for messages.
    folder: Path
    text: str
    content: Content
    fixed: dict[str, float]  # The entries of [parameters] that are one number.

    @property
    def name(self) -> str:
        return self.content.name or self.path.stem


def read_sweep_file(path: Path) -> SweepFile:
    content, text = read_toml(path)
    fixed = {}
    if isinstance(sides := content.get("parameters"), dict):
        fixed = {name: one for name, one in sides.items() if type(one) in (int, float) and abs(one) < float("inf")}
        content["parameters"] = {name: side for name, side in sides.items() if name not in fixed}
    return SweepFile(path, path.parent.resolve(), text, validate(Content, content, path), fixed)
