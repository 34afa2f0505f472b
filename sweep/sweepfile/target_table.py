"""The keys of a sweep file's [target] table."""

import datetime
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PrivateAttr, field_validator, model_validator

from ..contracts import MAX_SEED, Options
from ..errors import unknown
from .decoding import Moment, as_list

DISCREPANCIES = ("rmse", "mae", "relative", "sqrt", "log", "poisson", "scaled")
Cell = str | int | float
Choice = Cell | bool | datetime.date


class SourceTable(Options):
    """Where an observed series is, and how to read it."""

    file: str | None = None
    data: Any = None  # In place of a file: named columns, a list of rows, or a list of values.
    value: float | None = None  # In place of a file: one number.
    column: str | None = None
    sum: Annotated[list[str], Field(min_length=2)] | None = None  # In place of a column: several to add up.
    by: str | None = None
    sheet: str | None = None
    time: str | Annotated[list[str], Field(min_length=1, max_length=4)] | None = None
    where: dict[str, Choice | Annotated[list[Choice], Field(min_length=1)]] | None = None
    release: str | None = None  # The column that says which release of the data a row belongs to.
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    missing: Annotated[list[Cell], BeforeValidator(as_list)] | None = None
    codes: dict[str, float | str] | None = None  # The numbers, or bounds such as "<0.1", that some cells stand for.
    repeated: Literal["sum", "mean", "first", "last", "each"] | None = None
    trials: str | Annotated[int, Field(ge=1)] | None = None  # The denominators: a column, or one for all rows.
    # The standard errors: a column, one for all rows, or the columns of the ends of an interval at `errors_level`.
    errors: str | Annotated[float, Field(gt=0)] | Annotated[list[str], Field(min_length=2, max_length=2)] | None = None
    errors_level: Annotated[float, Field(gt=0, lt=1)] | None = None
    incomplete: str | Annotated[int, Field(ge=0)] | None = None  # A column of flags, or so many of the last rows.
    totals: (
        Annotated[int, Field(ge=1, le=10_000)]
        | Literal["day", "week", "month", "quarter", "year", "since_last_report"]
        | None
    ) = None
    label: Literal["start", "end"] | None = None
    weeks: Literal["mmwr", "iso"] | None = None
    count: bool | None = None
    cumulative: bool | None = None

    @field_validator("weeks", "totals", mode="before")
    @classmethod
    def _in_any_case(cls, value: object) -> object:
        return "_".join(value.lower().replace("-", " ").split()) if isinstance(value, str) else value

    @field_validator("codes")
    @classmethod
    def _numbers_or_bounds(cls, codes: dict[str, float | str] | None) -> object:
        for text in (one for one in (codes or {}).values() if isinstance(one, str)):
            if not re.fullmatch(r"[<>]=? ?-?(\d+\.?\d*|\.\d+)(e-?\d\d?)?", text):
                raise ValueError(f'{text!r} should be a number, or a bound such as "<0.1"')
        return codes

    @field_validator("data")
    @classmethod
    def _a_table(cls, value: object) -> object:
        if not all(isinstance(one, list) for one in (value.values() if isinstance(value, dict) else [value or []])):
            raise ValueError("should be a Series, a DataFrame, an array, or a table of lists; a file goes under file")
        return value

    @model_validator(mode="after")
    def _one_meaning(self) -> Self:
        if sum(one is not None for one in (self.file, self.data, self.value)) > 1:
            raise ValueError("takes only one of file, data and value")
        if self.count and (self.cumulative or self.repeated or self.totals == "since_last_report"):
            raise ValueError("count adds up rows, so it does not go with cumulative, repeated or since_last_report")
        if self.count and self.release:
            raise ValueError("count would take a case once for each release; pick one release with where")
        if self.sum and (self.column or self.count):
            raise ValueError("sum takes the place of column, columns and count; keep one")
        if (self.trials or self.errors) and (self.count or self.cumulative):
            raise ValueError(
                "trials and errors are those of a row's own value, so they go with neither count nor cumulative"
            )
        if self.trials and self.errors:
            raise ValueError("trials already give each share its error, so errors would count it twice; keep one")
        if self.count and isinstance(self.incomplete, str):
            raise ValueError("with count, incomplete should be the number of the last periods that are incomplete")
        if self.repeated == "each" and (self.cumulative or self.totals == "since_last_report"):
            raise ValueError('repeated = "each" goes with neither cumulative nor since_last_report')
        for code in (code for code in self.missing or () if str(code) in (self.codes or ())):
            raise ValueError(f"{code!r} is under both missing and codes; keep one")
        return self

    @property
    def time_names(self) -> list[str]:
        return [] if self.time is None else as_list(self.time)

    @property
    def companions(self) -> list[str]:
        """The columns that say how each value was measured."""
        given = (self.trials, *as_list(self.errors), self.incomplete)
        return [name for name in given if isinstance(name, str)]

    @property
    def has_table(self) -> bool:
        return self.file is not None or self.data is not None


class TargetTable(SourceTable):
    columns: Annotated[dict[str, str], Field(min_length=1)] | None = None
    outputs: dict[str, SourceTable] = Field(default_factory=dict)
    parameters: dict[str, Any] | None = None  # Numbers, choices or lists. They are checked against the box.
    seed: Annotated[int, Field(ge=0, le=MAX_SEED)] | None = None
    start: Moment | None = None
    step: Annotated[float, Field(gt=0, le=1e6)] | Literal["hour", "day", "week", "month", "quarter", "year"] | None = (
        None
    )
    from_: Moment | None = Field(default=None, alias="from")
    until: Moment | None = None
    minimise: Annotated[list[str], Field(min_length=2, max_length=2)] | None = None
    only_complete: bool = False
    discrepancy: str = "rmse"
    weights: dict[str, Annotated[float, Field(ge=0)]] = Field(default_factory=dict)
    truths: Annotated[int, Field(ge=1)] | None = None  # So many problems, whose targets are simulated from the priors.
    reference: str | None = None  # A file of draws from the true posterior.
    _noises: list[Mapping[str, Any]] = PrivateAttr(default_factory=list)  # See `with_noises`.

    @field_validator("columns", mode="before")
    @classmethod
    def _from_names(cls, value: object) -> object:
        return {str(name): name for name in value} if isinstance(value, list) else value

    @field_validator("discrepancy")
    @classmethod
    def _known(cls, value: str) -> str:
        if ":" not in value and value.lower() not in DISCREPANCIES:
            raise ValueError(unknown("discrepancy", value, [*DISCREPANCIES, "file.py:function"]))
        return value if ":" in value else value.lower()

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        synthetic = self.parameters is not None
        if self.minimise and (len(self.model_fields_set) > 1 or len(set(self.minimise)) < 2):
            raise ValueError("minimise names two different outputs, and goes with no other key")
        if self.is_empty:
            return self
        if self.truths and (synthetic or self.seed is not None or self.reference):
            raise ValueError("truths draws its own parameters and seeds, so it goes with none of those, nor reference")
        if self.truths:
            synthetic = not self.is_observed
        elif self.is_observed == synthetic or (self.seed is not None) != synthetic:
            raise ValueError("needs either file, or both parameters and seed")
        if self.column is not None and self.columns is not None:
            raise ValueError("takes column or columns, not both")
        if self.sum and self.columns:
            raise ValueError("sum takes the place of column, columns and count; keep one")
        if synthetic:
            for key in sorted(self.model_fields_set & {*SourceTable.model_fields, "from_", "until"} - {"column"}):
                raise ValueError(f"{key.rstrip('_')} goes only with file")
        for name, source in self.sources().items():
            if not source.has_table and source.value is None and not synthetic:
                raise ValueError(f"the output {name!r} needs a file")
        if not any(isinstance(one.errors, list) for one in self.sources().values()) and any(
            one.errors_level for one in self.sources().values()
        ):
            raise ValueError('errors_level needs the two ends of an interval, as in errors = ["lower", "upper"]')
        if self.value is not None and (self.outputs or self.columns):
            raise ValueError("beside other outputs, value goes under outputs.NAME")
        return self

    @property
    def is_observed(self) -> bool:
        """Whether it gives observations, or says where they are."""
        return self.has_table or self.value is not None or bool(self.outputs)

    @property
    def is_empty(self) -> bool:
        """Whether there is nothing to match."""
        return self.model_fields_set <= {"minimise"}

    @property
    def column_of_output(self) -> dict[str, str]:
        return self.columns or ({} if self.column is None or self._lists_series else {self.column: self.column})

    @property
    def _lists_series(self) -> bool:
        """Whether `outputs` says which series there are, and does not only add single numbers to the file's."""
        return any(table.value is None for table in self.outputs.values())

    def sources(self) -> dict[str | None, SourceTable]:
        """By output, each with what it inherits. None stands for all the series of the file."""
        shared = {key: getattr(self, key) for key in SourceTable.model_fields}
        own: dict[str | None, dict[str, Any]] = {k: {"column": column} for k, column in self.column_of_output.items()}
        if self.has_table and not own and not self._lists_series:
            own[None] = {}
        for name, table in self.outputs.items():
            is_apart = table.has_table or table.value is not None
            own[name] = own.get(name, {}) | ({"file": None, "data": None} if is_apart else {})
            if table.sum or table.column or table.count:  # Its own choice of columns replaces an inherited one.
                own[name] |= {"sum": None, "column": None} if table.sum else {"sum": None}
            own[name] |= table.model_dump(exclude_none=True)
        return {name: SourceTable(**shared | keys) for name, keys in (own or {None: {}}).items()}
