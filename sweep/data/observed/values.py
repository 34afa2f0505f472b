"""The observed value in each row of a table, and notes on rows that may not be observations."""

import re

import numpy as np

from ...contracts import Floats
from ...errors import plural
from ...sweepfile.target_table import SourceTable
from ..advice import setting
from ..tables.table import DASH, NotANumber, Table, TableError, is_missing, plain, split_bound

# In the files of pharmacometrics, these columns are zero in the rows that are observations.
EVENT_FLAGS = ("evid", "mdv")
_CODE = re.compile(r"-1|-?([6-9])\1*(\.\1+)?|-?3276[78]|-?[\d.]+e\+[2-9]\d")
MOST_KINDS_OF_ROW = 5


def read_values(
    table: Table, columns: tuple[int, ...], source: SourceTable, notes: list[str]
) -> tuple[Floats, np.ndarray]:
    """Give each row's sum over some columns, with NaN where any of them is missing, and its relation, such as "<".

    Doubts are added to `notes`.
    """
    parts = np.array([_column(table, column, source, notes) for column in columns])
    for column in columns:
        relations = _relations(table, column, source, notes)
        for row in np.flatnonzero(relations != "=")[:1] if len(columns) > 1 or source.cumulative else ():
            (line, cells), what = table.rows[row], "a running total" if source.cumulative else "a part of a sum"
            remedy = "give it a number under codes, or list it under missing"
            raise TableError(f"{table.place(line, column)}: {what} cannot be the bound {cells[column]!r:.40}; {remedy}")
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
    return values, relations


def numbers_in(table: Table, column: int, source: SourceTable, notes: list[str], bounds: bool = False) -> Floats:
    """Give a column's numbers, with NaN where one is missing. With `bounds`, those give their limits."""
    codes = dict.fromkeys(map(str, source.missing or ()), np.nan)
    if bounds:  # The codes are those of the observations.
        given = (source.codes or {}).items()
        codes |= {code: float(split_bound(one)[1]) if isinstance(one, str) else one for code, one in given}
    else:  # A column beside them has gaps wherever they are no plain numbers.
        codes |= {cell: np.nan for cell in table.distinct(column) if DASH.fullmatch(cell)}
    return table.numbers(column, source.decimal, codes, strict=True, notes=notes, bounds=bounds)


def _relations(table: Table, column: int, source: SourceTable, notes: list[str]) -> np.ndarray:
    """Give the relation of each row's cell. One that is under `missing`, or has a number under `codes`, is no bound."""
    codes = {code.casefold(): one if isinstance(one, str) else "" for code, one in (source.codes or {}).items()}
    relations = {cell: split_bound(codes.get(cell.casefold(), cell))[0] for cell in table.distinct(column)}
    for code in (code for code, text in codes.items() if text and re.fullmatch(r"-?\d+", code)):
        relations |= {cell: split_bound(codes[code])[0] for cell in relations if re.fullmatch(rf"{code}[.,]0+", cell)}
    dropped = [cell for cell, one in relations.items() if one != "=" and is_missing(cell, source.missing or ())]
    if dropped:
        notes.append(
            f"{dropped[0]!r} is under missing, so those rows are left out, which biases the fit. Take it out of "
            "missing, and it is read as a bound."
        )
    relations |= dict.fromkeys(dropped, "=")
    return np.array([relations[cell] for cell in table.cells(column)], dtype="U10")


def _column(table: Table, column: int, source: SourceTable, notes: list[str]) -> Floats:
    missing = source.missing or []
    try:
        values = numbers_in(table, column, source, notes, bounds=True)
    except NotANumber as error:
        raise TableError(f"{error}; {_text_remedy(error.cell, source)}") from None
    dashes = [cell for cell in table.distinct(column) if DASH.fullmatch(cell) and is_missing(cell, missing)]
    if dashes and not (values == 0).any():
        notes.append(
            f"{dashes[0]!r} is read as not observed, and no value is 0. If it means zero, take it out of missing, "
            f"and set {_as_zeros(dashes, source)}."
        )
    limits = {cell for cell in table.distinct(column) if split_bound(cell)[0] != "="}
    is_number = np.isfinite(values) & np.array([cell not in limits for cell in table.cells(column)], dtype=bool)
    if suspects := _likely_codes(values[is_number]):
        line = table.rows[int(np.argmax(values == suspects[0]))][0]
        notes.append(
            f"{source.file or 'The data'}: {table.place(line, column)}: {suspects[0]:g} is read as an observation. "
            f"If it is a code for a missing value, set {setting('missing', [*missing, *suspects])}."
        )
    return values


def _text_remedy(cell: str, source: SourceTable) -> str:
    missing = setting("missing", [*(source.missing or ()), cell[:40]])
    remedy = f"correct it, or list it under the key missing if nothing was observed: {missing}"
    if re.match(r"[<>]\D*$|(bl?o?ql?|bloq|nd|lod)$", cell, re.IGNORECASE):
        bound = {cell[:40]: ">1000" if cell[0] == ">" else "<0.1"}
        codes = setting("codes", (source.codes or {}) | bound)
        return f"if it is a bound, give its limit, as in {codes}. Otherwise {remedy}"
    if re.search(r"\d|^#", cell):  # A slip or a spreadsheet's error stands for no one number.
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
