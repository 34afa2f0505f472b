"""The observed value in each row of a table, and notes on rows that may not be observations."""

import re

import numpy as np

from ...contracts import Floats
from ...errors import plural
from ...sweepfile.target_table import SourceTable
from ..advice import setting
from ..tables.table import DASH, NotANumber, Table, TableError, is_missing, plain

# In the files of pharmacometrics, these columns are zero in the rows that are observations.
EVENT_FLAGS = ("evid", "mdv")
_CODE = re.compile(r"-1|-?([6-9])\1*(\.\1+)?|-?3276[78]|-?[\d.]+e\+[2-9]\d")
MOST_KINDS_OF_ROW = 5


def read_values(table: Table, columns: tuple[int, ...], source: SourceTable, notes: list[str]) -> Floats:
    """Give each row's sum over some columns, with NaN where any of them is missing. Doubts are added to `notes`."""
    parts = np.array([_column(table, column, source, notes) for column in columns])
    values = parts.sum(axis=0)
    if (partial := np.flatnonzero(np.isnan(values) & np.isfinite(parts).any(axis=0))).size:
        notes.append(
            f"The sum lacks a part in {plural(len(partial), 'row')}, first row {table.rows[partial[0]][0]}, and is not "
            f"observed there. If an empty cell means zero, set {_as_zeros([''], source)}."
        )
    whole = parts[:, np.isfinite(values)]
    for column, part in zip(columns, whole, strict=True):
        if len(columns) > 2 and part.any() and np.allclose(2 * part, whole.sum(axis=0)):
            notes.append(f"{table.names[column]!r} is the total of the other columns of sum, so it counts twice.")
    return values


def _column(table: Table, column: int, source: SourceTable, notes: list[str]) -> Floats:
    missing = source.missing or []
    codes = dict.fromkeys(map(str, missing), np.nan) | (source.codes or {})
    try:
        values = table.numbers(column, source.decimal, codes, strict=True, notes=notes)
    except NotANumber as error:
        raise TableError(f"{error}; {_text_remedy(error.cell, source)}") from None
    dashes = [cell for cell in table.distinct(column) if DASH.fullmatch(cell) and is_missing(cell, missing)]
    if dashes and not (values == 0).any():
        notes.append(
            f"{dashes[0]!r} is read as not observed, and no value is 0. If it means zero, take it out of missing, "
            f"and set {_as_zeros(dashes, source)}."
        )
    if suspects := _likely_codes(values[np.isfinite(values)]):
        line = table.rows[int(np.argmax(values == suspects[0]))][0]
        notes.append(
            f"{source.file or 'The data'}: {table.place(line, column)}: {suspects[0]:g} is read as an observation. "
            f"If it is a code for a missing value, set {setting('missing', [*missing, *suspects])}."
        )
    return values


def _text_remedy(cell: str, source: SourceTable) -> str:
    missing = setting("missing", [*(source.missing or ()), cell[:40]])
    remedy = f"correct it, or list it under the key missing if nothing was observed: {missing}"
    if re.search(r"\d|^#", cell):  # A bound, a slip or a spreadsheet's error stands for no one number.
        return remedy
    return f"{remedy}. If it stands for a number, such as zero, set {_as_zeros([cell[:40]], source)}"


def _as_zeros(cells: list[str], source: SourceTable) -> str:
    return setting("codes", (source.codes or {}) | dict.fromkeys(cells, 0))


def _likely_codes(values: Floats) -> list[float]:
    """The values such as -999 or 9999 that lie far from all the others, or alone below zero."""
    distinct, counts = np.unique(values, return_counts=True)
    is_odd = np.array([bool(_CODE.fullmatch(f"{one:.15g}")) and (one < 0 or one > 90) for one in distinct], dtype=bool)
    if (distinct < 0).sum() == 1 and counts[0] > 1:
        is_odd[0] = True
    if not len(others := distinct[~is_odd]):
        return []
    is_far = np.abs(distinct) > 3 * np.abs(others).max()
    return distinct[is_odd & (is_far | ((distinct < 0) & (others.min() >= 0)))].tolist()


def zero_rows(table: Table, taken: set[int], values: Floats, source: SourceTable) -> list[str]:
    """Give a note on a column, other than those `taken`, that sets apart rows of zeros, as the doses of a drug are."""
    is_zero, is_other = values == 0, np.isfinite(values) & (values != 0)
    if not is_zero.any() or is_other.sum() < 2 or source.repeated == "sum":
        return []
    columns = [i for i in range(len(table.names)) if i not in taken]
    for column in sorted(columns, key=lambda i: plain(table.names[i]) not in EVENT_FLAGS):
        if not 1 < len(table.distinct(column)) <= MOST_KINDS_OF_ROW:
            continue
        name, cells = table.names[column], np.array(table.cells(column))
        kept = list(dict.fromkeys(cells[is_other].tolist()))
        is_apart = is_zero & ~np.isin(cells, kept)
        # By chance, a few zeros may share a cell. Rows of another kind hold most of them, and the rest share theirs.
        is_pattern = is_apart.sum() > max(1, is_zero.sum() / 2) and 2 * len(kept) <= is_other.sum()
        if is_apart.any() and (is_pattern or plain(name) in EVENT_FLAGS):
            where = setting("where", {**(source.where or {}), name: kept if len(kept) > 1 else kept[0]})
            return [
                f"The column {name!r} splits the rows, and where it is {str(cells[is_apart][0])!r} every value is "
                f"zero. If those rows are not observations, as doses are not, leave them out with {where}."
            ]
    return []
