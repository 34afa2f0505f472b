"""The sweep file's schema. What depends on methods and models is checked in plan/."""

import contextlib
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from ..contracts import Options
from ..errors import InputError
from .analysis_tables import AnalysisTables
from .decoding import Duration, as_list, validate
from .model_table import ModelTable, RangeTable
from .target_table import TargetTable

FIRST_LOOK = 8  # The fewest repeats on which a race takes a decision.


class Goal(Enum):
    """What a problem asks for."""

    MATCH = "match"  # Trajectories that are close to a target.
    FRONT = "front"  # The best trade-offs between two objectives.
    DESIGN = "design"  # Only the simulations, as for an emulator.


class MetricsTable(Options):
    score: Annotated[str, Field(min_length=1)] | None = None  # What the sweep is ranked and raced by.
    thresholds: (
        Annotated[list[Annotated[float, Field(gt=0)]], BeforeValidator(as_list), Field(min_length=1, max_length=100)]
        | None
    ) = None
    resolution: Annotated[float, Field(ge=0)] | None = None
    hypervolume_reference: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None


class RaceTable(Options):
    """`repeats` as a table, which asks for repeats until the comparison is decided."""

    max: int = Field(ge=FIRST_LOOK)
    min: int = Field(FIRST_LOOK, ge=FIRST_LOOK)
    margin: float | None = Field(None, ge=0)  # Methods whose scores differ by less than this count as tied.
    decide: Literal["best", "ranking"] = "best"
    metric: Literal["proportion", "distinct", "rauc"] = "proportion"

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min > self.max:
            raise ValueError("min is above max")
        return self


class StopTable(Options):
    """When a single search ends before its budget is spent."""

    distinct: Annotated[int, Field(ge=1)] | None = None  # Distinct matches below the strictest threshold.
    time: Duration | None = None


_Names = dict[str, Annotated[str, Field(max_length=100)]]


class NamesTable(Options):
    """Names for display, by the names or the values that the rest of the file has."""

    methods: _Names = Field(default_factory=dict)
    settings: _Names = Field(default_factory=dict)
    problems: _Names = Field(default_factory=dict)

    @field_validator("methods", "settings", "problems", mode="before")
    @classmethod
    def _are_names(cls, table: Any) -> Any:
        names = list(table.values()) if isinstance(table, dict) else []
        if any(isinstance(name, dict) for name in names):
            raise ValueError('should have text for each name; put a key that has a dot in quotes, as in "my.py:Mine"')
        if any(isinstance(name, str) and not name.strip() for name in names):
            raise ValueError("has an empty name")
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"has the name {twice[0]!r} twice; give each its own")
        return table


class ProblemTable(Options):
    """One [[problem]]. Its tables are checked once they have inherited from those at the top of the file."""

    name: Annotated[str, Field(min_length=1, max_length=100)] | None = None
    each: str | Annotated[dict[str, Any], Field(min_length=1)] | None = None
    table: str | None = None  # A file with a row for each of those problems, of its own options and priors.
    model: dict[str, Any] | None = None
    parameters: dict[str, Any] | None = None
    target: dict[str, Any] | None = None
    metrics: dict[str, Any] | None = None
    repeats: Any = None
    grid: Any = None


class Content(AnalysisTables):
    name: Annotated[str, Field(min_length=1, max_length=100)] | None = None
    repeats: int = Field(1, ge=1)
    settings_per_repeat: int | None = Field(None, ge=1)
    seed: int = Field(1, ge=0, lt=2**63)
    time_limit: Duration | None = None
    checkpoint: Duration = 30.0
    parallel: Literal["auto", "runs", "simulations", "async"] = "auto"
    stop: StopTable = StopTable()
    budget: Any = None  # For every grid that gives none.
    # Which stored simulations the runs start from. By default a single search inherits, and a comparison does not.
    reuse: bool | Annotated[list[str], BeforeValidator(as_list)] | None = None
    problem: list[ProblemTable] = Field(default_factory=list)  # Taken out of the content before it is checked.
    model: ModelTable
    parameters: dict[str, RangeTable] = Field(default_factory=dict)
    target: TargetTable = TargetTable()
    grid: Annotated[list[dict[str, Any]], BeforeValidator(as_list), Field(min_length=1)] = Field(
        default_factory=lambda: [dict[str, Any]()]
    )
    metrics: MetricsTable = MetricsTable()
    names: NamesTable = NamesTable()


@dataclass(frozen=True)
class Origin:
    """What one forecast of a backtest is made from: a model, and the data of a place as they stood at some moment.

    `moment` is in days since 1970 if it `is_date`. Otherwise it is a release's number, or a time in the data's units.
    """

    model: str
    place: str
    moment: float
    is_date: bool
    label: str

    @property
    def series(self) -> tuple[str, str]:
        return self.model, self.place


@dataclass(frozen=True)
class SweepFile:
    """A sweep file as one of its problems sees it."""

    path: Path  # As the user gave it, for messages.
    folder: Path
    text: str
    content: Content
    fixed: dict[str, float]  # The entries of [parameters] that are one number.
    pickled: dict[str, bytes] = field(default_factory=dict)  # The function and discrepancy, if they have no file.
    problem: str = ""  # Its name, if the file has [[problem]] tables.
    race: RaceTable | None = None  # If `repeats` is a table. The content then has its `max` for `repeats`.
    truth: int | None = None  # Its number, if it is one of the problems that `truths` makes.
    family: str = ""  # The name that those problems share.
    series: tuple[str, str] = ("", "")  # The names of its model and its place, for a backtest.
    origin: Origin | None = None  # If it is one forecast of a backtest.
    notes: tuple[str, ...] = ()  # On the file as a whole, such as the places that it had to leave out.
    # Files of releases, which the problems of one sweep read once and then share.
    memory: dict[Hashable, Any] = field(default_factory=dict, repr=False, compare=False)

    @property
    def score(self) -> str:
        """The name of what its runs are ranked by."""
        return self.content.metrics.score or (self.race.metric if self.race else "proportion")

    @property
    def name(self) -> str:
        return self.content.name or self.path.stem

    @property
    def goal(self) -> Goal:
        target = self.content.target
        return Goal.FRONT if target.minimise else Goal.DESIGN if target.is_empty else Goal.MATCH

    def path_to(self, name: str) -> Path:
        """Give the path of a file that the sweep file names."""
        return self.path.parent / Path(name.replace("\\", "/")).expanduser()

    def naming_problem(self) -> contextlib.AbstractContextManager[None]:
        return naming_problem(self.path, self.problem)

    def error(self, place: str, cause: str) -> InputError:
        return InputError(f"{self.path}: {place}: {cause}")

    @contextlib.contextmanager
    def at(self, place: str) -> Iterator[None]:
        try:
            yield
        except (InputError, ValueError) as error:
            raise self.error(place, str(error)) from None


@contextlib.contextmanager
def naming_problem(path: Path, problem: str) -> Iterator[None]:
    """Add the problem's name to errors, since a key may stand in its table or at the top of the file."""
    try:
        yield
    except InputError as error:
        if not problem:
            raise
        raise InputError(f"{path}: problem {problem!r}: {str(error).removeprefix(f'{path}: ')}") from None


def parse(path: Path, content: dict[str, Any], text: str, pickled: dict[str, bytes], problem: str = "") -> SweepFile:
    fixed, content = {}, dict(content)
    if isinstance(sides := content.get("parameters"), dict):
        fixed = {name: one for name, one in sides.items() if type(one) in (int, float) and abs(one) < float("inf")}
        content["parameters"] = {name: side for name, side in sides.items() if name not in fixed}
    race = None
    if isinstance(content.get("repeats"), dict):
        race = validate(RaceTable, content["repeats"], path, "repeats")
        content["repeats"] = race.max
    checked = validate(Content, content, path)
    return SweepFile(path, path.parent.resolve(), text, checked, fixed, pickled, problem, race)
