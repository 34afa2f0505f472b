"""Tables as spreadsheets and programs write them: targets, experiments, and the output of command models."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from ...contracts import Floats
from ...errors import unknown
from ..time.dates import looks_like_date

MAX_ROWS = 200_000
RELEASES_FACTOR = 10  # A file of releases may be so many times as large as any other, in rows and in bytes.
Row = tuple[int, list[str]]  # With its line number.
Groups = dict[tuple[str, ...], list[int]]

# Columns with these names label the rows, and are not series.
ROW_NAMES = frozenset(["", "unnamed: 0", "index", "...1", "row", "#"])
TIME_NAMES = frozenset("t time times step timestep tick day days date datetime week month year".split())  # noqa: SIM905
# In a target, also longer names that start with such a word, and other languages' words.
_TIME_NAME = re.compile(
    r"(time|step|days?|week|tag|jour|d[ií]a|woche|semaine|semana)"
    r"( ?(no|nr|num|number|index|step|id)\.?| since.*| ?\(.*)?"
    r"|(epi|iso|mmwr|sim|model) ?(week|day)"
)
_PLAIN_SIGNS = str.maketrans("\u2212\uff0d\uff0e\uff0c", "--.,")
_MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"])
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
DASH = re.compile("[-\u2010-\u2015\u2212]+")  # Statistical offices write it for zero, and others for no value.
UNSAVED = "#UNSAVED!"  # Stands for a workbook's formula whose value was not saved with it.
NUMBER_OR_DATE = re.compile(r"[+\-\u2212]?[.,]?\d[\d\s.,:/'eET+\-]*%?|-?inf|" + UNSAVED, re.IGNORECASE)
TRUTHS = {True: ("true", "t", "yes", "y", "1", "wahr"), False: ("false", "f", "no", "n", "0", "falsch")}
_RELATIONS = {"<": "<", "\uff1c": "<", ">": ">", "\uff1e": ">"}
_RELATIONS |= dict.fromkeys(["<=", "=<", *"\u2264\u2266\u2a7d"], "<=") | dict.fromkeys(
    [">=", "=>", *"\u2265\u2267\u2a7e"], ">="
)
_BOUND = re.compile(rf"'?({'|'.join(_RELATIONS)})\s*([+\-\u2212]?[.,]?\d.*)")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}


class TableError(ValueError):
    """The text is not a table of numbers. The message gives the row."""


class NotANumber(TableError):
    """A cell among numbers holds text."""

    def __init__(self, place: str, cell: str) -> None:
        super().__init__(f"{place}: {cell[:40]!r} is not a number")
        self.cell = cell


class AmbiguousNumber(TableError):
    """A number such as 1.234 may hold a decimal mark or a thousands mark."""


def plain(name: str) -> str:
    """A name, whatever its letter case and spacing."""
    return " ".join(re.sub("[_\u200b\ufeff]", " ", unicodedata.normalize("NFKC", name)).split()).casefold()


def bare(name: str) -> str:
    """Also without the spaces, which R turns into dots."""
    return re.sub("[ .]", "", plain(name))


def group_key(cell: str) -> str:
    """The name of a group of rows, whatever its letter case, spacing and kind of dash."""
    return re.sub(r"^(\d+)\.0$", r"\1", re.sub(" ?[-\u2010-\u2015] ?", "-", plain(cell)))


def split_bound(cell: str) -> tuple[str, str]:
    """The relation and the limit of a cell such as "<5". Any other cell has the relation "=", and stays as it is."""
    match = _BOUND.fullmatch(cell)
    return (_RELATIONS[match[1]], match[2]) if match else ("=", cell)


def names_time(name: str) -> bool:
    return plain(name) in TIME_NAMES or bool(_TIME_NAME.fullmatch(plain(name)))


def is_missing(cell: str, also: Collection[str | float] = ()) -> bool:
    return cell.lower() in _MISSING or (bool(also) and any(cell.casefold() == str(word).casefold() for word in also))


@dataclass(frozen=True)
class Table:
    names: list[str]
    rows: list[Row]
    delimiter: str  # Empty for a workbook.
    is_inline: bool = False  # The sweep holds the table itself.
    is_1904: bool = False  # It is from a workbook that counts its days from 1904.
    _distinct: dict[int, list[str]] = field(default_factory=dict, init=False, repr=False, compare=False)
    _grouped: dict[tuple[int, ...], Groups] = field(default_factory=dict, init=False, repr=False, compare=False)

    def place(self, line: int, column: int) -> str:
        return f"row {line}, column {self.names[column]!r}"

    def find(self, name: str) -> int:
        places = [i for i, known in enumerate(self.names) if known == name]
        places = places or [i for i, known in enumerate(self.names) if plain(known) == plain(name)]
        places = places or [i for i, known in enumerate(self.names) if bare(known) == bare(name) != ""]
        if len(places) != 1:
            raise TableError(f"two columns are named {name!r}" if places else unknown("column", name, self.names))
        return places[0]

    def cells(self, name: str | int) -> list[str]:
        column = name if isinstance(name, int) else self.find(name)
        return [row[column] for _, row in self.rows]

    def distinct(self, column: int) -> list[str]:
        """A column's different cells, in order of appearance."""
        if column not in self._distinct:
            self._distinct[column] = list(dict.fromkeys(self.cells(column)))
        return self._distinct[column]

    def grouped(self, columns: tuple[int, ...]) -> Groups:
        """The places of the rows, by the `group_key` of their cells in some columns. The rows are scanned once."""
        if columns not in self._grouped:
            keys = {cell: group_key(cell) for column in columns for cell in self.distinct(column)}
            groups: Groups = {}
            for place, key in enumerate(zip(*(map(keys.__getitem__, self.cells(i)) for i in columns), strict=True)):
                groups.setdefault(key, []).append(place)
            self._grouped[columns] = groups
        return self._grouped[columns]

    def series_names(self) -> list[str]:
        """The columns that hold numbers and do not label the rows."""
        numeric = [
            name
            for column, name in enumerate(self.names)
            if any(NUMBER_OR_DATE.fullmatch(cell) or cell.lower() in ("na", "nan") for cell in self.distinct(column))
        ]
        series = [name for name in numeric if plain(name) not in ROW_NAMES and not names_time(name)]
        return [name for name in series if not self._only_labels(name)] or series or numeric[-1:]

    def _only_labels(self, name: str) -> bool:
        """Whether a column holds dates, or the row numbers that R has read back in."""
        cells = [row[self.names.index(name)] for _, row in self.rows]
        return any(map(looks_like_date, cells[:3])) or (name == "X" and counts_rows(cells))

    def numbers(
        self,
        name: str | int,
        decimal: str | None = None,
        codes: Mapping[str, float] | None = None,
        strict: bool = False,
        notes: list[str] | None = None,
        bounds: bool = False,
    ) -> Floats:
        """A column's values, with NaN where one is missing.

        A table that people wrote is read with `strict`. Without it, a point is a decimal mark, as programs
        write it. `codes` gives the values that some cells stand for. What had to be assumed is added to `notes`.
        With `bounds`, a cell such as "<5" gives its limit.
        """
        column, notes = name if isinstance(name, int) else self.find(name), [] if notes is None else notes
        by_text = {code.casefold(): value for code, value in (codes or {}).items()}
        coded = {cell: by_text[cell.casefold()] for cell in self.distinct(column) if cell.casefold() in by_text}
        texts = {cell: split_bound(cell)[1] if bounds else cell for cell in self.distinct(column)}
        tidied = {cell: _tidy(text) for cell, text in texts.items() if cell not in coded and not is_missing(cell)}
        grouping = {".": ",", ",": "."}[decimal] if decimal else self._grouping_mark(column, tidied, strict, notes)
        known, by_number = {}, {_number(code, ","): value for code, value in by_text.items()}
        for cell, text in tidied.items():
            number = _number(text, grouping)
            if number is None and not self.delimiter:  # A workbook's own numbers have a point in any language.
                number = _number(text, ",") if "," not in text else None
            if number is None and cell == UNSAVED:
                cause = "is a formula with no saved value; open the workbook in a spreadsheet program, and save it"
                raise TableError(f"{self._first(cell, column)}: {cause}")
            if number is None:
                raise NotANumber(self._first(cell, column), cell)
            if number in by_number and texts[cell] == cell:
                coded[cell] = by_number[number]
            else:
                known[cell] = number
        for percent in [cell for cell in known if cell.endswith("%")][:1]:
            for cell in (cell for cell, number in known.items() if number and not cell.endswith("%")):
                raise TableError(f"{self._first(cell, column)}: {cell!r} has no percent sign, and {percent!r} has one")
            notes.append(f"{percent} is read as {known[percent]:g}, so the model should give percentages.")
        known |= coded
        return np.array([known.get(row[column], np.nan) for _, row in self.rows], dtype=float)

    def _first(self, cell: str, column: int) -> str:
        return self.place(next(line for line, row in self.rows if row[column] == cell), column)

    def _grouping_mark(self, column: int, tidied: dict[str, str], strict: bool, notes: list[str]) -> str:
        """Which of '.' and ',' marks thousands in a column. The other is its decimal mark."""
        marked = {cell: text for cell, text in tidied.items() if "." in text or "," in text}
        if not marked or (shown := _shown_grouping(marked.values())):
            return shown if marked and shown else ","
        # Each marked number is now like 1.234 or 1,234.
        cell, text = next(iter(marked.items()))
        mark, other = (".", ",") if "." in text else (",", ".")
        if self.delimiter == "," or (mark == "." and not strict and self.delimiter != ";"):
            return ","
        cells = (cell for i in range(len(self.names)) for cell in self.distinct(i) if "." in cell or "," in cell)
        others = (_tidy(cell) for cell in cells if not looks_like_date(cell))
        if shown := _shown_grouping(cell for cell in others if re.fullmatch(r"[+-]?\d[\d.,]*\d", cell)):
            return shown
        digits = max((len(text.lstrip("+-")) for text in tidied.values() if re.fullmatch(r"[+-]?\d+", text)), default=0)
        is_usual_decimal = (self.delimiter == ";") == (mark == ",") and bool(self.delimiter)
        if digits > 3:  # A column that marked its thousands would have marked these.
            return other
        if digits == 3 and _passes_a_thousand([tidied[cell] for cell in self.cells(column) if cell in tidied], mark):
            grouping = mark
        elif digits < 3 and is_usual_decimal:
            grouping = other
        else:
            cause = 'may hold a decimal mark or a thousands mark; set decimal = "." or ","'
            raise AmbiguousNumber(f"{self._first(cell, column)}: {text!r} {cause}")
        notes.append(f'{cell} is read as {_number(text, grouping):g}. If that is wrong, set decimal = "{grouping}".')
        return grouping


def _number(text: str, grouping: str) -> float | None:
    """The number in a tidied cell whose thousands mark is `grouping`, or None if it holds none."""
    if grouping in text and not _GROUPED[grouping].fullmatch(text.split("." if grouping == "," else ",")[0]):
        return None
    text = text.replace(grouping, "").replace(",", ".")
    return float(text) if _NUMBER.fullmatch(text) and abs(float(text)) < np.inf else None


def _passes_a_thousand(texts: list[str], mark: str) -> bool:
    """Whether a series goes on smoothly from its plain numbers to its marked ones, if the mark is for thousands."""
    sizes = [(mark in text, abs(number)) for text in texts if (number := _number(text, mark))]
    jumps = [max(a, b) / min(a, b) for (is_marked, a), (also, b) in pairwise(sizes) if is_marked != also]
    return bool(jumps) and float(np.median(jumps)) < 10


def _tidy(cell: str) -> str:
    if cell.isascii() and cell.replace(".", "").isdecimal():  # The usual case.
        return cell
    cell = re.sub(r"(?<=\d)[\s'\u2019](?=\d{3})", "", cell.removesuffix("%").rstrip() or cell)
    return cell.translate(_PLAIN_SIGNS).lstrip("'")


def _shown_grouping(cells: Iterable[str]) -> str | None:
    """The thousands mark, by the first number that can be read only one way."""
    for cell in cells:
        last = "." if cell.rfind(".") > cell.rfind(",") else ","
        if cell.count(last) > 1:
            return last
        if last in cell and not _GROUPED[last].fullmatch(cell):
            return "," if last == "." else "."
    return None


def counts_rows(cells: list[str]) -> bool:
    return any(cells == [str(base + i) for i in range(len(cells))] for base in (0, 1))
