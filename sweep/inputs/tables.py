"""CSV as spreadsheets and programs write it: targets, and the output of command models."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ..contracts import Floats
from ..errors import unknown

# Columns with these names label the rows, and are not series.
INDEX_NAMES = frozenset(
    ["", "unnamed: 0", "index", "t", "time", "step", "day", "days", "date", "week", "month", "year"]
)
_MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "none"])
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_NUMBER_OR_DATE = re.compile(r"[+\-\u2212]?[.,]?\d[\d\s.,:/'eET+\-]*|-?inf", re.IGNORECASE)
# Comments, but not a spreadsheet's #REF! or ####; Excel's hint; the fence of a pasted block.
_NOT_A_ROW = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$|#+$)|sep=|```")
_TOTAL = re.compile(r"((grand )?totals?|sum):?", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}


class TableError(ValueError):
    """The text is not a table of numbers. The message gives the line."""


def _plain(name: str) -> str:
    return " ".join(name.split()).casefold()


@dataclass(frozen=True)
class Table:
    names: list[str]
    rows: list[tuple[int, list[str]]]  # Each with its line number.
    delimiter: str

    def find(self, name: str) -> int:
        places = [i for i, known in enumerate(self.names) if known == name]
        places = places or [i for i, known in enumerate(self.names) if _plain(known) == _plain(name)]
        if len(places) != 1:
            raise TableError(f"two columns are named {name!r}" if places else unknown("column", name, self.names))
        return places[0]

    def cells(self, name: str) -> list[str]:
        column = self.find(name)
        return [row[column] for _, row in self.rows]

    def series_names(self) -> list[str]:
        """The columns that hold numbers and do not label the rows."""
        numeric = [
            name
            for column, name in enumerate(self.names)
            if any(
                _NUMBER_OR_DATE.fullmatch(row[column]) or row[column].lower() in ("na", "nan") for _, row in self.rows
            )
        ]
        return [name for name in numeric if _plain(name) not in INDEX_NAMES] or numeric[-1:]

    def numbers(self, name: str) -> Floats:
        """A column's values, with NaN where one is missing."""
        cells = [re.sub(r"(?<=\d)[\s'\u2019](?=\d{3})", "", cell).replace("\u2212", "-") for cell in self.cells(name)]
        grouping = self._grouping_mark(name, cells)
        values = np.full(len(cells), np.nan)
        for i, ((line, _), cell) in enumerate(zip(self.rows, cells, strict=True)):
            if cell.lower() in _MISSING:
                continue
            whole = re.split(r"\." if grouping == "," else ",", cell)[0]
            text = cell.replace(grouping, "").replace(",", ".")
            misgrouped = grouping in cell and not _GROUPED[grouping].fullmatch(whole)
            if misgrouped or not _NUMBER.fullmatch(text) or np.isinf(float(text)):
                raise TableError(f"line {line}, column {name!r}: {cell[:40]!r} is not a number")
            values[i] = float(text)
        return values

    def _grouping_mark(self, name: str, cells: list[str]) -> str:
        """Which of '.' and ',' marks thousands in a column. The other is its decimal mark."""
        marked = [(line, cell) for (line, _), cell in zip(self.rows, cells, strict=True) if re.search("[.,]", cell)]
        for _, cell in marked:
            last = "." if cell.rfind(".") > cell.rfind(",") else ","
            if cell.count(last) > 1:
                return last
            if not _GROUPED[last].fullmatch(cell):
                return "," if last == "." else "."
        for line, cell in marked:
            if self.delimiter == ";" or (self.delimiter != "," and "," in cell):
                raise TableError(
                    f"line {line}, column {name!r}: {cell!r} may hold a decimal mark or a thousands mark; "
                    "save the file with commas between columns and points for decimals"
                )
        return ","


def _split(text: str, delimiter: str, limit: int | None = None) -> list[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in islice(reader, limit)]
    except csv.Error as error:
        raise TableError(f"line {reader.line_num}: {error}") from None
    return [(line, row) for line, row in rows if any(row) and not _NOT_A_ROW.match(row[0])]


def _delimiter(text: str) -> str:
    # The comma comes late, because with the others it may be a decimal mark.
    for delimiter in "\t;|, ":
        widths = Counter(len(row) for _, row in _split(text, delimiter, 50) if _holds_data(row))
        if widths and widths.most_common(1)[0][0] > 1:
            header = next((row for _, row in _split(text, delimiter, 50) if not _holds_data(row)), None)
            if delimiter != " " or header is None or len(header) in widths:
                return delimiter
    return ","


def _holds_data(row: list[str]) -> bool:
    return any(_NUMBER_OR_DATE.fullmatch(cell) or cell in ("NA", "NaN", "nan") for cell in row)


def _header_and_start(rows: list[tuple[int, list[str]]], wanted: Collection[str]) -> tuple[int | None, int]:
    """The places of the header, if there is one, and of the first row of data."""
    names = set(map(_plain, wanted))
    named = [i for i, (_, row) in enumerate(rows[:50]) if names & set(map(_plain, row))]
    data = (i for i, (_, row) in enumerate(rows) if _holds_data(row) and i not in named and i >= min(named, default=0))
    for start in data:
        # A title may hold a number. The header then follows it, and has more fields.
        after = rows[start + 1][1] if start + 1 < len(rows) else []
        if named or _holds_data(after) or sum(map(bool, after)) <= sum(map(bool, rows[start][1])):
            # A title may also repeat a column's name, so the last match above the data counts.
            return max((i for i in named if i < start), default=start - 1 if start else None), start
    raise TableError("it holds no numbers")


def read_table(text: str, wanted: Collection[str] = ()) -> Table:
    """Parse CSV. The header is the row that names a `wanted` column, or else the row above the data."""
    if any(name in text.partition("\n")[0] for name in wanted):
        text = text.removeprefix("# ")  # As numpy.savetxt writes a header.
    delimiter = _delimiter(text)
    rows = _split(text, delimiter)
    if rows and _TOTAL.fullmatch(rows[-1][1][0]):
        rows.pop()
    place, start = _header_and_start(rows, wanted)
    if place is None:
        return _without_header(rows, delimiter)
    header = rows[place][1]
    for line, row in rows[start:]:
        if any(row[len(header) :]):
            raise TableError(f"line {line} has {len(row)} fields, and the header has {len(header)}")
    padded = [(line, row + [""] * (len(header) - len(row))) for line, row in rows[start:]]
    return Table(header, padded, delimiter)


def _without_header(rows: list[tuple[int, list[str]]], delimiter: str) -> Table:
    if len(rows) == 1:  # One series, written across.
        rows = [(rows[0][0], [cell]) for cell in rows[0][1] if cell]
    width = len(rows[0][1])
    for line, row in rows:
        if len(row) != width:
            raise TableError(f"line {line} has {len(row)} fields, and line {rows[0][0]} has {width}")
    first = [row[0] for _, row in rows]
    counts = width > 1 and any(first == [str(base + i) for i in range(len(rows))] for base in (0, 1))
    names = [f"column{i + 1}" for i in range(width)]
    return Table(["time", *names[1:]] if counts else names, rows, delimiter)
