"""Finding the table in a file: its delimiter, its header and its rows."""

import csv
import functools
import re
from collections import Counter
from collections.abc import Collection
from itertools import islice, pairwise
from operator import itemgetter

from ..time.dates import looks_like_date
from ..time.period_labels import label_parts, names_period
from .table import DASH, MAX_ROWS, NUMBER_OR_DATE, Row, Table, TableError, bare, counts_rows, names_time, split_bound
from .time_columns import only_names_a_unit, unit_named

# Comments, but not a spreadsheet's #REF! or ####; Excel's hint; the fence of a pasted block.
_NOT_A_ROW = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$|#+$)|sep=|```")
_TOTAL = re.compile(r"((grand )?totals?|sum):?", re.IGNORECASE)
_COLUMN_TYPE = re.compile(r"\d+[sdn]|<(chr|dbl|int|date|dttm|lgl|fct)>")  # Under the header, from the USGS or R.
_SHORT_UNITS = {"w": "week", "se": "week", "sem": "week"}


def _split(text: str, delimiter: str, limit: int | None = None) -> list[Row]:
    lines = map(itemgetter(0), re.finditer(r"[^\n]*\n|[^\n]+", text))  # A StringIO would take four bytes a letter.
    reader, shared = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), functools.cache(str.strip)
    try:
        filled = ((reader.line_num, list(map(shared, row))) for row in reader if any(row))
        rows = list(islice(filled, limit))
    except csv.Error as error:
        raise TableError(f"row {reader.line_num}: {error}") from None
    return [one for one in rows if any(one[1]) and not _NOT_A_ROW.match(one[1][0])]


def _delimiter(text: str) -> str:
    text = re.sub(r"\A(#.*\n)+(?=.)", "", text[: 2**20])  # A long preamble would fill the rows that are looked at.
    # The comma comes late, because with the others it may be a decimal mark.
    with_commas = sum(len(row) > 1 and _holds_data(row) for _, row in _split(text, ",", 50))
    for delimiter in "\t;|, ":
        widths = Counter(len(row) for _, row in _split(text, delimiter, 50) if _holds_data(row))
        # One that splits few of the rows is only text in a cell.
        if widths and widths.most_common(1)[0][0] > 1 and 2 * widths.total() > with_commas:
            header = next((row for _, row in _split(text, delimiter, 50) if not _holds_data(row)), None)
            if delimiter != " " or header is None or len(header) in widths or re.search(r'\n"[\d-]+" ', text):
                return delimiter
    return ","


def _holds_data(row: list[str]) -> bool:
    if any(map(DASH.fullmatch, row)) and any(map(names_period, row)):
        return True
    if len(row) == 1 and split_bound(row[0])[0] != "=":  # Beside other cells, it may be the heading of an age group.
        return True
    return any(NUMBER_OR_DATE.fullmatch(cell) or cell in ("NA", "NaN", "nan") or looks_like_date(cell) for cell in row)


def time_heading(name: str) -> str:
    """A heading without what R and the World Bank add to a time, as in "X1.22.20" and "2020 [YR2020]"."""
    return re.sub(r"^X(?=\d)| \[YR\d+\]$", "", name)


def times_across(names: list[str]) -> list[int]:
    """The columns whose headings are times, if a table has its times across the top."""
    headings = list(map(time_heading, names))
    dated = [i for i, name in enumerate(headings) if looks_like_date(name) or names_period(name)]
    years = [i for i, name in enumerate(headings) if re.fullmatch(r"(1[89]|20)\d\d", name)]
    gaps = {int(headings[b]) - int(headings[a]) for a, b in pairwise(years)}
    if len(years) > 2 and gaps in ({1}, {-1}, {5}, {10}) and years[0] > 0:
        return years
    return dated if len(dated) > 1 and not any(map(names_time, names)) else []


def numbered_across(names: list[str]) -> tuple[str, dict[int, str]] | None:
    """The unit of headings such as "Week 1" or "day_14", and their numbers by column, if a table has several."""
    found: dict[str | None, dict[int, str]] = {}
    for column, name in enumerate(names):
        if match := re.fullmatch(r"([^\W\d_]+(?: [^\W\d_]+)?)[ ._-]*(\d{1,3})", name):
            unit = unit_named(match[1]) if only_names_a_unit(match[1]) else _SHORT_UNITS.get(match[1].lower())
            found.setdefault(unit, {})[column] = match[2]
    units = [unit for unit in found if unit in ("day", "week", "month", "quarter") and len(found[unit]) > 2]
    return (str(units[0]), found[units[0]]) if len(units) == 1 else None


def _header_of_times(rows: list[Row]) -> int | None:
    """The place of a header whose headings are times, with numbers under them."""
    for i, ((_, row), (_, below)) in enumerate(pairwise(rows[:20])):
        if across := times_across(row):
            cells = [below[k] for k in across if k < len(below)]
            is_numbers = _holds_data(cells) or len(cells) == len(across)
            if is_numbers and not times_across(below) and not any(looks_like_date(c) or names_period(c) for c in cells):
                return i
            return None
        if sum(bool(NUMBER_OR_DATE.fullmatch(cell)) for cell in row) > 1 or any(map(names_time, row)):
            return None
    return None


def _heads_times(row: list[str], below: list[str]) -> bool:
    """Whether a row is a header although some of its names, such as "0-4", look like numbers."""
    pairs = zip(row, below, strict=False)
    return len(row) >= len(below) > 1 and any(names_time(a) and (_holds_data([b]) or label_parts(b)) for a, b in pairs)


def _header_and_start(rows: list[Row], wanted: Collection[str]) -> tuple[int | None, int]:
    """The places of the header, if there is one, and of the first row of data."""
    names = set(map(bare, wanted)) - {""}
    named = [i for i, (_, row) in enumerate(rows[:50]) if names & set(map(bare, row))]
    data = (i for i, (_, row) in enumerate(rows) if _holds_data(row) and i not in named and i >= min(named, default=0))
    for start in data:
        for i, ((_, row), (_, below)) in enumerate(pairwise(rows[:start])):
            if not named and numbered_across(row) and any(map(DASH.fullmatch, below)):  # Its first row is all dashes.
                return i, i + 1
        # A title may hold a number. The header then follows it, and has more fields.
        after = rows[start + 1][1] if start + 1 < len(rows) else []
        if not named and _heads_times(rows[start][1], after):
            return start, start + 1
        if not named and start > 1 and _heads_times(rows[start - 2][1], rows[start][1]):  # A row of units is between.
            return start - (1 if any(map(names_time, rows[start - 1][1])) else 2), start
        if named or _holds_data(after) or sum(map(bool, after)) <= sum(map(bool, rows[start][1])):
            # A title may also repeat a column's name, so the last match above the data counts.
            return max((i for i in named if i < start), default=start - 1 if start else None), start
    raise TableError("it holds no numbers")


def read_table(text: str, wanted: Collection[str] = (), is_data: bool = False, most: int = MAX_ROWS) -> Table:
    """Parse CSV. The header is the row that names a `wanted` column, or else the row above the data.

    A file of observations, for which `is_data` is set, may also have its times across the top.
    """
    if any(name in text[: 2**20].partition("\n")[0] for name in wanted):
        text = text.removeprefix("# ")  # As numpy.savetxt writes a header.
    delimiter = _delimiter(text)
    rows = _split(text, delimiter, most + 100)
    if len(rows) > most:
        raise TableError(f"it is above the limit of {most:,} rows")
    return table_of(rows, delimiter, wanted, delimiter != "," or bool(re.search(r'\n"[\d-]+",', text)), is_data)


def table_of(
    rows: list[Row], delimiter: str, wanted: Collection[str] = (), has_row_names: bool = False, is_data: bool = False
) -> Table:
    rows = [one for one in rows[:50] if not all(map(_COLUMN_TYPE.fullmatch, one[1]))] + rows[50:]
    if is_data and (across := _header_of_times(rows)) is not None:
        header = rows[across][1]
        return Table(header, _padded(rows[across + 1 :], header), delimiter)
    # A last row of totals is left out, even above footnotes, unless "total" is a group that has other rows too.
    last = next((row for _, row in reversed(rows) if _holds_data(row[1:])), rows[-1][1] if rows else [""])
    if _TOTAL.fullmatch(last[0]) and sum(row[0] == last[0] for _, row in rows) == 1 < len(rows) - 1:
        rows = [one for one in rows if one[1] is not last]
    place, start = _header_and_start(rows, wanted)
    if place is None:
        return _without_header(rows, delimiter)
    header = rows[place][1]
    # R's write.table gives its row names no heading.
    is_wider = has_row_names and all(len(row) == len(header) + 1 and row[-1] for _, row in rows[start:])
    if is_wider and (counts_rows([row[0] for _, row in rows[start:]]) or _has_dated_row_names(header, rows[start][1])):
        header = ["", *header]
    return Table(header, _padded(rows[start:], header), delimiter)


def _has_dated_row_names(header: list[str], row: list[str]) -> bool:
    return looks_like_date(row[0]) and not names_time(header[0]) and "date" not in header[0].lower()


def _padded(rows: list[Row], header: list[str]) -> list[Row]:
    for line, row in rows:
        if any(row[len(header) :]):
            raise TableError(f"row {line} has {len(row)} fields, and the header has {len(header)}")
    width, rows = len(header), [one for one in rows if one[1] != header]
    return [one if len(one[1]) >= width else (one[0], one[1] + [""] * (width - len(one[1]))) for one in rows]


def _without_header(rows: list[Row], delimiter: str) -> Table:
    if len(rows) == 1:  # One series, written across.
        rows = [(rows[0][0], [cell]) for cell in rows[0][1] if cell]
    width = len(rows[0][1])
    for line, row in rows:
        if len(row) != width:
            raise TableError(f"row {line} has {len(row)} fields, and row {rows[0][0]} has {width}")
    first = [row[0] for _, row in rows]
    counts = width > 1 and counts_rows(first)
    names = [f"column{i + 1}" for i in range(width)]
    return Table(["", *names[1:]] if counts else names, rows, delimiter)
