"""A table from a file of any kind: text, a sheet of a workbook, or Parquet. Also from columns that a sweep holds."""

import datetime
import functools
import io
import re
import sys
import time
import warnings
import zipfile
import zlib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import InputError, require, unknown
from ...sweepfile.decoding import MAX_BYTES, decode, read_bytes
from ...sweepfile.mappings import columns_of
from .layout import read_table, table_of
from .table import MAX_ROWS, UNSAVED, Row, Table, TableError, plain

MAX_UNPACKED_BYTES = 64 * 2**20
MAX_CELLS = 16 * 2**20  # In a Parquet file, which can pack very many into a few bytes.
MAX_EMPTY_ROWS = 1000  # In a row. Formatting alone can stretch a sheet to a million.
# A formula in a sheet's XML, and the value that was saved with it, if any.
_FORMULA = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^<>]*/>)\s*(?:<(?:\w+:)?v>([^<]*))?")
_ODS_ERROR = re.compile(rb'<table:table-cell [^<>]*value-type="error"[^<>]*?(?=/?>)')


class _Book(NamedTuple):
    sheets: dict[str, list[Row]]
    is_1904: bool = False


def load_table(path: Path, wanted: Collection[str] = (), sheet: str | None = None) -> Table:
    """Read a file's table. It is parsed once, however many problems use it, and again when the file changes."""
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    # A file's times are too coarse to show a change that follows another at once.
    content = zlib.crc32(read_bytes(path)) if time.time() - status.st_ctime < 3 else None
    stamp = status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns, content
    return _parsed(path, stamp, tuple(wanted), sheet)


@functools.lru_cache(maxsize=4)
def _parsed(path: Path, stamp: object, wanted: tuple[str, ...], sheet: str | None) -> Table:
    return parse_table(path, wanted, sheet)


def parse_table(path: Path, wanted: Collection[str] = (), sheet: str | None = None, factor: int = 1) -> Table:
    """Read a file's table afresh. Text and Parquet may be `factor` times as large as usual."""
    data = read_bytes(path, factor * MAX_BYTES)
    if data.startswith(b"PAR1") and data.endswith(b"PAR1"):
        return _parquet(path, data, factor * MAX_ROWS)
    if not data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        text, data = decode(data, "cp1252"), b""
        return read_table(text, wanted, is_data=True, most=factor * MAX_ROWS)
    book = _book(path, data, sheet)
    sheets = {name: rows for name, rows in book.sheets.items() if rows}
    names = set(map(plain, wanted))
    naming = {k: rows for k, rows in sheets.items() if any(names & set(map(plain, row)) for _, row in rows[:50])}
    tables, failure = {}, TableError("it holds no numbers")
    for name, rows in (naming or sheets).items():
        try:
            if len(rows) > MAX_ROWS:
                raise TableError(f"it is above the limit of {MAX_ROWS:,} rows")
            tables[name] = replace(table_of(rows, "", wanted, is_data=True), is_1904=book.is_1904)
        except TableError as error:
            failure = TableError(f"sheet {name!r}: {error}")
    if len(tables) > 1:
        raise TableError(f"it has the sheets {', '.join(map(repr, tables))}; choose one with the key sheet")
    if not tables:
        raise failure
    return next(iter(tables.values()))


def table_of_columns(data: Any, most: int = MAX_ROWS) -> Table:
    """A table from named columns, from a list of rows, or from one list of values."""
    if not isinstance(data, Mapping):
        rows = [row if isinstance(row, list) else [row] for row in data]
        if len(set(map(len, rows))) > 1:
            raise TableError("its rows should all have one length")
        data = {str(i): column for i, column in enumerate(zip(*rows, strict=True))}
        data = {"value": data["0"]} if len(data) == 1 else data
    if len(lengths := {len(column) for column in data.values()}) != 1:
        raise TableError("its columns should all have one length" if lengths else "it holds no numbers")
    if lengths.pop() > most:
        raise TableError(f"it is above the limit of {most:,} rows")
    cells = zip(*(map(sys.intern, map(_text, column)) for column in data.values()), strict=True)
    return Table(list(data), [(number, list(row)) for number, row in enumerate(cells, 1)], "", is_inline=True)


def _parquet(path: Path, data: bytes, most: int) -> Table:
    try:
        require("pyarrow", "parquet")
    except ValueError as error:
        raise InputError(f"{path}: a Parquet file {error}") from None
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        size = file.metadata
        if size.num_rows > most or size.num_rows * size.num_columns > MAX_CELLS:
            raise TableError(f"it is above the limit of {most:,} rows or {MAX_CELLS:,} cells")
        # Through pandas, because only it knows what its own periods and indexes stand for.
        return table_of_columns(columns_of(file.read().to_pandas()), most)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{path}: not a Parquet file that can be read ({error})") from None


def _book(path: Path, data: bytes, only: str | None) -> _Book:
    try:
        if not data.startswith(b"PK"):
            return _xls(data, only)
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"{path}: unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20} MB")
        if "content.xml" in archive.namelist():
            return _ods(archive, only)
        if "xl/workbook.bin" in archive.namelist():
            return _Book({name: _rows(cells) for name, cells in _cells(data, only).items()})
        return _xlsx(data, archive, only)
    except (InputError, TableError):
        raise
    except Exception as error:  # The libraries raise whatever the damage leads to.
        raise InputError(f"{path}: not a workbook that can be read ({error}); save it as .xlsx or .csv") from None


def _chosen(is_visible: dict[str, bool], only: str | None) -> list[str]:
    names = [name for name in is_visible if (is_visible[name] if only is None else plain(name) == plain(only))]
    if only is not None and not names:
        raise TableError(unknown("sheet", only, is_visible))
    return names


def _xlsx(data: bytes, archive: zipfile.ZipFile, only: str | None) -> _Book:
    """Read with openpyxl, which can show formulas, and does not fill memory for a stray cell in a far corner."""
    import openpyxl  # It takes a tenth of a second.

    def read(data_only: bool) -> dict[str, Iterable[Any]]:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs write them wrongly.
        names = _chosen({sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}, only)
        return {name: book[name].iter_rows(values_only=data_only) for name in names}

    parts = {name: archive.read(name) for name in archive.namelist() if re.search(r"worksheets/|workbook.xml$", name)}
    saved = {value for part in parts.values() if b"f>" in part for value in _FORMULA.findall(part)}
    # XlsxWriter saves a zero with every formula, and asks for them all to be worked out on opening.
    are_zeros = saved == {b"0"} and any(b'fullCalcOnLoad="1"' in part for part in parts.values())

    def checked(value: Any, cell: Any) -> Any:
        return UNSAVED if cell.data_type == "f" and (are_zeros or value is None) else value

    with warnings.catch_warnings(action="ignore"):
        sheets = read(data_only=True)
        if are_zeros or (b"" in saved and any(map(_lacks_a_value, parts.values()))):
            for name, rows in read(data_only=False).items():
                sheets[name] = (map(checked, *pair) for pair in zip(sheets[name], rows, strict=True))
        is_1904 = re.search(rb"""date1904=["'](1|true)""", parts.get("xl/workbook.xml", b""))
        return _Book({name: _rows(rows) for name, rows in sheets.items()}, bool(is_1904))


def _lacks_a_value(xml: bytes) -> bool:
    """Whether a formula has no saved value. One that gave empty text, and is marked as text, has."""
    empty = (match.start() for match in _FORMULA.finditer(xml) if not match[1])
    return any(b't="str"' not in xml[max(xml.rfind(b' r="', 0, place), 0) : place] for place in empty)


def _xls(data: bytes, only: str | None) -> _Book:
    """Read the cells with Calamine, and with xlrd the errors and the system of dates, which Calamine does not give."""
    import xlrd

    sheets = _cells(data, only)
    book = xlrd.open_workbook(
        file_contents=data, logfile=io.StringIO(), on_demand=True, ignore_workbook_corruption=True
    )
    for name, rows in sheets.items():
        for row, cells in zip(rows, book.sheet_by_name(name).get_rows() if rows else (), strict=False):
            for column, cell in enumerate(cells):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    row[column] = xlrd.error_text_from_code[cell.value]
    return _Book({name: _rows(rows) for name, rows in sheets.items()}, bool(book.datemode))


def _ods(archive: zipfile.ZipFile, only: str | None) -> _Book:
    """Read a copy in which errors are text. They are saved with an empty value or a zero, which Calamine would give."""

    def as_text(tag: re.Match[bytes]) -> bytes:
        return re.sub(rb' \w+:[\w-]*value[\w-]*="[^"]*"', b"", tag[0]) + b' office:value-type="string"'

    content = archive.read("content.xml")
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as new:
        for name in archive.namelist():
            new.writestr(name, _ODS_ERROR.sub(as_text, content) if name == "content.xml" else archive.read(name))
    is_1904 = re.search(rb'<table:null-date [^<>]*"1904-', content)
    return _Book({name: _rows(cells) for name, cells in _cells(copy.getvalue(), only).items()}, bool(is_1904))


def _cells(data: bytes, only: str | None) -> dict[str, list[list[Any]]]:
    """Read .xls, .xlsb or .ods with Calamine."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    names = _chosen({sheet.name: sheet.visible == SheetVisibleEnum.Visible for sheet in book.sheets_metadata}, only)
    return {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}


def _rows(sheet: Iterable[Iterable[Any]]) -> list[Row]:
    rows: list[Row] = []
    for number, values in enumerate(sheet, 1):
        cells = ["" if value is None else _text(value) for value in values]
        if any(cells):
            rows.append((number, cells))
        if len(rows) > MAX_ROWS or number - (rows[-1][0] if rows else 0) > MAX_EMPTY_ROWS:
            break
    return rows


def _text(value: object) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, float):  # With a fourth decimal, a true 1.234 cannot be taken for a thousand and more.
        return re.sub(r"^(-?\d{1,3}\.\d{3})$", r"\g<1>0", repr(value).removesuffix(".0"))
    return str(value).strip()
