"""The keys of a sweep file's [model] and [parameters] tables."""

import os
from dataclasses import replace
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, PrivateAttr, ValidationError, model_validator

from ..base.prior_table import PriorTable, as_table, prior_from
from ..contracts import Options, Range
from ..errors import plural
from .decoding import Duration, as_list, explain

MAX_ARRAY_SIZE = 1000


class ModelTable(Options):
    """Keys other than these are the model's options."""

    model_config = ConfigDict(extra="allow")

    name: str | None = None
    function: str | None = None
    command: Annotated[list[str], Field(min_length=1)] | None = None
    files: Annotated[list[str], BeforeValidator(as_list)] = Field(default_factory=list)
    time_limit: Duration | None = None
    output_file: str | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.output_file and not self.command:
            raise ValueError("output_file goes only with command")
        if sum(kind is not None for kind in (self.name, self.function, self.command)) != 1:
            found = ", ".join([*sorted(self.model_fields_set)]) or "nothing"
            raise ValueError(f"needs exactly one of name, function and command; found {found}")
        return self


def _inside_folder(name: str) -> str:
    name = os.path.normpath(name)
    if os.path.isabs(name) or name == "." or name.split(os.sep)[0] == "..":
        raise ValueError("should name a file by its path inside the sweep file's folder")
    return name


def _one_line(text: str) -> str:
    if not text or "\n" in text or "\r" in text:
        raise ValueError("should be one line of text")
    return text


_WrittenFile = Annotated[str, AfterValidator(_inside_folder)]


class SimulatorKeys(Options):
    """The keys of [model] that give way to a model's own option of the same name."""

    events: bool = False
    allowed: str | None = None
    template: Annotated[list[_WrittenFile], BeforeValidator(as_list)] = Field(default_factory=list)
    parameter_file: _WrittenFile | None = None
    request: Annotated[str, AfterValidator(_one_line)] | None = None
    batched: bool = False


class RangeTable(Options):
    """One entry of [parameters] that is searched. Its other keys are those of a prior."""

    model_config = ConfigDict(extra="allow")

    size: Annotated[int, Field(ge=1, le=MAX_ARRAY_SIZE)] | None = None
    _priors: list[Range] = PrivateAttr()

    def sides(self, name: str) -> dict[str, Range]:
        """Give the sides of the box for this parameter: one, or one for each element of an array."""
        if self.size is None:
            return {name: self._priors[0]}
        return {f"{name}[{place}]": replace(prior, element=place) for place, prior in enumerate(self._priors)}

    @model_validator(mode="before")
    @classmethod
    def _from_pair(cls, value: object) -> object:
        return as_table(value)

    @model_validator(mode="after")
    def _read_priors(self) -> Self:
        keys = self.model_extra or {}
        lists = {key: value for key, value in keys.items() if isinstance(value, list) and key != "choices"}
        for key in (key for key in lists if len(lists[key]) != self.size):
            size = f"size is {self.size}" if self.size else "an array needs size"
            raise ValueError(f"{key} lists {plural(len(lists[key]), 'value')}, one for each element, but {size}")
        if lists:
            self._priors = [_prior_of_element(keys, lists, place) for place in range(self.size or 0)]
        else:
            self._priors = [prior_from(keys)] * (self.size or 1)
        if self.size and len({isinstance(one, str) for one in self._priors[0].choices or ()}) > 1:
            raise ValueError("the choices of an array should be all text or all numbers")
        if len({prior.integer for prior in self._priors}) > 1:
            raise ValueError("the elements of an array should be all whole numbers, or none of them")
        return self


def _prior_of_element(keys: dict[str, Any], lists: dict[str, list[Any]], place: int) -> Range:
    table = keys | {key: values[place] for key, values in lists.items()}
    try:
        return prior_from(table)
    except ValueError as error:
        cause = explain(error, PriorTable, table) if isinstance(error, ValidationError) else error
        raise ValueError(f"element {place}: {cause}") from None
