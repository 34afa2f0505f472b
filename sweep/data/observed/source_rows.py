"""The rows that one source of observations refers to: loaded, filtered by `where`, and with time running down."""

import contextlib
import datetime
import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path

from ...errors import InputError
from ...sweepfile.decoding import as_list
from ...sweepfile.schema import SweepFile
from ...sweepfile.target_table import SourceTable
from ..tables.layout import numbered_across, time_heading, times_across
from ..tables.table import MAX_ROWS, RELEASES_FACTOR, TRUTHS, Table, TableError, bare, group_key, plain
from ..tables.time_columns import find_time, unit_named
from ..tables.workbook import load_table, parse_table, table_of_columns
from ..time.dates import month_number
from .releases import History, dated_files, joined

MAX_CELLS_ACROSS = 5 * MAX_ROWS
VALUES = "(values)"  # The column that holds the values of a table whose times were across the top.


def path_of(file: SweepFile, source: SourceTable) -> Path:
    """The source's file, or a name for data that the sweep holds itself. Of dated files, it is the latest in use."""
    if not source.file:
        return Path("data")
    moment, dated = file.origin.moment if file.origin else math.inf, file.memory.get(("files", source.file), {})
    return next((path for day, path in reversed(dated.items()) if day <= moment), file.path_to(source.file))


@contextlib.contextmanager
def naming_the_source(file: SweepFile, output: str | None, source: SourceTable) -> Iterator[None]:
    """Put the key and the file before the message of any error in reading a source."""
    place = f"{file.path}: target" + (f".outputs.{output}" if output in file.content.target.outputs else "")
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}.file: {error}") from None
    except TableError as error:
        raise InputError(f"{place}: {path_of(file, source)}: {error}") from None


def rows_of(file: SweepFile, source: SourceTable) -> Table:
    """The rows of a source's table that `where` keeps, in the release that the problem is fitted to."""
    if history := history_of(file, source):
        return history.as_of(file.origin.moment if file.origin else math.inf)
    return all_rows_of(file, source)


def history_of(file: SweepFile, source: SourceTable) -> History | None:
    """Every release of the rows that `where` keeps, if the source has releases."""
    if not (source.release or _dated_files(file, source)):
        return None
    if (key := ("history", repr(source), *_value_names(file, source))) not in file.memory:
        file.memory[key] = History.of(all_rows_of(file, source), source, _value_names(file, source))
    history: History = file.memory[key]
    return history


def _dated_files(file: SweepFile, source: SourceTable) -> dict[float, Path]:
    if source.file and ("files", source.file) not in file.memory:
        file.memory["files", source.file] = dated_files(file.path_to(source.file))
    dated: dict[float, Path] = file.memory.get(("files", source.file), {})
    if dated and (source.release or source.count):
        key = "release" if source.release else "count"
        raise InputError(f"the dates in the files' names are their releases, which does not go with {key}")
    return dated


def _value_names(file: SweepFile, source: SourceTable) -> list[str]:
    sources = file.content.target.sources().items()
    names = [one.column or name for name, one in sources if one.file == source.file and name and not one.count]
    companions = [name for _, one in sources if one.file == source.file for name in one.companions]
    return [*names, *(source.sum or ()), *companions]


def _whole_table(file: SweepFile, source: SourceTable) -> Table:
    if source.file is None:
        return table_of_columns(source.data)
    path, dated = file.path_to(source.file), _dated_files(file, source)
    wanted = (*_value_names(file, source), *source.time_names)
    if not (dated or source.release):
        return load_table(path, wanted, source.sheet)
    if (key := ("table", source.file, source.sheet)) not in file.memory:
        file.memory[key] = (
            joined(dated, wanted, source.sheet) if dated else parse_table(path, wanted, source.sheet, RELEASES_FACTOR)
        )
    table: Table = file.memory[key]
    return table


def all_rows_of(file: SweepFile, source: SourceTable) -> Table:
    """The rows of a source's table that `where` keeps, in all its releases."""
    table = _whole_table(file, source)
    if not source.where:
        return table
    columns, choices = tuple(map(table.find, source.where)), [as_list(one) for one in source.where.values()]
    for name, column, values in zip(source.where, columns, choices, strict=True):
        for value in values:
            if not any((key,) in table.grouped((column,)) for key in spellings(value)):
                some = ", ".join(table.distinct(column)[:8])
                raise TableError(f"where: no row has {value!r} in column {name!r}, which holds {some}")
    groups = table.grouped(columns)
    keys = product(*({key for one in values for key in spellings(one)} for values in choices))
    if not (places := sorted(place for key in keys for place in groups.get(key, ()))):
        raise TableError(f"where: no row has all of {source.where}")
    return replace(table, rows=[table.rows[place] for place in places])


def spellings(value: object) -> tuple[str, ...]:
    """The `group_key` of each cell that a value in `where` picks."""
    if isinstance(value, bool):
        return TRUTHS[value]
    key = group_key(str(value))
    return (key, f"{key}t00:00:00", f"{key} 00:00:00") if isinstance(value, datetime.date) else (key,)


def time_running_down(table: Table, source: SourceTable, output: str | None) -> Table | None:
    """A table whose headings are times, as one row for each time, with the time and its value in the last columns.

    It is None for any other table. Each new row has the line number of the row that it came from.
    """
    months = [i for i, name in enumerate(table.names) if month_number(plain(name))]
    years = [i for i, name in enumerate(table.names) if unit_named(name) == "year"]
    year = years[0] if years and len(months) == 12 else None  # A row for each year, and a column for each month.
    across = times_across(table.names) if year is None else months
    heading, times = "(headings)", [time_heading(table.names[i]) for i in across]
    if not across and (numbered := numbered_across(table.names)) and _are_times(table, numbered[1], source, output):
        heading, across, times = numbered[0], list(numbered[1]), list(numbered[1].values())
    if not across:
        return None
    if len(across) * len(table.rows) > MAX_CELLS_ACROSS:
        raise TableError(f"it is above the limit of {MAX_CELLS_ACROSS:,} values; pick some rows with where")
    labels = [i for i in range(len(table.names)) if i not in across and i != year]
    rows = [
        (line, [*(row[k] for k in labels), time if year is None else f"{time} {row[year]}", row[i]])
        for line, row in table.rows
        for i, time in zip(across, times, strict=True)
    ]
    return replace(table, names=[*(table.names[k] for k in labels), heading, VALUES], rows=rows)


def _are_times(table: Table, columns: Collection[int], source: SourceTable, output: str | None) -> bool:
    """Whether headings such as "Week 1" are the only times. Beside dates they are series, such as delays."""
    if source.time or bare(source.column or output or "") in (bare(table.names[i]) for i in columns):
        return False
    found = find_time(table, [], set(columns))
    return found is None or (found.form == "numbers" and unit_named(table.names[found.columns[0]]) == "year")
