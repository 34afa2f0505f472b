"""A hub's rules, as its `tasks.json` gives them, and the check of a table against them."""

import itertools
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError, joined
from ..sweepfile.decoding import decode, read_bytes

_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_DATE_COLUMNS = ("reference_date", "origin_date", "forecast_date")
MAX_NAMED = 6


@dataclass(frozen=True)
class Values:
    """What one column may hold, as text, and which of that it must hold."""

    required: tuple[str, ...]
    allowed: tuple[str, ...]

    @classmethod
    def of(cls, table: Mapping[str, Any]) -> "Values":
        required, optional = (tuple(map(str, table.get(key) or ())) for key in ("required", "optional"))
        return cls(required, required + optional)


@dataclass(frozen=True)
class Task:
    """One of a round's `model_tasks`.

    Attributes
    ----------
    dates, date_column
        The round's reference dates, and the column that holds them, if any does.
    columns
        All the round's columns that say what a row is for. One that this task does not use allows nothing.
    targets
        For each target's name: the values that it gives some columns, and its `target_metadata`.
    """

    dates: tuple[str, ...]
    date_column: str | None
    columns: dict[str, Values]
    output_types: dict[str, dict[str, Any]]
    targets: dict[str, dict[str, Any]]

    def ids_of(self, output_type: str) -> Values:
        return Values.of(self.output_types[output_type].get("output_type_id") or {})

    @property
    def required_types(self) -> list[str]:
        """Older hubs require a type of output by requiring some of its ids."""
        return [name for name, one in self.output_types.items() if one.get("is_required", self.ids_of(name).required)]

    @property
    def is_required(self) -> bool:
        """Whether a file must have rows for this task, whatever else it has."""
        used = [one for name, one in self.columns.items() if one.allowed and name != self.date_column]
        return bool(self.required_types) and all(one.required for one in used)


def read_tasks(path: Path) -> list[Task]:
    try:
        content = json.loads(decode(read_bytes(path)), parse_float=_whole_if_possible)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    try:
        return [task for one in content["rounds"] for task in _tasks_of(one)]
    except KeyError as error:
        raise InputError(f"{path}: not a hub's tasks.json: it lacks the key {error}") from None
    except (TypeError, AttributeError):
        raise InputError(f"{path}: not a hub's tasks.json: it should have rounds, each with model_tasks") from None
    except ValueError as error:
        raise InputError(f"{path}: not a hub's tasks.json: {error}") from None


def _whole_if_possible(text: str) -> float:
    """A horizon of 1.0 is that of 1."""
    return int(number) if (number := float(text)).is_integer() else number


def _check_numbers(output_types: Mapping[str, Any]) -> None:
    for level in Values.of(output_types.get("quantile", {}).get("output_type_id") or {}).allowed:
        if not re.fullmatch(r"0(\.\d+)?|1|\de-\d+", level):
            raise ValueError(f"the quantile {level!r} is not a number from 0 to 1")
    for name, table in output_types.items():
        for key in ("minimum", "maximum"):
            if not isinstance(limit := table.get("value", {}).get(key, 0), int | float):
                raise ValueError(f"the {key} of {name}, {limit!r}, should be a number without quotes")


def _tasks_of(table: Mapping[str, Any]) -> Iterator[Task]:
    names = list(dict.fromkeys(name for task in table["model_tasks"] for name in task["task_ids"]))
    is_variable = table.get("round_id_from_variable")
    date_column = table["round_id"] if is_variable else next((one for one in _DATE_COLUMNS if one in names), None)
    for task in table["model_tasks"]:
        columns = {name: Values.of(task["task_ids"].get(name) or {}) for name in names}
        dates = columns[date_column].allowed if date_column else (str(table["round_id"]),)
        _check_numbers(task["output_type"])
        targets = {str(one["target_id"]): one for one in task["target_metadata"]}
        yield Task(tuple(sorted(filter(_DATE.fullmatch, dates))), date_column, columns, task["output_type"], targets)


def some_of(values: Any) -> str:
    values = list(map(str, values))
    return joined(values[:MAX_NAMED]) + (", ..." if len(values) > MAX_NAMED else "")


def faults_in(rows: pd.DataFrame, task: Task) -> Iterator[str]:
    """Say each way in which one task's rows of a file break its rules. All but their `value` are text."""
    for name, values in task.columns.items():
        if strange := sorted(set(rows[name]) - set(values.allowed or ["NA"])):
            yield f"the hub has no {name} {some_of(strange)}; it has {some_of(values.allowed)}"
    for output_type in set(task.required_types) - set(rows.output_type):
        yield f"the hub requires the output type {output_type}, and trajsweep writes quantiles and medians"
    if rows.duplicated([*task.columns, "output_type", "output_type_id"]).any():
        yield "two forecasts would have the same row; tell them apart with --column NAME={problem}"
    # Each combination of optional values that is there must come with all the required ones.
    required = {name: values.required for name, values in task.columns.items() if values.required}
    required.pop(task.date_column or "", None)
    optional = [name for name in task.columns if name not in required]
    for _, own in rows.groupby(optional or (lambda _: 0)) if required else ():
        there = set(own[list(required)].itertuples(index=False, name=None))
        if lacking := [one for one in itertools.product(*required.values()) if one not in there]:
            yield "the hub requires a row with " + " and ".join(map(" ".join, zip(required, lacking[0], strict=True)))
            break
    for output_type, own in rows.groupby("output_type"):
        limits = task.output_types[str(output_type)].get("value", {})
        for value in own.value[~own.value.between(limits.get("minimum", -1e308), limits.get("maximum", 1e308))][:1]:
            span = f"{limits.get('minimum', 'any number')} to {limits.get('maximum', 'any number')}"
            yield f"the hub takes values from {span}, and the forecast has {value:g}; check the model's units"
