"""The observed series: reading them, and lining them up with a model's outputs."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ..contracts import Floats
from ..errors import InputError, unknown
from .sweepfile import SweepFile
from .tables import INDEX_NAMES, Table, TableError, read_table
from .text import read_text


def target_path(file: SweepFile) -> Path:
    return file.path.parent / Path(str(file.content.target.file).replace("\\", "/")).expanduser()


def read_observed(file: SweepFile) -> dict[str, Floats]:
    """The target file's series, by the name of the output that each is for."""
    path, columns = target_path(file), file.content.target.column_of_output
    try:
        table = read_table(read_text(path, legacy="cp1252"), columns.values())
        columns = columns or {name: name for name in table.series_names()}
        _check_order(table, columns)
        observed = {output: table.numbers(column) for output, column in columns.items()}
    except InputError as error:
        raise InputError(f"{file.path}: target.file: {error}") from None
    except TableError as error:
        raise InputError(f"{file.path}: target: {path}: {error}") from None
    for output, values in observed.items():
        if np.isnan(values).all():
            raise InputError(f"{file.path}: target: {path}: column {columns[output]!r} holds no numbers")
    return observed


def _check_order(table: Table, columns: Mapping[str, str]) -> None:
    """Rows are matched to the model's steps by position, so rows out of order would be misread."""
    labels = [name for name in table.names if name and name.casefold() in INDEX_NAMES]
    if len(labels) != 1 or labels[0] in columns.values():
        return
    cells = table.cells(labels[0])
    if all(re.fullmatch(r"-?\d+(\.\d+)?", cell) for cell in cells):
        times = np.array(cells, dtype=float)
    elif all(re.fullmatch(r"\d{4}-\d\d-\d\d", cell) for cell in cells):
        times = np.array([cell.replace("-", "") for cell in cells], dtype=float)
    else:
        return
    # Weeks and months start again at 1 each year.
    wraps = (times[1:] == 1) & (times[:-1] >= 12)
    for row in np.flatnonzero((np.diff(times) <= 0) & ~wraps)[:1]:
        raise TableError(
            f"line {table.rows[row + 1][0]}: {labels[0]} {cells[row + 1]} follows {cells[row]}; "
            "give one row for each step, earliest first"
        )


def align(file: SweepFile, observed: Mapping[str, Floats], outputs: Sequence[str], length: int) -> Floats:
    """The target as (time, output), with NaN where nothing was observed."""
    place, chosen = f"{file.path}: target", bool(file.content.target.column_of_output)
    if len(outputs) == 1 and len(observed) == 1:
        observed = dict(zip(outputs, observed.values(), strict=True))
    target = np.full((length, len(outputs)), np.nan)
    for name, values in observed.items():
        if name not in outputs and not chosen:
            raise InputError(f"{place}.column: is required; {target_path(file)} has {', '.join(observed)}")
        if len(outputs) == 1 and name not in outputs:
            raise InputError(f"{place}.columns: names {len(observed)} series, and the model gives one")
        if name not in outputs:
            hint = 'To pair different names, write columns = { output = "column" }'
            raise InputError(f"{place}: {unknown('model output', name, outputs)} {hint}")
        if len(values) != length:
            raise InputError(
                f"{place}: wrong length: {target_path(file)} has {len(values)} values, "
                f"and the model's trajectory has {length}"
            )
        target[:, outputs.index(name)] = values
    return target
