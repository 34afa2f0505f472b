"""Data that come in releases: a column that names them, or a dated file for each. A row stands until it is replaced."""

import contextlib
import glob
import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...contracts import Floats, Ints
from ...errors import InputError
from ...sweepfile.target_table import SourceTable
from ..tables.layout import times_across
from ..tables.table import MAX_ROWS, RELEASES_FACTOR, Row, Table, TableError, is_missing, plain
from ..tables.time_columns import find_time
from ..tables.workbook import parse_table
from ..time.dates import DateError, looks_like_date, read_dates, show_date

OF_FILE = "(release)"  # The column that is added to the rows of dated files.
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".xlsb", ".ods", ".parquet")
_DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?!\d)")


def dated_files(path: Path) -> dict[float, Path]:
    """List the files of a folder or a pattern by the dates in their names, earliest first. A plain file gives none."""
    if path.is_dir():
        paths = [one for one in path.iterdir() if one.suffix.lower() in _TABLES and one.name[0] not in ".~"]
    elif "*" in path.name + path.parent.name and not path.exists():
        paths = list(map(Path, glob.glob("*".join(map(glob.escape, str(path).split("*"))))))
    else:
        return {}
    found: dict[float, Path] = {}
    for one in sorted(paths):
        day = _date_in(one.name if "*" not in path.parent.name else f"{one.parent.name}/{one.name}")
        if day is None:
            raise InputError(f"{one}: a release needs one date such as 2025-01-04 in its name; rename or move it")
        if found.setdefault(day, one) != one:
            raise InputError(f"{found[day]} and {one} are both the release of {show_date(day)}; keep one")
    if not found:
        raise InputError(f"{path}: no file of data is there")
    return dict(sorted(found.items()))


def _date_in(name: str) -> float | None:
    dates = {f"{year}-{month}-{day}" for year, _, month, day in _DATE_IN_NAME.findall(name)}
    with contextlib.suppress(DateError):
        return float(read_dates(list(dates))[0]) if len(dates) == 1 else None
    return None


def joined(files: dict[float, Path], wanted: Collection[str], sheet: str | None) -> Table:
    """Give the rows of dated files as one table, with each file's date in a further column."""
    names, rows, shared = {OF_FILE: OF_FILE}, list[Row](), dict[str, str]()
    for day, path in files.items():
        try:
            table = parse_table(path, wanted, sheet)
        except TableError as error:
            raise InputError(f"{path}: {error}") from None
        own = {plain(name): i for i, name in enumerate(table.names)}
        names |= {key: table.names[i] for key, i in own.items() if key not in names}
        places, date = [own.get(key) for key in list(names)[1:]], show_date(day)
        for line, row in table.rows:
            rows.append((line, [date, *("" if i is None else shared.setdefault(row[i], row[i]) for i in places)]))
        if len(rows) > RELEASES_FACTOR * MAX_ROWS:
            raise TableError(f"its files are above the limit of {RELEASES_FACTOR * MAX_ROWS:,} rows in all")
    for _, row in rows:
        row += [""] * (len(names) - len(row))
    return replace(table, names=list(names.values()), rows=rows)


@dataclass(frozen=True)
class History:
    """Every release of one source's rows.

    Attributes
    ----------
    moments : (rows,)
        When each row came: in days since 1970 if it `is_dated`, and otherwise as its release's number.
    keys : (rows,)
        Numbers that are equal for the rows that replace each other.
    """

    table: Table
    column: int
    moments: Floats
    is_dated: bool
    keys: Ints

    @classmethod
    def of(cls, table: Table, source: SourceTable, values: Collection[str]) -> "History":
        """Sort a table's rows into releases. `values` may name columns that hold observations."""
        column = table.find(source.release or OF_FILE)
        moments, is_dated = _moments(table, column, source)
        taken = {column, *(i for i, name in enumerate(table.names) if plain(name) in set(map(plain, values)))}
        return cls(table, column, moments, is_dated, _keys(table, source, moments, taken))

    def as_of(self, moment: float = np.inf) -> Table:
        """Give the rows that stood at some moment, without their column of releases."""
        known, latest = self.moments <= moment, np.full(self.keys.max() + 1, -np.inf)
        if not known.any():
            first = show_date(self.moments.min()) if self.is_dated else f"{self.moments.min():.0f}"
            raise TableError(f"its first release is that of {first}")
        np.maximum.at(latest, self.keys[known], self.moments[known])
        places = np.flatnonzero(self.moments == latest[self.keys])
        rows, i = (
            (self.table.rows[place] for place in places[np.argsort(self.keys[places], kind="stable")]),
            self.column,
        )
        names = self.table.names[:i] + self.table.names[i + 1 :]
        return replace(self.table, names=names, rows=[(line, row[:i] + row[i + 1 :]) for line, row in rows])


def _moments(table: Table, column: int, source: SourceTable) -> tuple[Floats, bool]:
    cells, codes = table.distinct(column), _codes(table, column)
    # Eight digits are a date. Five may be a spreadsheet's count of days, and six a year with a week.
    if all(cell.isdecimal() and len(cell) not in (5, 8) for cell in cells):
        return np.array(cells, dtype=float)[codes], False
    try:
        return read_dates(cells, source.date_order, hourly=True)[codes], True
    except DateError as error:
        cell, line = cells[error.row], table.rows[int(np.argmax(codes == error.row))][0]
        is_a_date = looks_like_date(cell) and not is_missing(cell)
        cause = str(error) if is_a_date else "is neither a date nor a whole number, so it names no release"
        raise TableError(f"{table.place(line, column)}: {cell!r:.40} {cause}") from None


def _codes(table: Table, column: int) -> Ints:
    """Number a column's cells, in order of appearance."""
    numbers = {cell: number for number, cell in enumerate(table.distinct(column))}
    return np.array([numbers[cell] for cell in table.cells(column)])


def _together(*columns: np.ndarray) -> Ints:
    """Number the different rows of some columns."""
    numbers = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        numbers = np.unique(numbers * len(column) + np.unique(column, return_inverse=True)[1], return_inverse=True)[1]
    return numbers


def _keys(table: Table, source: SourceTable, moments: Floats, taken: set[int]) -> Ints:
    """Tell rows apart by their time and, if a release has several of one time, by the fewest labels that do so."""
    keys, by = np.zeros(len(table.rows), dtype=np.int64), [] if source.by is None else [table.find(source.by)]
    found = None if times_across(table.names) else find_time(table, source.time_names, {*taken, *by})
    if found:
        # The same day may be spelt otherwise in a later release.
        times = [_days_or_codes(table, column, source) for column in found.columns]
        keys = _together(*times)
    keys = _together(keys, *(_codes(table, column) for column in by))
    while (most := np.bincount(rows := _together(moments, keys)).max()) > 1:
        labels = (i for i in range(len(table.names)) if i not in taken and len(table.distinct(i)) <= most)
        best = max((_codes(table, i) for i in labels), key=lambda codes: _together(rows, codes).max(), default=keys)
        if _together(rows, best).max() == rows.max():
            break
        keys = _together(keys, best)
    return keys


def _days_or_codes(table: Table, column: int, source: SourceTable) -> np.ndarray:
    with contextlib.suppress(DateError):
        return read_dates(table.distinct(column), source.date_order, hourly=True)[_codes(table, column)]
    plain_numbers = [cell.lstrip("0").removesuffix(".0") for cell in table.distinct(column)]
    return np.array([plain_numbers.index(cell) for cell in plain_numbers])[_codes(table, column)]
