"""A table of experiments as a grid: each row is one setting, with the column names of the study's authors or ours."""

import contextlib
import json
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...errors import InputError
from .table import ROW_NAMES, AmbiguousNumber, Table, TableError, bare, is_missing, plain
from .workbook import load_table

KEY_OF = {
    "init_npar": "initial_points",
    "nrep": "replicates",
    "sim_budget": "budget",
    "grid_npar": "grid_size",
    "nTS_samp": "batch",
    "exp_seed": "repeat",
    "exp_id": "label",
}


@dataclass(frozen=True)
class Experiment:
    place: str
    label: str | None
    repeat: int | None
    settings: dict[str, Any]


def read_experiments(path: Path, known: Collection[str]) -> tuple[list[Experiment], list[str]]:
    """The rows, and the columns that mean nothing here."""
    key_of = {bare(key): key for key in (*known, "repeat")} | {bare(name): key for name, key in KEY_OF.items()}
    try:
        table = load_table(path, [*KEY_OF, *known])
        keys = {i: key_of[bare(name)] for i, name in enumerate(table.names) if bare(name) in key_of}
        if not keys:
            raise TableError(f"no column is a key of the grid, or one of {', '.join(KEY_OF)}")
        for key in {key for key in keys.values() if list(keys.values()).count(key) > 1}:
            raise TableError(f"two columns give {key}")
        # A count has no decimals, so 1.500 is fifteen hundred, and shows how the whole table marks its thousands.
        counts = [
            cell for i, key in keys.items() if key in KEY_OF.values() and key != "label" for cell in table.cells(i)
        ]
        is_grouped = table.delimiter != "," and any(
            re.fullmatch(r"\d+\.(?!000)\d{3}" if table.delimiter != ";" else r"\d+\.\d{3}", cell) for cell in counts
        )
        columns = {key: _values(table, i, key, "," if is_grouped else None) for i, key in keys.items()}
    except AmbiguousNumber as error:
        cause = "write it with no thousands mark, or with more or fewer than three decimals"
        raise InputError(f"{path}: {str(error).rpartition('; ')[0]}; {cause}") from None
    except TableError as error:
        raise InputError(f"{path}: {error}") from None
    experiments = []
    for i, (line, _) in enumerate(table.rows):
        settings = {key: values[i] for key, values in columns.items() if values[i] is not None}
        label, repeat = settings.pop("label", None), settings.pop("repeat", None)
        experiments.append(Experiment(f"{path.name}, row {line}", label, repeat, settings))
    return experiments, [name for i, name in enumerate(table.names) if i not in keys and plain(name) not in ROW_NAMES]


def _values(table: Table, column: int, key: str, decimal: str | None) -> list[Any]:
    cells = [row[column] for _, row in table.rows]
    if key == "label":
        return [cell or None for cell in cells]
    if key not in KEY_OF.values():
        for mark in dict.fromkeys([decimal, None]):
            try:
                numbers = table.numbers(column, mark, strict=True).tolist()
            except AmbiguousNumber:
                raise
            except TableError:
                continue
            if not any(cell.endswith("%") for cell in cells):  # Only the model knows what 5% means.
                return [None if x != x else x if x % 1 else int(x) for x in numbers]
        return [None if is_missing(cell) else _word(cell) for cell in cells]
    numbers = table.numbers(column, decimal).tolist()
    for (line, _), cell, number in zip(table.rows, cells, numbers, strict=True):
        if not 0 <= number < 2**53 or number % 1:
            raise TableError(f"{table.place(line, column)}: {cell!r} should be a whole number, zero or more")
    return list(map(int, numbers))


def _word(cell: str) -> Any:
    with contextlib.suppress(ValueError):
        return json.loads(cell.lower())
    return cell
