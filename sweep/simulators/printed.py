"""Reading what a program prints: a table such as CSV, or R's display of a vector, a matrix or a data frame."""

import re
from itertools import pairwise

from ..data.tables.layout import read_table
from ..data.tables.table import Row, Table, TableError, plain
from ..data.time.dates import looks_like_date
from .columns import ROW_NAMES, TIME_NAMES, Printed

_VALUE = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?|inf(inity)?|nan?)|<na>", re.IGNORECASE)
_STARTS_AS_NUMBER = re.compile(r"[+\-\u2212]?[.,]?\d[\d\s.,:/'eET+\-]*|-?inf|nan?", re.IGNORECASE)
# Longer names for time, and those of other languages. Such a column is neither a series nor the program's times.
_LABEL = re.compile(
    r"(time|step|days?|week|tag|jour|d[ií]a|woche|semaine|semana)"
    r"( ?(no|nr|num|number|index|step|id)\.?| since.*| ?\(.*)?"
    r"|(epi|iso|mmwr|sim|model) ?(week|day)"
)
_R_VECTOR = re.compile(r"\s*\[(\d+)\] (.*)")
_ROW_NAME = re.compile(r"[\d.]+|\[\d+,\]")
_R_MESSAGE = re.compile(r'\s*\[1\] "(.*)"\s*')
_R_CUT_SHORT = re.compile(r"\s*\[ reached .*omitted|# A tibble|\s*\[\d+ rows x \d+ columns\]")
_FAREWELL = re.compile(r"\W*(\w+ ){0,2}(done|finished|completed?|elapsed|took)\b", re.IGNORECASE)
_BAD_NEWS = re.compile(r"error|fail|abort|fatal|exception|killed|diverge|\bnot\b", re.IGNORECASE)
_MISSING = re.compile(r"[\W_]*((n/?a|nan|none|null|inf|infinity|true|false)[\W_]*)*", re.IGNORECASE)


def read_printed(text: str) -> Printed:
    """Read a program's output as columns. A `TableError` shows the line that could not be read."""
    lines = re.split(r"\r\n|\r|\n", text)
    try:
        for number, line in enumerate(lines, 1):
            if _R_CUT_SHORT.match(line):
                raise TableError(f"row {number}: this display leaves out or rounds values; print CSV instead")
        kept = _without_remarks(lines)
        return _columns(_r_vector(kept) or _r_table(kept) or read_table("\n".join(kept)))
    except TableError as error:
        if (row := re.match(r"row (\d+)", str(error))) and int(row[1]) <= len(lines):
            raise TableError(f"{error}. The line is: {lines[int(row[1]) - 1].strip()[:200]}") from None
        filled = [line.strip() for line in lines if line.strip()]
        if not filled:
            raise TableError("it is empty") from None
        # With no row to blame, the last line of text is the likeliest cause.
        odd = next((line for line in reversed(filled) if not _STARTS_AS_NUMBER.fullmatch(line)), filled[0])
        raise TableError(f"{error}. The line is: {odd[:200]}") from None


def _is_remark(line: str) -> bool:
    """Tell a line such as "Done" or "Finished in 2 s" from one that may hold a result or report a failure."""
    if line.strip() == "NULL" or re.fullmatch(r"\s*[=*-]{4,}\s*", line):
        return True
    if _BAD_NEWS.search(line) or _MISSING.fullmatch(line):
        return False
    has_cells = any(_VALUE.fullmatch(cell.strip()) for cell in re.split("[,;\t|]", line))
    return not has_cells and (bool(_FAREWELL.match(line)) or not re.search(r"\d", line))


def _without_remarks(lines: list[str]) -> list[str]:
    """Blank R's printed messages and the closing remarks, so that the other lines keep their numbers."""
    kept = ["" if (said := _R_MESSAGE.fullmatch(line)) and _is_remark(said[1]) else line for line in lines]
    while kept and (not kept[-1].strip() or _is_remark(kept[-1])):
        kept.pop()
    return kept


def _r_vector(lines: list[str]) -> Table | None:
    """Read lines such as ` [1] 3 5 9`, each of which starts with the place of its first value."""
    filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip() and not _R_MESSAGE.fullmatch(line)]
    start = next((i for i, (_, line) in enumerate(filled) if _R_VECTOR.match(line)), None)
    if start is None:
        return None
    if any(_VALUE.fullmatch(re.split(r"[\s,;|]", line.strip())[0]) for _, line in filled[:start]):
        raise TableError(f"row {filled[start][0]}: a vector follows other numbers; print one table of them all")
    rows: list[Row] = []
    for number, line in filled[start:]:
        if not (match := _R_VECTOR.match(line)) or int(match[1]) != len(rows) + 1:
            raise TableError(f"row {number}: it does not go on with the vector above; print one data frame")
        rows += [(number, [cell]) for cell in match[2].split()]
    return Table(["column1"], rows, " ")


def _r_table(lines: list[str]) -> Table | None:
    """Read aligned columns whose rows start with a name that has no heading. A wide table comes in blocks."""
    filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]

    for start, ((_, heading), (_, below)) in enumerate(pairwise(filled[:50])):
        names, cells = heading.split(), below.split()
        is_aligned = heading.startswith(" ") and not re.search(r"[;\t|]|(?<!\[),", heading)
        has_row_name = len(cells) == len(names) + 1 and _ROW_NAME.fullmatch(cells[0])
        if is_aligned and has_row_name and not any(map(_VALUE.fullmatch, names)):
            return _joined_blocks(filled[start:])
    return None


def _joined_blocks(lines: list[tuple[int, str]]) -> Table:
    """Put side by side the blocks of a table, each of which has a heading and the same rows."""
    names: list[str] = []
    blocks: list[list[Row]] = []
    width = 0
    for number, line in lines:
        cells = line.split()
        if blocks and len(cells) == width + 1 and _ROW_NAME.fullmatch(cells[0]):
            blocks[-1].append((number, cells))
        elif line.startswith(" ") and not any(_VALUE.fullmatch(cell) or cell in names for cell in cells):
            names, width = names + cells, len(cells)
            blocks.append([])
        else:
            raise TableError(f"row {number}: it is not a row of the table above")
    if len({tuple(cells[0] for _, cells in block) for block in blocks}) > 1:
        raise TableError(f"row {lines[len(blocks[0]) + 1][0]}: a second table starts, with other rows; print one")
    rows = [(parts[0][0], [cell for _, cells in parts for cell in cells[1:]]) for parts in zip(*blocks, strict=True)]
    return Table([re.sub(r"\[,(\d+)\]", r"column\1", name) for name in names], rows, " ")


def _columns(table: Table) -> Printed:
    """Take every column: as numbers, or as text if it has dates or no number at all."""
    columns, decimal = Printed(), None if table.delimiter == ";" else "."
    for place, name in enumerate(table.names):
        cells = [row[place] for _, row in table.rows]
        if not any(cells):
            continue
        if name in columns:
            raise TableError(f"two columns are named {name!r}")
        is_counter = name == "X" and cells in ([str(first + i) for i in range(len(cells))] for first in (0, 1))
        if _LABEL.fullmatch(plain(name)) or is_counter:
            columns.labels.add(name)
        if any(map(looks_like_date, cells[:3])) or not any(map(_STARTS_AS_NUMBER.fullmatch, cells)):
            columns[name] = cells
            continue
        try:
            columns[name] = table.numbers(place, decimal)
        except TableError:
            # Groups such as 0-4 and 65+ look like numbers at first, and the names of rows may be anything.
            is_label = plain(name) in ROW_NAMES or (name in columns.labels and plain(name) not in TIME_NAMES)
            if not is_label and any(map(_VALUE.fullmatch, cells)) and not _are_groups(cells):
                raise
            columns[name] = cells
    if all(isinstance(column, list) for column in columns.values()):
        raise TableError("it holds no numbers")
    return columns


def _are_groups(cells: list[str]) -> bool:
    """Tell whether the cells are labels such as 0, 1-4 and 65+, each of which comes as often as the others."""
    has_band = any(re.fullmatch(r"\d+-\d+|\d+\+|<\d+", cell) for cell in cells)
    return has_band and len(cells) % len(set(cells)) == 0
