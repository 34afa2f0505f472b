"""The observed series, each with its own times, as the user's files give them."""

import contextlib
import re
from dataclasses import fields, replace

import numpy as np

from ...errors import plural
from ...sweepfile.decoding import as_list
from ...sweepfile.schema import SweepFile
from ...sweepfile.target_table import SourceTable
from ..advice import setting
from ..tables.row_times import RowTimes, read_times
from ..tables.table import ROW_NAMES, Table, TableError, is_missing, plain
from ..tables.time_columns import TimeColumns, find_time, looks_like_time, may_be_time
from ..target import UNNAMED
from ..time.dates import looks_like_date
from ..time.period_labels import names_period
from .measurements import by_row, of_one_number, read_measurements
from .repeats import Repeated, once_each
from .series import Series
from .source_rows import VALUES, naming_the_source, path_of, rows_of, spellings, time_running_down
from .values import read_values, zero_rows

MAX_GROUPS = 1000


def read_observed(file: SweepFile) -> dict[str, Series]:
    """Read every observed series, by the name of the output that it is for. A group's is like `cases[0-4]`."""
    observed = {}
    for output, source in file.content.target.sources().items():
        if source.value is not None:
            observed[output or UNNAMED] = _one_number(file, output, source)
            continue
        with naming_the_source(file, output, source):
            table, name = rows_of(file, source), output or ("count" if source.count else UNNAMED)
            if source.count or source.sum:
                columns = {name: tuple(map(table.find, source.sum or ()))}
            elif long := time_running_down(table, source, output):
                table, source = long, source.model_copy(update={"time": long.names[-2]})
                columns = {name: (len(long.names) - 1,)}
            else:
                columns = {name: (column,) for name, column in _value_columns(table, output, source).items()}
            for name, own in columns.items():
                observed |= _read_columns(table, name, own, source, str(path_of(file, source)))
    return observed


def _one_number(file: SweepFile, output: str | None, source: SourceTable) -> Series:
    with file.at(f"target.outputs.{output}.value" if output else "target.value"):
        one = of_one_number(source)
    return Series(
        "value",
        np.zeros(1),
        path="value",
        source=source,
        values=np.array([one.value]),
        lines=np.zeros(1, int),
        measurements=None if one.is_plain else by_row([[one]]),
        origin="the key value",
    )


def _labels(table: Table, source: SourceTable) -> set[int]:
    names = (source.by, *source.time_names, *(source.where or ()), *source.companions)
    return {table.find(name) for name in names if name is not None}


def _value_columns(table: Table, output: str | None, source: SourceTable) -> dict[str, int]:
    if output is not None and (source.column or plain(output) in map(plain, table.names)):
        return {output: table.find(source.column or output)}
    taken = _labels(table, source)
    if len(table.names) > 1:
        found = find_time(table, source.time_names, {table.find(x) for x in (source.by, *source.companions) if x})
        taken |= {i for i in range(len(table.names)) if looks_like_time(table, i)} | set(found.columns if found else ())
    free = [name for i, name in enumerate(table.names) if i not in taken]
    # If no other column holds numbers, reading one that holds text says what is wrong with it.
    series = [name for name in table.series_names() if name in free] or [n for n in free if plain(n) not in ROW_NAMES]
    series = [name for name in series if not may_be_time(table, table.names.index(name))] or series
    if not series:
        raise TableError("it has no column of observations; if each row is one case, set count = true")
    if output is None:
        return {name: table.find(name) for name in series}
    return {output: table.find(series[0] if len(series) == 1 else output)}


def _read_columns(table: Table, name: str, own: tuple[int, ...], source: SourceTable, path: str) -> dict[str, Series]:
    """The series that some columns add up to, or one for each of its groups. With no column, each row counts as one."""
    if len(set(own)) < len(own):
        raise TableError("sum names a column twice")
    by = None if source.by is None else table.find(source.by)
    beside = tuple(map(table.find, source.companions))
    for column in set(own) & set(beside):
        raise TableError(f"column {table.names[column]!r} cannot hold the values, and also say how they were measured")
    found = find_time(table, source.time_names, {i for i in (*own, *beside, by) if i is not None})
    table, notes = _rows_that_count(table, found, own, source)
    if not table.rows:
        raise TableError("it holds no numbers")
    values, measurements, what = _values_of(table, own, source, notes)
    times, lines = read_times(table, found, source), np.array([line for line, _ in table.rows], dtype=int)
    clock = found.columns if found else ()
    notes += zero_rows(table, {*own, *clock, *_labels(table, source)}, values, source)
    if found and found.rivals:
        notes.append(_about_rivals(table, found, source))
    what, when = _named(table, own, clock, what)

    def series_of(reading: RowTimes, rows: np.ndarray, group: str | None) -> Series:
        origin = what if group is None else f"{what} where {source.by} is {group!r}"
        series = Series(
            **{one.name: getattr(reading, one.name) for one in fields(RowTimes)},
            path=path,
            source=source,
            values=values,
            lines=lines,
            measurements=measurements,
            origin=f"{origin}, with times from {when}" if when else origin,
            group=group,
            notes=tuple(notes),
        )
        others = {key: series_of(other, rows, group) for key, other in reading.others.items()}
        if not own:  # Every group spans all the rows, so that its days with no case are zeros.
            series, rows = (
                replace(series, values=np.isin(np.arange(len(values)), rows).astype(float)),
                np.arange(len(values)),
            )
        elif reading.kind == "row":
            return replace(series.keep(rows), times=np.arange(len(rows), dtype=float))
        rows = rows[np.argsort(reading.times[rows], kind="stable")]
        series = replace(series.keep(rows), others=others)
        try:
            return once_each(series, [table.rows[i][1] for i in rows], table, clock, own + beside) if own else series
        except Repeated:
            if "hours" not in others:
                raise
            return others["hours"]

    if by is None:
        return {name: series_of(times, np.arange(len(values)), None)}
    groups = _groups(table, by, source)
    return {f"{name}[{group}]": series_of(times, np.array(rows), group) for group, rows in groups.items()}


def _values_of(
    table: Table, own: tuple[int, ...], source: SourceTable, notes: list[str]
) -> tuple[np.ndarray, np.ndarray | None, str]:
    """Give each row's value, how it was measured if it is no plain number, and a name for the values."""
    if not own:
        return np.ones(len(table.rows)), None, "the number of rows"
    values, relations = read_values(table, own, source, notes)
    values, measurements = read_measurements(table, own[0], values, relations, source, notes)
    what = "column " + " + ".join(repr(table.names[i]) for i in own)
    if np.isnan(values).all():
        raise TableError(f"{what} holds no numbers")
    return values, measurements, what


def _named(table: Table, own: tuple[int, ...], clock: tuple[int, ...], what: str) -> tuple[str, str]:
    """Say where the values and their times were read."""
    if own and table.names[own[0]] == VALUES:
        return "the values", "their headings"
    when = " and ".join(repr(table.names[i]) for i in clock)
    return what, "the column with no name" if when == repr("") else when


def _about_rivals(table: Table, found: TimeColumns, source: SourceTable) -> str:
    """Say which columns of dates were passed over, and whether one could end the periods that the first starts."""
    chosen, rivals = table.names[found.columns[0]], [table.names[i] for i in found.rivals]
    note = f"The dates are those of {chosen!r}, and not of {', '.join(map(repr, rivals))}; the key time chooses."
    with contextlib.suppress(TableError):
        spans = read_times(table, TimeColumns("span", (found.columns[0], found.rivals[0])), source)
        if spans.ends is not None and np.isin(np.unique(spans.ends)[:-1], spans.times).all():
            note += f" If they are the two ends of each period, set {setting('time', [chosen, rivals[0]])}."
    return note


def _rows_that_count(
    table: Table, found: TimeColumns | None, own: tuple[int, ...], source: SourceTable
) -> tuple[Table, list[str]]:
    """The table without its footnotes and, in a line list, without the rows that have no time; and notes on those."""
    if not own and (found is None or found.form in ("unreadable", "span") or found.rivals):
        raise TableError("count needs one column of times; name it with the key time")
    if found is None:
        return table, []
    clock, missing = found.columns[0], source.missing or ()
    if not own:
        timeless = [line for line, row in table.rows if any(is_missing(row[i], missing) for i in found.columns)]
        left = set(timeless)
        notes = [f"{plural(len(left), 'row')} with no time, first row {line}, went uncounted." for line in timeless[:1]]
        return replace(table, rows=[row for row in table.rows if row[0] not in left]), notes
    # A row with neither a value nor a time says nothing.
    empty = {cell for i in own for cell in table.distinct(i) if is_missing(cell, [*missing, *(source.codes or ())])}
    rows = [(line, row) for line, row in table.rows if any(row[i] not in empty for i in own) or _is_time(row[clock])]
    return table if len(rows) == len(table.rows) or found.form == "unreadable" else replace(table, rows=rows), []


def _is_time(cell: str) -> bool:
    return bool(re.fullmatch(r"-?[\d.,]+", cell)) or looks_like_date(cell) or names_period(cell)


def _groups(table: Table, by: int, source: SourceTable) -> dict[str, list[int]]:
    """The rows of each group, in the order of a list in `where`, or else in order of appearance."""
    groups = table.grouped((by,))
    if len(groups) > MAX_GROUPS:
        raise TableError(f"by: column {source.by!r} has more than the limit of {MAX_GROUPS:,} groups")
    listed = [one for name, some in (source.where or {}).items() if table.find(name) == by for one in as_list(some)]
    named: list[tuple[str, ...]] = [(key,) for one in listed for key in spellings(one)]
    keys = [key for key in named if key in groups] or list(groups)
    return {table.rows[groups[key][0]][1][by]: groups[key] for key in keys}
